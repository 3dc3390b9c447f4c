"""One time typed into a parameter."""

from __future__ import annotations

from ...data.clock import Clock
from ...data.numerals import parse_number
from ...errors import ChronoKrigeError
from ..table import quoted
from .spellings import DIGITS, WORDED


def parse_instant(text: str, clock: Clock, key: str) -> float:
    """The instant that the parameter ``key`` names: a date, or a number where the data has them."""
    text = " ".join(str(text).split())
    if not clock.dated:
        number = parse_number(text)
        if number is None:
            raise ChronoKrigeError(
                f"{key} is {quoted(text)}, but the times of the data are plain numbers; "
                f"give a number such as {clock.label(clock.origin)}."
            )
        return number
    readings = {found[0] for one in (*WORDED, *DIGITS) if (found := one.read(text))}
    if len(readings) != 1:
        fault = "could be more than one date" if readings else "is not a date"
        raise ChronoKrigeError(
            f"{key} {quoted(text)} {fault}; write it like 2005-01-31 or 2005-01-31T13:00."
        )
    return round(readings.pop(), 3)
