"""Completes each station's series."""

from __future__ import annotations

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_table
from .parameters.grid import check_grid, define_covariate_rasters, define_period, read_period
from .parameters.kriging import read_inputs, read_model
from .parameters.observations import define_observations


class FillGaps(Algorithm):
    ID = "fillgaps"
    GROUP = "estimate"
    USUAL = ("STATION_FIELD", "MODEL", "STEP", "MAX_GAP")

    def title(self) -> str:
        return tr("Fill gaps")

    def summary(self) -> str:
        return tr(
            "Completes each station's series from its own readings and its neighbours. Readings "
            "stay as they are; each time step without one gets an estimate, marked as filled, "
            "with a 95 % interval.\n\nIt needs only the layer, the value field and the time "
            "field. A last time after the data gives forecasts."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        help = tr("A file from Select model or Interpolate. Empty: a model is chosen.")
        form.json_input("MODEL", tr("Model file"), help)
        define_period(form)
        form.text(
            "MAX_GAP",
            tr("Longest gap to fill (such as 7 days)"),
            tr("Longer gaps get no rows. With numeric time, a number. Empty: all are filled."),
        )
        help = tr("Station, time, value, filled (0 or 1), and each filled value's uncertainty.")
        define_table(form, "OUTPUT", tr("Complete series"), help, points=True)
        form.report(tr("How much was filled, and a plot for each station."))

    def check(self, job: Job) -> None:
        from ..core.jobs.quality import parse_max_gap

        check_grid(job)
        parse_max_gap(job.text("MAX_GAP"))
        if job.given("MODEL"):
            read_model(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs.quality import fill_gaps
        from .layers.records import time_cells

        inputs, model = read_inputs(job), read_model(job) if job.given("MODEL") else None
        period = read_period(job, inputs.observations)
        filled = fill_gaps(inputs, model, period, job.text("MAX_GAP"), job.feedback.part(0, 0.8))
        times = time_cells(period.clock.to_instants(filled.time), period.clock.dated)
        write_table(
            job,
            "OUTPUT",
            {"station": filled.stations, "time": times, **filled.columns},
            coordinates=filled.coordinates,
            crs=inputs.observations.frame.crs,
            style="value",
        )

        def report() -> str:
            from ..core.reports.gaps import gaps_report

            return gaps_report(filled, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)
