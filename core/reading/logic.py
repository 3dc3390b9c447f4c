"""The operands of a filter, in SQL's three-valued logic: 1 true, 0 false and NaN unknown."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..runtime.feedback import Feedback
from .numbers import is_number, parse_numbers
from .spellings import WORDED
from .table import Column, Table


def as_column(values: np.ndarray) -> Column:
    return Column("FILTER", values, Table({}))


def numbers_of(column: Column) -> np.ndarray:
    codes, texts = column.distinct if column.values.dtype == object else (None, [])
    truths = [{"true": 1.0, "false": 0.0}.get(text.lower(), np.nan) for text in texts[:3]]
    if 1 < len(texts) <= 3 and np.isfinite(truths[:-1]).all():
        return np.array(truths)[codes]
    if codes is None:
        return parse_numbers(column, Feedback()).values
    each = replace(column, values=np.array(texts, dtype=object))
    return parse_numbers(each, Feedback()).values[codes]


def texts_of(column: Column) -> np.ndarray:
    codes, texts = column.distinct
    return np.array(texts, dtype=object)[codes]


def is_null(column: Column) -> np.ndarray:
    if column.values.dtype != object:
        return np.asarray(pd.isna(column.values))
    codes, texts = column.distinct
    return np.array([not text for text in texts])[codes]


def is_date(column: Column) -> bool:
    if column.values.dtype != object or len(column.values) > 1:
        return column.values.dtype.kind == "M"
    text = column.distinct[1][0]
    return not is_number(text) and any(spelling.read(text) for spelling in WORDED)


def truth(column: Column) -> np.ndarray:
    numbers = numbers_of(column)
    return np.where(np.isnan(numbers), np.nan, numbers != 0)


def either(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where((one == 1) | (other == 1), 1.0, one + other)
