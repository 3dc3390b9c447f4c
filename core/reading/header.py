"""Finds the header among the first rows of a sheet or a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..runtime.feedback import Note
from .numbers import is_number
from .table import Table, as_text, counted, unused_name

SEARCHED_ROWS = 200
_DATE = re.compile(r"\s*(\d{4}[-/]\d|\d+[-/.]\w+[-/.]\d)")


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The index of the header among rows that are not blank, or None if they are all data.

    It is the first row that is as wide as the data and mostly filled, which a title is not.
    """
    rows = rows[:SEARCHED_ROWS]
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
