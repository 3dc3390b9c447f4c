"""The outputs of a simulation: the realisations, and the stacks that summarise them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFolderDestination,
)

from ...core.data.labels import Label
from ...core.errors import ChronoKrigeError
from ..framework.form import Form, tr
from ..framework.job import Job
from ..layers.stacks import define_stack, open_stack
from ..layers.tables import define_table

if TYPE_CHECKING:
    import numpy as np

    from ...core.data.clock import Clock
    from ...core.rasters.grid import Grid
    from ...core.rasters.stack import StackWriter
    from ...core.simulation.layout import GridLayout, PointLayout
    from ...core.simulation.run import Receiver

_ROW_BYTES = 60  # of a realisation's CSV table

# What each output needs beside the grid. It is only offered, and so passed over, if temporary.
_STACKS = {
    "OUTPUT_MEAN": (),
    "OUTPUT_STDDEV": (),
    "OUTPUT_EXCEEDANCE": ("THRESHOLD",),
    "OUTPUT_COUNT": ("THRESHOLD",),
    "OUTPUT_COUNT_RISK": ("THRESHOLD", "MAX_COUNT"),
    "OUTPUT_QUANTILES": (),
}


def define_outputs(form: Form) -> None:
    _define_folder(
        form,
        "OUTPUT_FOLDER",
        tr("Realisations"),
        tr("A folder with one stack for each: realisation_0001.tif and on. CSV tables for points."),
    )
    define_stack(form, "OUTPUT_MEAN", tr("Mean"), tr("The mean of the realisations."))
    define_stack(
        form, "OUTPUT_STDDEV", tr("Standard deviation"), tr("The spread of the realisations.")
    )
    define_stack(
        form,
        "OUTPUT_EXCEEDANCE",
        tr("Probability of exceeding the threshold"),
        tr("The share of the realisations above the threshold, from 0 to 1, at each time."),
    )
    define_stack(
        form,
        "OUTPUT_COUNT",
        tr("Expected time steps above the threshold"),
        tr("One band for the whole period: the mean number of time steps above the threshold."),
    )
    define_stack(
        form,
        "OUTPUT_COUNT_RISK",
        tr("Probability of too many time steps above it"),
        tr("One band: the share of the realisations that are above it more often than allowed."),
    )
    _define_folder(
        form,
        "OUTPUT_QUANTILES",
        tr("Quantiles"),
        tr("A folder with quantile_05.tif and so on. Empty: they go with the realisations."),
    )
    define_table(
        form,
        "OUTPUT_POINTS",
        tr("Summaries at the target points"),
        tr("The targets' fields with mean, stddev, the quantiles and the risks."),
        required=False,
        by_default=True,
        points=True,
    )
    form.json_output(
        "OUTPUT_MODEL", tr("Model"), tr("The model that was simulated, marked with its scale.")
    )
    form.report(tr("The realisations' histogram and variograms against the data and the model."))


def _define_folder(form: Form, key: str, label: str, help: str) -> None:
    parameter = QgsProcessingParameterFolderDestination(
        key, label, optional=True, createByDefault=False
    )
    form.add(parameter, help)


def check_outputs(job: Job) -> None:
    """Refuse an output that was given a name but cannot be made, and a job that makes none."""
    at_points, made = job.given("TARGETS"), job.given("OUTPUT_FOLDER") or job.given("OUTPUT_HTML")
    for key, needs in {**_STACKS, "OUTPUT_POINTS": ("TARGETS",)}.items():
        if not job.given(key):
            continue
        missing = [need for need in needs if not job.given(need)]
        misplaced = at_points and key in _STACKS
        made |= not (missing or misplaced)
        if misplaced and not _is_temporary(job.parameters[key]):
            message = tr("{key} is a map, but TARGETS are given; use OUTPUT_POINTS, or omit them.")
            raise ChronoKrigeError(message.format(key=key))
        if missing and not _is_temporary(job.parameters[key]):
            message = tr("{key} needs {missing}; give that, or leave the output empty.")
            raise ChronoKrigeError(message.format(key=key, missing=missing[0]))
    if not made:
        example = "OUTPUT_POINTS" if at_points else "OUTPUT_MEAN"
        message = tr("No output was asked for; give OUTPUT_FOLDER or a summary such as {example}.")
        raise ChronoKrigeError(message.format(example=example))


def _is_temporary(value: object) -> bool:
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink.staticValue()
    return value in (QgsProcessing.TEMPORARY_OUTPUT, "memory:")


def open_summary(job: Job, summary: str, grid: Grid, label: str, ramp: str) -> StackWriter | None:
    """Answers the job's offer of a stack: with its output, or a file among the quantiles."""
    from ...core.rasters.stack import StackWriter

    if f"OUTPUT_{summary.upper()}" in _STACKS:
        return open_stack(job, f"OUTPUT_{summary.upper()}", grid, label, ramp)
    if (folder := job.folder("OUTPUT_QUANTILES") or job.folder("OUTPUT_FOLDER")) is None:
        job.feedback.warn(tr("QUANTILES are not written; give OUTPUT_QUANTILES a folder for them."))
        return None
    path = job.staging.path(folder / f"{summary}.tif")
    return job.resources.enter_context(StackWriter(path, grid, label, ramp))


def receive_grids(job: Job, count: int, name: str, layout: GridLayout) -> Receiver | None:
    """What writes each realisation of the values ``name`` as a stack, if they were asked for."""
    from ...core.rasters.stack import StackWriter

    grid = layout.grid
    if not (path_of := _paths(job, count, ".tif", 4 * grid.cell_count * len(grid.period))):
        return None

    def write(number: int, values: np.ndarray) -> None:
        label = Label(f"{Label.of(name).name} realisation {number}", Label.of(name).unit)
        with StackWriter(path_of(number), grid, label) as stack:
            layout.write(stack, values, job.feedback)

    return write


def receive_points(job: Job, count: int, clock: Clock, layout: PointLayout) -> Receiver | None:
    """What writes each realisation as a CSV table, if they were asked for."""
    if not (path_of := _paths(job, count, ".csv", _ROW_BYTES * len(layout.targets))):
        return None
    return lambda number, values: layout.write(path_of(number), values, clock, job.feedback)


def _paths(job: Job, count: int, suffix: str, bytes_each: int) -> Callable[[int], Path] | None:
    """Where to write the realisation of each number, if they were asked for and fit the disk."""
    from ...core.simulation.size import require_disk

    folder = job.folder("OUTPUT_FOLDER")
    if folder is None:
        return None
    existing = next(one for one in (folder, *folder.resolve().parents) if one.exists())
    require_disk(existing, count, bytes_each)
    if (folder / f"realisation_{count + 1:04d}{suffix}").exists():
        message = tr("{folder} also holds realisations beyond number {count}, from an earlier run.")
        job.feedback.warn(message.format(folder=folder, count=count))
    return lambda number: job.staging.path(folder / f"realisation_{number:04d}{suffix}")
