"""From the rows of a text file or a sheet to a table: what is header, data, or neither."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.feedback import Note
from ..table import Table, counted, quoted, shortened
from .header import (
    SEARCHED_ROWS,
    field_names,
    filled_width,
    find_header,
    kinds,
    lines_about_station,
    skipped_note,
)

Row = tuple[int, Sequence[str]]  # the line on which it starts, and its cells

_SHOWN = 15  # lines
_TOTALS = ("total", "totals", "grand total", "average")
_RULE = re.compile(r"[-=_+|: ]*|\d*[sdn]")  # a line under the header, or formats such as 15s
_SERIAL = re.compile(r"^\d+_")


def is_rule(cells: Sequence[str]) -> bool:
    return all(_RULE.fullmatch(cell.strip()) for cell in cells)


def table_from_rows(
    rows: list[Row], name: str, delimiter: str | None = None, header_line: int | None = None
) -> Table:
    """A table of text columns from the rows that are not blank. A sheet has no ``delimiter``.

    The ``header_line`` counts from 1, is 0 if there is none, and is found if it is None.
    """
    if not rows:
        return Table({}, name=name)
    cells = [row for _, row in rows[:SEARCHED_ROWS]]
    header = header_row(rows, header_line, name)
    if header is None:
        above = lines_about_station(cells)
        return table_below([*cells[:above], ()], rows[above:], name, delimiter)
    heading, body = [row for _, row in rows[: header + 1]], rows[header + 1 :]
    return table_below(heading, body, name, delimiter, is_sure=header_line is not None)


def header_row(rows: list[Row], header_line: int | None, name: str) -> int | None:
    """The place of the header among the rows, or None if there is none."""
    if header_line is None:
        cells = [row for _, row in rows[:SEARCHED_ROWS]]
        return None if lines_about_station(cells) else find_header(cells)
    found = next((at for at, (line, _) in enumerate(rows) if line == header_line), None)
    if found is None and header_line:
        raise ChronoKrigeError(
            f"Line {header_line} of {name} is empty, so it holds no field names; correct "
            "HEADER_LINE, which counts every line from 1."
        )
    return found


def opening(lines: Iterable[tuple[int, str]], name: str) -> str:
    """The first lines of a file with their numbers, for a user who must say how to read it."""
    filled = islice(((number, text.rstrip()) for number, text in lines if text.strip()), _SHOWN)
    shown = (f"{number:>4} | {shortened(text, 100)}" for number, text in filled)
    return "\n".join([f"{name} begins:", *shown])


def table_below(
    heading: Sequence[Sequence[str]],
    rows: list[Row],
    name: str,
    delimiter: str | None,
    is_sure: bool = False,
) -> Table:
    """The table of ``rows``. The last row of ``heading`` is its header, and may have no cells.

    ``is_sure`` says that the user has named that header.
    """
    names, notes = heading[-1], list(skipped_note(len(heading) - 1, name))
    if names:
        rows = _without_headers(rows, names, name)
    else:
        names = [""] * max(filled_width(row) for _, row in rows)
        notes.append(Note(f"{name} has no header, so its fields are field_1, field_2, ..."))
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
    if long := [row for row in rows if len(row[1]) > width and filled_width(row[1]) > width]:
        if not is_sure:
            _require_remarks(long, rows, width, name)
        text = (
            f"{name} has {counted(len(long), 'line')} with more cells than the header, first line "
            f"{long[0][0]}; the others were taken as remarks, from field_{width + 1} on."
        )
        notes.append(Note(text, warning=True))
        width = max(filled_width(row) for _, row in long)
    cells = np.empty((len(rows), width), dtype=object)
    if rows:
        cells[:] = [row if len(row) == width else [*row, *[""] * width][:width] for _, row in rows]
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


def _require_remarks(long: list[Row], rows: list[Row], width: int, name: str) -> None:
    """Refuse rows that are too long, unless they are like the others and go on with text."""
    usual = {kinds(row) for _, row in rows[:SEARCHED_ROWS] if filled_width(row) <= width}
    for line, row in long:
        is_remark = kinds(row[width:]).lstrip().startswith("t")
        if not is_remark or kinds(row[:width]) not in usual:
            raise ChronoKrigeError(
                f"Line {line} of {name} has {filled_width(row)} cells but the header has {width}, "
                "perhaps from a decimal comma or a delimiter in a name; put such cells in quotes. "
                "If the extra cells are remarks, or the header is another line, run "
                "importreadings with HEADER_LINE."
            )
