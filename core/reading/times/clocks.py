"""Chooses the unit in which a data set's time lags are counted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.clock import MONTHS, SECONDS, Clock
from ...runtime.feedback import Feedback
from .columns import Times


def choose_clock(times: Times) -> Clock:
    """Calendar years or months where every time is on one, else a unit near the data's step."""
    instants = np.unique(times.instants)
    first = float(instants[0])
    if not times.dated:
        return Clock(times.unit, first, dated=False)
    if len(instants) == 1:
        return Clock(times.unit if times.unit in MONTHS else "day", first)
    gaps = np.diff(instants)
    if gaps.min() >= 28 * SECONDS["day"]:
        # The second time is tried too, as 28 February may be a 28th or a month's last day.
        for clock in (Clock(unit, float(at)) for unit in ("year", "month") for at in instants[:2]):
            axis = clock.to_axis(instants)
            if np.abs(axis - np.round(axis)).max() < 1e-9:
                return clock
    step = float(np.median(gaps))
    if np.mean(np.abs(gaps - step) < 1e-3) < 0.3:  # irregular times have no step to go by
        step = max(step, (instants[-1] - first) / 20)
    fitting = (unit for unit in ("day", "hour", "minute") if step >= 0.9 * SECONDS[unit])
    return Clock(next(fitting, "second"), first)


def align_mid_months(times: Times, feedback: Feedback) -> Times:
    """Move monthly values stamped at each month's middle, the 14th to the 16th, to the 15th."""
    instants = np.unique(times.instants)
    gaps = np.diff(instants)
    if not times.dated or len(instants) < 6 or gaps.min() < 27 * SECONDS["day"]:
        return times
    days = (instants - _month_starts(instants)) / SECONDS["day"]
    if days.min() < 13 or days.max() >= 16 or np.ptp(days) == 0 or np.ptp(gaps) == 0:
        return times
    feedback.info("The times lie at the middle of each month, and were all moved to the 15th.")
    return replace(times, instants=_month_starts(times.instants) + 14 * SECONDS["day"])


def _month_starts(instants: np.ndarray) -> np.ndarray:
    months = instants.astype("int64").astype("datetime64[s]").astype("datetime64[M]")
    return months.astype("datetime64[s]").astype(float)
