"""One column for each date becomes one row for each value."""

from __future__ import annotations

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_layer, define_table, write_table
from .parameters.observations import (
    define_coordinates,
    define_nodata,
    define_time_format,
    read_located_layer,
    read_nodata,
)


class WideToLong(Algorithm):
    ID = "widetolong"
    GROUP = "prepare"

    def title(self) -> str:
        return tr("Wide table to long")

    def summary(self) -> str:
        return tr(
            "Turns a table with one column for each date, such as 1988-01 or 2000_049, into the "
            "form that the other algorithms read: one row for each value, in the fields time and "
            "value. The other fields are copied to every row, and empty cells give no row."
        )

    def define(self, form: Form) -> None:
        define_layer(
            form,
            "INPUT",
            tr("Wide table"),
            tr("One row for each station, one column for each date."),
        )
        form.field(
            "VALUE_FIELDS",
            tr("Columns of values"),
            tr("Leave empty for every column that is named like a date."),
            several=True,
        )
        define_time_format(form)
        define_nodata(form)
        define_coordinates(form)
        define_table(
            form,
            "OUTPUT",
            tr("Long table"),
            tr("One row for each value; points, if the table has geometry or coordinates."),
        )

    def check(self, job: Job) -> None:
        read_nodata(job)

    def execute(self, job: Job) -> None:
        from ..core.reading.layouts.wide import wide_to_long
        from ..core.reading.values.flags import censored_columns
        from .layers.records import time_cells

        table = read_located_layer(job, "INPUT")
        fields, time_format = job.fields("VALUE_FIELDS"), job.text("TIME_FORMAT")
        long = wide_to_long(table, fields, time_format, read_nodata(job), job.feedback)
        job.feedback.progress(0.3)
        columns = {"time": time_cells(long.times.instants, long.times.dated)}
        columns |= censored_columns(long.value, long.limit)
        write_table(
            job, "OUTPUT", columns, source="INPUT", rows=long.row, omit=long.fields, style="value"
        )
