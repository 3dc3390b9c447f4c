"""Kriges observations at given places and times."""

from __future__ import annotations

from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_estimates, write_table
from .parameters.grid import check_grid, define_covariate_rasters, define_period, define_step_mean
from .parameters.kriging import define_kriging, read_inputs, read_kriging
from .parameters.maps import define_threshold
from .parameters.observations import define_observations, define_targets, read_targets


class KrigePoints(Algorithm):
    ID = "krigepoints"
    GROUP = "estimate"
    USUAL = ("MODEL", "TARGETS", "TARGET_TIME_FIELD", "STEP", "BLOCK_STEP")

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
        define_step_mean(form)
        define_threshold(form, tr("Adds the field exceedance: the chance of a value above this."))
        help = tr("The targets, with estimate, its uncertainty, median and diagnostics.")
        define_table(form, "OUTPUT", tr("Estimates"), help, points=True)
        help = tr("A row for each neighbour of each estimate, with its lags, value and weight.")
        define_table(form, "OUTPUT_WEIGHTS", tr("Neighbours and weights"), help, required=False)

    def check(self, job: Job) -> None:
        read_kriging(job)
        check_grid(job)
        if job.flag("BLOCK_STEP") and job.given("OUTPUT_WEIGHTS"):
            raise ChronoKrigeError(
                tr(
                    "OUTPUT_WEIGHTS lists the weights of single times, and BLOCK_STEP asks for "
                    "means over many; leave one of them out."
                )
            )

    def execute(self, job: Job) -> None:
        from ..core.jobs.estimation import krige_points
        from ..core.reports.tables import weight_table

        inputs, kriging = read_inputs(job), read_kriging(job)
        observations, progress = inputs.observations, job.feedback.part(0, 0.7)
        over_step, threshold = job.flag("BLOCK_STEP"), job.number("THRESHOLD")
        targets = read_targets(job, observations, over_step)
        estimates, predictor, targets = krige_points(
            inputs,
            kriging,
            targets,
            progress,
            threshold,
            over_step=over_step,
            step=job.text("STEP") if over_step or not job.text("TARGET_TIME_FIELD") else None,
        )
        write_estimates(job, "OUTPUT", estimates, targets, observations)
        if job.given("OUTPUT_WEIGHTS"):
            target, columns = weight_table(predictor, targets, job.feedback.part(0.7, 1))
            times = targets.time[target]
            write_table(job, "OUTPUT_WEIGHTS", columns, times=times, clock=observations.clock)
