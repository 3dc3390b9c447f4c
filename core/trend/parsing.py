"""The lists that are typed into PERIOD, HARMONICS and SEGMENT."""

from __future__ import annotations

import re
from contextlib import suppress

from ..data.clock import Clock, Duration
from ..data.durations import parse_duration
from ..errors import ChronoKrigeError
from ..reading.table import quoted
from ..reading.times.instants import parse_instant

# A comma between two digits may be a decimal comma, as in "1,5 days".
_DURATION_SEPARATOR = re.compile(r";|(?<!\d),|,(?!\d)")


def parse_periods(text: str | None) -> tuple[Duration, ...]:
    parts = _parts(_DURATION_SEPARATOR.split(text or ""))
    return tuple(parse_duration(part, "PERIOD") for part in parts)


def parse_harmonics(text: str | None) -> tuple[int, ...]:
    parts = re.findall(r"[^,;\s]+", text or "")
    if not all(re.fullmatch(r"[0-9]{1,6}", part) for part in parts):
        raise ChronoKrigeError(
            f"HARMONICS is {quoted(text or '')}; give a whole number, or one for each PERIOD."
        )
    return tuple(map(int, parts))


def parse_segment(text: str | None, clock: Clock) -> tuple[Duration | None, tuple[float, ...]]:
    """A length and no boundaries, or no length and the instants at which segments begin.

    A lone number is a length; with a semicolon after it, it is a boundary.
    """
    if not text:
        return None, ()
    if _is_date(text, clock):
        return None, (parse_instant(text, clock, "SEGMENT"),)
    parts = _parts(text.split(";" if ";" in text else ","))
    if not clock.dated and re.fullmatch(r"\s*\d+,\d+\s*", text):
        raise ChronoKrigeError(
            f"SEGMENT {quoted(text)} could be one length or two boundaries; write a length with a "
            "decimal point, and boundaries with semicolons between them."
        )
    if ";" not in text and len(_DURATION_SEPARATOR.split(text)) == 1:
        with suppress(ChronoKrigeError):
            return parse_duration(text, "SEGMENT"), ()
        if len(parts) == 1:
            raise ChronoKrigeError(
                f"SEGMENT {quoted(text)} is neither a length nor a list of times; write it like "
                "1 month, all, or 2023-03-21; 2023-06-21."
            )
    return None, tuple(parse_instant(part, clock, "SEGMENT") for part in parts)


def check_segment(text: str | None) -> None:
    """Refuse, before the data are read, what suits neither dates nor plain numbers."""
    with suppress(ChronoKrigeError):
        parse_segment(text, Clock(None, dated=False))
        return
    parse_segment(text, Clock("day"))


def _is_date(text: str, clock: Clock) -> bool:
    """Whether the text is one date. Up to six digits alone are a length."""
    with suppress(ChronoKrigeError):
        parse_instant(text, clock, "SEGMENT")
        return clock.dated and not re.fullmatch(r"\s*\d{1,6}\s*", text)
    return False


def _parts(texts: list[str]) -> list[str]:
    return [text.strip() for text in texts if text.strip()]
