"""Estimates what changed between two periods, or the slope per year."""

from __future__ import annotations

from functools import partial

from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.stacks import define_stack
from .layers.tables import define_layer, define_table, write_table
from .parameters.grid import check_grid, define_covariate_rasters, define_grid, read_grid
from .parameters.kriging import define_kriging, read_inputs, read_model, read_settings
from .parameters.maps import open_map
from .parameters.observations import define_observations, read_targets
from .parameters.trend import read_trend

_MAPS = ("OUTPUT", "OUTPUT_STDDEV", "OUTPUT_EXCEEDANCE")


class KrigeChange(Algorithm):
    ID = "krigechange"
    GROUP = "estimate"
    USUAL = ("BEFORE", "AFTER", "MODEL", "MASK", "OUTPUT_STDDEV")

    def title(self) -> str:
        return tr("Map a change")

    def summary(self) -> str:
        return tr(
            "Estimates the mean of one period less that of an earlier one. With neither period, it "
            "estimates the slope per year.\n\nMuch of a map's error is the same in both periods "
            "and cancels, so a change is often known far better than either map. Without a model, "
            "one is chosen."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        help = tr("A year, a month, a date, or a first and a last one, such as 2005-02/2005-03.")
        form.text("BEFORE", tr("Earlier period (such as 2007)"), help)
        help = tr("Written like the earlier one. With both empty: the slope from START to END.")
        form.text("AFTER", tr("Later period (such as 2016)"), help)
        define_covariate_rasters(form)
        define_kriging(form, model_required=False)
        define_grid(form)
        help = tr("The change, or slope, whose chance of being exceeded is given.")
        form.number("THRESHOLD", tr("Threshold (units of the values)"), help, default=0)
        help = tr("Points in any CRS at which to estimate the change too.")
        define_layer(form, "TARGETS", tr("Target points"), help, required=False)
        define_stack(form, "OUTPUT", tr("Change"), tr("One band: the change, or the slope."))
        help = tr("The error to expect in the change.")
        define_stack(form, "OUTPUT_STDDEV", tr("Standard deviation"), help)
        help = tr("The chance, from 0 to 1, that the true change is above the threshold.")
        label = tr("Chance of exceeding the threshold")
        define_stack(form, "OUTPUT_EXCEEDANCE", label, help, by_default=False)
        help = tr("The targets' fields, with the change, its uncertainty and that chance.")
        label = tr("Change at the points")
        define_table(form, "OUTPUT_POINTS", label, help, required=False, points=True)
        form.report(tr("The map of the change, and of where it is clear."))

    def check(self, job: Job) -> None:
        read_model(job)
        read_settings(job)
        read_trend(job)
        check_grid(job)
        if job.given("OUTPUT_POINTS") and not job.given("TARGETS"):
            raise ChronoKrigeError(tr("OUTPUT_POINTS needs TARGETS; give the points."))
        if not any(map(job.given, (*_MAPS, "OUTPUT_POINTS", "OUTPUT_HTML"))):
            raise ChronoKrigeError(tr("Nothing would be written; give OUTPUT or OUTPUT_POINTS."))

    def execute(self, job: Job) -> None:
        from ..core.jobs.change import ask, krige_change, offer_maps

        inputs, request = read_inputs(job), read_grid(job)
        observations, periods = inputs.observations, (job.text("BEFORE"), job.text("AFTER"))
        question = ask(observations, periods, request, job.number("THRESHOLD") or 0.0, job.feedback)
        targets = None
        if job.given("TARGETS"):
            targets = read_targets(job, observations, instants=question.period(observations).starts)
        change = krige_change(
            inputs,
            read_model(job),
            read_settings(job),
            read_trend(job),
            question,
            request if targets is None or any(map(job.given, _MAPS)) else None,
            targets,
            job.feedback.part(0, 0.9),
        )
        offer_maps(change, partial(open_map, job))
        if targets is not None:
            write_table(
                job,
                "OUTPUT_POINTS",
                change.columns(),
                source="TARGETS",
                rows=targets.row,
                style="estimate",
                ramp="error",
            )

        def report() -> str:
            from ..core.reports.change import change_report

            return change_report(change, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)
