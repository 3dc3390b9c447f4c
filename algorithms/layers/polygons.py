"""Polygon layers: masks and zones in, and the zones' means out."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsWkbTypes

from ...core.errors import ChronoKrigeError
from ..framework.form import tr
from ..framework.job import Job
from .crs import crs_text

if TYPE_CHECKING:
    from ...core.jobs.zones import ZoneMeans
    from ...core.rasters.extent import Mask

_MOST_CORNERS = 30_000_000  # in all the rows of an output, which then takes about 500 MB


def read_polygons(job: Job, key: str) -> tuple[list[Mask | None], str | None]:
    """Each feature's polygons, or None where it has none, and the layer's CRS."""
    from ...core.rasters.extent import Mask

    source = _open(job, key)
    crs, polygons = crs_text(source.sourceCrs()), []
    # A ring that crosses itself still says which cells are inside.
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    for feature in source.getFeatures(QgsFeatureRequest().setNoAttributes(), unchecked):
        job.feedback.check()
        geometry = feature.geometry()
        geometry.convertToStraightSegment()
        polygons.append(Mask.of(json.loads(geometry.asJson()), crs))
    return polygons, crs


def read_zones(job: Job, key: str) -> tuple[list[Mask | None], list[str]]:
    """The polygons and their names. An output can then copy their rows."""
    from ...core.reading.table import Table
    from .features import read_features
    from .sources import Source

    source, (polygons, crs) = _open(job, key), read_polygons(job, key)
    table, ids = read_features(source, source.fields().names(), False, key, job.feedback)
    job.sources[key] = Source(Table(table.columns, crs=crs, name=key), source, ids)
    distinct = [cells for cells in table.columns.values() if len(set(cells)) == len(ids)]
    texts = [cells for cells in distinct if all(isinstance(cell, str) for cell in cells)]
    # Of a code and a name, the name has the fewer digits.
    texts.sort(key=lambda cells: sum(map(str.isdigit, "".join(cells))))
    return polygons, list(texts[0]) if texts else [f"row {row + 1}" for row in range(len(ids))]


def write_zones(job: Job, key: str, source: str, means: ZoneMeans) -> None:
    """Write a row for each of the polygons of ``source`` at each time."""
    from .records import copied, time_cells
    from .sinks import write_records
    from .styling import style_points

    (rows, times, columns), period = means.columns(), means.request.period
    columns = {"time": time_cells(period.clock.to_instants(times), period.clock.dated), **columns}
    records = copied(job.sources[source], rows, None, (), columns, job.feedback)
    # A layer that calls itself Polygon may hold zones in several parts all the same.
    records = replace(records, geometry_type=QgsWkbTypes.multiType(records.geometry_type))
    corners = len(period) * sum(one.corners for one in means.request.polygons if one)
    if len(period) > 1 and corners > _MOST_CORNERS:
        message = tr(
            "The outlines would take {size:,.1f} GB if repeated at every time, so the output is a "
            "table without them; join it to ZONES, or simplify the polygons first."
        )
        job.feedback.warn(message.format(size=16 * corners / 1e9))
        records = replace(records, geometries=None, geometry_type=QgsWkbTypes.Type.NoGeometry)
    job.results[key] = write_records(job, key, records)
    if records.geometries is not None:
        style_points(job, job.results[key], "estimate", "time")
        observations = means.observations
        name = observations.with_unit(tr("{name} by zone").format(name=observations.name))
        job.looks[job.results[key]] = name, job.looks[job.results[key]][1]


def _open(job: Job, key: str) -> Any:
    source = job.algorithm.parameterAsSource(job.parameters, key, job.context)
    if source is None:
        raise ChronoKrigeError(tr("{key} cannot be opened; check its name.").format(key=key))
    return source
