"""Draws equally likely fields, and maps the risks that they show."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import write_table
from .parameters.cluster import define_scheduler
from .parameters.grid import (
    check_grid,
    define_covariate_rasters,
    define_grid,
    read_grid,
)
from .parameters.kriging import (
    define_kriging,
    read_inputs,
    read_model,
    read_settings,
)
from .parameters.observations import (
    define_observations,
    define_targets,
    read_input_crs,
    read_targets,
)
from .parameters.realisations import (
    check_outputs,
    define_outputs,
    open_summary,
    receive_grids,
    receive_points,
)
from .parameters.simulation import define_realisations, read_options
from .parameters.trend import read_trend

if TYPE_CHECKING:
    from ..core.simulation.request import Request


class Simulate(Algorithm):
    ID = "simulate"
    GROUP = "estimate"
    USUAL = ("REALISATIONS", "THRESHOLD", "MAX_COUNT", "MASK", "OUTPUT_MEAN", "OUTPUT_EXCEEDANCE")

    def title(self) -> str:
        return tr("Simulate fields and map risk")

    def summary(self) -> str:
        return tr(
            "Draws equally likely fields that honour the observations, by Gaussian "
            "simulation. Unlike a kriged map, each has the roughness and the extremes of the data. "
            "Together they give the chance that a threshold is exceeded, and how often.\n\n"
            "Leave the model empty to choose one for the normal scores of the data. Give target "
            "points to simulate there in place of a grid."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True, required=False)
        define_covariate_rasters(form)
        define_realisations(form)
        define_kriging(form, model_required=False)
        for key, help in _own_help().items():
            self.parameterDefinition(key).setHelp(help)
        define_grid(form)
        self.parameterDefinition("PIXEL_SIZE").setHelp(
            tr(
                "The side of a cell, mostly in metres, but in degrees for maps in longitude and "
                "latitude. Empty: a round size that gives about two million cells times bands."
            )
        )
        define_targets(form, required=False)
        define_scheduler(form)
        define_outputs(form)

    def check(self, job: Job) -> None:
        from ..core.simulation.request import check_request

        request = _read_request(job)
        check_request(job.given("INPUT"), request.model, request.options)
        if job.given("TARGETS") and not job.given("INPUT"):
            raise ChronoKrigeError(
                tr("TARGETS take their CRS and clock from INPUT; give it, with CONDITIONAL off.")
            )
        about_data = ("COVARIATE_RASTERS", "CATEGORY_RASTERS", "MEAN_RASTER")
        if not job.given("INPUT") and any(map(job.given, about_data)):
            message = tr("Rasters of covariates or of the mean need INPUT; give it, or MEAN.")
            raise ChronoKrigeError(message)
        check_grid(job)
        check_outputs(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs.simulation import HEADLINES, simulate_grid, simulate_points
        from ..core.model.files import model_to_json
        from ..core.rasters.overview import Watched

        job.shown_first = ("OUTPUT_COUNT_RISK", "OUTPUT_EXCEEDANCE", "OUTPUT_COUNT")
        inputs = read_inputs(job) if job.given("INPUT") else None
        if inputs is None:
            reading = {key: job.text(key) for key in ("TIME_FORMAT", "TIME_UNIT", "NODATA")}
            job.feedback.unused(tr("there is no INPUT"), **reading, input_crs=read_input_crs(job))
        request, area = _read_request(job), read_grid(job)
        how = job.feedback, job.text("SCHEDULER")
        stacks = Watched(partial(open_summary, job), HEADLINES if job.given("OUTPUT_HTML") else ())
        if inputs is not None and job.given("TARGETS"):
            targets, clock = read_targets(job, inputs.observations), inputs.observations.clock
            receive = partial(receive_points, job, request.options.realisations, clock)
            result, layout = simulate_points(inputs, request, area, targets, receive, *how)
            write_table(
                job,
                "OUTPUT_POINTS",
                layout.columns(result.by_node, result.by_place),
                source="TARGETS",
                rows=targets.row,
                times=targets.time,
                clock=clock,
                style="mean" if request.options.threshold is None else "exceedance",
            )
        else:
            name = inputs.observations.label if inputs else "value"
            grids = partial(receive_grids, job, request.options.realisations, name)
            result = simulate_grid(inputs, request, area, stacks, grids, *how)
        job.write_text("OUTPUT_MODEL", lambda: model_to_json(result.simulation.model))
        if job.given("OUTPUT_HTML"):
            from ..core.reports.simulation import simulation_report

            job.write_text(
                "OUTPUT_HTML", lambda: simulation_report(result, job.feedback, stacks.overview)
            )
        job.feedback.progress(1)


def _own_help() -> dict[str, str]:
    """Help for the kriging parameters whose defaults differ in simulation."""
    return {
        "MODEL": tr(
            "Empty: one is chosen for the normal scores. A model is simulated on the scale that it "
            "belongs to, so one of the raw values gives Gaussian fields."
        ),
        "METHOD": tr(
            "How each node is kriged. Empty: as the model file records, else external-drift with "
            "covariates, simple for normal scores or a known mean, and otherwise ordinary."
        ),
        "NEIGHBOURS": tr(
            "The most stations that serve a node. Empty: all, for up to about 300 stations drawn "
            "term by term, and otherwise 16."
        ),
        "MIN_NEIGHBOURS": tr("From 2 up, a node that finds fewer stations is no-data."),
    }


def _read_request(job: Job) -> Request:
    from ..core.simulation.request import Request

    return Request(None, read_model(job), read_settings(job), read_trend(job), read_options(job))
