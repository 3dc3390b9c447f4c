"""Numbers that stand for a missing value."""

from __future__ import annotations

import re

import numpy as np

from ...runtime.feedback import Feedback
from ..table import Column, counted, quoted

_CUSTOMARY = re.compile(r"-9(\.9+)?|-?99+(\.9+|\.25)?|9\.99+|-?(777+|888+|666+)(\.[678]+)?|-?9998+")
_LIMITS_OF_INTEGERS = (32767, 32768, 3276.7, 3276.8, 327.67, 327.68, 65535, 6553.5, 2147483647)
_HUGE = 1e20  # fill values such as 1e21 or -3.4e38
_ENDS = 4  # a column seldom has more codes than this at either end of its range


def likely_codes(values: np.ndarray) -> np.ndarray:
    """A mask of the customary no-data codes that lie far outside the other values."""
    distinct = np.unique(values[np.abs(values) < _HUGE])
    ends = np.union1d(distinct[:_ENDS], distinct[-_ENDS:])
    codes = np.array([end for end in ends if _is_customary(end)])
    others = np.setdiff1d(distinct, codes)
    if len(others):
        # What looks like a code but lies among the values is one of them, and widens their range.
        for code in codes[np.argsort(np.abs(codes - np.median(others)))]:
            low, high = others.min(), others.max()
            if (0 if low >= 0 else low - 0.5 * (high - low)) <= code <= high + 0.5 * (high - low):
                others = np.append(others, code)
    return np.isin(values, np.setdiff1d(codes, others)) | (np.abs(values) >= _HUGE)


def certain_codes(values: np.ndarray) -> np.ndarray:
    """Those of the likely codes that no rare peak explains: long, negative or repeated ones."""
    likely = likely_codes(values)
    codes, counts = np.unique(values[likely], return_counts=True)
    top = np.abs(values[~likely & np.isfinite(values)]).max(initial=0)
    sure = (codes <= -99) | (np.abs(codes) >= 9999) | (counts > 2) & (np.abs(codes) > 3 * top)
    return np.isin(values, codes[sure])


def warn_of_codes(column: Column, values: np.ndarray, feedback: Feedback) -> None:
    """Warn of values that are probably no-data codes."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    likely = likely_codes(distinct)
    found = np.union1d(distinct[likely], _lone_repeats(distinct[~likely], counts[~likely]))
    negative = distinct[(distinct < 0) & ~likely]
    if len(negative) == 1 and len(distinct) > 5 and distinct[counts.argmax()] == 0:
        feedback.warn(
            f"Among many zeros, the only negative number in {quoted(column.name)} is "
            f"{column.example(values == negative[0])}. If it is a code for a trace, automatic "
            f"models take it as 0; if it stands for no data, set NODATA to {negative[0]:g}."
        )
        found = np.setdiff1d(found, negative)
    if len(found):
        suspect = np.isin(values, found)
        codes = "; ".join(f"{code:.8g}" for code in found[: 2 * _ENDS])
        feedback.warn(
            f"The field {quoted(column.name)} has {counted(suspect.sum(), 'value')} like "
            f"{column.example(suspect)}, which looks like a no-data code; "
            f"if it is one, set NODATA to {codes}."
        )


def _is_customary(number: float) -> bool:
    text = f"{number:.7g}"  # as many digits as survive float32
    limit = np.isclose(abs(number), _LIMITS_OF_INTEGERS, rtol=1e-7, atol=0).any()
    return bool(limit or _CUSTOMARY.fullmatch(text) or _CUSTOMARY.fullmatch(f"{number:.12g}"))


def _lone_repeats(distinct: np.ndarray, counts: np.ndarray) -> list[float]:
    """Codes of any spelling: a repeated extreme that is far from all else, or alone below 0."""
    codes = []
    if len(distinct) > 20:  # with fewer, they may be classes or counts
        low, high, gaps = distinct[0], distinct[-1], np.diff(distinct)
        alone = low <= -1 and distinct[1] >= 0 and low % 1 == 0 and gaps[0] > 2 * np.median(gaps)
        if counts[0] > 2 and (alone or gaps[0] > high - distinct[1]):
            codes.append(low)
        if counts[-1] > 2 and gaps[-1] > 2 * (distinct[-2] - low):
            codes.append(high)
    return codes
