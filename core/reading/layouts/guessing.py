"""Finds the fields of a download where only one reading is possible, and asks otherwise."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from .. import names as roles
from ..names import station_names
from ..places.points import coordinate_fields
from ..readings import Fields
from ..table import MISSING, Column, Table, as_text, listed
from ..values.censored import unmarked
from ..values.numbers import is_number, parse_numbers

_SAMPLE = 60  # cells that show what a column holds
_MOVED = (
    1.3  # places for each id; some stations have moved, but ids that each county reuses are more
)
_PARTS = (roles.YEAR, roles.MONTH, roles.DAY, roles.HOUR, roles.MINUTE, roles.SECOND)
_NO_VALUES = (
    roles.FLAG,
    roles.VALIDITY,
    roles.UNIT,
    roles.QUANTITY,
    roles.IDENTIFIER,
    roles.CRS,
    *_PARTS,
)
_FLAGGED = re.compile(r"(?:nd ?)?[<>\u2264]=? ?(.+)|([-+]?\d+),[A-Z]", re.IGNORECASE)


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


def find_station(table: Table, passed: Collection[str]) -> str | None:
    """The field with an id for each place: one that is named like a station, or else any text."""
    names = station_names(name for name in table.columns if name not in passed)
    place = pd.factorize(np.asarray(table.points) @ [1, 1j])[0] + 1
    places = len(pd.unique(place))

    def counts(name: str) -> tuple[int, int]:
        """The ids, and the pairs of id and place."""
        ids, found = pd.factorize(table.columns[name])
        return len(found), len(pd.unique(ids * (places + 1) + place))

    for name in names:
        ids, pairs = counts(name)
        fixed = max(pairs, places) <= _MOVED * ids and ids <= 10 * places
        moving = pairs > 20 * ids
        if roles.STATION.fits(name) and (fixed or moving) or fixed and ids < len(table):
            return name
    for name, cells in table.columns.items():
        worded = isinstance(cells[0], str) and cells[0][:1].isalpha() and name not in passed
        if worded and 1 < places < len(table) and counts(name) == (places, places):
            return name
    return None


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
    aside = (roles.FLAG, roles.LIMIT, roles.LONGITUDE, roles.LATITUDE)
    plain = [name for name in plain if not any(role.mentions(name) for role in aside)]
    found = [name for name in plain if _varies(table.column(name, name), groups)] or plain
    if len(found) == 1:
        return found[0]
    raise ChronoKrigeError(
        f"{table.name} has {'several' if found else 'no'} fields that look like measurements; set "
        f"VALUE_FIELD to one of {listed(found or names, 30)}."
    )


def station_field(table: Table, fields: Fields) -> str | None:
    """A field that tells the stations apart, before the table has its points."""
    places = coordinate_fields(table.columns, True) or ()
    given = [table.find(name) for name in (fields.station, fields.x) if name]
    named = [
        n for n in station_names(table.columns) if roles.STATION.fits(n) or recurs(table.columns[n])
    ]
    return next(filter(None, [*given, *places, *named]), None)


def _is_reading(text: str) -> bool:
    found = _FLAGGED.fullmatch(text)
    return is_number(unmarked(text)) or bool(
        found and (found[2] or text[0] != ">" or is_number(found[1]))
    )


def recurs(values: np.ndarray) -> bool:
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
        np.zeros(len(values)) if groups is None or not recurs(groups) else pd.factorize(groups)[0]
    )
    spans = pd.Series(values).groupby(keys).agg(["min", "max"])
    return bool((spans["max"] > spans["min"]).any())
