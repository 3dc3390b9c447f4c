"""Points to maps in one step, with every choice automatic and reported."""

from __future__ import annotations

from functools import partial

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .parameters.grid import (
    check_grid,
    define_covariate_rasters,
    define_grid,
    define_step_mean,
    read_grid,
)
from .parameters.kriging import read_inputs
from .parameters.maps import define_intervals, define_maps, open_map, read_threshold
from .parameters.observations import define_observations
from .parameters.scores import define_scores
from .parameters.selection import (
    define_overrides,
    define_selection_report,
    read_outliers,
    read_overrides,
    write_selection,
)


class Interpolate(Algorithm):
    ID = "interpolate"
    GROUP = "start"
    USUAL = ("MASK", "PIXEL_SIZE", "STEP", "BLOCK_STEP", "OUTPUT_STDDEV")

    def title(self) -> str:
        return tr("Interpolate in space and time")

    def summary(self) -> str:
        return tr(
            "Turns readings at points into a map for each time, with maps of the error to expect. "
            "It needs only the layer, the value field and the time field.\n\nA few models are "
            "fitted, and the one that best estimates held-out readings makes the maps. The report "
            "says how far they can be trusted. Krige to maps repeats them from the model file, "
            "and any choice can be set under the advanced parameters."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        define_grid(form)
        define_step_mean(form)
        define_overrides(form)
        define_maps(form)
        help = tr("The chosen model with every choice, for kriging and validation.")
        form.json_output("OUTPUT_MODEL", tr("Model"), help)
        define_selection_report(form)
        define_intervals(form)
        define_scores(form)

    def check(self, job: Job) -> None:
        from ..core.jobs.estimation import require_rasters

        read_overrides(job)
        read_threshold(job)
        check_grid(job)
        require_rasters(job.given("COVARIATE_FIELDS"), job.given("COVARIATE_RASTERS"))

    def execute(self, job: Job) -> None:
        from ..core.jobs.estimation import interpolate
        from ..core.rasters.overview import Watched

        inputs, overrides = read_inputs(job), read_overrides(job)
        stacks = Watched(partial(open_map, job))
        grid, threshold = read_grid(job), read_threshold(job)
        selection = interpolate(
            inputs,
            overrides,
            grid,
            stacks,
            job.feedback,
            threshold,
            over_step=job.flag("BLOCK_STEP"),
            outliers=read_outliers(job),
        )
        write_selection(job, selection, stacks.overview)
