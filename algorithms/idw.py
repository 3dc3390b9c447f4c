"""Inverse distance weighting to a raster stack, or at given points."""

from __future__ import annotations

from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.stacks import define_stack, open_stack
from .layers.tables import define_table, write_estimates
from .parameters.grid import check_grid, define_grid, read_grid
from .parameters.kriging import define_neighbourhood, define_power, read_weighting
from .parameters.observations import (
    define_observations,
    define_targets,
    read_observations,
    read_targets,
)
from .parameters.trend import define_trend, read_trend


class Idw(Algorithm):
    ID = "idw"
    GROUP = "estimate"

    def title(self) -> str:
        return tr("Inverse distance weighting")

    def summary(self) -> str:
        return tr(
            "Averages the readings of each time, weighting near stations most. It needs no model "
            "and gives no uncertainty, so it serves as a yardstick for kriging.\n\nWith a trend "
            "file, the residuals are averaged and the trend is added back."
        )

    def define(self, form: Form) -> None:
        define_observations(form)
        define_power(form)
        define_neighbourhood(form)
        define_trend(form)
        define_grid(form)
        define_targets(form, required=False)
        help = tr("A band for each time. Leave it out to estimate at the target points only.")
        define_stack(form, "OUTPUT", tr("Estimates"), help)
        help = tr("The target points with their estimates, the nearest station and its distance.")
        label = tr("Estimates at the target points")
        define_table(form, "OUTPUT_POINTS", label, help, required=False, points=True)

    def check(self, job: Job) -> None:
        read_weighting(job)
        check_grid(job)
        if job.given("TARGETS") != job.given("OUTPUT_POINTS"):
            raise ChronoKrigeError(tr("TARGETS and OUTPUT_POINTS go together; give both or none."))
        if not job.given("OUTPUT") and not job.given("TARGETS"):
            raise ChronoKrigeError(tr("Nothing is asked for; give OUTPUT or OUTPUT_POINTS."))

    def execute(self, job: Job) -> None:
        from ..core.prediction.idw import InverseDistance
        from ..core.prediction.maps import write_maps
        from ..core.prediction.predictor import predict_targets

        observations = read_observations(job)
        weigher = InverseDistance(observations, read_weighting(job), read_trend(job), job.feedback)
        if job.given("TARGETS"):
            targets = read_targets(job, observations)
            weigher.check_times(targets.time, job.feedback)
            estimates = predict_targets(weigher, targets, job.feedback, diagnose=True)
            write_estimates(job, "OUTPUT_POINTS", estimates, targets, observations)
        if job.given("OUTPUT"):
            grid = read_grid(job, observations)
            weigher.check_times(grid.period.times, job.feedback)
            stack = open_stack(job, "OUTPUT", grid, f"{observations.name} by inverse distance")
            write_maps(weigher, grid, None, {"estimate": stack}, job.feedback)
