"""Checks readings, and fills the gaps of series."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..jobs import quality
from ..model.model import Model
from ..rasters.period import plan_period
from .arguments import ReadingWithCovariates, Times
from .conversion import File, as_model, as_text, indexed, logged, stamps, write_report
from .signatures import public


@public
def check_data(
    points: Any,
    value: str,
    time: str,
    model: Model | File | None = None,
    *,
    reading: ReadingWithCovariates,
    report: File | None = None,
) -> pd.DataFrame:
    """Find readings that are probably wrong: the algorithm checkdata.

    Args:
        model: A model, or the path of a model file, to krige each station from the others. None
            compares it with the median of its neighbours.
        report: The path of an HTML report, with the worst findings first.

    Returns:
        The columns station, time, value, flag and expected, under the index of ``points``, less
        the rows that could not be read. A flag is "", "spike", "stuck", "shift" or "offset". A row
        with a stray date has the flag "date" and nothing else.
    """
    feedback = logged()
    observations = reading.inputs(points, value, time, feedback).observations
    check = quality.check_data(observations, as_model(model) if model else None, feedback)
    write_report(report, "checks", check, feedback.notes)
    clock = observations.clock
    columns: dict[str, np.ndarray] = {
        "station": observations.sites.names[observations.site],
        "time": stamps(clock, clock.to_instants(observations.time)),
        "value": observations.value,
        "flag": check.flag,
        "expected": check.expected,
    }
    checked = indexed(columns, points, observations.row)
    if rows := observations.misdated:
        strays = indexed({"flag": np.full(len(rows), "date", object)}, points, np.array(rows))
        return pd.concat([checked, strays])
    return checked


@public
def fill_gaps(
    points: Any,
    value: str,
    time: str,
    model: Model | File | None = None,
    *,
    max_gap: Any = None,
    times: Times,
    reading: ReadingWithCovariates,
    report: File | None = None,
) -> pd.DataFrame:
    """Complete each station's series: the algorithm fillgaps.

    Args:
        model: A model, or the path of a model file. None chooses one.
        max_gap: The longest gap to fill, such as "3 days" or a timedelta; with numeric time, a
            number. Longer gaps get no rows. None fills all.
        report: The path of an HTML report, with a plot for each station.

    Returns:
        The columns station, x, y, time, value, filled (0 for a reading, 1 for an estimate), and
        for the estimates stddev, lower_95 and upper_95, by station and time.
    """
    feedback = logged()
    inputs = reading.inputs(points, value, time, feedback)
    period = plan_period(inputs.observations, **times.texts(), feedback=feedback)
    given = as_model(model) if model else None
    filled = quality.fill_gaps(inputs, given, period, as_text(max_gap), feedback)
    write_report(report, "gaps", filled, feedback.notes)
    clock, (x, y) = period.clock, filled.coordinates.T
    when = stamps(clock, clock.to_instants(filled.time))
    return pd.DataFrame({"station": filled.stations, "x": x, "y": y, "time": when} | filled.columns)
