"""The operands of a filter, which compare as QGIS's do. A truth is 1, 0, or NaN for unknown.

Two texts compare as text, so '100' is not '0100'. Text beside a number counts as a number if it
is one. A text file has no types: its empty cells are NULL, and its numbers are ordered as numbers.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..table import Column, Table, as_text
from ..values.numbers import parse_numbers

Test = Callable[[Any, Any], Any]
_NEAR = 4 * np.finfo(float).eps  # QGIS allows this difference in = and <>, but not in < and >
_EXACT = 2.0**53  # whole numbers from here on are ids, whose last digits a float would lose


def as_column(values: np.ndarray) -> Column:
    return Column("FILTER", values, Table({}))


def is_text(column: Column) -> bool:
    return column.values.dtype.kind in "OM"


def is_null(column: Column) -> np.ndarray:
    if column.table.heading and column.values.dtype == object:
        return each_text(column, lambda text: False, True).astype(bool)
    return np.asarray(pd.isna(column.values))


def each_text(column: Column, change: Callable[[str], Any] = str, null: Any = None) -> np.ndarray:
    """A function of each cell's text, which is called once for each distinct text."""
    if column.table.heading and column.values.dtype == object:
        codes, texts = column.distinct
        found = [change(text) if text else null for text in texts]
    else:
        codes, cells = pd.factorize(_with_dates_as_text(column.values))
        found = [*(change(one if isinstance(one, str) else as_text(one)) for one in cells), null]
    return np.array(found, dtype=object)[codes]


def numbers_of(column: Column) -> np.ndarray:
    """NaN for NULL, and for text that is no number."""
    if not is_text(column):
        return column.values.astype(float)
    if column.values.dtype == object and any("," in text for text in column.distinct[1]):
        codes, texts = column.distinct
        each = replace(column, values=np.array(texts, dtype=object))
        return parse_numbers(each, Feedback()).values[codes]
    words = {"true": 1.0, "false": 0.0} if column.table.heading else {}
    found = each_text(column, lambda text: words.get(text.lower(), _number(text)), np.nan)
    return found.astype(float)


def required_numbers(column: Column) -> np.ndarray:
    """The numbers to calculate with. As in QGIS, other text in a layer is an error."""
    numbers = numbers_of(column)
    wrong = np.isnan(numbers) & ~is_null(column)
    if wrong.any() and not column.table.heading:
        raise ChronoKrigeError(
            f"FILTER takes {column.example(wrong)} for a number, which it is not; compare it with "
            "text in 'single quotes' instead."
        )
    return numbers


def compare(left: Column, test: Test, right: Column) -> np.ndarray:
    unknown, is_order = is_null(left) | is_null(right), test not in (operator.eq, operator.ne)
    in_file = bool(left.table.heading or right.table.heading)
    both_text = is_text(left) and is_text(right)
    if both_text and not (in_file and is_order):
        one = other = np.array([np.nan])
    else:
        one, other = numbers_of(left), numbers_of(right)
    difference = one - other
    found = test(difference if is_order else np.abs(difference) > _NEAR, 0)
    worded = np.isnan(difference) | (not is_order and (np.abs(one) >= _EXACT))
    if (worded & ~unknown).any():
        calculated = [one for one in (left, right) if one.name == "FILTER" and len(one.values) > 1]
        if is_order and not in_file and not all(map(is_text, calculated)):
            raise ChronoKrigeError("FILTER compares text with a calculated number; use to_real.")
        found = np.where(worded, test(each_text(left, null=""), each_text(right, null="")), found)
        if in_file and is_order and np.isfinite(difference).any():  # NA is neither above nor below
            unknown = unknown | worded
    return np.where(unknown, np.nan, found)


def truth(column: Column) -> np.ndarray:
    numbers = required_numbers(column)
    return np.where(np.isnan(numbers), np.nan, np.abs(numbers) > _NEAR)


def either(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where((one == 1) | (other == 1), 1.0, one + other)


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return np.nan
    return number if np.isfinite(number) and "_" not in text else np.nan


def _with_dates_as_text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "M":
        return values
    days = values.astype("datetime64[D]")
    stamps = (
        days if ((days == values) | np.isnat(values)).all() else values.astype("datetime64[ms]")
    )
    return np.where(np.isnat(values), None, stamps.astype(str).astype(object))
