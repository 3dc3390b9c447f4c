"""Points to maps in one step, with every choice automatic and reported."""

from __future__ import annotations

from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .parameters.grid import check_grid, define_covariate_rasters, define_grid, read_grid
from .parameters.kriging import read_with_rasters
from .parameters.maps import define_intervals, define_maps, open_maps
from .parameters.observations import define_observations
from .parameters.scores import define_scores
from .parameters.selection import (
    define_overrides,
    define_selection_report,
    read_overrides,
    write_selection,
)


class Interpolate(Algorithm):
    ID = "interpolate"
    GROUP = "start"

    def title(self) -> str:
        return tr("Interpolate in space and time")

    def summary(self) -> str:
        return tr(
            "Turns readings at points into a map for each time, with maps of the error to expect. "
            "It needs only the layer, the value field and the time field.\n\nA few models are "
            "fitted, and the one that best estimates left-out stations makes the maps. The report "
            "says how far they can be trusted. Krige to maps repeats them from the model file, "
            "and any choice can be set under the advanced parameters."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        define_grid(form)
        define_overrides(form)
        define_maps(form)
        help = tr("The chosen model with every choice, for kriging and validation.")
        form.json_output("OUTPUT_MODEL", tr("Model"), help)
        define_selection_report(form)
        define_intervals(form)
        define_scores(form)

    def check(self, job: Job) -> None:
        read_overrides(job)
        check_grid(job)
        if job.given("COVARIATE_FIELDS") and not job.given("COVARIATE_RASTERS"):
            raise ChronoKrigeError(
                tr(
                    "A map needs each covariate at every cell, and COVARIATE_FIELDS give it at the "
                    "stations only; add a raster for each field to COVARIATE_RASTERS, or run "
                    "selectmodel for the model and its scores without maps."
                )
            )

    def execute(self, job: Job) -> None:
        from ..core.prediction.maps import write_maps
        from ..core.prediction.predictor import Predictor
        from ..core.selection.select import require_enough, select_model

        # Whatever can be refused is refused before the time is spent on selection.
        observations, covariates, _ = read_with_rasters(job)
        require_enough(observations)
        grid = read_grid(job, observations)
        covariates.cover(grid, job.feedback)
        stacks = open_maps(job, grid, observations.name)
        selection = select_model(observations, read_overrides(job), job.feedback.part(0, 0.55))
        predictor = Predictor(observations, selection.model, feedback=job.feedback)
        write_maps(predictor, grid, covariates, stacks, job.feedback.part(0.55, 0.95))
        write_selection(job, selection)
