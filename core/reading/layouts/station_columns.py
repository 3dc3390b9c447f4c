"""Recognises a table with a column for each station."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import ChronoKrigeError
from ..names import (
    EASTING,
    FLAG,
    IDENTIFIER,
    LATITUDE,
    LONGITUDE,
    NORTHING,
    QUANTITY,
    STATION,
    TIME,
    UNIT,
    VALIDITY,
    Role,
)
from ..places.stations import station_key
from ..readings import Fields
from ..table import Table, as_text, listed, require_name
from .guessing import holds_numbers, sample, station_field
from .preamble import is_row_of_numbers, labelled_row, upper_rows
from .timefields import TimeFields

_ROLES = {"status": FLAG, "validity": VALIDITY, "unit": UNIT}


@dataclass(frozen=True, eq=False)
class StationColumns:
    """The columns of values, each with its station, and what stands beside and above them."""

    values: list[str]
    ids: list[str]
    companions: dict[str, list[str | None]]  # such as the status that follows each column
    quantities: list[str]  # where the header names them, below a row of stations
    stations: Table | None  # where the heading has their places
    facts: int  # the rows below the header that describe stations


def find_station_columns(
    table: Table, fields: Fields, time: TimeFields, insist: bool
) -> StationColumns | None:
    """The stations' columns, if the heading or the table of stations shows that they are such."""
    names, rows, facts = list(table.columns), upper_rows(table), 0
    while facts < len(rows) - len(table.heading) and _is_fact(table, time, facts):
        facts += 1
    rows = rows[: len(table.heading) + facts]
    places, above = _places(rows), labelled_row(rows, STATION)
    sure = insist or bool(places)
    if not sure and (
        table.points is not None or station_field(table, fields) not in (None, *time.names)
    ):
        return None
    values = _value_columns(table, time, facts)
    header = [cell.strip() for cell in table.heading[-1]] if table.heading else []
    titled = above and len(header) >= len(names) and not set(above.items()) & set(enumerate(header))
    quantities = [header[names.index(name)] for name in values] if titled else []
    companions = _companions(names, values)
    if quantities and fields.value:
        wanted = require_name(fields.value, dict.fromkeys(quantities), "VALUE_FIELD", table.name)
        kept = [at for at, quantity in enumerate(quantities) if quantity == wanted]
        values, quantities = [values[at] for at in kept], [wanted] * len(kept)
        companions = {name: [run[at] for at in kept] for name, run in companions.items()}
    ids = [_spanning(above, names.index(name)) or name for name in values]
    if fields.stations is not None:
        ids = _as_listed(ids, fields.stations) or (ids if sure else [])
    elif not sure:
        if len(set(ids)) > 2 and not fields.value and table.origins is None:
            raise ChronoKrigeError(
                f"There are no places in {table.name}. If {listed(ids, 3)} are stations, give the "
                "table of their places as STATIONS; if two fields hold coordinates, set X_FIELD "
                "and Y_FIELD."
            )
        return None
    if not ids:
        return None
    firsts = {id: names.index(name) for id, name in reversed(list(zip(ids, values)))}
    columns = {
        n: [_spanning(row, at, above) for at in firsts.values()] for n, row in places.items()
    }
    arrays = {
        n: np.array(cells, dtype=object) for n, cells in {"station": [*firsts], **columns}.items()
    }
    stations = Table(arrays, name=f"the heading of {table.name}", delimiter=table.delimiter)
    return StationColumns(values, ids, companions, quantities, stations if places else None, facts)


def _places(rows: Sequence[Sequence[str]]) -> dict[str, dict[int, str]]:
    """The two coordinates above each column, if the heading has them."""
    for roles in ({"longitude": LONGITUDE, "latitude": LATITUDE}, {"x": EASTING, "y": NORTHING}):
        found = {name: labelled_row(rows, role) for name, role in roles.items()}
        if all(map(is_row_of_numbers, found.values())):
            return found
    return {}


def _value_columns(table: Table, time: TimeFields, facts: int) -> list[str]:
    other = (*_ROLES.values(), TIME, QUANTITY, IDENTIFIER)
    found = [
        name
        for name, cells in table.columns.items()
        if name not in time.names
        and not any(role.fits(_bare(name)) for role in other)
        and (holds_numbers(cells[facts:]) or not sample(cells[facts:]))
    ]
    return [name for name in found if _owner(name, found) is None]


def _is_fact(table: Table, time: TimeFields, row: int) -> bool:
    return not re.search(r"\d", as_text(table.columns[time.names[0]][row]))


def _bare(name: str) -> str:
    return re.sub(r"_\d+$", "", name)


def _spanning(cells: dict[int, str], at: int, starts: dict[int, str] | None = None) -> str:
    """The cell above a column, or the one that spans it from the left, within its station."""
    first = max((start for start in starts or () if start <= at), default=0)
    return cells.get(max((start for start in cells if first <= start <= at), default=-1), "")


def _owner(name: str, values: list[str]) -> str | None:
    """The column that one like ``A12_flag`` is about."""
    if not any(role.mentions(name) for role in _ROLES.values()):
        return None
    return next((other for other in values if other != name and name.startswith(other)), None)


def _companions(names: list[str], values: list[str]) -> dict[str, list[str | None]]:
    """The flag and the unit that follow each column of values."""
    starts = [names.index(name) for name in values]

    def following(role: Role) -> list[str | None]:
        blocks = (names[start + 1 : end] for start, end in zip(starts, [*starts[1:], len(names)]))
        return [next(filter(role.mentions, block), None) for block in blocks]

    found = {name: following(role) for name, role in _ROLES.items()}
    return {name: run for name, run in found.items() if sum(map(bool, run)) > 1}


def _as_listed(ids: list[str], stations: Table) -> list[str]:
    """The ids as the stations have them, without words like ``NO2_``; empty if few are listed."""
    keys = {
        station_key(text)
        for name in stations.columns
        for text in stations.column(name, name).distinct[1]
    } - {""}
    split = [re.findall(r"[^\W_]+|[\W_]+", id) for id in ids]
    shared = (
        [len(set(tokens)) == 1 for tokens in zip(*split)],
        [len(set(tokens)) == 1 for tokens in zip(*(s[::-1] for s in split))],
    )
    head, tail = ([*flags, False].index(False) for flags in shared)
    options = [
        ids,
        ["".join(s[head : len(s) - tail]) for s in split],
        [re.sub(r"^X(?=\d)", "", id) for id in ids],
    ]
    best = max(options, key=lambda option: len(keys & set(map(station_key, option))))
    return best if len(keys & set(map(station_key, best))) >= min(2, len(ids)) > 0 else []
