"""Kriges observations to raster stacks."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsProcessingParameterFolderDestination

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .parameters.cluster import define_scheduler
from .parameters.grid import check_grid, define_covariate_rasters, define_grid, read_grid
from .parameters.kriging import (
    check_kriging,
    define_kriging,
    read_model,
    read_settings,
    read_with_rasters,
)
from .parameters.maps import define_intervals, define_maps, open_maps
from .parameters.observations import define_observations
from .parameters.trend import read_trend

if TYPE_CHECKING:
    from ..core.prediction.predictor import Predictor
    from ..core.rasters.grid import Grid
    from ..core.rasters.stack import StackWriter


class Krige(Algorithm):
    ID = "krige"
    GROUP = "estimate"

    def title(self) -> str:
        return tr("Krige to maps")

    def summary(self) -> str:
        return tr(
            "Kriges the observations with a model file, and writes a stack of estimates and one "
            "of standard deviations, with a band for each time.\n\nWhatever you leave empty "
            "follows the model file or the data, and the log says what was chosen."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        define_kriging(form)
        define_grid(form)
        form.flag(
            "BLOCK_CELL",
            tr("Estimate the mean over each cell"),
            tr("Block kriging, from 4 by 4 points. Off: the value at the cell's centre."),
            advanced=True,
        )
        form.flag(
            "BLOCK_STEP",
            tr("Estimate the mean over each time step"),
            tr("Such as monthly means from daily readings. Off: the value at the step's start."),
            advanced=True,
        )
        define_scheduler(form)
        define_maps(form)
        define_intervals(form)
        form.add(
            QgsProcessingParameterFolderDestination(
                "OUTPUT_DIAGNOSTICS", tr("Diagnostic stacks"), optional=True, createByDefault=False
            ),
            tr(
                "A folder with stacks of the local mean, the drift's intercept and slopes, the "
                "number of stations, the nearest one and its distance, the mean distance, and "
                "the mean of each covariate."
            ),
            advanced=True,
        )

    def check(self, job: Job) -> None:
        check_kriging(job)
        check_grid(job)

    def execute(self, job: Job) -> None:
        from ..core.prediction.maps import write_maps
        from ..core.prediction.predictor import Predictor

        observations, covariates, mean = read_with_rasters(job)
        grid = read_grid(job, observations)
        settings, trend = read_settings(job), read_trend(job)
        predictor = Predictor(observations, read_model(job), settings, trend, job.feedback)
        predictor.check_times(grid.period.times, job.feedback)
        if predictor.plan.drift.names:
            covariates.cover(grid, job.feedback)
        mean.cover(grid, job.feedback)
        write_maps(
            predictor,
            grid,
            covariates if predictor.plan.drift.names else None,
            {**open_maps(job, grid, observations.name), **_open_diagnostics(job, grid, predictor)},
            job.feedback,
            mean,
            job.flag("BLOCK_CELL"),
            job.flag("BLOCK_STEP"),
            job.text("SCHEDULER"),
        )


def _open_diagnostics(job: Job, grid: Grid, predictor: Predictor) -> dict[str, StackWriter]:
    from ..core.prediction.maps import diagnostic_files, station_key
    from ..core.rasters.stack import StackWriter

    if not job.given("OUTPUT_DIAGNOSTICS"):
        return {}
    folder = job.algorithm.parameterAsFileOutput(job.parameters, "OUTPUT_DIAGNOSTICS", job.context)
    job.results["OUTPUT_DIAGNOSTICS"] = folder
    job.staging.write_text(Path(folder, "stations.csv"), station_key(predictor.observations.sites))
    return {
        name: job.resources.enter_context(
            StackWriter(job.staging.path(Path(folder, file)), grid, name, _ramp(name))
        )
        for name, file in diagnostic_files(predictor).items()
    }


def _ramp(name: str) -> str:
    ramps = {"nearest_station": "category", "neighbours": "count"}
    return ramps.get(name, "spread" if name.endswith("_distance") else "estimate")
