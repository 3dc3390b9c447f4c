"""Computes the sample variogram of observations in space and time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..core.choices import ESTIMATORS
from ..core.runtime.limits import MAX_CLOUD, PAIR_BUDGET
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_table
from .parameters.kriging import read_model
from .parameters.observations import define_observations, read_observations
from .parameters.trend import define_trend, read_trend

if TYPE_CHECKING:
    from ..core.data.clock import Duration
    from ..core.variogram.lags import Lags

_CLOUD_SIZE = 5000  # pairs that fill a plot, in a table that still opens at once


class SampleVariogram(Algorithm):
    ID = "samplevariogram"
    GROUP = "model"
    USUAL = ("TREND", "SPACE_LAG", "SPACE_LAGS", "TIME_LAG", "TIME_LAGS")

    def title(self) -> str:
        return tr("Sample variogram")

    def summary(self) -> str:
        return tr(
            "Measures how much values differ with distance and time lag. The table goes on to "
            "Fit model or Define model, and the report shows both marginals and the surface.\n\n"
            "Lags that you leave empty are taken from the data. With a trend file or covariates, "
            "the variogram is that of the residuals, and with a model it is on that model's scale."
        )

    def define(self, form: Form) -> None:
        define_observations(form, covariates=True)
        define_trend(form)
        form.json_input(
            "MODEL",
            tr("Model whose scale to use"),
            tr(
                "The variogram is that of the values after this model's transform and cycles, so "
                "that the two compare. Fit model and Define model keep that scale."
            ),
        )
        _define_lags(form)
        form.choice(
            "ESTIMATOR",
            tr("Estimator"),
            tr(
                "classical is half the mean squared difference. cressie-hawkins, madogram and "
                "rodogram resist outliers. covariogram and correlogram measure likeness, so they "
                "fall with the lag. A model can be fitted to any of them."
            ),
            ESTIMATORS,
            "classical",
            advanced=True,
        )
        _define_tolerances(form)
        _define_sampling(form)
        help = tr("A row for each class: its lags, pairs, mean distance, gamma, and the units.")
        define_table(form, "OUTPUT", tr("Sample variogram"), help)
        help = tr("Single pairs, drawn at random, with the station, time and value at both ends.")
        define_table(form, "OUTPUT_CLOUD", tr("Variogram cloud"), help, required=False)
        form.report(tr("The marginals, the surface, the cloud, and the data."))

    def check(self, job: Job) -> None:
        _read_lags(job)
        read_model(job)

    def execute(self, job: Job) -> None:
        from ..core.jobs.exploration import sample_variogram
        from ..core.variogram.cloud import sample_cloud
        from ..core.variogram.table import cloud_columns, to_columns

        budget = job.integer("MAX_PAIRS")
        sample, observations = sample_variogram(
            read_observations(job),
            _read_lags(job),
            read_model(job),
            read_trend(job),
            job.feedback.part(0.1, 0.9),
            estimator=job.choice("ESTIMATOR") or "classical",
            standardise=job.flag("STANDARDISE"),
            max_pairs=PAIR_BUDGET if budget is None else budget * 1_000_000,
        )
        write_table(job, "OUTPUT", to_columns(sample))
        cloud, size = None, job.integer("CLOUD_SIZE") or _CLOUD_SIZE
        if sample.classes and (job.given("OUTPUT_CLOUD") or job.given("OUTPUT_HTML")):
            cloud = sample_cloud(observations, sample.classes, size)
            write_table(job, "OUTPUT_CLOUD", cloud_columns(cloud, observations))
        else:
            job.feedback.unused("no cloud or report is asked for", cloud_size=size != _CLOUD_SIZE)

        def report() -> str:
            from ..core.reports.variogram import variogram_report

            return variogram_report(sample, observations, cloud, job.feedback.notes)

        job.write_text("OUTPUT_HTML", report)


def _define_lags(form: Form) -> None:
    form.number(
        "SPACE_LAG",
        tr("Width of a distance class (m)"),
        tr("Metres on the ground, whatever the CRS. Empty: from the spacing of the stations."),
        minimum=0,
    )
    form.number(
        "SPACE_LAGS",
        tr("Number of distance classes"),
        tr("Beyond the class at zero. Empty: out to about the median distance between stations."),
        minimum=0,
        integer=True,
    )
    form.text(
        "TIME_LAG",
        tr("Time lag (such as 1 day)"),
        tr("Such as 6 hours or 1 month; with numeric time, a number. Empty: the data's step."),
    )
    form.number(
        "TIME_LAGS",
        tr("Number of time lags"),
        tr("Beyond lag zero. Empty: 15, or enough to show a daily or an annual cycle twice."),
        minimum=0,
        integer=True,
    )


def _define_tolerances(form: Form) -> None:
    form.number(
        "SPACE_TOLERANCE",
        tr("Distance tolerance (m)"),
        tr("How far a class reaches either side of its centre. Empty: half its width."),
        minimum=0,
        advanced=True,
    )
    form.text(
        "TIME_TOLERANCE",
        tr("Time tolerance (such as 12 hours)"),
        tr("The same in time. Empty: the exact lag in a regular series, else half a lag."),
        advanced=True,
    )
    form.text(
        "AZIMUTHS",
        tr("Directions (degrees clockwise from north, such as 0, 45, 90, 135)"),
        tr("One variogram for each. Give three or more to fit anisotropy. Empty: all pooled."),
        advanced=True,
    )
    form.number(
        "ANGLE_TOLERANCE",
        tr("Angle tolerance (degrees)"),
        tr("To either side of a direction. Empty: 90 over their number, or 22.5 for just one."),
        minimum=0,
        maximum=90,
        advanced=True,
    )
    form.number(
        "BANDWIDTH",
        tr("Bandwidth (m)"),
        tr("The furthest that a pair may lie to either side of a direction's line."),
        minimum=0,
        advanced=True,
    )


def _define_sampling(form: Form) -> None:
    form.flag(
        "STANDARDISE",
        tr("Standardise the sill"),
        tr("Scale the values to a variance of 1. Fit model restores their units."),
        advanced=True,
    )
    form.number(
        "MAX_PAIRS",
        tr("Pairs before sampling (millions)"),
        tr(
            "For irregular data and the estimators that resist outliers: beyond this, a random "
            "sample of the pairs is used, and the log says so. 0 uses every pair."
        ),
        default=PAIR_BUDGET // 1_000_000,
        minimum=0,
        integer=True,
        advanced=True,
    )
    form.number(
        "CLOUD_SIZE",
        tr("Pairs in the cloud"),
        tr("The most pairs that the variogram cloud holds."),
        default=_CLOUD_SIZE,
        minimum=1,
        maximum=MAX_CLOUD,
        integer=True,
        advanced=True,
    )


def _read_lags(job: Job) -> Lags:
    from ..core.data.durations import parse_duration
    from ..core.variogram.lags import Lags, parse_azimuths

    def duration(key: str) -> Duration | None:
        text = job.text(key)
        return None if text is None else parse_duration(text, key)

    return Lags(
        job.number("SPACE_LAG"),
        job.integer("SPACE_LAGS"),
        duration("TIME_LAG"),
        job.integer("TIME_LAGS"),
        job.number("SPACE_TOLERANCE"),
        duration("TIME_TOLERANCE"),
        parse_azimuths(job.text("AZIMUTHS")),
        job.number("ANGLE_TOLERANCE"),
        job.number("BANDWIDTH"),
    )
