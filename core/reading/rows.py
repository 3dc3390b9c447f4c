"""From the rows of a text file or a sheet to a table: what is header, data, or neither."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..errors import ChronoKrigeError
from ..runtime.feedback import Note
from .header import SEARCHED_ROWS, field_names, filled_width, find_header, skipped_note
from .table import Table, counted, quoted

Row = tuple[int, Sequence[str]]  # the line on which it starts, and its cells

_TOTALS = ("total", "totals", "grand total", "average")
_RULE = re.compile(r"[-=_+|: ]*|\d*[sdn]")  # a line under the header, or formats such as 15s
_SERIAL = re.compile(r"^\d+_")


def is_rule(cells: Sequence[str]) -> bool:
    return all(_RULE.fullmatch(cell.strip()) for cell in cells)


def table_from_rows(rows: list[Row], name: str, delimiter: str | None = None) -> Table:
    """A table of text columns from the rows that are not blank. A sheet has no ``delimiter``."""
    if not rows:
        return Table({}, name=name)
    header = find_header([row for _, row in rows[:SEARCHED_ROWS]])
    if header is None:
        return table_below((), rows, name, delimiter)
    return table_below([row for _, row in rows[: header + 1]], rows[header + 1 :], name, delimiter)


def table_below(
    heading: Sequence[Sequence[str]], rows: list[Row], name: str, delimiter: str | None
) -> Table:
    """The table of ``rows``, whose header is the last row of ``heading``, if there is one."""
    if heading:
        names, notes = heading[-1], list(skipped_note(len(heading) - 1, name))
        rows = _without_headers(rows, names, name)
    else:
        names = [""] * max(filled_width(row) for _, row in rows)
        notes = [Note(f"{name} has no header, so its fields are field_1, field_2, ...")]
    if rows and rows[-1][1][0].strip(" :").casefold() in _TOTALS:
        text = f"Skipped line {rows.pop()[0]} of {name}, a row of totals."
        notes.append(Note(text, warning=True))
    width, named = len(names), filled_width(names)
    rows = [one for one in rows if len(one[1]) == width or not one[1][0].startswith("#")]
    if short := [line for line, row in rows if 1 < len(row) < named]:
        outcome = "the last fields there were taken as empty"
        if delimiter == " ":
            outcome, lost = (
                "they were left out, as any of their cells may be the missing one",
                {*short},
            )
            rows = [row for row in rows if row[0] not in lost]
        text = (
            f"{name} has {counted(len(short), 'line')} with fewer cells than the header, "
            f"first line {short[0]}; {outcome}."
        )
        notes.append(Note(text, warning=True))
    cells = np.empty((len(rows), width), dtype=object)
    if rows:
        cells[:] = [
            row if len(row) == width else _fitted(row, width, line, delimiter, name)
            for line, row in rows
        ]
    columns = {
        field: cells[:, index]
        for index, field in enumerate(field_names(names, width))
        if index < named or any(cells[:, index])
    }
    return Table(
        columns,
        name=name,
        lines=np.array([line for line, _ in rows], dtype=np.int64),
        place="line" if delimiter else "row",
        delimiter=delimiter,
        notes=tuple(notes),
        heading=tuple(heading),
    )


def _without_headers(rows: list[Row], names: Sequence[str], name: str) -> list[Row]:
    """Drop the rule under the header, and both again where downloads were joined end to end."""
    first, plain = names[0], [_SERIAL.sub("", cell.strip()) for cell in names]
    dropped = {0} if rows and is_rule(rows[0][1]) else set()
    for at in [at for at, (_, row) in enumerate(rows) if row[0] == first] if first else ():
        line, row = rows[at]
        if [_SERIAL.sub("", cell.strip()) for cell in row] == plain:
            dropped.add(at)
            if at + 1 < len(rows) and is_rule(rows[at + 1][1]):
                dropped.add(at + 1)
        elif list(row[:2]) == list(names[:2]) and not first.startswith("#"):
            other = next((cell for cell in row if cell not in names), row[-1])
            raise ChronoKrigeError(
                f"Line {line} of {name} starts another table, with other fields such as "
                f"{quoted(other)}; save each table as a file of its own, in one folder."
            )
    return [row for at, row in enumerate(rows) if at not in dropped] if dropped else rows


def _fitted(
    row: Sequence[str], width: int, line: int, delimiter: str | None, name: str
) -> list[str]:
    if filled_width(row) > width:
        cause = "a decimal comma or a comma in a name" if delimiter == "," else "a stray delimiter"
        raise ChronoKrigeError(
            f"Line {line} of {name} has {filled_width(row)} cells but the header has {width}, "
            f"perhaps from {cause}; put such cells in quotes, or name every column."
        )
    return [*row, *[""] * width][:width]
