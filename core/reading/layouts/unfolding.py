"""Turns a table of any layout into one row for each reading."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..names import DAY, named
from ..readings import Fields
from ..table import MissingFieldError, Table, counted, listed, quoted, unused_name
from ..times.columns import Times
from ..values.numbers import read_numbers
from .guessing import holds_numbers, recurs, sample, station_field
from .melting import chosen_run, melt, rows_with_readings
from .series import Series, find_series
from .station_columns import StationColumns, find_station_columns
from .timefields import TimeFields, find_time_fields
from .wide import date_columns, date_series

_NEEDS = {"hour-columns": "dates", "day-columns": "months", "month-columns": "years"}


@dataclass(frozen=True, eq=False)
class Unfolded:
    """A long table. A wide one has its ``times``; a long one has yet to read them."""

    table: Table
    layout: str
    time_fields: TimeFields
    times: Times | None = None
    value: str | None = None
    station: str | None = None
    stations: Table | None = None  # those that the heading placed


def unfold(table: Table, fields: Fields, layout: str | None, feedback: Feedback) -> Unfolded:
    """Stack the columns of a table. Its ``layout`` is found unless it is given."""
    series = [] if layout in ("long", "date-columns") else find_series(table.columns)
    dated = (
        date_series(table.columns, fields.time_format) if layout in (None, "date-columns") else {}
    )
    dated = {stem: names for stem, names in dated.items() if len(names) > 1}
    passed = {name for one in series for name in one.numbers} | {
        n for v in dated.values() for n in v
    }
    time = None if layout == "date-columns" else find_time_fields(table, fields, passed, feedback)
    chosen = table.find(fields.value) if fields.value else None
    if layout in (None, "station-columns") and time:
        stations = find_station_columns(table, fields, time, layout is not None)
        if stations is not None:
            return _by_station(table, fields, time, stations, feedback)
    if layout is None and not (chosen and chosen not in passed):
        layout = _likely_layout(table, fields, time, series, bool(dated))
    if layout == "date-columns":
        return _by_date(table, fields, dated, feedback)
    if time is None:
        raise MissingFieldError(
            f"No field of {table.name} was seen to hold dates; set TIME_FIELD to one of "
            f"{listed(table.columns, 30)}, or to several like year;month;day. If its columns "
            "are named by date, set LAYOUT to date-columns."
        )
    if layout in _NEEDS:
        return _by_part(table, fields, time, str(layout), series, feedback)
    return Unfolded(table, "long", time)


def _likely_layout(
    table: Table, fields: Fields, time: TimeFields | None, series: list[Series], dated: bool
) -> str:
    station = station_field(table, fields)
    identified = station or table.points is not None
    # Beside dates of their own, columns like pop2010 and pop2020 only describe the stations.
    repeated = station and recurs(table.columns[station])
    if dated and (time is None or (identified and not repeated)):
        return "date-columns"
    for one in series if time else ():
        if any(holds_numbers(table.columns[name]) for name in one.numbers):
            if one.stated_layout and (one.layout or one.counted_layout or len(one.numbers) > 5):
                return one.stated_layout
            if one.counted_layout and (
                identified or table.origins is not None or (time and time.parts)
            ):
                return one.counted_layout
            if one.counted_layout:
                raise ChronoKrigeError(
                    f"The columns {listed(one.numbers, 3)} of {table.name} could be stations or "
                    f"times; set LAYOUT to station-columns or {one.counted_layout}."
                )
    return "long"


def _by_station(
    table: Table, fields: Fields, time: TimeFields, found: StationColumns, feedback: Feedback
) -> Unfolded:
    if fields.value and not found.quantities:
        feedback.unused("each column is a station", value_field=fields.value)
    long, value, row, at = melt(table, found.values, found.companions, time.names)
    station = unused_name("station", long.columns)
    added = {station: np.array(found.ids, dtype=object)[at]}
    if found.quantities:
        added[unused_name("parameter", long.columns)] = np.array(found.quantities, object)[at]
    times = time.read(
        table, fields, rows_with_readings(long, value, row, len(table), found.facts), feedback
    )
    feedback.info(
        f"{table.name} has a column for each station: {listed(dict.fromkeys(found.ids), 6)}."
    )
    long = replace(long, columns={**added, **long.columns})
    times = replace(times, instants=times.instants[row])
    kept = np.flatnonzero(row >= found.facts)
    times, long = replace(times, instants=times.instants[kept]), long.take(kept)
    return Unfolded(long, "station-columns", time, times, value, station, found.stations)


def _by_date(
    table: Table, fields: Fields, dated: dict[str, list[str]], feedback: Feedback
) -> Unfolded:
    runs = {stem.replace("*", "").strip(" _-."): names for stem, names in dated.items()}
    if not runs:  # named by step, as t1 and t2 are
        runs = {one.stem: list(one.numbers) for one in find_series(table.columns)}
    chosen = runs[chosen_run(table, fields, runs)] if runs else ()
    names, times = date_columns(table, chosen, fields.time_format, feedback)
    companions = {}
    for stem, run in runs.items():
        if run is not chosen and len(run) == len(names):
            companions[stem] = date_columns(table, run, fields.time_format, Feedback())[0]
    others = [name for run in runs.values() for name in run]
    long, value, _, at = melt(table, names, companions, others)
    feedback.info(
        f"{table.name} has a column for each date, from {quoted(names[0])} to {quoted(names[-1])}."
    )
    return Unfolded(
        long, "date-columns", TimeFields(), replace(times, instants=times.instants[at]), value
    )


def _by_part(
    table: Table,
    fields: Fields,
    time: TimeFields,
    layout: str,
    series: list[Series],
    feedback: Feedback,
) -> Unfolded:
    """Columns that count the hours of each row's day, the days of its month, or its months."""
    unit, runs = layout.partition("-")[0], {one.stem: one for one in series if one.fits(layout)}
    if not runs:
        raise ChronoKrigeError(
            f"No run of columns in {table.name} ({listed(table.columns)}) is numbered by {unit}; "
            "choose another LAYOUT, or leave it empty."
        )
    longest = max(len(one.numbers) for one in runs.values())
    runs = {stem: one for stem, one in runs.items() if 2 * len(one.numbers) > longest}
    chosen = runs[
        chosen_run(table, fields, {stem: list(one.numbers) for stem, one in runs.items()})
    ]
    names, companions = list(chosen.numbers), {}
    for stem, one in runs.items():
        by_number = {number: name for name, number in one.numbers.items()}
        if one is not chosen:
            companions[stem] = [by_number.get(chosen.numbers[name]) for name in names]
    time = replace(time, hour=None, minute=None) if unit == "hour" else time
    long, value, row, at = melt(table, names, companions, ())
    if unit == "day" and time.field and not fields.time_format:
        fields = replace(fields, time_format=_format_of_firsts(table.columns[time.field]))
    starts = time.read(table, fields, rows_with_readings(long, value, row, len(table)), feedback)
    number, base = np.array(list(chosen.numbers.values()))[at], starts.instants[row]
    period = {"hour": "D", "day": "M", "month": "Y"}[unit]
    first = base.astype("datetime64[s]").astype(f"datetime64[{period}]")
    days = first.astype("datetime64[D]") != base.astype("datetime64[s]").astype("datetime64[D]")
    if (
        not starts.dated
        or (days & np.isfinite(base)).any()
        or (unit == "hour" and starts.unit != "day")
    ):
        raise ChronoKrigeError(
            f"The columns {listed(names, 3)} were taken for {unit}s, but {listed(time.names)} does "
            f"not hold {_NEEDS[layout]}; choose another TIME_FIELD, TIME_FORMAT or LAYOUT."
        )
    if unit == "hour":
        instants = base + number * 3600
    else:
        months, day = first.astype("datetime64[M]"), number
        if unit == "month":  # a yearbook has a row for each day below a column for each month
            months, day = months + (number - 1).astype(int), np.ones(len(row))
            for name in named(long.columns, DAY)[:1]:
                day = read_numbers(long.column(name, "TIME_FIELD"), feedback)
                time = replace(time, parts=(*time.parts, name))
        instants = np.where(np.isnan(base), np.nan, _seconds(months))
        instants += base % 86_400 + (day - 1) * 86_400
        if (beyond := (instants >= _seconds(months + 1)) | (day < 1)).any():
            feedback.info(f"Left out {counted(beyond.sum(), 'cell')} past the end of their month.")
            long, instants = long.take(np.flatnonzero(~beyond)), instants[~beyond]
    feedback.info(
        f"{table.name} has a column for each {unit}, from {quoted(names[0])} to "
        f"{quoted(names[-1])}."
    )
    if unit == "hour" and number.max(initial=0) == 24:
        feedback.info("Hour 24 was read as midnight at the end of its day, and hour 1 as 01:00.")
    return Unfolded(long, layout, time, Times(instants), value)


def _seconds(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[s]").astype(float)


def _format_of_firsts(dates: np.ndarray) -> str | None:
    """A row for each month settles whether 01/07/2020 is in July or in January."""
    found = [re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2\d{4}", text) for text in sample(dates)]
    for at, form in ((1, "%d/%m/%Y"), (3, "%m/%d/%Y")):
        if found and all(one and int(one[at]) == 1 for one in found) and found[0]:
            return form.replace("/", found[0][2])
    return None
