"""Chooses a model from the observations, by how well it predicts."""

from __future__ import annotations

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .parameters.grid import define_covariate_rasters
from .parameters.kriging import read_inputs
from .parameters.observations import define_observations
from .parameters.scores import define_scores
from .parameters.selection import (
    define_overrides,
    define_selection_report,
    read_outliers,
    read_overrides,
    write_selection,
)


class SelectModel(Algorithm):
    ID = "selectmodel"
    GROUP = "model"
    USUAL = ("COVARIATE_FIELDS", "COVARIATE_RASTERS", "FILTER", "OUTPUT_MODEL")

    def title(self) -> str:
        return tr("Select model")

    def summary(self) -> str:
        return tr(
            "Fits a few candidate models and keeps the one that best estimates held-out stations, "
            "gaps and outages, as Interpolate does, but makes no maps. It chooses the transform, "
            "the cycles and the anisotropy, and calibrates the variance.\n\nThe model file "
            "records every choice. Any of them can be set under the advanced parameters."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        define_overrides(form)
        help = tr("The chosen model, for kriging and cross-validation.")
        form.json_output("OUTPUT_MODEL", tr("Model"), help, required=True)
        define_selection_report(form)
        define_scores(form)

    def check(self, job: Job) -> None:
        read_overrides(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs.models import select_model

        observations = read_inputs(job).observations
        progress = job.feedback.part(0, 0.95)
        selection = select_model(observations, read_overrides(job), progress, read_outliers(job))
        write_selection(job, selection)
