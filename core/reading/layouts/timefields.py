"""Finds the fields that hold a download's times, which may be spread over several."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from .. import names as roles
from ..names import words
from ..readings import Fields, read_times
from ..table import Column, Table, listed, quoted
from ..times.columns import COUNTS, Times, parse_times
from ..times.hours import clock_time
from ..times.spellings import MONTHS, WORDED
from ..values.numbers import is_number, read_numbers
from .guessing import holds_numbers, sample, station_field

_BOOKKEEPING = re.compile(r"change|updat|modif|creat|insert|export|retriev|analy|capture|result")
_END = {"end", "fin", "to", "bis", "ende", "stop", "until"}
_PACKED_CLOCK = re.compile(r"([01]\d|2[0-4])[0-5]\d([0-5]\d)?|\d[0-5]\d")
_COMPARED_ROWS = 100_000
_PARTS = (roles.YEAR, roles.MONTH, roles.DAY, roles.DAY_OF_YEAR)


@dataclass(frozen=True)
class TimeFields:
    """Where the times are: in one field or in ``parts`` from the year down, and an ``hour``."""

    field: str | None = None
    parts: tuple[str, ...] = ()
    hour: str | None = None
    minute: str | None = None
    time_format: str | None = None  # where none was given, but the numbers show it

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.field, *self.parts, self.hour, self.minute)))

    def read(self, table: Table, fields: Fields, usable: np.ndarray, feedback: Feedback) -> Times:
        fields = replace(fields, time=self.field or " + ".join(self.parts), hour=self.hour)
        fields = replace(fields, time_format=fields.time_format or self.time_format)
        if self.parts:
            dates = _spelt_dates(table, self.parts)
            table = replace(table, columns={**table.columns, fields.time: dates})
            fields = replace(fields, time_format=None)
        times = read_times(table, fields, usable, feedback)
        if self.minute:
            minutes = read_numbers(table.column(self.minute, "HOUR_FIELD").only(usable), feedback)
            times = replace(times, instants=times.instants + 60 * np.nan_to_num(minutes))
        return times


def find_time_fields(
    table: Table, fields: Fields, passed: Collection[str], feedback: Feedback
) -> TimeFields | None:
    """The fields of the times, apart from those ``passed`` over. None if there are none."""
    if fields.hour and fields.hour.casefold() == "none" and not table.find(fields.hour):
        found = find_time_fields(table, replace(fields, hour=None), passed, feedback.quiet())
        return found and replace(found, hour=None, minute=None)
    if not table.find(fields.time) and len(several := re.split(r" *[;,+] *", fields.time)) > 1:
        parts = [table.column(name, "TIME_FIELD").name for name in several]
        hour, minute = [*parts[3:], fields.hour, None][:2]
        return TimeFields(None, tuple(parts[:3]), hour, minute if parts[4:] else None)
    names = [name for name in table.columns if name not in passed]
    year, month, day, ordinal = (next(iter(roles.named(names, one)), None) for one in _PARTS)
    if fields.time:
        field: str | None = table.column(fields.time, "TIME_FIELD").name
    else:
        field = _date_field(table, [n for n in names if n != year], fields, feedback) or year
    if field is None:
        return None
    found = TimeFields(field, time_format=_counted_format(table, field, fields, feedback))
    fields = replace(fields, time_format=fields.time_format or found.time_format)
    if (
        year
        and (month or ordinal)
        and field in (year, month, day)
        and not _is_whole(table, field, year)
    ):
        below = (month, day) if month and (day or not ordinal) else (ordinal,)
        found = TimeFields(parts=tuple(filter(None, (year, *below))))
    if fields.hour:
        hour = table.column(fields.hour, "HOUR_FIELD").name
    elif found.parts[-1:] == (month,) or (not found.parts and not _is_daily(table, field, fields)):
        return found
    else:
        hour = _hour_field(
            table, found, [n for n in names if n not in found.names], fields, feedback
        )
    return replace(found, hour=hour, minute=hour and _minute_field(table, hour))


def _counted_format(table: Table, name: str, fields: Fields, feedback: Feedback) -> str | None:
    """The format of numbers that are a spreadsheet's days or Unix times, by their size and name."""
    times = None if fields.time_format or fields.time_unit else _sampled_times(table, name, fields)
    if times is None or times.dated or not len(times.instants):
        return None
    for kind, (low, high, time_format) in COUNTS.items():
        # Five digits called "time" may as well be the seconds of a day.
        named = low > 1e6 or re.search("dat|fecha", name, re.IGNORECASE)
        if named and low < times.instants.min() and times.instants.max() < high:
            feedback.warn(
                f"The numbers in {quoted(name)} were read as {kind} ({time_format}); set "
                "TIME_FORMAT for another origin, or TIME_UNIT if they count steps."
            )
            return time_format
    return None


def _is_whole(table: Table, field: str, year: str) -> bool:
    """Whether a field called month or day has its year in it."""
    return field != year and any(
        re.search(r"\d{4}|\d[-/.]\d", t) for t in sample(table.columns[field])
    )


def _minute_field(table: Table, hour: str) -> str | None:
    """Right after the hour, min is no minimum and mm no month."""
    names = list(table.columns)
    for name in names[names.index(hour) + 1 :][:1]:
        whole = all(re.fullmatch(r"[0-5]?\d", text) for text in sample(table.columns[name]))
        if whole and (roles.MINUTE.fits(name) or words(name)[:1] == ("mm",)):
            return name
    return None


def _sampled_times(table: Table, name: str, fields: Fields) -> Times | None:
    texts = np.array(sample(table.columns[name]), dtype=object)
    texts = texts[[bool(re.search(r"\d", text)) for text in texts]] if len(texts) else texts
    try:
        return parse_times(Column(name, texts, Table({})), Feedback(), fields.time_format)
    except ChronoKrigeError:
        return None


def _holds_dates(table: Table, name: str, fields: Fields) -> bool:
    if table.columns[name].dtype.kind == "M":
        return True
    texts = [" ".join(text.split()) for text in sample(table.columns[name])]
    if not texts:
        return False
    worded = [text for text in texts if not is_number(text)]
    if 2 * sum(any(one.read(text) for one in WORDED) for text in worded) > len(texts):
        return True
    if roles.STATION.mentions(name) or (worded and not fields.time_format):
        return False
    # Of plain numbers, only full dates need no name to vouch for them.
    vouched = roles.TIME.mentions(name) or worded or min(map(len, texts)) >= 8
    vouched = vouched or all(re.fullmatch(r"\d{4}\.\d\d?", text) for text in texts)
    times = _sampled_times(table, name, fields) if vouched else None
    of_day = roles.HOUR.fits(name) and max(map(len, texts)) <= 6  # 2000 is eight in the evening
    return bool(times and times.dated and not of_day)


def _date_field(table: Table, names: list[str], fields: Fields, feedback: Feedback) -> str | None:
    found = [name for name in names if _holds_dates(table, name, fields)]
    if not found and not roles.named(table.columns, roles.YEAR):
        return next((n for n in names if roles.TIME.fits(n) or n.lower() in ("t", "step")), None)
    tests = (
        lambda name: not _BOOKKEEPING.search(name.lower()),
        lambda name: len(sample(table.columns[name])) > 1,
        lambda name: not _END & set(words(name)),
    )
    candidates = found
    for test in tests:
        candidates = [name for name in candidates if test(name)] or candidates
    if len(candidates) > 1 and not _same_times(table, candidates, fields):
        raise ChronoKrigeError(
            f"{table.name} has several fields of dates; set TIME_FIELD to one of "
            f"{listed(candidates)}."
        )
    if len(found) > 1:
        feedback.info(
            f"Of the dates in {listed(found)}, TIME_FIELD was taken to be {quoted(candidates[0])}."
        )
    return candidates[0] if candidates else None


def _same_times(table: Table, names: Iterable[str], fields: Fields) -> bool:
    try:
        first, *others = (
            parse_times(table.column(name, name), Feedback(), fields.time_format).instants
            for name in names
        )
    except ChronoKrigeError:
        return False
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def _is_daily(table: Table, name: str, fields: Fields) -> bool:
    """Whether a field has whole dates, to which an hour can be added."""
    times = _sampled_times(table, name, fields)
    if times is None:  # ambiguous, or partly faulty
        return not any(":" in text for text in sample(table.columns[name]))
    return times.dated and times.unit == "day" and not (times.instants % 86_400 > 0).any()


def _hour_field(
    table: Table, dates: TimeFields, names: list[str], fields: Fields, feedback: Feedback
) -> str | None:
    """The time of day that belongs to some dates, as ``Time Local`` does to ``Date Local``.

    Of three signs it shows two: its name says so, it is written like a clock, and it tells apart
    the rows of one station and date. So a mean temperature called TM is no hour.
    """
    own, station = set(words(dates.names[0])), station_field(table, fields)
    keys = [table.columns[name] for name in filter(None, [*dates.names, station])]
    keys += [one for one in (table.origins, table.points) if one is not None]

    def groups(*more: np.ndarray) -> int:
        columns = [
            one[:_COMPARED_ROWS].reshape(min(len(one), _COMPARED_ROWS), -1)
            for one in (*keys, *more)
        ]
        return len(
            pd.DataFrame(np.hstack([one.astype(object) for one in columns])).drop_duplicates()
        )

    found: list[tuple[bool, int, int, str]] = []
    for name in names:
        texts, rest = sample(table.columns[name]), roles.HOUR.rest(name)
        is_named = rest is not None and rest <= own
        is_clock = 2 * sum(map(_is_clock, texts)) > len(texts)
        is_clock |= is_named and bool(texts) and all(_PACKED_CLOCK.fullmatch(t) for t in texts)
        is_clock |= (
            is_named and len(texts) == 1 and is_number(texts[0])
        )  # the usual hour of reading
        if _END & set(words(name)) or not (
            is_clock or (is_named and holds_numbers(table.columns[name]))
        ):
            continue
        is_named |= name.startswith("field_")
        if (is_named and is_clock) or groups(table.columns[name]) > groups():
            found.append((is_named, len(own & set(words(name))), -len(found), name))
        elif is_named:
            feedback.info(
                f"{quoted(name)} was not taken for an hour; if it is one, set HOUR_FIELD."
            )
    if found:
        feedback.info(
            f"{quoted(max(found)[-1])} is the time of day; HOUR_FIELD=none leaves it out."
        )
    return max(found)[-1] if found else None


def _is_clock(text: str) -> bool:
    return not is_number(text) and bool(np.isfinite(clock_time(text)))


def _spelt_dates(table: Table, parts: tuple[str, ...]) -> np.ndarray:
    """Dates like ``2005-01-31`` or ``2005_031`` from a field for each part."""
    columns = [table.column(name, "TIME_FIELD") for name in parts]
    key = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        key = key * len(column.distinct[1]) + column.distinct[0]
    _, firsts, index = np.unique(key, return_index=True, return_inverse=True)
    ordinal, dates = roles.DAY_OF_YEAR.fits(parts[-1]), []
    for row in firsts:
        year, *rest = (one.distinct[1][one.distinct[0][row]].removesuffix(".0") for one in columns)
        year = str(1969 + (int(year) - 69) % 100) if re.fullmatch(r"\d\d?", year) else year
        rest = [
            str(MONTHS.get(text.lower(), text)).zfill(3 if ordinal else 2) for text in rest if text
        ]
        dates.append("-".join([year, *rest]) if year and len(rest) == len(parts) - 1 else "")
    return np.array(dates, dtype=object)[index]
