"""Rows and columns as they were found, before any of them is interpreted."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback, Note

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "#n/a", "#nv", "\\n"}
    | {"-", "--", "---", "\u2013", "\u2014", ".", "?", "*", "**", "***", "****", "*****", "/", "//"}
    | {"no data", "nodata", "missing", "#value!", "#div/0!"}
)


class MissingFieldError(ChronoKrigeError):
    """A table lacks a field, so may not be the one of a download that was meant."""


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of numbers, datetime64 or objects, and a point for each row if it has one."""

    columns: Mapping[str, np.ndarray]
    points: np.ndarray | None = None  # (rows, 2) in ``crs``; NaN for a row without geometry
    crs: str | None = None
    name: str = "the input"
    coordinate_fields: tuple[str, ...] = ()  # those that gave the points, if any did
    lines: np.ndarray | None = None  # each row's number in its file, if not 1, 2, ...
    place: str = "row"  # what those numbers count
    delimiter: str | None = None
    notes: tuple[Note, ...] = ()  # what was assumed in reading the file
    heading: tuple[Sequence[str], ...] = ()  # the rows of the file down to its header, as written
    origins: np.ndarray | None = None  # each row's file or sheet, where several were stacked
    filter: str | None = None  # the FILTER that chose these rows, which any advice must keep
    unread: Callable[[], Mapping[str, np.ndarray]] | None = None  # the fields skipped for speed
    opening: str = ""  # the first lines of the file, numbered, to show with a refusal

    def __len__(self) -> int:
        if self.points is not None:
            return len(self.points)
        return len(next(iter(self.columns.values()), ()))

    def find(self, name: str) -> str | None:
        """The column of that name, whatever its letter case or padding."""
        found = find_name(name, self.columns)
        # QGIS numbers the fields of a CSV file whose header it has missed.
        if found is None and self.delimiter and (numbered := re.fullmatch(r"field_(\d+)", name)):
            return dict(enumerate(self.columns, 1)).get(int(numbered[1]))
        return found

    def column(self, name: str, key: str) -> Column:
        """The column that the parameter ``key`` names."""
        found = self.find(name) or require_name(name, self.columns, key, self.name)
        return Column(found, self.columns[found], self)

    def where(self, row: int) -> str:
        """A row as its user would look it up."""
        origin = "" if self.origins is None else f" of {self.origins[row]}"
        return f"{self.place} {row + 1 if self.lines is None else self.lines[row]}{origin}"

    def take(self, rows: np.ndarray) -> Table:
        """The rows of these indices, which keep their numbers in messages."""
        unread = self.unread
        return replace(
            self,
            columns={name: values[rows] for name, values in self.columns.items()},
            points=None if self.points is None else self.points[rows],
            lines=rows + 1 if self.lines is None else self.lines[rows],
            origins=None if self.origins is None else self.origins[rows],
            unread=unread and (lambda: {name: cells[rows] for name, cells in unread().items()}),
        )

    def whole(self) -> Table:
        """The table with every field of its source."""
        if self.unread is None:
            return self
        return replace(self, columns={**self.unread(), **self.columns}, unread=None)


@dataclass(frozen=True, eq=False)
class Column:
    """One field of a table, which can quote its own rows in a message."""

    name: str
    values: np.ndarray
    table: Table

    @cached_property
    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the distinct trimmed texts, of which the last is empty."""
        codes, found = pd.factorize(self.values)
        return codes % (len(found) + 1), [*map(as_text, found), ""]

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's index into the sorted distinct texts, or -1 where it is empty."""
        codes, texts = self.distinct
        names, index = np.unique(np.array(texts, dtype=object), return_inverse=True)
        return index[codes] - 1, names[1:]

    def only(self, rows: np.ndarray) -> Column:
        """The column with every row outside a mask emptied."""
        return replace(self, values=np.where(rows, self.values.astype(object), None))

    def example(self, rows: np.ndarray) -> str:
        """The first row of a mask, such as ``'<0.5' in line 7``."""
        row = int(np.argmax(rows))
        return f"{quoted(shortened(as_text(self.values[row])))} in {self.table.where(row)}"


def report(notes: Iterable[Note], feedback: Feedback) -> None:
    """Pass on what was assumed in reading a table."""
    for note in notes:
        (feedback.warn if note.warning else feedback.info)(note.text)


def as_array(cells: list[object]) -> np.ndarray:
    """Plain Python cells, with None for NULL, as a column: of numbers if they all are."""
    kinds = set(map(type, cells))
    if kinds and kinds <= {int, bool}:
        return np.array(cells, dtype=np.int64)
    is_exact = int not in kinds or all(abs(cell) < 2**53 for cell in cells if type(cell) is int)
    if is_exact and kinds & {int, float} and kinds <= {int, bool, float, type(None)}:
        return np.array(cells, dtype=float)
    return np.array(cells, dtype=object)


def as_text(value: object) -> str:
    """A cell as trimmed text. Whole numbers lose their ``.0``."""
    if isinstance(value, str):
        return value.strip().strip("\ufeff\u200b")
    if value is None or value != value:
        return ""
    return str(value).removesuffix(".0")


def quoted(text: str) -> str:
    """Whole, since a name that a message offers must work when it is pasted back."""
    return f"'{text}'"


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def counted(count: float, noun: str) -> str:
    """A count with its noun, such as ``1 row`` or ``1,200 rows``."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(map(quoted, names[:most])) + (", ..." if len(names) > most else "")


def find_name(name: str, names: Iterable[str]) -> str | None:
    names = list(names)
    if name in names:
        return name
    # U+FFFD stands for a letter that QGIS showed in the wrong encoding.
    pattern = re.escape(_folded(name)).replace("\ufffd", ".")
    alike = [other for other in names if re.fullmatch(pattern, _folded(other))]
    alike = alike or [other for other in names if other == without_serial(name)]
    return alike[0] if len(alike) == 1 else None


def without_serial(name: str) -> str:
    """A name less the brackets in which a logger has written its own serial number."""
    return re.sub(r" ?[(\[][^()\[\]]*\d{5}[^()\[\]]*[)\]]", "", name) or name


def require_name(name: str, names: Iterable[str], key: str, owner: str) -> str:
    names = list(names)
    found = find_name(name, names)
    if found is None:
        raise MissingFieldError(
            f"There is no field {quoted(name)} in {owner}; "
            f"set {key} to one of its fields ({listed(names, 30) or 'it has none'})."
        )
    return found


def unused_name(name: str, taken: Iterable[str]) -> str:
    """``name``, or ``name_2`` and so on where it is taken in any letter case."""
    used = {other.casefold() for other in taken}
    candidate, number = name, 1
    while candidate.casefold() in used:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", as_text(name)).casefold().split())
