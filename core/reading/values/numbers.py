"""Numbers written as text, with one decimal mark for a whole column."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...data.numerals import EITHER, decimal_marks, read_with, respell
from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..table import MISSING, Column, as_text, counted, quoted

_CENSORED = re.compile(r"[<>\u2264\u2265].*|b?\.?[dq]\.?l\.?|n\.?d\.?|lo[dq]", re.IGNORECASE)
_WHOLE = re.compile(r"[-+]?\d{1,15}")
_IDENTIFIER = re.compile(r"0\d+|\d{16,}|\d+[dDeE]\d+")
_INFINITE = re.compile(r"[-+]?(inf|infinity|\u221e)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column as floats, NaN wherever it has no finite number, and masks that say why."""

    values: np.ndarray
    censored: np.ndarray  # such as <0.5
    unreadable: np.ndarray  # other text that does not stand for a missing value

    @property
    def is_text(self) -> bool:
        """Whether words outnumber numbers."""
        return bool(self.unreadable.sum() > np.isfinite(self.values).sum())


def parse_numbers(column: Column, feedback: Feedback) -> Numbers:
    """The numbers of a column of any type."""
    if column.values.dtype.kind in "fiub":
        values = column.values.astype(float)
        nothing = np.zeros(len(values), dtype=bool)
        return Numbers(np.where(np.isfinite(values), values, np.nan), nothing, nothing)
    codes, texts = column.distinct
    if (plain := _plain_decimals(texts)) is not None:
        nothing = np.zeros(len(codes), dtype=bool)
        return Numbers(plain[codes], nothing, nothing)
    spelt = [respell(text) for text in texts]
    mark = _decimal_mark(column, spelt, feedback)
    values = np.array([read_with(text, mark) for text in spelt])
    censored, unreadable = np.zeros((2, len(texts)), dtype=bool)
    for index in np.flatnonzero(np.isnan(values)):
        text = texts[index]
        if text.casefold() not in MISSING and not _INFINITE.fullmatch(text):
            (censored if _CENSORED.fullmatch(text) else unreadable)[index] = True
    values[np.isinf(values)] = np.nan
    return Numbers(values[codes], censored[codes], unreadable[codes])


def _plain_decimals(texts: list[str]) -> np.ndarray | None:
    """A short cut for a column of digits whose points are surely decimal points."""
    if re.search(r"[^-.0-9]", "".join(texts)) or "." not in _proofs(texts[:100]):
        return None
    try:
        values = np.array([text or "nan" for text in texts], dtype=float)
    except ValueError:
        return None
    return np.where(np.isfinite(values), values, np.nan)


def is_number(text: str) -> bool:
    return bool(decimal_marks(respell(text)))


def read_numbers(column: Column, feedback: Feedback, nodata: tuple[float, ...] = ()) -> np.ndarray:
    """A column that should hold numbers. Whatever is not one becomes NaN, and is reported."""
    numbers = parse_numbers(column, feedback)
    name = quoted(column.name)
    if numbers.is_text and not _has_one_word_for_missing(column, numbers):
        raise ChronoKrigeError(
            f"The field {name} holds text that is not a number, such as "
            f"{column.example(numbers.unreadable)}; choose a numeric field, or remove the text."
        )
    if numbers.unreadable.any():
        feedback.warn(
            f"Left out {counted(numbers.unreadable.sum(), 'row')} where {name} is not a number, "
            f"such as {column.example(numbers.unreadable)}."
        )
    if numbers.censored.any():
        feedback.warn(
            f"Left out {counted(numbers.censored.sum(), 'censored value')} of {name}, such as "
            f"{column.example(numbers.censored)}, which biases the estimates; "
            "to keep them, write a number, or in VALUE_FIELD a detection limit such as <0.5."
        )
    coded = np.zeros(len(numbers.values), dtype=bool)
    for code in nodata:  # the tolerance lets -99.9 match itself after a trip through float32
        coded |= np.isclose(numbers.values, code, rtol=1e-7, atol=0)
    if coded.any():
        feedback.info(f"Left out {counted(coded.sum(), 'row')} where {name} is the NODATA code.")
    return np.where(coded, np.nan, numbers.values)


def _has_one_word_for_missing(column: Column, numbers: Numbers) -> bool:
    """Whether a few words, such as M and T, stand among many different numbers."""
    words = len(np.unique(column.distinct[0][numbers.unreadable]))
    return words <= 3 and len(np.unique(numbers.values[np.isfinite(numbers.values)])) > 3 * words


def typed(column: Column) -> np.ndarray:
    """A text column as numbers where nothing is lost by that, as it would be from the id 007."""
    if column.values.dtype != object:
        return column.values
    with suppress(ChronoKrigeError):
        numbers = parse_numbers(column, Feedback())
        lossy = numbers.unreadable.any() or numbers.censored.any()
        if not lossy and not np.isnan(numbers.values).all():
            texts = column.distinct[1]
            if not any(map(_IDENTIFIER.fullmatch, texts)):
                whole = all(_WHOLE.fullmatch(text) for text in texts[:-1])
                whole &= bool(np.isfinite(numbers.values).all())
                return numbers.values.astype(np.int64) if whole else numbers.values
    return column.values


def _proofs(texts: list[str]) -> dict[str, int]:
    """For each decimal mark, the first text that is a number under that mark alone."""
    proofs: dict[str, int] = {}
    for index, text in enumerate(texts):
        if ("," in text or ("." in text and "." not in proofs)) and len(
            marks := decimal_marks(text)
        ) == 1:
            proofs.setdefault(marks, index)
    return proofs


def _decimal_mark(column: Column, texts: list[str], feedback: Feedback) -> str:
    codes, name = column.distinct[0], quoted(column.name)
    proofs = _proofs(texts)
    if len(proofs) == 2:
        point, comma = (column.example(codes == proofs[mark]) for mark in ".,")
        raise ChronoKrigeError(
            f"The field {name} mixes decimal points ({point}) and decimal commas ({comma}); "
            "write all of its numbers in one way."
        )
    doubtful = np.array([bool(EITHER.fullmatch(text)) for text in texts])
    if proofs or not doubtful.any():
        mark = next(iter(proofs), ".")
    else:
        mark = _likely_mark(column, texts, doubtful, feedback)
    grouped = doubtful & np.array([mark not in text for text in texts])
    if grouped.any():
        feedback.warn(
            f"In the field {name}, numbers like {column.example(grouped[codes])} were read as "
            "thousands; if they are decimals, write the whole table with one decimal mark."
        )
    elif mark == ",":
        feedback.info(f"The field {name} was read with decimal commas.")
    return mark


def _likely_mark(column: Column, texts: list[str], doubtful: np.ndarray, feedback: Feedback) -> str:
    """The decimal mark of a column like ``1,234``, from the rest of its table."""
    others = [
        respell(as_text(cell))
        for values in column.table.columns.values()
        if values.dtype == object
        for cell in values[:: len(values) // 500 + 1]
    ]
    elsewhere = set(_proofs(others))
    subject = f"In the field {quoted(column.name)}, {column.example(doubtful[column.distinct[0]])}"
    if not any("," in text for text, doubt in zip(texts, doubtful) if doubt):
        if elsewhere != {","}:
            return "."
        has_whole = any(text.lstrip("-").isdigit() for text in texts)
        if has_whole or any("." in text and decimal_marks(text) == "," for text in others):
            return ","
        feedback.warn(f"{subject} was read as a decimal, though other fields have decimal commas.")
        return "."
    if len(elsewhere) == 1:
        return elsewhere.pop()
    if column.table.delimiter == ";":
        return ","
    raise ChronoKrigeError(
        f"{subject} could mark decimals or thousands with its comma; "
        "save the numbers with decimal points and no thousands separator."
    )
