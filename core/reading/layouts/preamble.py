"""The stations and places that a file gives above its table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...runtime.feedback import Note
from ..formats.header import filled_width
from ..names import LATITUDE, LONGITUDE, STATION, Role
from ..places.points import coordinate_fields
from ..table import Table, as_text
from ..values.numbers import is_number

_PAIR = re.compile(r"([^\W\d][^\d:=,;\t]*)[:=,;\t ]+([-+]?\d+[.,]\d+(?: ?°? ?[NSEW]\b)?)")
_LABELLED = re.compile(r"[#\s]*([^:=\t]+?)\s*[:=\t]+\s*([^\t]+)\s*")
_LEADING_ROWS = 8  # of station facts between a header and the first time


def with_own_place(table: Table) -> Table:
    """The table with fields for a place and a station that its heading states once."""
    lines = ["\t".join(filter(None, map(str.strip, row))) for row in table.heading[:-1]]
    if not lines or table.points is not None or coordinate_fields(table.columns, True):
        return table
    if is_row_of_numbers(labelled_row(table.heading[:-1], LATITUDE)):
        return table
    found: dict[str, str] = {}
    for line in lines:
        for label, number in _PAIR.findall(line):
            for name, role in (("longitude", LONGITUDE), ("latitude", LATITUDE)):
                if role.mentions(label):
                    found.setdefault(name, number)
        if (pair := _LABELLED.fullmatch(line)) and STATION.fits(pair[1]):
            found.setdefault("station", pair[2].strip())
    listed = listed_stations(table)
    if listed is not None:
        pair_of_fields = coordinate_fields(listed.columns, False) or ("", "")
        names = ("longitude", "latitude") if LONGITUDE.mentions(pair_of_fields[0]) else ("x", "y")
        places = zip(names, pair_of_fields) if len(listed) == 1 else ()
        found = {name: listed.columns[field][0] for name, field in places}
    elif not found and not table.heading[-1]:
        table, found = _with_unlabelled_place(table)
    if any(map(STATION.fits, table.columns)):
        found.pop("station", None)
    added = {name: np.full(len(table), text, dtype=object) for name, text in found.items()}
    return replace(table, columns={**added, **table.columns}) if added else table


def _with_unlabelled_place(table: Table) -> tuple[Table, dict[str, str]]:
    """Above rows without a header, two precise numbers in a row are taken for the place."""
    for row in table.heading[:-1]:
        for north, east in zip(row, row[1:]):
            is_precise = all(re.fullmatch(r"-?\d{1,3}\.\d{3,}", cell) for cell in (north, east))
            if is_precise and abs(float(north)) <= 90:
                text = (
                    f"The numbers {north} and {east} above the rows of {table.name} were taken for "
                    "its latitude and longitude. If they are the other way round, set X_FIELD to "
                    "latitude and Y_FIELD to longitude; STATIONS gives other places."
                )
                table = replace(table, notes=(*table.notes, Note(text, warning=True)))
                return table, {"longitude": east, "latitude": north}
    return table, {}


def listed_stations(table: Table) -> Table | None:
    """A small table of stations above the header, with their coordinates."""
    rows = [row[: filled_width(row)] for row in table.heading[:-1]]
    rows = [row[0].lstrip("# ").split() if len(row) == 1 else row for row in rows]
    for at, names in enumerate(rows):
        pair = coordinate_fields(names, False)
        if pair is None or any(map(is_number, names)):
            continue
        body = []
        for row in rows[at + 1 :]:
            cells = [*row[: len(names) - 1], " ".join(row[len(names) - 1 :]), *[""] * len(names)]
            if not all(is_number(cells[names.index(name)]) for name in pair):
                break
            body.append([cell.strip(" :") for cell in cells[: len(names)]])
        if body:
            columns = dict(zip(names, np.array(body, dtype=object).T))
            return Table(columns, name=f"the heading of {table.name}")
    return None


def upper_rows(table: Table) -> list[Sequence[str]]:
    """The heading and the first rows below it, any of which may describe the columns."""
    top = zip(*(values[:_LEADING_ROWS] for values in table.columns.values()))
    return [*table.heading, *([as_text(cell) for cell in row] for row in top)]


def is_row_of_numbers(cells: dict[int, str]) -> bool:
    return len(cells) > 1 and all(re.search(r"\d", cell) for cell in cells.values())


def labelled_row(rows: Sequence[Sequence[str]], role: Role) -> dict[int, str]:
    """The cells, by column, that follow a label such as ``Latitude`` in the first row with one."""
    for row in rows:
        filled = [(at, cell.strip()) for at, cell in enumerate(row) if cell.strip()]
        if filled and role.fits(filled[0][1]):
            return dict(filled[1:])
    return {}
