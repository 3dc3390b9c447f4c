"""Tables with one column for each date, turned into one row for each value."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..readings import require_rows
from ..table import Table, counted, listed, quoted
from ..times.columns import SINCE, Times, parse_times
from ..times.spellings import DIGITS, WORDED, Spelling, from_format
from ..values.censored import read_measurements
from ..values.codes import warn_of_codes
from .melting import melt

_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_STEP = re.compile(r"(.*?)(\d+(?:\.\d+)?)(\D*)")
_COUNT = re.compile(r"[A-Za-z]?_?\d+(?:\.\d+)?")
_DOTTED = re.compile(r"^(\d{4})\.(\d{2,3})$")  # as R rewrites 1988-01
_OTHER_NAMES = (
    "Names that hold a whole date with its year can be described in TIME_FORMAT; for a column for "
    "each station, hour, day or month, run importreadings."
)


@dataclass(frozen=True, eq=False)
class Long:
    """One entry for each filled cell of the columns ``fields``, by row and then by time."""

    fields: tuple[str, ...]
    row: np.ndarray
    times: Times
    value: np.ndarray
    limit: np.ndarray | None = None  # the detection limit of each censored value; NaN for others


def wide_to_long(
    table: Table,
    fields: Sequence[str] = (),
    time_format: str | None = None,
    nodata: tuple[float, ...] = (),
    feedback: Feedback | None = None,
) -> Long:
    """Stack the columns ``fields``, or every column that is named like a date.

    A name may have words around its date, as ``tmax_1988_01`` and ``X2000_049`` have.
    """
    feedback = feedback or Feedback()
    require_rows(table, feedback)
    names, times = date_columns(table, fields, time_format, feedback)
    long, name, row, column = melt(table, names, {}, list(table.columns))
    stacked = long.column(name, name)
    value, limit = read_measurements(stacked, feedback, nodata)
    warn_of_codes(stacked, value, feedback)
    filled = np.isfinite(value)
    row, column = row[filled], column[filled]
    if not len(row):
        raise ChronoKrigeError(
            f"The columns {listed(names, 3)} hold no numbers; choose others in VALUE_FIELDS."
        )
    empty = len(table) * len(names) - len(row)
    feedback.info(
        f"Turned {counted(len(names), 'column')}, from {quoted(names[0])} to {quoted(names[-1])}, "
        f"into {counted(len(row), 'row')}; {counted(empty, 'cell')} had no value."
    )
    long_times = Times(times.instants[column], times.dated, times.unit)
    return Long(
        tuple(names), row, long_times, value[filled], None if limit is None else limit[filled]
    )


def date_columns(
    table: Table, fields: Sequence[str], time_format: str | None, feedback: Feedback
) -> tuple[list[str], Times]:
    """The columns ``fields``, or those named like dates, in order of time, and their times."""
    spellings = _spellings(time_format)
    if fields:
        names = [table.column(name, "VALUE_FIELDS").name for name in fields]
        dates = _dates_of_chosen(list(dict.fromkeys(names)), spellings, time_format)
    elif not spellings and (numbered := [name for name in table.columns if _COUNT.fullmatch(name)]):
        dates = _dates_of_chosen(numbered, (), time_format)
    else:
        dates = _dates_of_all(table, spellings or (*WORDED, *DIGITS), feedback)
    heading = Table({"time": np.array(list(dates.values()), dtype=object)}, place="date column")
    times = parse_times(heading.column("time", "VALUE_FIELDS"), feedback, time_format)
    order = np.argsort(times.instants, kind="stable")
    names, instants = np.array(list(dates), dtype=object)[order].tolist(), times.instants[order]
    if (same := np.flatnonzero(np.diff(instants) == 0)).size:
        raise ChronoKrigeError(
            f"The columns {listed(names[same[0] : same[0] + 2])} name the same time; "
            "remove one, or choose the columns of one variable in VALUE_FIELDS."
        )
    return names, Times(instants, times.dated, times.unit)


def date_series(names: Iterable[str], time_format: str | None = None) -> dict[str, list[str]]:
    """The columns that are named like dates, by what is left of their names, such as ``tmax_*``."""
    if spellings := _spellings(time_format):
        return {stem: list(dates) for stem, dates in _by_stem(names, spellings).items()}
    return {"*": [name for name in names if _COUNT.fullmatch(name)]}


def _spellings(time_format: str | None) -> tuple[Spelling, ...]:
    """Those that names may have; none if the format counts, as ``days since 2005-01-01`` does."""
    if time_format and SINCE.fullmatch(time_format.strip()):
        return ()
    return (from_format(time_format),) if time_format else (*WORDED, *DIGITS)


def _by_stem(names: Iterable[str], spellings: Sequence[Spelling]) -> dict[str, dict[str, str]]:
    """The date in each name that has one, grouped by the rest of the name."""
    series: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        if re.search(r"\d\d", name) and (found := _split(name, spellings)):
            series[found[1]][name] = found[0]
    return series


def _split(name: str, spellings: Sequence[Spelling]) -> tuple[str, str] | None:
    """The longest date in a name, and the name with ``*`` in its place."""
    tokens = list(_TOKEN.finditer(name))[:20]
    spans = {(first.start(), last.end()) for at, first in enumerate(tokens) for last in tokens[at:]}
    for start, end in sorted({(0, len(name)), *spans}, key=lambda span: (span[0] - span[1], span)):
        for text in (name[start:end], _DOTTED.sub(r"\1-\2", name[start:end])):
            if any(spelling.read(text) for spelling in spellings):
                return text, f"{name[:start]}*{name[end:]}".casefold()
    return None


def _dates_of_chosen(
    names: list[str], spellings: Sequence[Spelling], time_format: str | None
) -> dict[str, str]:
    """The date in each name, or else the step number that tells the names apart."""
    splits = {name: found for name in names if (found := _split(name, spellings))}
    if len(splits) < len(names) and not (time_format and spellings):
        steps = {name: _STEP.fullmatch(name) for name in names}
        numbers = {name: (step[2], step[1] + step[3]) for name, step in steps.items() if step}
        if len(numbers) == len(names) and len({rest for _, rest in numbers.values()}) == 1:
            splits = numbers
    if undated := [name for name in names if name not in splits]:
        raise ChronoKrigeError(
            f"The column {quoted(undated[0])} is not named like a date or a step number; "
            f"leave it out of VALUE_FIELDS. {_OTHER_NAMES}"
        )
    return {name: text for name, (text, _) in splits.items()}


def _dates_of_all(
    table: Table, spellings: Sequence[Spelling], feedback: Feedback
) -> dict[str, str]:
    series = _by_stem(table.columns, spellings)
    if not series:
        raise ChronoKrigeError(
            f"No column of {table.name} ({listed(table.columns)}) is named like a date; "
            f"choose the columns in VALUE_FIELDS if they are named by step. {_OTHER_NAMES}"
        )
    dates, *others = sorted(series.values(), key=len, reverse=True)
    if others and (len(others[0]) > 1 or len(dates) == 1):
        raise ChronoKrigeError(
            f"There is more than one series of dates in {table.name}, such as "
            f"{quoted(next(iter(dates)))} and {quoted(next(iter(others[0])))}; "
            "choose the columns of one in VALUE_FIELDS."
        )
    shapes = {re.sub(r"\d+", "0", name) for name in dates}
    alike = [name for name in table.columns if re.sub(r"\d+", "0", name) in shapes]
    strays = [name for name in [*alike, *(n for one in others for n in one)] if name not in dates]
    if strays:
        feedback.warn(
            f"The columns {listed(dict.fromkeys(strays))} do not fit the dates of the others, so "
            "they were copied to every row; correct their names if they hold values."
        )
    return dates
