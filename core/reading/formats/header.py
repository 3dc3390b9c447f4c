"""Finds the header among the first rows of a sheet or a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...runtime.feedback import Note
from ..table import Table, as_text, counted, unused_name
from ..values.numbers import is_number

SEARCHED_ROWS = 200
_DATE = re.compile(r"\s*(\d{4}[-/]\d|\d+[-/.]\w+[-/.]\d)")


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The index of the header among rows that are not blank, or None if they are all data.

    It is the last table's first row that is as wide as the data and mostly filled, which a title
    is not.
    """
    rows = rows[:SEARCHED_ROWS]
    start = _last_table(rows)
    index = _first_header(rows[start:])
    return None if index is None else start + index


def kinds(row: Sequence[str]) -> str:
    """A letter for each cell: a date, a number, text, or a blank for an empty one."""

    def kind(cell: str) -> str:
        if _DATE.match(cell):
            return "d"
        return "n" if is_number(cell) else "t" if cell.strip() else " "

    return "".join(map(kind, row)).rstrip()


def lines_about_station(rows: Sequence[Sequence[str]]) -> int:
    """How many rows stand above dated rows that have no header, as a station's place may."""
    found = list(map(kinds, rows[:SEARCHED_ROWS]))
    first = next((at for at, one in enumerate(found) if one.startswith("d")), 0)
    is_dated = all(one.startswith("d") for one in found[first:-1])
    is_header = first and len(found[first - 1]) <= len(found[first]) + 1
    return first if is_dated and not is_header and "nn" in found[first - 1] else 0


def _last_table(rows: Sequence[Sequence[str]]) -> int:
    """The row at which the readings' table starts, below any smaller tables about the station.

    Those are told from an earlier part of the same table by where their dates and text stand.
    """
    found, start = list(map(kinds, rows)), 0
    names = [at for at, one in enumerate(found) if set(one) <= {"t", " "} and one.count("t") > 1]
    for at, end in zip(names, [*names[1:], len(rows)]):
        above, below = (
            [one for one in part if set(one) & {"d", "n"}]
            for part in (found[start:at], found[at + 1 : end])
        )
        if above and len(below) > len(above) and 2 * len(found[at]) > len(below[0]):
            forms = {_form(one) for one in above}
            if not any(_form(one) in forms for one in below):
                start = next(first for first in range(at, -1, -1) if first - 1 not in names)
    return start


def _form(letters: str) -> str:
    return letters.replace(" ", "n").rstrip("n")


def _first_header(rows: Sequence[Sequence[str]]) -> int | None:
    widths = [filled_width(row) for row in rows]
    counts = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = Counter(reversed(widths[len(widths) // 2 :])).most_common(1)[0][0]
    for index, row in enumerate(rows):
        if widths[index] < usual or counts[index] < 0.6 * widths[index]:
            continue
        following = rows[index + 1] if index + 1 < len(rows) else row
        if _is_data(row, following):
            before = (at for at in reversed(range(index)) if not _is_data(rows[at], row))
            return next((at for at in before if counts[at] > max(1, usual / 3)), None)
        # A sentence with commas in it can be as wide as the header that follows.
        remark = row[0].startswith("#") or widths[index] > usual
        later = (one for one in rows[index + 2 :] if len(one) == usual < len(row))
        if not (
            remark and any(_is_names(one, usual) for one in (following, *later) if one is not row)
        ):
            return index
    return 0


def filled_width(row: Sequence[str]) -> int:
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell.strip()), 0)


def field_names(cells: Sequence[str], width: int) -> list[str]:
    """Distinct names for ``width`` columns."""
    names: dict[str, str] = {}
    for index in range(width):
        name = " ".join(as_text(cells[index]).split()) if index < len(cells) else ""
        name = (name.lstrip("# ") if index == 0 else name) or f"field_{index + 1}"
        name = unused_name(name, names) if name.casefold() in names else name
        names[name.casefold()] = name
    return list(names.values())


def is_numbered(names: Sequence[str]) -> bool:
    """Whether most fields have the names that GDAL gives to columns without a header."""
    numbered = [name.lower().replace("_", "") == f"field{at}" for at, name in enumerate(names, 1)]
    return 2 * sum(numbered) >= len(names)


def promote_header(table: Table) -> Table:
    """Find the header of a sheet whose fields GDAL has only numbered, as it does below a title."""
    names = list(table.columns)
    if table.points is not None or not len(table) or not is_numbered(names):
        return table
    top = zip(*(values[:SEARCHED_ROWS] for values in table.columns.values()))
    rows = {at: row for at, cells in enumerate(top) if any(row := [*map(as_text, cells)])}
    index = find_header(list(rows.values())) if rows else None
    if index is None:
        return table
    at = list(rows)[index]
    columns = [values[at + 1 :] for values in table.columns.values()]
    return Table(
        dict(zip(field_names(rows[at], len(names)), columns)),
        name=table.name,
        notes=skipped_note(index + (not is_numbered(names[:1])), table.name),
    )


def skipped_note(count: int, name: str) -> tuple[Note, ...]:
    text = f"Skipped {counted(count, 'line')} above the header of {name}."
    return (Note(text),) if count else ()


def _is_names(row: Sequence[str], width: int) -> bool:
    return filled_width(row) == width and not any(is_number(c) or _DATE.match(c) for c in row)


def _is_data(row: Sequence[str], other: Sequence[str]) -> bool:
    """Whether a row has numbers wherever a row of data has, as a header of years does not."""
    above_dates = [(at, a) for at, (a, b) in enumerate(zip(row, other)) if _DATE.match(b)][:1]
    if any((a.strip() or not at) and not re.search(r"\d", a) for at, a in above_dates):
        return False  # a header of numbered stations or hours, after the name of the dates
    pairs = [(a, b) for a, b in zip(row, other) if a.strip() and is_number(b)]
    numeric = np.array([is_number(a) for a, _ in pairs], dtype=bool)
    return bool(len(pairs) >= 2 and numeric[:2].all())
