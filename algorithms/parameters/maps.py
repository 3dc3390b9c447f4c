"""The stacks that kriging writes: the estimate and its uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING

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


def open_map(job: Job, field: str, grid: Grid, label: str, ramp: str) -> StackWriter | None:
    """Answers a job's offer of a stack: with its output, or a file among the diagnostics."""
    from ...core.rasters.stack import StackWriter

    if field in _OUTPUTS:
        return open_stack(job, _OUTPUTS[field], grid, label, ramp)
    if (folder := job.folder("OUTPUT_DIAGNOSTICS")) is None:
        return None
    path = job.staging.path(folder / f"{field}.tif")
    return job.resources.enter_context(StackWriter(path, grid, label, ramp))
