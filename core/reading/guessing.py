"""Finds the fields of a download where only one reading is possible, and asks otherwise."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from . import names as roles
from .hours import clock_time
from .names import station_names, words
from .numbers import is_number, parse_numbers, read_numbers
from .readings import Fields, read_times
from .spellings import MONTHS, WORDED
from .table import MISSING, Column, Table, as_text, listed, quoted
from .times import Times, parse_times

_SAMPLE = 60  # cells that show what a column holds
_PARTS = (roles.YEAR, roles.MONTH, roles.DAY, roles.HOUR, roles.MINUTE, roles.SECOND)
_NO_VALUES = (roles.FLAG, roles.VALIDITY, roles.UNIT, roles.QUANTITY, roles.IDENTIFIER, *_PARTS)
_BOOKKEEPING = re.compile(r"change|updat|modif|creat|insert|export|retriev|analy|capture|result")
_END = {"end", "fin", "to", "bis", "ende", "stop", "until"}
_FLAGGED = re.compile(r"(?:nd ?)?[<>\u2264]=? ?(.+)|([-+]?\d+),[A-Z]", re.IGNORECASE)


@dataclass(frozen=True)
class TimeFields:
    """Where the times are: in one field or in ``parts`` from the year down, and an ``hour``."""

    field: str | None = None
    parts: tuple[str, ...] = ()
    hour: str | None = None
    minute: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.field, *self.parts, self.hour, self.minute)))

    def read(self, table: Table, fields: Fields, usable: np.ndarray, feedback: Feedback) -> Times:
        fields = replace(fields, time=self.field or " + ".join(self.parts), hour=self.hour)
        if self.parts:
            dates = _spelt_dates(table, self.parts)
            table = replace(table, columns={**table.columns, fields.time: dates})
            fields = replace(fields, time_format=None)
        times = read_times(table, fields, usable, feedback)
        if self.minute:
            minutes = read_numbers(table.column(self.minute, "HOUR_FIELD").only(usable), feedback)
            times = replace(times, instants=times.instants + 60 * np.nan_to_num(minutes))
        return times


def sample(values: np.ndarray) -> list[str]:
    """A few of the filled cells, from all over a column."""
    texts: list[str] = []
    for step in (len(values) // _SAMPLE + 1, 1):
        found = pd.unique(values[::step])
        texts = [as_text(cell) for cell in found[:: len(found) // _SAMPLE + 1]]
        texts = [text for text in texts if text.casefold() not in MISSING]
        if len(texts) > 2:
            break
    return texts


def holds_numbers(values: np.ndarray) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "fiu" and bool(np.isfinite(values).any())
    texts = sample(values)
    return bool(texts) and 2 * sum(map(_is_reading, texts)) >= len(texts)


def filled_rows(column: Column) -> np.ndarray:
    """A mask of the cells that hold a number, censored or not."""
    if column.values.dtype != object:
        return np.asarray(~pd.isna(column.values))
    codes, texts = column.distinct
    return np.array([_is_reading(text) or text.lower() in ("bdl", "bql") for text in texts])[codes]


def find_time_fields(
    table: Table, fields: Fields, passed: Collection[str], feedback: Feedback
) -> TimeFields | None:
    """The fields of the times, apart from those ``passed`` over. None if there are none."""
    names = [name for name in table.columns if name not in passed]
    year, month, day, hour, minute, _ = (next(iter(roles.named(names, r)), None) for r in _PARTS)
    if fields.time:
        field: str | None = table.column(fields.time, "TIME_FIELD").name
    else:
        field = _date_field(table, [name for name in names if name != year], fields, feedback)
        field = year if field is None else field
    if field is None:
        return None
    found = TimeFields(field)
    day_of_year = next(iter(roles.named(names, roles.DAY_OF_YEAR)), None)
    if field == year and (month or day_of_year):
        below = (month, day) if month and (day or not day_of_year) else (day_of_year,)
        found = TimeFields(parts=tuple(filter(None, (year, *below))))
    if fields.hour:
        hour = table.column(fields.hour, "HOUR_FIELD").name
    elif found.parts[-1:] == (month,) or (not found.parts and not _is_daily(table, field, fields)):
        return found
    else:
        hour = _hour_field(table, field, [name for name in names if name not in found.names])
    # A field called min beside the hour is the minute, but beside max it is a minimum.
    is_minute = hour and minute and abs(names.index(minute) - list(table.columns).index(hour)) < 3
    if (
        is_minute
        and minute
        and not all(re.fullmatch(r"[0-5]?\d", t) for t in sample(table.columns[minute]))
    ):
        is_minute = False
    return replace(found, hour=hour, minute=minute if is_minute else None)


def find_station(table: Table, passed: Collection[str]) -> str | None:
    """The field that is named like a station, and has one place for each of its ids."""
    names = station_names(name for name in table.columns if name not in passed)
    if table.points is None:
        return next((name for name in names if _recurs(table.columns[name])), None)
    place = pd.factorize(table.points[:, 0] + 1j * table.points[:, 1])[0] + 1
    places = len(pd.unique(place))
    others = [name for name, cells in table.columns.items() if cells.dtype == object]
    others = [n for n in others if n not in passed and not holds_numbers(table.columns[n])]
    fallback = None
    for name in dict.fromkeys([*names, *others]):
        ids, found = pd.factorize(table.columns[name])
        pairs = len(pd.unique(ids * (places + 1) + place))
        if name not in names:
            if 1 < len(found) == pairs == places < len(table):
                return fallback or name
        elif pairs <= 1.1 * len(found) and len(found) < min(
            len(table) + (places == len(table)), 10 * places
        ):
            if len(found) >= places / 1.1:
                return name
        elif fallback is None and roles.STATION.fits(name) and pairs > 20 * len(found):
            fallback = name  # a moving sensor
    return fallback


def find_value(table: Table, passed: Collection[str], station: str | None) -> str:
    """The one field of measurements."""
    names = [name for name in table.columns if name not in passed]
    numeric = [name for name in names if holds_numbers(table.columns[name])]
    named = roles.named(numeric, roles.VALUE)
    if len(named) == 1:
        return named[0]
    groups = table.columns[station] if station else None
    if groups is None and table.points is not None:
        groups = table.points[:, 0] + 1j * table.points[:, 1]
    plain = [n for n in numeric if not any(role.fits(n) for role in (*_NO_VALUES, roles.STATION))]
    plain = [n for n in plain if not roles.FLAG.mentions(n) and not roles.LIMIT.mentions(n)]
    found = [name for name in plain if _varies(table.column(name, name), groups)] or plain
    if len(found) == 1:
        return found[0]
    raise ChronoKrigeError(
        f"{table.name} has {'several' if found else 'no'} fields that look like measurements; set "
        f"VALUE_FIELD to one of {listed(found or names, 30)}."
    )


def _is_reading(text: str) -> bool:
    found = _FLAGGED.fullmatch(text)
    return is_number(text) or bool(found and (found[2] or text[0] != ">" or is_number(found[1])))


def _recurs(values: np.ndarray) -> bool:
    return len(pd.unique(values)) < len(values)


def _varies(column: Column, groups: np.ndarray | None) -> bool:
    """Whether numbers change within a station, as its altitude does not, and count no rows."""
    try:
        values = parse_numbers(column, Feedback()).values
    except ChronoKrigeError:
        return True
    if len(values) > 3 and np.mean(np.diff(values) == 1) > 0.9:
        return False
    keys = (
        np.zeros(len(values)) if groups is None or not _recurs(groups) else pd.factorize(groups)[0]
    )
    spans = pd.Series(values).groupby(keys).agg(["min", "max"])
    return bool((spans["max"] > spans["min"]).any())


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
    if not texts or roles.STATION.fits(name):
        return False
    worded = [text for text in texts if not is_number(text)]
    if 2 * sum(any(one.read(text) for one in WORDED) for text in worded) > len(texts):
        return True
    if worded and not fields.time_format:
        return False
    # Of plain numbers, only full dates need no name to vouch for them.
    vouched = roles.TIME.mentions(name) or worded or min(map(len, texts)) >= 8
    times = _sampled_times(table, name, fields) if vouched else None
    return bool(
        times
        and times.dated
        and not any(role.fits(name) for role in _PARTS[3:] if name.lower() != "time")
    )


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


def _hour_field(table: Table, date: str, names: list[str]) -> str | None:
    """The time of day that belongs to a date, as ``Time Local`` does to ``Date Local``."""
    own = {word for word in words(date) if not roles.TIME.fits(word)} | set(words(date))
    found = []
    for name in names:
        texts = sample(table.columns[name])
        clocks = [text for text in texts if ":" in text and np.isfinite(clock_time(text))]
        rest = roles.HOUR.rest(name)
        if texts and rest is not None and rest <= own and not _END & set(words(name)):
            if clocks or holds_numbers(table.columns[name]):
                found.append(name)
        elif rest is None and name.startswith("field_") and 2 * len(clocks) > len(texts):
            found.append(name)
    return max(found, key=lambda name: len(own & set(words(name))), default=None)


def _spelt_dates(table: Table, parts: tuple[str, ...]) -> np.ndarray:
    """Dates like ``2005-01-31`` or ``2005_031`` from a field for each part."""
    columns = [table.column(name, "TIME_FIELD") for name in parts]
    key = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        key = key * len(column.distinct[1]) + column.distinct[0]
    _, firsts, index = np.unique(key, return_index=True, return_inverse=True)
    ordinal, dates = roles.DAY_OF_YEAR.fits(parts[-1]), []
    for row in firsts:
        year, *rest = (column.distinct[1][column.distinct[0][row]] for column in columns)
        year = str(1969 + (int(year) - 69) % 100) if re.fullmatch(r"\d\d?", year) else year
        rest = [
            str(MONTHS.get(text.lower(), text)).zfill(3 if ordinal else 2) for text in rest if text
        ]
        dates.append("-".join([year, *rest]) if year and len(rest) == len(parts) - 1 else "")
    return np.array(dates, dtype=object)[index]
