"""One time, or a span of time, typed into a parameter."""

from __future__ import annotations

from contextlib import suppress

from ...data.clock import SAME_TIME, Clock, Duration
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


def parse_span(text: str, clock: Clock, key: str) -> tuple[float, float]:
    """The start of a year, month, day or instant on the clock's axis, and the first time after it.

    Two of them around a ``/`` span from the first to the last, both included.
    """
    text = " ".join(text.split())
    cuts = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "/"]
    for first, last in [(text, text), *cuts]:
        with suppress(ChronoKrigeError):
            start = float(clock.to_axis(parse_instant(first, clock, key)))
            end = _end(last.strip(), clock, key)
            break
    else:
        example = "2007, 2005-03, 2005-03-31 or 2005-02/2005-03" if clock.dated else "3 or 3/7"
        raise ChronoKrigeError(f"{key} {quoted(text)} is not a period; write it like {example}.")
    if end <= start:
        raise ChronoKrigeError(f"{key} {quoted(text)} ends before it starts; swap its two parts.")
    return start, end


def _end(text: str, clock: Clock, key: str) -> float:
    instant = parse_instant(text, clock, key)
    for spelling in (*WORDED, *DIGITS) if clock.dated else ():
        if spelling.read(text) and (match := spelling.pattern.fullmatch(text)):
            if match.groupdict().get("H"):
                break
            length = Duration(3 if "q" in spelling.pattern.groupindex else 1, spelling.unit)
            return float(clock.to_axis(clock.advance(instant, length, 1)))
    return float(clock.to_axis(instant)) + 2 * SAME_TIME
