"""The stacks that kriging writes: the estimate and its uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsProcessing, QgsProcessingOutputLayerDefinition

from ...core.errors import ChronoKrigeError
from ..framework.form import Form, tr
from ..framework.job import Job
from ..layers.stacks import define_stack, open_stack

if TYPE_CHECKING:
    from ...core.rasters.grid import Grid
    from ...core.rasters.stack import StackWriter

_OUTPUTS = {
    "estimate": "OUTPUT",
    "stddev": "OUTPUT_STDDEV",
    "lower_95": "OUTPUT_LOWER",
    "upper_95": "OUTPUT_UPPER",
    "median": "OUTPUT_MEDIAN",
    "exceedance": "OUTPUT_EXCEEDANCE",
}


def define_maps(form: Form) -> None:
    help = tr("A band for each time: a GeoTIFF, or CF NetCDF if the name ends in .nc.")
    define_stack(form, "OUTPUT", tr("Estimates"), help, required=True)
    help = tr("The error to expect in each estimate, in the units of the values.")
    define_stack(form, "OUTPUT_STDDEV", tr("Standard deviations"), help)


def define_intervals(form: Form) -> None:
    help = tr("The true value lies below this with a chance of 2.5 %.")
    define_stack(form, "OUTPUT_LOWER", tr("Lower end of the 95 % interval"), help, by_default=False)
    help = tr("The true value lies above this with a chance of 2.5 %.")
    define_stack(form, "OUTPUT_UPPER", tr("Upper end of the 95 % interval"), help, by_default=False)
    help = tr(
        "The true value is as likely to lie above this as below it. For rain and plumes it is the "
        "typical value, which the estimate, a mean, lies well above."
    )
    define_stack(form, "OUTPUT_MEDIAN", tr("Medians"), help, by_default=False)
    define_threshold(form, tr("The value whose chance of being exceeded is mapped."))
    help = tr("The chance, from 0 to 1, that the true value is above the threshold.")
    label = tr("Chance of exceeding the threshold")
    define_stack(form, "OUTPUT_EXCEEDANCE", label, help, by_default=False)


def define_threshold(form: Form, purpose: str) -> None:
    help = f"{purpose} {tr('For rain, 0 gives the chance of a wet day.')}"
    form.number("THRESHOLD", tr("Threshold (units of the values)"), help, advanced=True)


def read_threshold(job: Job) -> float | None:
    threshold = job.number("THRESHOLD")
    if threshold is None and job.given("OUTPUT_EXCEEDANCE"):
        raise ChronoKrigeError(
            tr("OUTPUT_EXCEEDANCE needs a THRESHOLD; give one, such as 0 for a wet day.")
        )
    return threshold


def open_map(job: Job, field: str, grid: Grid, label: str, ramp: str) -> StackWriter | None:
    """Answers a job's offer of a stack: with its output, or a file among the diagnostics."""
    from ...core.rasters.stack import StackWriter

    if field == "median" and ramp == "decades":
        _show_median(job)
    if field in _OUTPUTS:
        return open_stack(job, _OUTPUTS[field], grid, label, ramp)
    if (folder := job.folder("OUTPUT_DIAGNOSTICS")) is None:
        return None
    path = job.staging.path(folder / f"{field}.tif")
    return job.resources.enter_context(StackWriter(path, grid, label, ramp))


def _show_median(job: Job) -> None:
    """Where values span powers of ten, the mean lies far above nearly all of them. So the median
    is the layer that opens, wherever the estimates would."""
    job.shown_first = ("OUTPUT_MEDIAN",)
    estimates = job.results.get("OUTPUT", "")
    if job.context.willLoadLayerOnCompletion(estimates) and not job.given("OUTPUT_MEDIAN"):
        project = job.context.layerToLoadOnCompletionDetails(estimates).project
        temporary = QgsProcessingOutputLayerDefinition(QgsProcessing.TEMPORARY_OUTPUT, project)
        job.parameters["OUTPUT_MEDIAN"] = temporary
        note = tr(
            "The values span powers of ten, so the median opens as a temporary layer beside the "
            "estimates, which are means. Give OUTPUT_MEDIAN a file to keep it."
        )
        job.feedback.info(note)
