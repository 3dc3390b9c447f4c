"""Finds where to add stations, and which can go."""

from __future__ import annotations

from qgis.core import QgsProcessingParameterRasterLayer

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_layer, define_table, read_layer, write_table
from .parameters.grid import (
    check_grid,
    define_covariate_rasters,
    define_grid,
    read_grid,
    read_rasters,
)
from .parameters.kriging import read_inputs, read_model
from .parameters.observations import define_observations, read_targets


class DesignNetwork(Algorithm):
    ID = "designnetwork"
    GROUP = "assess"
    USUAL = ("ADD", "REMOVE", "CANDIDATES", "WEIGHTS", "MASK")

    def title(self) -> str:
        return tr("Design the network")

    def summary(self) -> str:
        return tr(
            "Adds the stations that lower the maps' uncertainty the most, and ranks the present "
            "ones by how little is lost without them.\n\nThe report shows the error against the "
            "number of stations, and so where more of them stop paying. Without a model, one is "
            "chosen."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        help = tr("How many new stations to place. With both numbers empty: 5.")
        form.number("ADD", tr("Stations to add"), help, minimum=0, integer=True)
        help = tr("How many of the present stations to rank, starting with the least needed.")
        form.number("REMOVE", tr("Stations to remove"), help, minimum=0, integer=True)
        help = tr("The points at which a station could stand. Empty: any cell of the area.")
        define_layer(form, "CANDIDATES", tr("Candidate places"), help, required=False)
        form.add(
            QgsProcessingParameterRasterLayer(
                "WEIGHTS", tr("Weights, such as population"), optional=True
            ),
            tr("A raster with an amount for each cell. Empty: every place counts by its area."),
        )
        form.json_input("MODEL", tr("Model file"), tr("Empty: one is chosen."))
        define_covariate_rasters(form)
        define_grid(form)
        help = tr("A point for each step, with the mean standard deviation of the maps after it.")
        define_table(form, "OUTPUT", tr("Stations to add or remove"), help, points=True)
        form.report(tr("The map of the steps, and the error against the number of stations."))

    def check(self, job: Job) -> None:
        read_model(job)
        check_grid(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs import network

        inputs, candidates = read_inputs(job), None
        observations = inputs.observations
        if job.given("CANDIDATES"):
            network.require_candidates(table := read_layer(job, "CANDIDATES"))
            first = observations.clock.to_instants(observations.times[:1])
            targets = read_targets(job, observations, key="CANDIDATES", instants=first)
            candidates = network.named(targets, table)
        weights = next(iter(read_rasters(job, "WEIGHTS")), None)
        counts = job.integer("ADD"), job.integer("REMOVE")
        request = network.DesignRequest(read_grid(job), *counts, candidates, weights)
        design = network.design_network(inputs, read_model(job), request, job.feedback.part(0, 0.9))
        crs = observations.frame.crs
        write_table(
            job, "OUTPUT", design.columns(), coordinates=design.coordinates, crs=crs, style="action"
        )

        def report() -> str:
            from ..core.reports.network import network_report

            return network_report(design, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)
