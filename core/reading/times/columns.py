"""A column of times in any spelling. One spelling serves the whole column."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.clock import SECONDS
from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..table import MISSING, Column, counted, quoted
from ..values.numbers import is_number, parse_numbers
from .spellings import DIGITS, TIME_OF_DAY, WORDED, Spelling, digit_count, from_format

SINCE = re.compile(
    r"((?:milli|micro|nano)?second|minute|hour|day|week)s? since (.+)", re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,3})?)?Z?)?")
_PARTIAL = re.compile(r"(?:1[7-9]|2[01])\d\d(?:[-/](?:0\d|1[0-2])(?:[-/]00)?)?|\d\d?[/.]\d{4}")
_ZEROS = str.maketrans("123456789", "0" * 9)
_FIRST, _LAST = -62_135_596_800, 253_402_300_799  # the years 1 to 9999
COUNTS = {
    "a spreadsheet's dates": (25_000, 55_000, "days since 1899-12-30"),
    "Unix times": (3e8, 3e9, "seconds since 1970-01-01"),
    "Unix times in milliseconds": (3e11, 3e12, "milliseconds since 1970-01-01"),
}
_PACKED = ("%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%y%m%d%H", "%y%m%d%H%M")
_FRACTIONS = {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_MANY = 2_000  # distinct times from which numpy's ISO parser is worth trying


@dataclass(frozen=True, eq=False)
class Times:
    """An instant for each row, NaN where it is empty. ``unit`` is the finest that was written."""

    instants: np.ndarray
    dated: bool = True
    unit: str | None = "day"


def parse_times(
    column: Column,
    feedback: Feedback,
    time_format: str | None = None,
    unit: str | None = None,
    dated: bool | None = None,
) -> Times:
    """Read a column of times. ``unit`` is that of plain numbers; ``dated=False`` expects them."""
    stamps = column.values.astype("datetime64[ms]") if column.values.dtype.kind == "M" else None
    if column.values.dtype == object and not time_format:
        stamps = _iso_stamps(column.values)
    if stamps is not None:
        return Times(np.where(np.isnat(stamps), np.nan, stamps.astype("int64") / 1000))
    texts = [_tidy(text) for text in column.distinct[1]]
    if time_format and (since := SINCE.fullmatch(time_format.strip())):
        return _counted_since(column, since[1].lower(), since[2], feedback)
    if time_format:
        width = digit_count(time_format)  # a number has lost the zero that 050131 starts with
        texts = [text.zfill(width) if len(text) == width - 1 else text for text in texts]
        return _read_as(column, texts, (from_format(time_format),), feedback, given=True)
    filled = [text for text in texts if text]
    if 2 * sum(map(is_number, filled[:200])) <= len(filled[:200]) and filled:
        return _read_as(column, texts, WORDED, feedback)
    numbers = _plain_numbers(column, feedback)
    if dated is not False and (spelling := _digit_spelling(numbers, unit)):
        digits = ["" if np.isnan(number) else f"{number:.0f}" for number in _each(column, numbers)]
        return _read_as(column, digits, (spelling,), feedback)
    if dated is not False and unit is None and _are_dotted_months(numbers):
        feedback.warn(
            f"The numbers in {quoted(column.name)}, such as {column.example(np.isfinite(numbers))},"
            " were read as a year and a month; set TIME_UNIT if they are plain numbers."
        )
        months = [f"{n:.2f}".replace(".", "-") if n > 0 else "" for n in _each(column, numbers)]
        return _read_as(column, months, WORDED, feedback)
    if dated is not False and unit is None and (packed := _packed_format(numbers)):
        feedback.warn(
            f"The numbers in {quoted(column.name)}, such as {column.example(np.isfinite(numbers))},"
            f" were read as dates in the form {packed}; set TIME_FORMAT for another form, or "
            "TIME_UNIT if they count steps."
        )
        return parse_times(column, feedback, packed)
    known = numbers[np.isfinite(numbers)]
    for kind, (low, high, advice) in COUNTS.items():
        if dated is None and len(known) and low < known.min() and known.max() < high:
            feedback.warn(
                f"The times in {quoted(column.name)} were read as plain numbers; if they are "
                f"{kind}, set TIME_FORMAT to '{advice}'."
            )
    return Times(numbers, dated=False, unit=unit)


def _tidy(text: str) -> str:
    return "" if text.casefold() in MISSING else " ".join(text.split())


def _each(column: Column, values: np.ndarray) -> np.ndarray:
    """The values of the rows, once for each distinct text."""
    codes, texts = column.distinct
    each = np.full(len(texts), np.nan)
    each[codes] = values
    return each


def _plain_numbers(column: Column, feedback: Feedback) -> np.ndarray:
    numbers = parse_numbers(column, feedback)
    wrong = numbers.unreadable | numbers.censored | (np.abs(numbers.values) > 1e18)
    if wrong.any():
        raise ChronoKrigeError(
            f"The times in {quoted(column.name)} are numbers, but {column.example(wrong)} is not "
            "one that can be a time; write the whole column in one way."
        )
    return numbers.values


def _digit_spelling(numbers: np.ndarray, unit: str | None) -> Spelling | None:
    """The spelling under which plain numbers are dates, such as 2005 or 20050131."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    if not len(distinct) or (distinct % 1).any():
        return None
    sample = np.union1d(distinct[:: len(distinct) // 500 + 1], distinct[-1:])
    for spelling in DIGITS:
        share = np.mean([spelling.read(f"{number:.0f}") is not None for number in sample])
        # One impossible day among full dates is a slip to report, not a sign of step numbers.
        if spelling is DIGITS[-1] and share > 0.6:
            return spelling
        if share == 1 and unit in (None, spelling.unit):
            return spelling
    return None


def _are_dotted_months(numbers: np.ndarray) -> bool:
    """Whether numbers are like 2019.01 to 2019.12, which fractions of a year are not."""
    years, months = np.divmod(np.round(100 * numbers[np.isfinite(numbers)], 6), 100)
    are_years = bool(((years >= 1700) & (years < 2200)).all())
    return are_years and len(set(months)) > 1 and bool(np.isin(months, range(1, 13)).all())


def _packed_format(numbers: np.ndarray) -> str | None:
    """The format under which numbers like 210121 or 21012021 are the most compact run of days."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    if len(distinct) < 2 or (distinct % 1).any() or not 1e4 < distinct[0] < distinct[-1] < 1e10:
        return None
    sample = np.union1d(distinct[:: len(distinct) // 2000 + 1], distinct[-1:])
    spans = {}
    for form in _PACKED:
        width = digit_count(form)
        texts = [f"{number:0{width}.0f}" for number in sample]
        # Five digits throughout are likelier a spreadsheet's days, unless they leap as months do.
        plausible = len(texts[-1].lstrip("0")) == width or np.diff(distinct).max() >= 70
        if plausible and len(texts[-1]) == width:
            found = _read_all(from_format(form), texts)
            if found is not None:
                spans[form] = np.ptp(found[:, 0])
    return min(spans, key=lambda form: spans[form]) if spans else None


def _counted_since(column: Column, unit: str, start: str, feedback: Feedback) -> Times:
    origin = WORDED[0].read(_tidy(start))
    if origin is None:
        raise ChronoKrigeError(
            f"TIME_FORMAT counts from {quoted(start)}, which is not a date; "
            "write it like 'days since 1899-12-30'."
        )
    instants = np.round(
        origin[0] + _plain_numbers(column, feedback) * (SECONDS | _FRACTIONS)[unit], 3
    )
    wrong = (instants < _FIRST) | (instants > _LAST)
    if wrong.any():
        raise ChronoKrigeError(
            f"Counted in {unit}s, {column.example(wrong)} of {quoted(column.name)} is outside the "
            "years 1 to 9999; correct the unit in TIME_FORMAT."
        )
    return Times(instants)


def _iso_stamps(values: np.ndarray) -> np.ndarray | None:
    """A short cut for many distinct ISO 8601 times, all in UTC or all without an offset."""
    codes, found = pd.factorize(values)
    if len(found) < _MANY or set(map(type, found)) != {str}:
        return None
    shapes = set("\0".join(found).translate(_ZEROS).split("\0")) - {""}
    if not all(map(_ISO.fullmatch, shapes)) or len({one.endswith("Z") for one in shapes}) > 1:
        return None
    try:
        return np.array([*(text.rstrip("Z") for text in found), ""], dtype="datetime64[ms]")[codes]
    except ValueError:
        return None


def _read_as(
    column: Column,
    texts: list[str],
    spellings: tuple[Spelling, ...],
    feedback: Feedback,
    given: bool = False,
) -> Times:
    codes, name = column.distinct[0], quoted(column.name)
    readings = [(one, found) for one in spellings if (found := _read_all(one, texts)) is not None]
    if not readings and not given and (whole := _without_partial(column, texts, feedback)):
        return _read_as(column, whole, spellings, feedback)
    if not readings:
        raise _misfit(column, texts, spellings, given)
    spelling, found = readings[0]
    instants, zoned = found[codes].T
    for _, rival in readings[1:]:
        differ = np.abs(rival[codes, 0] - instants) > 0
        if differ.any():
            raise _ambiguous(column, texts, differ, readings)
    if spelling is not WORDED[0] and not given:
        feedback.info(f"The times in {name} were read as {spelling.name}.")
    if "y" in spelling.pattern.groupindex:
        feedback.warn(f"The two-digit years in {name} were taken to lie from 1969 to 2068.")
    if (zoned == 1).any() and (zoned == 0).any():
        feedback.warn(
            f"Only some times in {name} have a UTC offset; those without, such as "
            f"{column.example(zoned == 0)}, were taken as UTC."
        )
    elif (zoned == 1).any():
        feedback.info(f"The times in {name} have UTC offsets, and are now in UTC.")
    return Times(np.round(instants, 3), unit=spelling.unit)


def _ambiguous(
    column: Column, texts: list[str], rows: np.ndarray, readings: list[tuple[Spelling, np.ndarray]]
) -> ChronoKrigeError:
    """The error that offers a TIME_FORMAT for each way of reading the first of some rows."""
    code = column.distinct[0][np.argmax(rows)]
    gap = re.findall(r"\D+", texts[code])[0]
    offers = []
    for spelling, found in readings:
        order = [key for key in spelling.pattern.groupindex if key in "Yymd"]
        day = np.datetime64(int(found[code, 0]), "s").astype("datetime64[D]")
        offers.append(f"{gap.join(f'%{key}' for key in order)} for {day}")
    return ChronoKrigeError(
        f"The dates in {quoted(column.name)}, such as {column.example(rows)}, are ambiguous; set "
        f"TIME_FORMAT to {', or '.join(offers)}."
    )


def _without_partial(column: Column, texts: list[str], feedback: Feedback) -> list[str] | None:
    """The texts less the few dates that lack their day, if there are such among full dates."""
    partial = np.array([bool(_PARTIAL.fullmatch(text)) for text in texts])
    rows = partial[column.distinct[0]]
    if not 0 < rows.sum() < 0.25 * np.array([*map(bool, texts)])[column.distinct[0]].sum():
        return None
    feedback.warn(
        f"Left out {counted(rows.sum(), 'row')} whose date in {quoted(column.name)} lacks its day, "
        f"such as {column.example(rows)}."
    )
    return ["" if lacking else text for text, lacking in zip(texts, partial)]


def _read_all(spelling: Spelling, texts: list[str]) -> np.ndarray | None:
    """The instant and the offset flag of each text, if the spelling fits them all."""
    found = []
    for text in texts:
        reading = spelling.read(text) if text else (np.nan, np.nan)
        if reading is None:
            return None
        found.append(reading)
    return np.array(found, dtype=float)


def _misfit(
    column: Column, texts: list[str], spellings: tuple[Spelling, ...], given: bool
) -> ChronoKrigeError:
    """The error for a column that no spelling fits, quoting a row that the best one misses."""
    sample = texts[:: len(texts) // 500 + 1]
    best = max(spellings, key=lambda one: sum(one.read(text) is not None for text in sample))
    fits = np.array([best.read(text) is not None for text in texts])
    wrong = (~fits & np.array([bool(text) for text in texts]))[column.distinct[0]]
    subject = f"The time {column.example(wrong)} of the field {quoted(column.name)}"
    if given:
        return ChronoKrigeError(
            f"{subject} does not fit TIME_FORMAT {quoted(best.name)}; correct the one or the other."
        )
    if not fits.any() and re.fullmatch(TIME_OF_DAY, texts[column.distinct[0][np.argmax(wrong)]]):
        return ChronoKrigeError(
            f"{subject} is a time of day alone; set HOUR_FIELD to that field, and TIME_FIELD to "
            "the one with the dates."
        )
    if fits.any():
        return ChronoKrigeError(
            f"{subject} is not a valid date in the {best.name} form of the other rows; "
            "correct it, so that one format serves the whole column."
        )
    return ChronoKrigeError(
        f"{subject} is neither a date nor a number; choose another field, or describe it in "
        "TIME_FORMAT, such as %d/%m/%Y %H:%M."
    )
