"""The TREND parameter: a trend file that is taken off the values and added back."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..framework.form import Form, tr
from ..framework.job import Job

if TYPE_CHECKING:
    from ...core.trend.trend import Trend


def define_trend(form: Form) -> None:
    form.json_input(
        "TREND",
        tr("Trend file"),
        tr(
            "A file from Remove trend. The trend is taken off the raw values first, and added back "
            "to any estimate. Use the same file for the variogram and for kriging."
        ),
    )


def read_trend(job: Job) -> Trend | None:
    from ...core.trend import files

    path = job.file("TREND")
    if path is None:
        return None
    trend = files.read_trend(path)
    job.feedback.info(f"The trend in the file is {trend.recipe}.")
    return trend
