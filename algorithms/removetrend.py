"""Splits observations into a trend and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..core.choices import TREND_METHODS
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_table
from .parameters.observations import define_observations, read_observations

if TYPE_CHECKING:
    from ..core.trend.recipe import Recipe


class RemoveTrend(Algorithm):
    ID = "removetrend"
    GROUP = "prepare"
    USUAL = ("STATION_FIELD", "METHOD", "PERIOD", "SEGMENT", "OUTPUT_TREND")

    def title(self) -> str:
        return tr("Remove trend")

    def summary(self) -> str:
        return tr(
            "Finds the daily, weekly or annual cycle of each station, or a trend across the area, "
            "and takes it off the values. What you leave empty is chosen from the data.\n\n"
            "Give the trend file, together with the raw values, to Sample variogram and to the "
            "algorithms that estimate and validate. They take the trend off and add it back, "
            "between the stations and in forecasts too."
        )

    def define(self, form: Form) -> None:
        define_observations(form)
        _define_method(form)
        _define_details(form)
        help = tr(
            "The observations with trend and residual. Each filled gap is an extra row with filled "
            "= 1, whose value is in the field series alone."
        )
        define_table(form, "OUTPUT", tr("Residuals"), help, points=True)
        form.json_output("OUTPUT_TREND", tr("Trend file"), tr("For TREND in the other algorithms."))
        form.report(tr("The cycles, and the variogram along time before and after."))

    def check(self, job: Job) -> None:
        from ..core.trend.parsing import check_segment

        _read_recipe(job)
        check_segment(job.text("SEGMENT"))

    def execute(self, job: Job) -> None:
        from ..core.jobs.exploration import remove_trend
        from ..core.trend.files import trend_to_json

        observations, recipe = read_observations(job), _read_recipe(job)
        job.feedback.progress(0.2)
        trend, parts = remove_trend(observations, recipe, job.text("SEGMENT"), job.feedback)
        job.write_text("OUTPUT_TREND", lambda: trend_to_json(trend))
        job.feedback.progress(0.3)
        write_table(
            job,
            "OUTPUT",
            parts.columns(),
            source="INPUT",
            rows=parts.row,
            added=parts.filled,
            times=parts.time,
            clock=observations.clock,
            style="residual",
        )
        job.feedback.progress(0.7)

        def report() -> str:
            from ..core.reports.trend import trend_report

            return trend_report(observations, trend, parts, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)
        job.feedback.progress(1)


def _define_method(form: Form) -> None:
    form.choice(
        "METHOD",
        tr("Method"),
        tr(
            "moving-average finds a cycle of any shape in regular series. harmonics fits sines, "
            "which suits annual cycles and irregular times. surface is a polynomial across the "
            "area. median-polish gives each station and each time an effect, and resists outliers."
        ),
        TREND_METHODS,
    )
    form.text(
        "PERIOD",
        tr("Period of the cycle (such as 24 hours)"),
        tr(
            "With numeric time, a number. Harmonics take several, such as 1 day; 1 year. "
            "Empty: the day, the year or the week, whichever the data resolve first."
        ),
    )
    form.text(
        "SEGMENT",
        tr("Segment (such as 1 month)"),
        tr(
            "Each station gets a new cycle and level in each segment. Give a length, all, or the "
            "times at which segments begin, such as 2023-03-21; 2023-06-21. Empty: calendar months "
            "for a short moving-average cycle, such as the day, else all."
        ),
    )


def _define_details(form: Form) -> None:
    form.number(
        "MAX_GAP",
        tr("Longest gap to fill (values)"),
        tr("Such gaps are filled linearly for the moving average, and never count as observed."),
        default=4,
        minimum=0,
        integer=True,
        advanced=True,
    )
    form.number(
        "MIN_RUN",
        tr("Shortest run to use (values)"),
        tr("The moving average skips shorter unbroken runs. Empty: two and a half periods."),
        minimum=1,
        integer=True,
        advanced=True,
    )
    form.text(
        "HARMONICS",
        tr("Number of harmonics"),
        tr("More of them follow a sharper cycle. One number, or one for each period. Empty: 2."),
        advanced=True,
    )
    form.flag(
        "SHARED_CYCLE",
        tr("One set of harmonics for all stations"),
        tr("Leaves the stations' levels in the residuals, for covariates to explain."),
        advanced=True,
    )
    form.number(
        "DEGREE",
        tr("Degree of the surface"),
        tr("In the coordinates: 1 is a tilted plane, 2 a bowl or a saddle. Empty: 1."),
        minimum=0,
        integer=True,
        advanced=True,
    )
    form.number(
        "TIME_DEGREE",
        tr("Degree of the surface in time"),
        tr("1 adds a steady rise or fall. Empty: 0, a surface that does not change."),
        minimum=0,
        integer=True,
        advanced=True,
    )


def _read_recipe(job: Job) -> Recipe:
    """All but the segments, which cannot be read without the data's clock."""
    from ..core.trend.parsing import parse_harmonics, parse_periods
    from ..core.trend.recipe import Recipe

    max_gap = job.integer("MAX_GAP")
    return Recipe(
        job.choice("METHOD"),
        parse_periods(job.text("PERIOD")),
        max_gap=Recipe.max_gap if max_gap is None else max_gap,
        min_run=job.integer("MIN_RUN"),
        harmonics=parse_harmonics(job.text("HARMONICS")),
        shared=job.flag("SHARED_CYCLE"),
        degree=job.integer("DEGREE"),
        time_degree=job.integer("TIME_DEGREE"),
    )
