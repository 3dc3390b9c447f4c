"""Layer parameters: tables in, and tables or points out."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProperty,
)

from ..framework.form import Form
from ..framework.job import Job

if TYPE_CHECKING:
    import numpy as np

    from ...core.data.clock import Clock
    from ...core.data.observations import Observations, Targets
    from ...core.kriging.estimates import Estimates
    from ...core.reading.table import Table


class _LayerOrFile(QgsProcessingParameterFeatureSource):
    """Also accepts a file that GDAL refuses, such as a CSV file with a title."""

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return bool(named_path(value, context) or super().checkValueIsAcceptable(value, context))


def named_path(value: Any, context: Any) -> Path | None:
    """The file or folder that a parameter's value names, if it does."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    if isinstance(value, QgsProperty) and context is not None:
        value = value.valueAsString(context.expressionContext())[0]
    return Path(value) if isinstance(value, str) and os.path.exists(value) else None


def define_layer(
    form: Form, key: str, label: str, help: str, required: bool = True, advanced: bool = False
) -> None:
    """An input of points, or a table without geometry."""
    kinds = [QgsProcessing.SourceType.TypeVector]
    form.add(_LayerOrFile(key, label, kinds, optional=not required), help, advanced)


def define_table(
    form: Form,
    key: str,
    label: str,
    help: str,
    required: bool = True,
    by_default: bool | None = None,
    points: bool = False,
) -> None:
    """An output table. ``points`` tells graphical models that it has geometry."""
    kinds = QgsProcessing.SourceType
    parameter = QgsProcessingParameterFeatureSink(
        key,
        label,
        kinds.TypeVectorPoint if points else kinds.TypeVector,
        optional=not required,
        createByDefault=required if by_default is None else by_default,
    )
    form.add(parameter, help)


def read_layer(job: Job, key: str) -> Table:
    """Every field of a layer, with its points if it has any."""
    from .sources import read_source

    job.sources[key] = read_source(job, key)
    return job.sources[key].table


def write_table(
    job: Job,
    key: str,
    columns: Mapping[str, np.ndarray],
    *,
    source: str | None = None,
    rows: np.ndarray | None = None,
    added: np.ndarray | None = None,
    omit: Collection[str] = (),
    coordinates: np.ndarray | None = None,
    crs: str | None = None,
    times: np.ndarray | None = None,
    clock: Clock | None = None,
    style: str | None = None,
    ramp: str | None = None,
) -> None:
    """Write ``columns`` to the output ``key``, if it was asked for. NaN and None become NULL.

    With ``source``, the key of a layer read earlier, each row starts as a copy of its row in
    ``rows``, less the fields in ``omit``; rows in the mask ``added`` copy only its place and
    station. Otherwise (n, 2) ``coordinates`` in ``crs`` make points. ``times`` on the axis of
    ``clock`` become the field ``time``. Points are coloured by the field ``style`` when loaded,
    on a ``ramp`` that by default follows its name.
    """
    if not job.given(key):
        return
    from .records import Records, copied, time_cells
    from .sinks import write_records

    new = dict(columns)
    if times is not None and clock is not None:
        new = {"time": time_cells(clock.to_instants(times), clock.dated), **new}
    if source is None:
        records = Records.of(new, coordinates, crs)
    else:
        records = copied(job.sources[source], rows, added, omit, new, job.feedback)
    job.results[key] = write_records(job, key, records)
    if style and records.geometries is not None:
        from .styling import style_points

        style_points(job, job.results[key], style, "time" if "time" in new else None, ramp)


def write_estimates(
    job: Job, key: str, estimates: Estimates, targets: Targets, observations: Observations
) -> None:
    """Write the rows of ``TARGETS`` with their times, estimates and diagnostics."""
    from ...core.reports.tables import estimate_columns

    write_table(
        job,
        key,
        estimate_columns(estimates, observations.sites),
        source="TARGETS",
        rows=targets.row,
        times=targets.time,
        clock=observations.clock,
        style="estimate",
    )
