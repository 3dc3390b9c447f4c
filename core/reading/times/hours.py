"""The time of day, where it has a field of its own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.numerals import parse_number
from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..table import MISSING, Column, counted, quoted
from .columns import Times
from .spellings import TIME_OF_DAY, seconds_of_day

# Spreadsheets store a time of day on their own first day.
_CLOCK = re.compile(
    rf"(?:1899[-/]12[-/]3[01][T ]|1900[-/]01[-/]01[T ]|H)?{TIME_OF_DAY}", re.IGNORECASE
)
_OFFSET = re.compile(r"(?:UTC|GMT) ?[-+] ?\d\d?(?::?\d\d)?", re.IGNORECASE)
_OWN_OFFSET = re.compile(r":\d\d(?:[.,]\d+)? ?(?:Z|UTC|GMT|[-+]\d)")


def add_hours(
    times: Times, column: Column, feedback: Feedback, usable: np.ndarray | None = None
) -> Times:
    """Add hours such as ``13``, ``13:30``, ``1330`` or ``24:00`` to the ``usable`` dates."""
    column = column if usable is None or usable.all() else column.only(usable)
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
    seconds = _seconds(column, feedback)
    blank = np.isnan(seconds) & np.isfinite(times.instants) & (True if usable is None else usable)
    if blank.any():
        feedback.warn(
            f"The field {name} is empty in {counted(blank.sum(), 'dated row')}, first in "
            f"{column.table.where(int(np.argmax(blank)))}; they were put at the start of their day."
        )
        seconds = np.where(blank, 0, seconds)
    if (seconds == 86_400).any():
        feedback.info(f"Hour 24 in {name} was read as midnight at the end of its day.")
    return replace(times, instants=times.instants + np.round(seconds, 3) / (86_400 / day))


def in_utc(times: Times, columns: Sequence[Column], feedback: Feedback) -> Times:
    """Apply an offset that the name of a field of times states, as ``Date, GMT+02:00`` does."""
    stated = [found[0] for one in columns if (found := _OFFSET.search(one.name))]
    if not (stated and times.dated and (times.instants % 86_400 > 0).any()):
        return times
    cells = (text for column in columns for text in column.distinct[1][:20])
    if any(_OWN_OFFSET.search(text) for text in cells):
        return times
    try:
        change = seconds_of_day({"zone": stated[0].replace(" ", "")})
    except ValueError:
        return times
    feedback.info(f"The field's name gives the times in {stated[0]}, and they are now in UTC.")
    return replace(times, instants=times.instants + change)


def _seconds(column: Column, feedback: Feedback) -> np.ndarray:
    codes, texts = column.distinct
    numbers = np.array([parse_number(text) for text in texts], dtype=float)
    seconds = _counted_seconds(numbers, quoted(column.name), feedback)
    for index in np.flatnonzero(np.isnan(numbers)):
        if texts[index].casefold() not in MISSING:
            seconds[index] = clock_time(texts[index])
    wrong = np.isinf(seconds) | (np.isfinite(numbers) & ((seconds < 0) | (seconds > 86_400)))
    if wrong[codes].any():
        raise ChronoKrigeError(
            f"The hour {column.example(wrong[codes])} of the field {quoted(column.name)} is not a "
            "time of day; write hours from 0 to 24, or like 13:30."
        )
    return seconds[codes]


def _counted_seconds(numbers: np.ndarray, name: str, feedback: Feedback) -> np.ndarray:
    """Plain numbers as hours, HHMM, HHMMSS, HH.MM or a spreadsheet's fractions of a day."""
    known = numbers[np.isfinite(numbers)]
    hundredths = np.round(known % 1 * 100, 6)
    if not hundredths.any():
        if not (known >= 100).any():
            return numbers * 3600
        packed = numbers if known.max() > 2400 else numbers * 100
        hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
        wrong = (minutes > 59) | (seconds > 59) | (2400 < known.max() < 10_000)
        return np.where(wrong & np.isfinite(numbers), np.inf, hours * 3600 + minutes * 60 + seconds)
    if known.max() <= 1:
        feedback.info(f"The numbers in {name} are at most 1, and were read as fractions of a day.")
        seconds = numbers * 86_400
        minutes = np.round(seconds / 60) * 60  # four decimals of a day are within 5 s
        return minutes if np.nanmax(np.abs(minutes - seconds)) < 5 else np.round(seconds)
    if hundredths.max() < 60 and 30 in hundredths and not (hundredths % 1).any():
        feedback.warn(f"Numbers like 13.30 in {name} were read as hours and minutes.")
        return np.round(numbers // 1 * 3600 + numbers % 1 * 6000)
    return numbers * 3600


def clock_time(text: str) -> float:
    """The seconds of a time of day like ``13:30``, or infinity if it is none."""
    match = _CLOCK.fullmatch(" ".join(text.split()))
    try:
        return seconds_of_day(match.groupdict()) if match else np.inf
    except ValueError:
        return np.inf
