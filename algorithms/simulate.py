"""Draws equally likely fields, and maps the risks that they show."""

from __future__ import annotations

from dataclasses import replace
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
    read_covariate_rasters,
    read_grid,
)
from .parameters.kriging import (
    define_kriging,
    read_inputs,
    read_model,
    read_settings,
)
from .parameters.observations import define_observations, define_targets, read_targets
from .parameters.realisations import (
    check_outputs,
    define_outputs,
    open_summaries,
    realisation_paths,
)
from .parameters.simulation import define_realisations, read_options
from .parameters.trend import read_trend

if TYPE_CHECKING:
    import numpy as np

    from ..core.data.observations import Observations
    from ..core.rasters.covariates import CovariateRasters
    from ..core.simulation.request import Request
    from ..core.simulation.run import Result

_ROW_BYTES = 60  # of a realisation's CSV table


class Simulate(Algorithm):
    ID = "simulate"
    GROUP = "estimate"

    def title(self) -> str:
        return tr("Simulate fields and map risk")

    def summary(self) -> str:
        return tr(
            "Draws equally likely fields that honour the observations, by sequential Gaussian "
            "simulation. Unlike a kriged map, each has the roughness and the extremes of the data. "
            "Together they give the chance that a threshold is exceeded, and how often.\n\n"
            "Leave the model empty to fit one to the normal scores of the data. Give target "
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

        request = _read_request(job, None)
        check_request(job.given("INPUT"), request.model, request.options)
        if job.given("TARGETS") and not job.given("INPUT"):
            raise ChronoKrigeError(
                tr("TARGETS take their CRS and clock from INPUT; give it, with CONDITIONAL off.")
            )
        check_grid(job)
        check_outputs(job)

    def execute(self, job: Job) -> None:
        from ..core.model.files import model_to_json

        observations: Observations | None = None
        if job.given("INPUT"):
            inputs = read_inputs(job)
            observations, covariates, mean = inputs.observations, inputs.covariates, inputs.mean
        else:
            covariates, mean = (
                read_covariate_rasters(job),
                read_covariate_rasters(job, "MEAN_RASTER"),
            )
            if covariates or mean:
                message = tr("Rasters of covariates or of the mean need INPUT; give it, or MEAN.")
                raise ChronoKrigeError(message)
        request = _read_request(job, observations)
        if observations is not None and job.given("TARGETS"):
            result = _at_points(job, request, observations, covariates, mean)
        else:
            result = _on_grid(job, request, covariates, mean)
        job.write_text("OUTPUT_MODEL", lambda: model_to_json(result.simulation.model))
        if job.given("OUTPUT_HTML"):
            from ..core.reports.simulation import simulation_report

            job.write_text("OUTPUT_HTML", lambda: simulation_report(result, job.feedback))
        job.feedback.progress(1)


def _own_help() -> dict[str, str]:
    """Help for the kriging parameters whose defaults differ in simulation."""
    return {
        "MODEL": tr(
            "Empty: one is fitted to the normal scores. A model is simulated on the scale that it "
            "belongs to, so one of the raw values gives Gaussian fields."
        ),
        "METHOD": tr(
            "How each node is kriged. Empty: as the model file records, else external-drift with "
            "covariates, simple for normal scores or a known mean, and otherwise ordinary."
        ),
        "NEIGHBOURS": tr(
            "The most stations that serve a node. Those behind the earlier nodes are passed over, "
            "since these carry what the stations know. Empty: 16."
        ),
        "MIN_NEIGHBOURS": tr("From 2 up, a node that finds fewer stations is no-data."),
    }


def _read_request(job: Job, observations: Observations | None) -> Request:
    from ..core.simulation.request import Request

    model = read_model(job) if job.given("MODEL") else None
    return Request(observations, model, read_settings(job), read_trend(job), read_options(job))


def _on_grid(
    job: Job, request: Request, covariates: CovariateRasters, mean: CovariateRasters
) -> Result:
    from ..core.rasters.planning import plan_grid
    from ..core.rasters.stack import StackWriter
    from ..core.simulation.layout import frame_of, lay_over_grid
    from ..core.simulation.plan import plan_simulation
    from ..core.simulation.run import run_simulation
    from ..core.simulation.size import DEFAULT_NODES

    observations, options, feedback = request.observations, request.options, job.feedback
    grid = plan_grid(observations, replace(read_grid(job), default_values=DEFAULT_NODES), feedback)
    path_of = realisation_paths(
        job, options.realisations, ".tif", 4 * grid.cell_count * len(grid.period)
    )
    drift = covariates if request.uses_covariates else None
    for rasters in (drift, mean):
        if rasters is not None:
            rasters.cover(grid, feedback)
    frame = frame_of(grid, feedback) if observations is None else observations.frame
    name = "value" if observations is None else observations.name
    layout = lay_over_grid(grid, frame, options, feedback, drift, mean)
    stacks = open_summaries(job, layout, name, options)
    simulation = plan_simulation(request, layout.nodes, grid.period.clock, feedback)

    def write(number: int, values: np.ndarray) -> None:
        if path_of is not None:
            with StackWriter(path_of(number), grid, f"{name} realisation {number}") as stack:
                layout.write(stack, values, feedback)

    receiver, progress = write if path_of else None, feedback.part(0.03, 0.95)
    result = run_simulation(simulation, progress, receiver, job.text("SCHEDULER"))
    for summary, stack in stacks.items():
        layout.write(stack, (result.by_node | result.by_place)[summary], feedback)
    return result


def _at_points(
    job: Job,
    request: Request,
    observations: Observations,
    covariates: CovariateRasters,
    mean: CovariateRasters,
) -> Result:
    from ..core.simulation.layout import lay_over_targets
    from ..core.simulation.plan import plan_simulation
    from ..core.simulation.run import run_simulation

    options, feedback, clock = request.options, job.feedback, observations.clock
    targets = covariates.at_targets(read_targets(job, observations), feedback)
    targets = mean.at_targets(targets, feedback)
    if not request.uses_covariates:
        targets = replace(targets, covariates=targets.covariates[:, :0])
    path_of = realisation_paths(job, options.realisations, ".csv", _ROW_BYTES * len(targets))
    layout = lay_over_targets(targets, options, feedback)
    simulation = plan_simulation(request, layout.nodes, clock, feedback)

    def write(number: int, values: np.ndarray) -> None:
        if path_of is not None:
            layout.write(path_of(number), values, clock, feedback)

    receiver, progress = write if path_of else None, feedback.part(0.03, 0.9)
    result = run_simulation(simulation, progress, receiver, job.text("SCHEDULER"))
    write_table(
        job,
        "OUTPUT_POINTS",
        layout.columns(result.by_node, result.by_place),
        source="TARGETS",
        rows=targets.row,
        times=targets.time,
        clock=clock,
        style="mean" if options.threshold is None else "exceedance",
    )
    return result
