"""What other fields say about each value: that it is invalid, doubtful or below a limit."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from ...data.numerals import parse_number
from ...runtime.feedback import Feedback
from ..names import DETECTION, FLAG, LIMIT, SPAN, UNIT, VALIDITY, describing
from ..rows.filters import condition
from ..table import Column, Table, as_text, counted, listed, quoted, unused_name

_NOT_VALID = re.compile(r"n|no|non|nein|f|false|0|-\d+|i", re.IGNORECASE)
_REJECTED = re.compile(r"invalid\w*|not valid|rejected|bad|erroneous|fail(ed)?", re.IGNORECASE)
_BELOW = re.compile(r"<=?|u|b[dq]l|no[nt][- ]?detect(ed)?|below .*limit.*", re.IGNORECASE)
_PACKED = re.compile(r"([-+]?\d{4,}),([0-9A-Z])")
_MOST_LABELS = 30  # a field with more holds remarks or measurements, not flags


def flag_fields(value: str, names: Iterable[str]) -> list[str]:
    """The fields that may qualify the field ``value``."""
    names = list(names)
    roles = (VALIDITY, FLAG, DETECTION)
    found = [name for role in roles for name in describing(value, names, role)]
    return [name for name in dict.fromkeys(found) if not UNIT.mentions(name)]


def unpack_flags(table: Table, value: str, feedback: Feedback) -> Table:
    """Split cells like ``-0034,5``, which hold a number of fixed width and its flag."""
    column = table.column(value, "VALUE_FIELD")
    if column.values.dtype != object or table.delimiter == ";":
        return table
    codes, texts = column.distinct
    filled = [text for text in texts if text]
    if not filled or not all(map(_PACKED.fullmatch, filled)) or len(set(map(len, filled))) > 1:
        return table
    # A decimal comma comes with no padding, and with all ten digits after it.
    padded = any(text[0] == "+" or text.lstrip("-")[0] == "0" for text in filled)
    if not padded and (len(filled) < 30 or len({text[-1] for text in filled}) > 6):
        return table
    numbers = ["" if re.fullmatch(r"\+?9+,9", text) else text[:-2] for text in texts]
    flag = unused_name(f"{column.name}_flag", table.columns)
    feedback.warn(
        f"Cells of {quoted(column.name)} like {quoted(filled[-1])} were read as a whole number and "
        f"a flag ({quoted(flag)}), with all nines as missing; such numbers are often in tenths of "
        "their unit."
    )
    split = {column.name: numbers, flag: [text[-1:] for text in texts]}
    columns = {name: np.array(cells, dtype=object)[codes] for name, cells in split.items()}
    return replace(table, columns={**table.columns, **columns})


def mark_censored(column: Column) -> Column:
    """Write ``<1`` into the values that another field marks as below a detection limit."""
    table, below = column.table, np.zeros(len(column.values), dtype=bool)
    for name in flag_fields(column.name, table.columns):
        codes, texts = table.column(name, name).distinct
        # U is "undetected" as a laboratory's qualifier, but "unchecked" as a status.
        letter = bool(re.search("qualifier|remark", name, re.IGNORECASE))
        marks = [bool(_BELOW.fullmatch(text)) and (letter or text not in "uU") for text in texts]
        below |= np.array(marks)[codes]
    if not below.any():
        return column
    limits = [table.columns[name] for name in describing(column.name, table.columns, LIMIT)]
    cells = column.values.astype(object)
    for row in np.flatnonzero(below):
        texts = [as_text(values[row]).lstrip("<= ") for values in (column.values, *limits)]
        stated = (text for text in texts if (parse_number(text) or 0) > 0)
        cells[row] = "<" + next(stated, "LOD")
    return replace(column, values=cells)


def censored_columns(value: np.ndarray, limit: np.ndarray | None) -> dict[str, np.ndarray]:
    """The field ``value`` of an output, in the form that `mark_censored` reads back."""
    if limit is None or not (below := np.isfinite(limit)).any():
        return {"value": value}
    return {"value": np.where(below, limit, value), "censored": np.where(below, "<", None)}


def long_totals(
    value: Column, usable: np.ndarray, settled: Collection[str], feedback: Feedback
) -> np.ndarray:
    """A mask of the totals that span several steps, as a field of their days shows.

    That field is 1 as a rule, and greater only after rows without a value.
    """
    for name in filter(SPAN.mentions, value.table.columns):
        column = value.table.column(name, name)
        codes, texts = column.distinct
        steps = np.array([int(text) if text.isdecimal() else 1 for text in texts], float)[codes]
        long = usable & (steps > 1)
        follow_gaps = 2 * (long[1:] & ~usable[:-1]).sum() > long.sum()
        if name not in settled and follow_gaps and 2 * long.sum() < usable.sum():
            feedback.warn(
                f"Left out {counted(long.sum(), 'total')} of several steps, such as "
                f"{value.example(long)}, as {quoted(name)} shows; to decide yourself, use that "
                "field in FILTER."
            )
            return np.asarray(long)
    return np.zeros(len(usable), dtype=bool)


def invalid_rows(
    value: Column, usable: np.ndarray, settled: Collection[str], feedback: Feedback
) -> np.ndarray:
    """A mask of the rows that a flag plainly calls invalid. Other flags are warned of.

    The fields in ``settled`` are those that the user has already chosen by.
    """
    invalid = np.zeros(len(usable), dtype=bool)
    for name in flag_fields(value.name, value.table.columns):
        column = value.table.column(name, name)
        if name in settled or len(column.distinct[1]) > _MOST_LABELS:
            continue
        index, labels = column.labels()
        labels = np.append(labels, "")
        present = labels[np.unique(index[usable & ~invalid])].tolist()
        is_validity = VALIDITY.mentions(name) or set(present) - {""} == {"V", "N"}
        bad = [
            label
            for label in present
            if _REJECTED.fullmatch(label) or (is_validity and _NOT_VALID.fullmatch(label))
        ]
        if bad and len(bad) < len(present):
            marked = usable & ~invalid & np.isin(labels, bad)[index]
            invalid |= marked
            feedback.warn(
                f"Left out {counted(marked.sum(), 'row')} that the flag {quoted(name)} marks as "
                f"invalid, such as {column.example(marked)}; to decide yourself, use it in FILTER."
            )
        elif bad or len([label for label in present if not _BELOW.fullmatch(label)]) > 1:
            counts = np.bincount(index[usable & ~invalid] % len(labels), minlength=len(labels))
            order = np.argsort(-counts, kind="stable")[: len(present)]
            filled = [label for label in labels[order] if label]
            doubtful = [label for label in filled if _NOT_VALID.fullmatch(label)][-1:] or filled[
                -1:
            ]
            tally = ", ".join(f"{quoted(labels[at])} in {counts[at]:,}" for at in order[:6])
            feedback.warn(
                f"The field {quoted(name)} may flag bad values ({tally}), but all rows were used; "
                + (
                    f"check the source of the flags {listed(bad)}."
                    if bad
                    else f"if the source says that {listed(doubtful)} is bad, set FILTER to "
                    f"{condition(column, doubtful, False)}."
                )
            )
    return invalid
