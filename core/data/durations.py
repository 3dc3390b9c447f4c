"""A length of time typed into a parameter or a file."""

from __future__ import annotations

import math
import re

from ..errors import ChronoKrigeError
from .clock import MONTHS, SECONDS, Duration
from .numerals import parse_number

_WORDS = {
    "second": "s sec secs second seconds",
    "minute": "min mins minute minutes",
    "hour": "h hr hrs hour hours hourly",
    "day": "d day days daily",
    "week": "w wk wks week weeks weekly",
    "month": "mo mon month months monthly",
    "year": "a y yr yrs year years yearly annual",
}
_UNITS = {word: unit for unit, words in _WORDS.items() for word in words.split()}
_AMOUNT = r"[\d.,]+(?:e[-+]?\d+)?"
_TERM = re.compile(rf" ?({_AMOUNT}) ?([a-z]+)")
_ISO = re.compile(
    r"p(?:(?P<year>#)y)?(?:(?P<month>#)m)?(?:(?P<week>#)w)?(?:(?P<day>#)d)?"
    r"(?:t(?:(?P<hour>#)h)?(?:(?P<minute>#)m)?(?:(?P<second>#)s)?)?".replace("#", r"[\d.,]+")
)


def parse_duration(text: str, key: str) -> Duration:
    """Read ``6 hours``, ``1 day 12 h``, ``P1D`` or a plain number. ``all`` is endless."""
    tidy = " ".join(str(text).lower().split())
    if tidy == "all":
        return Duration(math.inf)
    terms = [(parse_number(amount), unit) for amount, unit in _terms(tidy)]
    parts = [Duration(amount, unit) for amount, unit in terms if amount is not None and amount >= 0]
    if not parts or len(parts) < len(terms) or max(part.amount for part in parts) > 1e18:
        raise ChronoKrigeError(
            f"{key} '{text}' is not a duration; write it like 6 hours, 1 day, 1 month "
            "or P1D, or as a plain number of the data's time units."
        )
    parts = [part for part in parts if part.amount] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    if len({part.unit in MONTHS for part in parts}) > 1:
        raise ChronoKrigeError(
            f"{key} '{text}' mixes calendar months with fixed lengths; use one unit."
        )
    unit = min((str(part.unit) for part in parts), key=SECONDS.__getitem__)
    return Duration(sum(p.amount * SECONDS[str(p.unit)] / SECONDS[unit] for p in parts), unit)


def _terms(text: str) -> list[tuple[str, str | None]]:
    """Each amount, still as text, with its unit."""
    if text in _UNITS:
        return [("1", _UNITS[text])]
    if iso := _ISO.fullmatch(text):
        return [(amount, unit) for unit, amount in iso.groupdict().items() if amount]
    terms = _TERM.findall(text)
    if terms and not _TERM.sub("", text) and all(word in _UNITS for _, word in terms):
        return [(amount, _UNITS[word]) for amount, word in terms]
    return [(text, None)]
