"""Estimates the mean over each of some polygons."""

from __future__ import annotations

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterRasterLayer,
)

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.polygons import read_zones, write_zones
from .parameters.grid import (
    check_grid,
    define_covariate_rasters,
    define_period,
    define_step_mean,
    read_period,
    read_rasters,
)
from .parameters.kriging import define_kriging, read_inputs, read_model, read_settings
from .parameters.maps import define_threshold
from .parameters.observations import define_observations
from .parameters.trend import read_trend


class KrigeZones(Algorithm):
    ID = "krigezones"
    GROUP = "estimate"
    USUAL = ("ZONES", "WEIGHTS", "MODEL", "STEP", "BLOCK_STEP")

    def title(self) -> str:
        return tr("Krige means over zones")

    def summary(self) -> str:
        return tr(
            "Estimates the mean over each polygon at each time, such as a daily series for every "
            "district, with its standard deviation and 95 % interval. A population raster turns "
            "it into the mean exposure.\n\nErrors at nearby places and times go together, and the "
            "uncertainty allows for that. For annual means, set the time step to 1 year and ask "
            "for the mean over each step. Without a model, one is chosen."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
        form.add(
            QgsProcessingParameterFeatureSource("ZONES", tr("Zones"), polygons),
            tr("Polygons in any CRS. They may overlap, have holes or be in several parts."),
        )
        form.add(
            QgsProcessingParameterRasterLayer(
                "WEIGHTS", tr("Weights, such as population"), optional=True
            ),
            tr(
                "A raster with an amount for each cell, such as its inhabitants. No-data counts as "
                "none. Empty: every part of a zone counts by its area."
            ),
        )
        define_kriging(form, model_required=False)
        define_period(form)
        define_step_mean(form)
        define_threshold(form, tr("Adds the field exceedance: the chance of a mean above this."))
        form.add(
            QgsProcessingParameterFeatureSink("OUTPUT", tr("Zone means"), polygons[0]),
            tr("A row for each zone and time: the zone's fields, the mean and its uncertainty."),
        )
        form.report(tr("Maps and series of the means, and a table of the zones."))

    def check(self, job: Job) -> None:
        if job.given("MODEL"):
            read_model(job)
        read_settings(job)
        read_trend(job)
        check_grid(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs.zones import ZoneRequest, krige_zones

        inputs, (polygons, names) = read_inputs(job), read_zones(job, "ZONES")
        request = ZoneRequest(
            polygons,
            read_period(job, inputs.observations),
            next(iter(read_rasters(job, "WEIGHTS")), None),
            job.flag("BLOCK_STEP"),
            job.number("THRESHOLD"),
        )
        model, progress = read_model(job) if job.given("MODEL") else None, job.feedback.part(0, 0.7)
        means = krige_zones(inputs, model, read_settings(job), read_trend(job), request, progress)
        write_zones(job, "OUTPUT", "ZONES", means)

        def report() -> str:
            from ..core.reports.zones import zones_report

            return zones_report(means, names, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)
