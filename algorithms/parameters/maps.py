"""The stacks that kriging writes: the estimate and its uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..framework.form import Form, tr
from ..framework.job import Job
from ..layers.stacks import define_stack, open_stack

if TYPE_CHECKING:
    from ...core.rasters.grid import Grid
    from ...core.rasters.stack import StackWriter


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


def open_maps(job: Job, grid: Grid, name: str) -> dict[str, StackWriter | None]:
    """The writers by field, as `write_maps` takes them. ``name`` is that of the values."""
    return {
        "estimate": open_stack(job, "OUTPUT", grid, f"{name} estimate"),
        "stddev": open_stack(job, "OUTPUT_STDDEV", grid, f"{name} standard deviation"),
        "lower_95": open_stack(job, "OUTPUT_LOWER", grid, f"{name} lower 95 % limit"),
        "upper_95": open_stack(job, "OUTPUT_UPPER", grid, f"{name} upper 95 % limit"),
    }
