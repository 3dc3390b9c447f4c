"""Inverse distance weighting to a raster stack, or at given points."""

from __future__ import annotations

from functools import partial

from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.stacks import define_stack
from .layers.tables import define_table, write_estimates
from .parameters.grid import check_grid, define_grid, read_grid
from .parameters.kriging import define_neighbourhood, define_power, read_idw
from .parameters.maps import open_map
from .parameters.observations import (
    define_observations,
    define_targets,
    read_observations,
    read_targets,
)
from .parameters.trend import define_trend


class Idw(Algorithm):
    ID = "idw"
    GROUP = "estimate"
    USUAL = ("POWER", "MASK", "PIXEL_SIZE", "START", "END", "STEP")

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
        read_idw(job)
        check_grid(job)
        if job.given("TARGETS") != job.given("OUTPUT_POINTS"):
            raise ChronoKrigeError(tr("TARGETS and OUTPUT_POINTS go together; give both or none."))
        if not job.given("OUTPUT") and not job.given("TARGETS"):
            raise ChronoKrigeError(tr("Nothing is asked for; give OUTPUT or OUTPUT_POINTS."))

    def execute(self, job: Job) -> None:
        from ..core.jobs.estimation import idw

        observations = read_observations(job)
        targets = read_targets(job, observations) if job.given("TARGETS") else None
        stacks = partial(open_map, job) if job.given("OUTPUT") else None
        estimates = idw(observations, read_idw(job), read_grid(job), stacks, targets, job.feedback)
        if estimates is not None and targets is not None:
            write_estimates(job, "OUTPUT_POINTS", estimates, targets, observations)
