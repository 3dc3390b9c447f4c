"""The time of day, where it has a field of its own."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .numbers import parse_number
from .spellings import TIME_OF_DAY, seconds_of_day
from .table import MISSING, Column, quoted
from .times import Times

# Spreadsheets store a time of day on their own first day.
_CLOCK = re.compile(rf"(?:1899-12-3[01][T ]|1900-01-01[T ]|H)?{TIME_OF_DAY}", re.IGNORECASE)


def add_hours(times: Times, column: Column, feedback: Feedback) -> Times:
    """Add hours such as ``13``, ``13:30``, ``1330`` or ``24:00`` to dates."""
    name = quoted(column.name)
    if not times.dated and times.unit != "day":
        raise ChronoKrigeError(
            f"The hours in {name} cannot be added to times that are plain numbers; "
            "set TIME_UNIT to day if they count days, or leave HOUR_FIELD empty."
        )
    day = 86_400 if times.dated else 1
    if (times.instants % day > 0).any():
        raise ChronoKrigeError(
            f"The time field already has a time of day, to which {name} would be added; "
            "leave HOUR_FIELD empty, or choose a time field with dates alone."
        )
    seconds = _seconds(column)
    if (seconds == 86_400).any():
        feedback.info(f"Hour 24 in {name} was read as midnight at the end of its day.")
    return replace(times, instants=times.instants + np.round(seconds, 3) / (86_400 / day))


def _seconds(column: Column) -> np.ndarray:
    codes, texts = column.distinct
    numbers = np.array([parse_number(text) for text in texts], dtype=float)
    seconds = numbers * 3600
    if (numbers >= 100).any() and not (numbers % 1 > 0).any():  # HHMM
        hours, minutes = np.divmod(numbers, 100)
        seconds = np.where(minutes < 60, hours * 3600 + minutes * 60, np.inf)
    for index in np.flatnonzero(np.isnan(numbers)):
        if texts[index].casefold() not in MISSING:
            seconds[index] = _clock_time(texts[index])
    wrong = np.isinf(seconds) | (np.isfinite(numbers) & ((seconds < 0) | (seconds > 86_400)))
    if wrong[codes].any():
        raise ChronoKrigeError(
            f"The hour {column.example(wrong[codes])} of the field {quoted(column.name)} is not a "
            "time of day; write hours from 0 to 24, or like 13:30."
        )
    return seconds[codes]


def _clock_time(text: str) -> float:
    match = _CLOCK.fullmatch(" ".join(text.split()))
    try:
        return seconds_of_day(match.groupdict()) if match else np.inf
    except ValueError:
        return np.inf
