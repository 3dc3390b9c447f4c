"""Kriges observations to raster stacks."""

from __future__ import annotations

from functools import partial

from qgis.core import QgsProcessingParameterFolderDestination

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .parameters.cluster import define_scheduler
from .parameters.grid import (
    check_grid,
    define_covariate_rasters,
    define_grid,
    define_step_mean,
    read_grid,
)
from .parameters.kriging import define_kriging, read_inputs, read_kriging
from .parameters.maps import define_intervals, define_maps, open_map, read_threshold
from .parameters.observations import define_observations


class Krige(Algorithm):
    ID = "krige"
    GROUP = "estimate"
    USUAL = ("MODEL", "MASK", "PIXEL_SIZE", "STEP", "BLOCK_STEP", "OUTPUT_STDDEV")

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
        define_step_mean(form)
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
        read_kriging(job)
        read_threshold(job)
        check_grid(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs.estimation import krige
        from ..core.prediction.maps import station_key

        inputs = read_inputs(job)
        krige(
            inputs,
            read_kriging(job),
            read_grid(job),
            partial(open_map, job),
            job.feedback,
            over_cell=job.flag("BLOCK_CELL"),
            over_step=job.flag("BLOCK_STEP"),
            scheduler=job.text("SCHEDULER"),
            threshold=read_threshold(job),
        )
        if folder := job.folder("OUTPUT_DIAGNOSTICS"):
            job.staging.write_text(folder / "stations.csv", station_key(inputs.observations.sites))
