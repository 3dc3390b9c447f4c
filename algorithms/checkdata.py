"""Finds readings and sensors that are probably wrong."""

from __future__ import annotations

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_table
from .parameters.kriging import read_inputs, read_model
from .parameters.observations import define_observations


class CheckData(Algorithm):
    ID = "checkdata"
    GROUP = "prepare"
    USUAL = ("STATION_FIELD", "OUTPUT_STATIONS")

    def title(self) -> str:
        return tr("Check data")

    def summary(self) -> str:
        return tr(
            "Flags spikes, stuck sensors, level shifts, steady offsets and stray dates, by "
            "comparing each reading with its station's own series and with the neighbours. The "
            "report shows the worst first.\n\n"
            "Nothing is changed or removed. To go on without the flagged rows, use the output "
            "with FILTER set to flag IS NULL."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        help = tr(
            "Kriges each station from the others. Empty: it is compared with the median of its "
            "neighbours, which faulty ones cannot move."
        )
        form.json_input("MODEL", tr("Model file"), help, advanced=True)
        help = tr("Every row, with its flag if it has one, and the expected value.")
        define_table(form, "OUTPUT", tr("Checked readings"), help, points=True)
        help = tr("A point for each station, with the count of each flag. The worst come first.")
        label = tr("Flags by station")
        define_table(form, "OUTPUT_STATIONS", label, help, required=False, points=True)
        form.report(tr("The findings, the worst first, with plots."))

    def check(self, job: Job) -> None:
        if job.given("MODEL"):
            read_model(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs.quality import check_data

        observations = read_inputs(job).observations
        model = read_model(job) if job.given("MODEL") else None
        check = check_data(observations, model, job.feedback.part(0, 0.6))
        write_table(
            job,
            "OUTPUT",
            check.by_row(len(job.sources["INPUT"].table)),
            source="INPUT",
            style="flag",
        )
        sites, columns = check.by_station()
        write_table(
            job,
            "OUTPUT_STATIONS",
            columns,
            coordinates=observations.sites.coordinates[sites],
            crs=observations.frame.crs,
            style="flagged_percent",
        )

        def report() -> str:
            from ..core.reports.checks import checks_report

            return checks_report(check, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)
