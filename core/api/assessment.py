"""Cross-validation, and summaries of maps over time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from ..jobs import assessment
from ..jobs.inputs import Idw
from ..model.model import Model
from ..prediction.idw import Weighting
from ..rasters.aggregation import Summary
from ..reports.tables import validation_columns
from ..validation.scores import Scores
from .arguments import Method, ReadingWithCovariates
from .conversion import File, as_model, as_text, as_trend, indexed, logged, write_report
from .maps import Collector, Maps, stored
from .signatures import public


@public
def cross_validate(
    points: Any,
    value: str,
    time: str,
    model: Model | File | None = None,
    *,
    scheme: str = "station",
    cutoff: Any = None,
    reading: ReadingWithCovariates,
    method: Method,
    power: float = 2.0,
    report: File | None = None,
) -> tuple[Scores, pd.DataFrame]:
    """Estimate each part of the data from the rest: the algorithm crossvalidate.

    Args:
        model: A model, or the path of a model file. None chooses one, unless the method is "idw".
        scheme: What to leave out: each "station", "observation" or "time", or as a "forecast"
            everything after ``cutoff``.
        cutoff: The last time that a forecast knows. None forecasts the last tenth of the times.
        power: For the method "idw", the power of the distance.
        report: The path of an HTML report.

    Returns:
        The scores, and the held-out rows under the index of ``points``.
    """
    feedback, by_idw = logged(), method.method == "idw"
    settings = (replace(method, method=None) if by_idw else method).settings()
    idw = Idw(Weighting(power, settings), as_trend(method.trend))
    given, cutoff = as_model(model) if model else None, as_text(cutoff)
    observations = reading.inputs(points, value, time, feedback, method).observations
    chosen = assessment.choose_method(
        observations, given, idw, feedback, by_idw=by_idw, scheme=scheme, cutoff=cutoff
    )
    validation = assessment.cross_validate(observations, chosen, scheme, cutoff, feedback)
    write_report(report, "validation", validation, chosen.model, scheme, feedback.notes)
    rows = validation.observations.row[validation.held]
    return validation.scores, indexed(validation_columns(validation), points, rows)


@public
def aggregate(
    stack: Maps | File,
    step: Any = None,
    statistic: str = "mean",
    *,
    threshold: float | None = None,
    min_coverage: float = 0.0,
) -> Maps:
    """Summarise maps over longer steps of time: the algorithm aggregate.

    Args:
        stack: Maps, whose estimates are summarised, or the path of a GeoTIFF or NetCDF stack.
        step: A calendar step, such as "1 month"; with numeric time, a number. None makes one map.
        statistic: "mean", "maximum", "minimum", "sum" or "count-above".
        threshold: The limit of "count-above", in the units of the values.
        min_coverage: A cell is no-data where its values cover less of a step than this, in %.

    Returns:
        Maps with the statistic in ``estimate``.
    """
    stacks, summary = Collector(), Summary(statistic, threshold, min_coverage / 100)
    with stored(stack) as source:
        assessment.aggregate(source, as_text(step), summary, stacks, logged())
    return stacks.maps()
