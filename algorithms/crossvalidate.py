"""Scores a model, or inverse distance weighting, by a jack-knife."""

from __future__ import annotations

from ..core.choices import METHODS, SCHEMES
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_table
from .parameters.grid import define_covariate_rasters
from .parameters.kriging import define_kriging, define_power, read_idw, read_inputs, read_model
from .parameters.observations import define_observations
from .parameters.scores import define_scores, set_scores


class CrossValidate(Algorithm):
    ID = "crossvalidate"
    GROUP = "assess"
    USUAL = ("MODEL", "SCHEME", "METHOD")

    def title(self) -> str:
        return tr("Cross-validate")

    def summary(self) -> str:
        return tr(
            "Holds out each part of the data in turn, estimates it from the rest, and scores the "
            "errors and the intervals.\n\nLeave out stations to judge maps, observations to judge "
            "gap filling, times to judge outages, and everything after a date to judge forecasts. "
            "Without a model file, one is chosen as in Interpolate. The method idw needs none."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_covariate_rasters(form)
        define_kriging(form, model_required=False, methods=(*METHODS, "idw"))
        form.choice(
            "SCHEME",
            tr("What to leave out"),
            tr("A whole station, one observation, one time step, or all after the cut-off."),
            SCHEMES,
            "station",
        )
        form.text(
            "CUTOFF",
            tr("Forecast: last time that is known (such as 2005-11-30)"),
            tr("Everything later is forecast. Empty: the last tenth of the times is."),
        )
        define_power(form, advanced=True)
        help = tr("Each observation with its estimate, error, standard deviation and diagnostics.")
        define_table(form, "OUTPUT", tr("Held-out estimates"), help, points=True)
        help = tr("A point for each station, with its scores.")
        label = tr("Scores by station")
        define_table(form, "OUTPUT_STATIONS", label, help, required=False, points=True)
        form.report(tr("The scores, observed against estimated, and errors by station and time."))
        define_scores(form)

    def check(self, job: Job) -> None:
        from ..core.jobs.assessment import check_cutoff

        read_model(job)
        read_idw(job)
        check_cutoff(job.choice("SCHEME") or "station", job.text("CUTOFF"))

    def execute(self, job: Job) -> None:
        from ..core.jobs.assessment import choose_method, cross_validate
        from ..core.reports.tables import station_columns, validation_columns

        scheme, cutoff = job.choice("SCHEME") or "station", job.text("CUTOFF")
        observations, model = read_inputs(job).observations, read_model(job)
        by_idw = job.choice("METHOD") == "idw"
        chosen_at = 0.0 if by_idw or model else 0.5
        method = choose_method(
            observations,
            model,
            read_idw(job),
            job.feedback.part(0, chosen_at),
            by_idw=by_idw,
            scheme=scheme,
            cutoff=cutoff,
        )
        progress = job.feedback.part(chosen_at, 0.7)
        validation = cross_validate(observations, method, scheme, cutoff, progress)
        observations = validation.observations
        write_table(
            job,
            "OUTPUT",
            validation_columns(validation),
            source="INPUT",
            rows=observations.row[validation.held],
            times=observations.time[validation.held],
            clock=observations.clock,
            style="error",
        )
        places, scores = station_columns(validation)
        crs = observations.frame.crs
        write_table(job, "OUTPUT_STATIONS", scores, coordinates=places, crs=crs, style="rmse")

        def report() -> str:
            from ..core.reports.validation import validation_report

            return validation_report(validation, method.model, scheme, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)
        set_scores(job, validation.scores)
