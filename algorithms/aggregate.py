"""Summarises a stack over longer steps of time."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qgis.core import QgsProcessingParameterRasterLayer

from ..core.choices import STATISTICS
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.stacks import define_stack
from .parameters.grid import read_rasters
from .parameters.maps import open_map

if TYPE_CHECKING:
    from ..core.rasters.aggregation import Summary


class Aggregate(Algorithm):
    ID = "aggregate"
    GROUP = "assess"

    def title(self) -> str:
        return tr("Aggregate a stack over time")

    def summary(self) -> str:
        return tr(
            "Turns a stack of maps into one with longer time steps: monthly means of daily maps, "
            "the yearly maximum, or the number of days above a limit. Steps follow the calendar, "
            "and the log names those that the stack covers only in part.\n\n"
            "The mean of standard deviations is not the standard deviation of the mean, and "
            "kriged maps are smooth, so they understate counts above a high limit. Simulate for "
            "both."
        )

    def define(self, form: Form) -> None:
        form.add(
            QgsProcessingParameterRasterLayer("INPUT", tr("Stack")),
            tr("A GeoTIFF or NetCDF file with one band per time."),
        )
        form.text(
            "STEP",
            tr("Time step (such as 1 month)"),
            tr(
                "Such as 1 day, 1 week, 3 months or 1 year; with numeric time, a number. Empty: "
                "the whole stack makes one map."
            ),
        )
        form.choice(
            "STATISTIC",
            tr("Statistic"),
            tr("What to compute from each cell's values in a step. No-data is left out."),
            STATISTICS,
            "mean",
        )
        form.number(
            "THRESHOLD",
            tr("Threshold (units of the values)"),
            tr("For count-above: the bands with a value greater than this are counted."),
        )
        form.number(
            "MIN_COVERAGE",
            tr("Least coverage of a step (%)"),
            tr("A cell is no-data in a step if its values cover less of the step than this."),
            default=0,
            minimum=0,
            maximum=100,
            advanced=True,
        )
        help = tr("One band for each step: a GeoTIFF, or NetCDF if the name ends in .nc.")
        define_stack(form, "OUTPUT", tr("Aggregated stack"), help, required=True)

    def check(self, job: Job) -> None:
        from ..core.jobs.assessment import parse_step

        _read_summary(job)
        parse_step(job.text("STEP"))

    def execute(self, job: Job) -> None:
        from ..core.jobs.assessment import aggregate
        from ..core.rasters.stack import read_stack

        stack, summary = read_stack(read_rasters(job, "INPUT")[0]), _read_summary(job)
        aggregate(stack, job.text("STEP"), summary, partial(open_map, job), job.feedback)


def _read_summary(job: Job) -> Summary:
    from ..core.rasters.aggregation import Summary

    coverage = (job.number("MIN_COVERAGE") or 0) / 100
    return Summary(job.choice("STATISTIC") or "mean", job.number("THRESHOLD"), coverage)
