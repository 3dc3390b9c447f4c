"""Instants, durations, and the axis on which time lags are measured.

An *instant* is a float: seconds since 1970 in UTC for dated data, else the user's own number.
An *axis time* counts the clock's units from its origin, so that calendar months are one apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ChronoKrigeError

# Months and years are Gregorian means. They convert ranges, and never step through dates.
SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3_600.0,
    "day": 86_400.0,
    "week": 604_800.0,
    "month": 2_629_746.0,
    "year": 31_556_952.0,
}
MONTHS = {"month": 1, "year": 12}
SAME_TIME = 1e-7  # axis units; closer times are one: above rounding, yet 3 s in years


@dataclass(frozen=True)
class Duration:
    """A length of time. Without a unit it counts the units of the data's clock."""

    amount: float
    unit: str | None = None

    def __str__(self) -> str:
        if self.unit is None:
            return f"{self.amount:.12g}"
        return f"{self.amount:.12g} {self.unit}{'' if self.amount == 1 else 's'}"


@dataclass(frozen=True)
class Clock:
    """Converts between instants and axis times.

    ``dated`` is False for numeric time, whose ``unit`` is None unless the user gave one.
    A clock in months or years follows the calendar, and keeps the origin's place in its month:
    the 15th of each month, or its last day, is a whole number of months from the origin.
    """

    unit: str | None
    origin: float = 0.0
    dated: bool = True

    def to_axis(self, instants: ArrayLike) -> np.ndarray:
        instants = np.asarray(instants, dtype=float)
        if not self.dated or self.unit is None:
            return instants - self.origin
        if self.unit in MONTHS:
            month, offset = _anchor(self.origin)
            return (_months(instants - offset) - month) / MONTHS[self.unit]
        return (instants - self.origin) / SECONDS[self.unit]

    def to_instants(self, times: ArrayLike) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        if not self.dated or self.unit is None:
            return times + self.origin
        if self.unit in MONTHS:
            month, offset = _anchor(self.origin)
            return np.round(_seconds(month + times * MONTHS[self.unit]) + offset, 3)
        return np.round(self.origin + times * SECONDS[self.unit], 3)

    def length(self, duration: Duration) -> float:
        """A duration in axis units."""
        if duration.unit is None:
            return duration.amount
        if self.unit is None:
            raise ChronoKrigeError(
                f"The times are plain numbers, which cannot be set against {duration.unit}s; "
                "give TIME_UNIT to say what one time unit is."
            )
        return duration.amount * SECONDS[duration.unit] / SECONDS[self.unit]

    def duration(self, length: float) -> Duration:
        """A length on the axis as a duration."""
        return Duration(float(length), self.unit)

    def advance(self, start: float, step: Duration, counts: ArrayLike) -> np.ndarray:
        """The instants ``counts`` steps after ``start``. Months and years follow the calendar."""
        if self.dated:
            stepper = Clock(step.unit or self.unit, start)
            return stepper.to_instants(np.asarray(counts) * step.amount)
        return start + np.asarray(counts) * self.length(step)

    def label(self, instant: float) -> str:
        """An instant as ISO 8601 text in UTC, or as its number."""
        if not self.dated:
            return f"{instant:.12g}"
        stamp = np.datetime64(round(instant * 1000), "ms")
        return f"{stamp}".removesuffix(".000") + "Z"


def _month_start(months: np.ndarray) -> np.ndarray:
    return months.astype("int64").astype("datetime64[M]").astype("datetime64[s]").astype(float)


def _months(seconds: np.ndarray) -> np.ndarray:
    """Calendar months since 1970, with the fraction of the current month."""
    stamps = np.floor(seconds).astype("int64").astype("datetime64[s]")
    whole = stamps.astype("datetime64[M]").astype("int64")
    start = _month_start(whole)
    return whole + (seconds - start) / (_month_start(whole + 1) - start)


def _seconds(months: np.ndarray) -> np.ndarray:
    whole = np.floor(months + 1e-11)
    start = _month_start(whole)
    return start + np.maximum(months - whole, 0) * (_month_start(whole + 1) - start)


def _anchor(origin: float) -> tuple[float, float]:
    """The month that an origin belongs to, and its offset in seconds from that month's start.

    The last day of a month, and any day that February lacks, counts back from the next month.
    """
    month = np.floor(_months(np.asarray(origin)))
    since, until = origin - _month_start(month), origin - _month_start(month + 1)
    if until >= -SECONDS["day"] or since >= 28 * SECONDS["day"]:
        return float(month + 1), float(until)
    return float(month), float(since)
