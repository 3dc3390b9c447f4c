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

from ...core.errors import ChronoKrigeError
from ..framework.form import Form, tr
from ..framework.job import Job
from ..layers.stacks import define_stack, open_stack
from ..layers.tables import define_table

if TYPE_CHECKING:
    from ...core.rasters.stack import StackWriter
    from ...core.simulation.layout import GridLayout
    from ...core.simulation.options import Options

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


def open_summaries(
    job: Job, layout: GridLayout, name: str, options: Options
) -> dict[str, StackWriter]:
    """The writer for each summary that was asked for, by the summary's name."""
    from ...core.rasters.stack import StackWriter
    from ...core.simulation.options import quantile_name

    grid, whole = layout.grid, layout.whole_period
    above = f"{name} above {options.threshold or 0:g}"
    stacks = {
        "mean": (grid, f"{name} mean", "estimate"),
        "stddev": (grid, f"{name} standard deviation", "spread"),
        "exceedance": (grid, f"probability of {above}", "probability"),
        "count": (whole, f"time steps with {above}", "count"),
        "count_risk": (
            whole,
            f"probability of {above} over {options.max_count} times",
            "probability",
        ),
    }
    writers = {}
    for summary, description in stacks.items():
        key = f"OUTPUT_{summary.upper()}"
        if all(map(job.given, _STACKS[key])) and (writer := open_stack(job, key, *description)):
            writers[summary] = writer
    folder = job.folder("OUTPUT_QUANTILES") or job.folder("OUTPUT_FOLDER")
    if options.quantiles and folder is None:
        job.feedback.warn(tr("QUANTILES are not written; give OUTPUT_QUANTILES a folder for them."))
    for share in options.quantiles if folder else ():
        path = job.staging.path(Path(folder or "", f"{quantile_name(share)}.tif"))
        writer = StackWriter(path, grid, f"{name} {100 * share:g} % quantile")
        writers[quantile_name(share)] = job.resources.enter_context(writer)
    return writers


def realisation_paths(
    job: Job, count: int, suffix: str, bytes_each: int
) -> Callable[[int], Path] | None:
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
