"""One number written as text, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re

EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # its mark may be for decimals or thousands
_SPELLING = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": " ", "'": " ", "D": "e", "d": "e"}
    | {chr(code + 0xFEE0): chr(code) for code in b"+,-.0123456789"}  # full-width
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
)


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = (
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
    )
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_WRITTEN_WITH = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def parse_number(text: str) -> float | None:
    """One finite number with either decimal mark, or None. ``1,500`` could be two, so is None."""
    text = respell(text)
    if "," in text and EITHER.fullmatch(text):
        return None
    return next(filter(math.isfinite, (read_with(text, mark) for mark in ".,")), None)


def respell(text: str) -> str:
    """The text with plain signs, digits, spaces and exponents, as the next two take it."""
    return text.translate(_SPELLING).strip()


def read_with(text: str, mark: str) -> float:
    """The number under one decimal mark, or NaN."""
    if not _WRITTEN_WITH[mark].fullmatch(text):
        return math.nan
    return float(text.replace("," if mark == "." else ".", "").replace(" ", "").replace(",", "."))


def decimal_marks(text: str) -> str:
    """The decimal marks under which a text is a number."""
    return "".join(mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(text))
