"""CSV files as spreadsheets and people write them."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import ChronoKrigeError
from ..runtime.feedback import Note
from .header import SEARCHED_ROWS, field_names, filled_width, find_header, skipped_note
from .table import Table, counted

Row = tuple[int, list[str]]  # the line on which it starts, and its cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|, "  # on a tie the earlier wins, since commas and spaces also occur in cells
_STRAY = re.compile("[\udc80-\udcff]")
_TOTALS = ("total", "totals", "grand total", "average")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def read_text(path: Path, code_page: str = "Windows-1252") -> tuple[str, tuple[Note, ...]]:
    """The text of a file in UTF-8, UTF-16, UTF-32 or else the code page, and a note of that."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ChronoKrigeError(
            f"The file {path} cannot be read ({error.strerror}); check its name and permissions."
        ) from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    start = data[:2000]
    if encoding == "utf-8-sig" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    notes: tuple[Note, ...] = ()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), code_page)
        message = (
            f"{path.name} is not all UTF-8, so it was read as {code_page}; "
            "if names look wrong, save it as UTF-8."
        )
        notes = (Note(message, warning=True),)
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise ChronoKrigeError(
            f"The file {path.name} is not text, or is damaged; save it again as CSV in UTF-8."
        )
    return text, notes


def _decode_legacy(data: bytes, code_page: str) -> str:
    """Text in a code page, or in UTF-8 but for a few bytes that were pasted in from one."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays, beyond_ascii = (
        len(_STRAY.findall(text)),
        len(text) - len(text.encode("ascii", "ignore")),
    )
    if 2 * strays >= beyond_ascii:
        return data.decode(code_page, errors="replace")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) % 256]).decode(code_page, "replace"), text)


def read_delimited(path: Path, code_page: str = "Windows-1252") -> Table:
    """A table of text columns. Delimiter, encoding and header are found from the file."""
    text, notes = read_text(path, code_page)
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
    delimiter = declared[1] if declared and declared[1] != '"' else _find_delimiter(text)
    try:
        rows = list(_split(text, delimiter))
    except csv.Error as error:
        raise ChronoKrigeError(
            f"The file {path.name} is not valid CSV ({error}); look for a quote that is not closed."
        ) from None
    if not rows:
        return Table({}, name=path.name)
    file = path.name
    names, rows, remarks = _header_and_body(rows, file)
    cells = np.empty((len(rows), len(names)), dtype=object)
    if rows:
        cells[:] = [_fitted(row, len(names), line, delimiter, file) for line, row in rows]
    columns = {
        name: cells[:, index]
        for index, name in enumerate(field_names(names, len(names)))
        if index < filled_width(names) or any(cells[:, index])
    }
    lines = np.array([line for line, _ in rows], dtype=np.int64)
    return Table(
        columns,
        name=path.name,
        lines=lines,
        place="line",
        delimiter=delimiter,
        notes=notes + remarks,
    )


def _header_and_body(rows: list[Row], name: str) -> tuple[list[str], list[Row], tuple[Note, ...]]:
    header = find_header([row for _, row in rows[:SEARCHED_ROWS]])
    if header is None:
        names = [""] * max(filled_width(row) for _, row in rows)
        notes = [Note(f"{name} has no header, so its fields are field_1, field_2, ...")]
    else:
        names, rows = rows[header][1], rows[header + 1 :]
        notes = list(skipped_note(header, name))
    if rows and rows[-1][1][0].strip(" :").casefold() in _TOTALS:
        notes.append(
            Note(f"Skipped line {rows.pop()[0]} of {name}, a row of totals.", warning=True)
        )
    width = filled_width(names)
    if short := [line for line, row in rows if 1 < len(row) < width]:
        message = (
            f"{name} has {counted(len(short), 'line')} with fewer cells than the header, "
            f"first line {short[0]}; the last fields there were taken as empty."
        )
        notes.append(Note(message, warning=True))
    return names, rows, tuple(notes)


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
            yield line, row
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


def _fitted(row: list[str], width: int, line: int, delimiter: str, name: str) -> list[str]:
    if len(row) == width:
        return row
    if row[0].startswith("#"):
        return [""] * width
    if filled_width(row) > width:
        cause = "a decimal comma or a comma in a name" if delimiter == "," else "a stray delimiter"
        raise ChronoKrigeError(
            f"Line {line} of {name} has {filled_width(row)} cells but the header has {width}, "
            f"perhaps from {cause}; put such cells in quotes, or name every column."
        )
    return (row + [""] * width)[:width]
