"""From an agency's download, in any layout, to clean readings with their places."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from ..choices import LAYOUTS
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .cleaning import Readings, clean_readings
from .formats.files import read_parts, stack, unread_note
from .layouts.guessing import filled_rows, find_value, station_field
from .layouts.preamble import labelled_row, listed_stations, upper_rows, with_own_place
from .layouts.unfolding import unfold
from .names import LATITUDE, STATION
from .places.points import coordinate_fields, no_points
from .places.stations import count_listed, find_station_field
from .readings import Fields, require_rows
from .table import MissingFieldError, Table, listed, quoted, report, unused_name, without_serial

_TIME = "time as read"  # a field of our own while the download's fields keep their names
_TO_TRY = (
    "If the file was misunderstood, these parameters say how to read it: HEADER_LINE (the number "
    "of the line with the field names, or 0), ENCODING (if letters look wrong), LAYOUT, "
    "VALUE_FIELD, TIME_FIELD, TIME_FORMAT, HOUR_FIELD (or none), X_FIELD, Y_FIELD and STATIONS."
)


@dataclass(frozen=True, eq=False)
class _Long:
    table: Table
    fields: Fields
    layout: str
    dated: bool
    spent: tuple[str, ...]  # the fields that gave the times


def import_download(
    source: Path | Table,
    fields: Fields,
    layout: str | None = None,
    encoding: str | None = None,
    feedback: Feedback | None = None,
    header_line: int | None = None,
) -> Readings:
    """The readings of a file, folder, archive or table. Empty names in ``fields`` are found."""
    feedback = feedback or Feedback()
    if layout not in (None, *LAYOUTS):
        raise ChronoKrigeError(
            f"LAYOUT is {quoted(str(layout))}; choose one of {', '.join(LAYOUTS)}."
        )
    if isinstance(source, Table):
        parts, left = [source], list[str]()
    else:
        parts, left = read_parts(source, encoding, feedback, header_line=header_line)
    feedback.progress(0.2)
    try:
        return _import(parts, left, source.name, fields, layout, feedback)
    except ChronoKrigeError as error:
        if shown := max(parts, key=len).opening:
            raise ChronoKrigeError(f"{error}\n{shown}\n{_TO_TRY}") from None
        raise


def _import(
    parts: list[Table],
    left: list[str],
    name: str,
    fields: Fields,
    layout: str | None,
    feedback: Feedback,
) -> Readings:
    """``left`` names the files that were no tables."""
    fields = fields.without_listed_station(parts)
    longs, rest = _unfold_all(_alike(parts, name), fields, layout, feedback)
    table = replace(stack([one.table for one in longs], name), notes=())
    stations = fields.stations
    if stations is None and not _is_placed(table, fields):
        headed = [one.fields.stations for one in longs if one.fields.stations is not None]
        listings = [group for group in rest if _is_placed(group, fields)][:1]
        if not headed and not listings:
            raise no_points(table.name, [one for one in table.columns if one != _TIME])
        stations = replace(stack(headed, name), notes=()) if headed else listings[0]
        rest = [group for group in rest if group is not stations]
    left += [part.name for part in parts if part.columns and not len(part)]
    left += [one for group in rest for one in _part_names(group)]
    report(unread_note(left, name), feedback)
    feedback.progress(0.4)
    table, fields = _with_station(table, replace(longs[0].fields, stations=stations), feedback)
    return clean_readings(table, fields, {field for one in longs for field in one.spent}, feedback)


def _alike(parts: list[Table], name: str) -> list[Table]:
    """The parts stacked by their fields and headings, with the most cells first."""
    groups = defaultdict(list)
    parts = list(map(_without_serials, parts)) if len(parts) > 1 else parts
    for part in map(with_own_place, [part for part in parts if len(part)] or parts[:1]):
        above = [labelled_row(upper_rows(part), LATITUDE), labelled_row(part.heading[:-1], STATION)]
        by_column = any(len(row) > 1 for row in above) and not coordinate_fields(part.columns, True)
        heading = str(above) if by_column else None
        listing = listed_stations(part)
        stations = None if listing is None or len(listing) == 1 else str(listing.columns)
        groups[frozenset(part.columns), part.delimiter, part.crs, heading, stations].append(part)
    tables = [stack(group, name) for group in groups.values()]
    if len(tables) > 1:
        tables = [_with_file(table) for table in tables]
    return sorted(tables, key=lambda table: -len(table) * len(table.columns))


def _without_serials(table: Table) -> Table:
    """So that the files of several loggers have the same fields."""
    columns = {without_serial(name): cells for name, cells in table.columns.items()}
    return replace(table, columns=columns) if len(columns) == len(table.columns) else table


def _with_file(table: Table) -> Table:
    if table.origins is not None:
        return table
    origins = np.full(len(table), table.name, dtype=object)
    columns = {**table.columns, unused_name("file", table.columns): origins}
    return replace(table, columns=columns, origins=origins)


def _part_names(table: Table) -> list[str]:
    return [table.name] if table.origins is None else list(pd.unique(table.origins))


def _is_placed(table: Table, fields: Fields) -> bool:
    if fields.x:
        return table.find(fields.x) is not None
    return table.points is not None or coordinate_fields(table.columns, True) is not None


def _unfold_all(
    groups: list[Table], fields: Fields, layout: str | None, feedback: Feedback
) -> tuple[list[_Long], list[Table]]:
    """The groups that can be read as the largest one of readings is, and the others."""
    longs: list[_Long] = []
    rest, faults = [], []
    for group in groups:
        trial, wanted = feedback.quiet(), fields
        if longs and longs[0].layout == "long":
            wanted = replace(fields, value=longs[0].fields.value)
        try:
            require_rows(group, trial)
            long = _lengthen(group, wanted, longs[0].layout if longs else layout, trial)
        except ChronoKrigeError as error:
            # A question about the readings must be asked, not evaded by reading a lesser table.
            if not longs and not isinstance(error, MissingFieldError):
                raise
            faults.append(error)
            rest.append(group)
            continue
        if longs and (long.dated, long.table.crs) != (longs[0].dated, longs[0].table.crs):
            rest.append(group)
            continue
        report(trial.notes, feedback)
        longs.append(long)
    if not longs:
        raise faults[0]
    return longs, rest


def _lengthen(table: Table, fields: Fields, layout: str | None, feedback: Feedback) -> _Long:
    """One row for each reading, with its time in a field of our own."""
    listing = listed_stations(table)
    found = unfold(table, fields, layout, feedback)
    table, spent = found.table, found.time_fields.names
    if fields.stations is None and not _is_placed(table, fields):
        fields = replace(fields, stations=found.stations if found.stations is not None else listing)
    value, times = found.value, found.times
    if value is None:
        passed = {*spent, *(coordinate_fields(table.columns, True) or ())}
        passed |= {*(coordinate_fields(table.columns, False) or ()), fields.x or "", fields.y or ""}
        if fields.value:
            value = table.column(fields.value, "VALUE_FIELD").name
        else:
            station = station_field(table, fields)
            value = find_value(table, {*passed, station or ""}, station)
    if times is None:
        times = found.time_fields.read(
            table, fields, filled_rows(table.column(value, value)), feedback
        )
    if found.layout == "long":
        feedback.info(f"Read one reading from each row, with VALUE_FIELD {quoted(value)}.")
    if spent:
        feedback.info(f"The times were taken from {listed(spent)}.")
    stamps = (
        np.round(times.instants * 1000).astype("datetime64[ms]") if times.dated else times.instants
    )
    table = replace(table, columns={**table.columns, _TIME: stamps})
    fields = replace(
        fields, value=value, time=_TIME, hour=None, station=found.station or fields.station
    )
    return _Long(table, fields, found.layout, times.dated, spent)


def _with_station(table: Table, fields: Fields, feedback: Feedback) -> tuple[Table, Fields]:
    """Where STATIONS must be matched without a field of ids, the names of the files serve."""
    if fields.station or fields.stations is None:
        return table, fields
    try:
        name = find_station_field(table, fields.stations, feedback, (fields.value, _TIME))
        return table, replace(fields, station=name)
    except ChronoKrigeError:
        origins = np.full(len(table), table.name) if table.origins is None else table.origins
        index, files = pd.factorize(origins)
        stems = [PurePosixPath(file).stem for file in files]
        split = [[stem, *re.split(r"[\W_]+", stem)] for stem in stems]
        options = [[(one[at:] or [""])[0] for one in split] for at in range(max(map(len, split)))]
        counts = [max(count_listed(ids, fields.stations).values(), default=0) for ids in options]
        if max(counts) < min(2, len(files)):
            raise
    feedback.info("The station ids were taken from the names of the files or sheets.")
    name = unused_name("station", table.columns)
    ids = np.array(options[int(np.argmax(counts))], dtype=object)[index]
    return replace(table, columns={name: ids, **table.columns}), replace(fields, station=name)
