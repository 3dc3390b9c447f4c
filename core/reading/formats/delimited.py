"""CSV and other text files, as spreadsheets and people write them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ...errors import ChronoKrigeError
from ..table import Table
from ..values.numbers import is_number
from .aligned import cut_columns
from .formulas import ESCAPED, unescape
from .header import SEARCHED_ROWS, lines_about_station
from .rows import Row, header_row, is_rule, opening, table_below, table_from_rows
from .text import read_text

_DELIMITERS = "\t;|, "  # on a tie the earlier wins, since commas and spaces also occur in cells
_PACKED = re.compile(r"\w*\d{12}[A-Z+]{2}\S*|\d{24}\S*")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def read_delimited(
    path: Path, code_page: str | None = None, header_line: int | None = None
) -> Table:
    """A table of text columns. Delimiter, encoding and header are found from the file."""
    text, notes = read_text(path, code_page)
    first = opening(enumerate(io.StringIO(text[:50_000], newline=None), 1), path.name)
    try:
        table = _read(text, path.name, header_line)
    except ChronoKrigeError as error:
        raise ChronoKrigeError(f"{error}\n{first}") from None
    return replace(table, notes=notes + table.notes, opening=first)


def _read(text: str, name: str, header_line: int | None) -> Table:
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
    below = text.split("\n", header_line - 1)[-1] if header_line else text
    delimiter = declared[1] if declared and declared[1] != '"' else _find_delimiter(below)
    try:
        rows = list(_split(text, delimiter))
    except csv.Error as error:
        raise ChronoKrigeError(
            f"The file {name} is not valid CSV ({error}); look for a quote that is not closed."
        ) from None
    if "'" in text and ESCAPED.search(text):
        rows = [(line, [*map(unescape, row)]) for line, row in rows]
    if delimiter == " " and rows and all(_PACKED.fullmatch(row[0]) for _, row in rows[:20]):
        raise ChronoKrigeError(
            f"The lines of {name} are records without separators, in which the station, the date "
            "and the quantity run together. These cannot be read; download the data as CSV."
        )
    table = _read_aligned(text, rows, name, header_line) if delimiter == " " and rows else None
    return table_from_rows(rows, name, delimiter, header_line) if table is None else table


def _read_aligned(text: str, rows: list[Row], name: str, header_line: int | None) -> Table | None:
    """Text as fixed-width columns, where blanks alone do not give every row the same cells."""
    lines = [line.rstrip().expandtabs() for line in io.StringIO(text, newline=None)]
    # Cells cannot be counted here, so the data start where lines are rich in numbers.
    counts = [sum(map(_is_datum, row)) for _, row in rows[:SEARCHED_ROWS]]
    least = max(1, sorted(counts)[len(counts) // 2] / 2)
    start = next((at for at, count in enumerate(counts) if count >= least), 0)
    header = header_row(rows, header_line, name)
    if about := lines_about_station([row for _, row in rows[:SEARCHED_ROWS]]) * (header is None):
        start = about
    elif header_line is None and (header is None or header < start):
        worded = [at for at in range(start) if not is_rule(rows[at][1]) and len(rows[at][1]) > 2]
        header = max(worded[-2:], key=lambda at: len(rows[at][1]), default=None)
    heading = [row for _, row in rows[: start if header is None else header]]
    body = [
        (line, row)
        for line, row in rows[start if header is None else max(start, header + 1) :]
        if row[0][:1] != "#" and any(map(_is_datum, row))
    ]
    title = None if header is None else lines[rows[header][0] - 1].replace("#", " ", 1)
    if len({len(row) for _, row in body} | ({len(title.split())} if title else set())) < 2:
        cut = (title or "").split(), [list(row) for _, row in body]
    elif found := cut_columns(title, [lines[line - 1] for line, _ in body]):
        cut = found
    else:
        return None
    if not body or '"' in (title or ""):
        return None
    cells: list[Row] = [(line, row) for (line, _), row in zip(body, cut[1])]
    return table_below([*heading, cut[0] if title else ()], cells, name, " ")


def _is_datum(cell: str) -> bool:
    return cell[:1].isdigit() or is_number(cell)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not blank."""
    lines = io.StringIO(text, newline=None)
    source = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        if reader.line_num > line and _swallows_rows(row, delimiter):
            raise csv.Error(f"a quote in line {line} runs on over other rows")
        if "".join(row).strip():
            yield line, tuple(row)  # the garbage collector would walk every list again and again
        line = reader.line_num + 1


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a quoted cell has taken in a whole line of cells, as no remark would."""
    later = (part for cell in row for part in cell.split("\n")[1:])
    return delimiter != " " and any(part.count(delimiter) >= max(3, len(row) - 1) for part in later)


def _find_delimiter(text: str) -> str:
    """The delimiter that splits most of the first lines into the same number of cells."""

    def evenness(delimiter: str) -> float:
        widths = []
        with suppress(csv.Error):
            for _, row in islice(_split(text[:500_000], delimiter), SEARCHED_ROWS):
                widths.append(len(row))
        if not widths:
            return 0.0
        width, count = Counter(reversed(widths)).most_common(1)[0]
        # A table has at least x and y, and a date with its hour has one space of its own.
        weight = 0.0 if width < 2 else 0.4 if width == 2 else 1.0
        return count / len(widths) * weight * {",": 0.6, " ": 0.1}.get(delimiter, 1.0)

    best = max(_DELIMITERS, key=evenness)
    return best if evenness(best) else ","
