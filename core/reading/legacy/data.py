"""GSLIB (Geo-EAS) data files, and the Edinburgh package's data, grid and output files."""

from __future__ import annotations

import re

import numpy as np

from ...errors import ChronoKrigeError
from ..formats.header import field_names
from ..table import Table
from ..values.numbers import is_number
from .lines import Line, ends_early

_EDINBURGH_PLACES = {7: (2, 3), 4: (0, 1)}  # by the number of columns, of a data and a grid file


def read_gslib(lines: list[Line]) -> Table | None:
    """A title, the number of variables, a line for each name, then rows; None for other files."""
    # The title may be blank, and a grid's dimensions may follow the number.
    for start, line in enumerate(lines[:3]):
        count = line.values[0] if line.values else 0.0
        if count >= 1 and count.is_integer() and count < len(lines) - start:
            named = lines[start + 1 : start + 1 + int(count)]
            if not any(all(map(is_number, one.text.split())) for one in named[:2]):
                names = [one.text.strip("\"'") for one in named]
                return _table(names, lines[start + 1 + len(names) :], line.file, wraps=True)
    return None


def read_edinburgh_table(lines: list[Line]) -> Table | None:
    """Perhaps a title, then a line of names, then rows; None for other files."""
    for index, line in enumerate(lines[:5]):
        cells = _cells(line, len(_cells(lines[index - 1])))
        numeric = sum(map(is_number, cells))
        if index and numeric >= 3 and numeric > len(cells) / 2:
            names = _cells(lines[index - 1], len(cells))
            return _table(names, lines[index:], line.file, wraps=False)
    return None


def edinburgh_coordinates(table: Table) -> tuple[str, str] | None:
    """The fields of x and y, which that package knows by their places and not their names."""
    names, places = list(table.columns), _EDINBURGH_PLACES.get(len(table.columns))
    return None if places is None else (names[places[0]], names[places[1]])


def _cells(line: Line, expected: int | None = None) -> list[str]:
    """Split at tabs, blanks or commas: at the first of these that gives the expected number."""
    text = line.text
    splits = [text.split("\t")] if "\t" in text else []
    splits += [re.findall(r'"[^"]*"|\S+', text), re.split(r"\s*,\s*|\s+", text)]
    cells = next((cells for cells in splits if len(cells) == expected), splits[-2])
    return [cell.strip("\"', ") for cell in cells]


def _table(names: list[str], lines: list[Line], file: str, wraps: bool) -> Table:
    """With ``wraps``, a row may run on over several lines, as Fortran allows."""
    rows: list[list[str]] = []
    starts: list[Line] = []
    for line in lines:
        if wraps and rows and len(rows[-1]) < len(names):
            rows[-1] += _cells(line, len(names) - len(rows[-1]))
        else:
            rows.append(_cells(line, len(names)))
            starts.append(line)
    if not rows:
        raise ends_early(file, "its first row of data")
    for line, row in zip(starts, rows):
        if len(row) != len(names):
            raise ChronoKrigeError(
                f"Line {line.number} of {file} does not hold one value for each of the "
                f"{len(names)} columns; write a code such as -999 where a value is missing."
            )
    columns = dict(zip(field_names(names, len(names)), np.array(rows, dtype=object).T))
    return Table(columns, name=file, lines=np.array([one.number for one in starts]), place="line")
