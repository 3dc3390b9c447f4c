"""Kriges observations at given places and times."""

from __future__ import annotations

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_estimates, write_table
from .parameters.grid import check_grid, define_covariate_rasters, define_period
from .parameters.kriging import (
    check_kriging,
    define_kriging,
    read_model,
    read_settings,
    read_with_rasters,
)
from .parameters.observations import define_observations, define_targets, read_targets
from .parameters.trend import read_trend


class KrigePoints(Algorithm):
    ID = "krigepoints"
    GROUP = "estimate"

    def title(self) -> str:
        return tr("Krige at points")

    def summary(self) -> str:
        return tr(
            "Estimates the value at given places and times: the gaps of a series, a forecast, or "
            "a list of addresses.\n\nEach target is estimated at its own time, or else at every "
            "time of the period. Covariates come from the targets' fields of the same names, or "
            "from rasters."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        define_targets(form)
        define_kriging(form)
        define_period(form)
        help = tr("The targets, with estimate, variance, stddev, 95 % interval and diagnostics.")
        define_table(form, "OUTPUT", tr("Estimates"), help, points=True)
        help = tr("A row for each neighbour of each estimate, with its lags, value and weight.")
        define_table(form, "OUTPUT_WEIGHTS", tr("Neighbours and weights"), help, required=False)

    def check(self, job: Job) -> None:
        check_kriging(job)
        check_grid(job)

    def execute(self, job: Job) -> None:
        from ..core.prediction.predictor import Predictor, predict_targets
        from ..core.reports.tables import weight_table

        observations, covariates, mean = read_with_rasters(job)
        targets = covariates.at_targets(read_targets(job, observations), job.feedback)
        targets = mean.at_targets(targets, job.feedback)
        settings, trend = read_settings(job), read_trend(job)
        predictor = Predictor(observations, read_model(job), settings, trend, job.feedback)
        predictor.check_targets(targets, job.feedback)
        estimates = predict_targets(predictor, targets, job.feedback.part(0, 0.7), diagnose=True)
        write_estimates(job, "OUTPUT", estimates, targets, observations)
        if job.given("OUTPUT_WEIGHTS"):
            target, columns = weight_table(predictor, targets, job.feedback.part(0.7, 1))
            times = targets.time[target]
            write_table(job, "OUTPUT_WEIGHTS", columns, times=times, clock=observations.clock)
