"""Measured values, among which a laboratory may report some only as below a detection limit."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...runtime.feedback import Feedback
from ..table import Column, counted, quoted
from .numbers import is_number, read_numbers

_MARKS = " *#$\u2020\u2021)]"
_BELOW = re.compile(r"(?:nd\s*)?(?:<=?|\u2264|\uff1c)\s*(.*)", re.IGNORECASE)
# A bare ND is left out of these, since it stands for "no data" as often as for "not detected".
_UNSTATED = re.compile(r"b\.?[dq]\.?l\.?|<\s*(?:lo[dqr]|l[dq]|m?[dqr]l)", re.IGNORECASE)


def read_measurements(
    column: Column, feedback: Feedback, nodata: tuple[float, ...] = ()
) -> tuple[np.ndarray, np.ndarray | None]:
    """The values of a column, and the detection limit of each one that is written like ``<1``.

    Such a value is given as half of its limit. The limits are NaN in other rows, and None if
    there are none.
    """
    if column.values.dtype.kind not in "OU":
        return read_numbers(column, feedback, nodata), None
    column = _without_marks(column, feedback)
    codes, texts = column.distinct
    limits = [_stated_limit(text) for text in texts]
    stated = np.array([limit is not None for limit in limits])[codes]
    unstated = np.array([bool(_UNSTATED.fullmatch(text)) for text in texts])[codes]
    if not stated.any() and not unstated.any():
        return read_numbers(column, feedback, nodata), None
    bare = np.array([limit or text for limit, text in zip(limits, texts)], dtype=object)[codes]
    values = read_numbers(replace(column, values=np.where(unstated, "", bare)), feedback, nodata)
    known = values[stated] if (values[stated] > 0).any() else values[values > 0]
    if unstated.any() and len(known):
        values[unstated] = np.nanmin(known)
        feedback.warn(
            f"{column.example(unstated)} names no detection limit, so {np.nanmin(known):g} was "
            f"assumed for {counted(unstated.sum(), 'row')}; to set another, write it like <0.5."
        )
    below = (stated | unstated) & np.isfinite(values)
    if not below.any():
        return values, None
    feedback.info(
        f"Kept {counted(below.sum(), 'censored value')} of {quoted(column.name)} as below the "
        f"detection limit, such as {column.example(below)}."
    )
    return np.where(below, values / 2, values), np.where(below, values, np.nan)


def unmarked(text: str) -> str:
    """A number like ``12.3*`` without the mark that refers to a footnote. Other text stays."""
    bare = text.rstrip(_MARKS)
    return bare if bare != text and is_number(bare) else text


def _without_marks(column: Column, feedback: Feedback) -> Column:
    codes, texts = column.distinct
    bare = np.array(list(map(unmarked, texts)), dtype=object)
    marked = (bare != np.array(texts, dtype=object))[codes]
    if not marked.any():
        return column
    feedback.warn(
        f"Read {counted(marked.sum(), 'value')} with a mark, such as {column.example(marked)}, as "
        "the plain number; see the source for what the mark means. FILTER can leave them out."
    )
    return replace(column, values=bare[codes])


def _stated_limit(text: str) -> str | None:
    """The positive number in a text like ``<0,5``, as it is written."""
    found = _BELOW.fullmatch(text)
    if found and is_number(found[1]) and re.match(r"[0.,]*[1-9]", found[1]):
        return found[1]
    return None
