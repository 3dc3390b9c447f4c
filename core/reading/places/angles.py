"""Longitudes and latitudes in degrees, minutes and seconds."""

from __future__ import annotations

import re

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..names import words
from ..table import MISSING, Column, quoted
from ..values.numbers import is_number, read_numbers

_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEWO]?) ?(?P<sign>[-+\u2212]?)(?P<d>{_PART})"
    rf"(?:(?: ?[°º˚d:] ?|[- ])(?:(?P<m>{_PART})"
    rf"(?:(?: ?['\u2032\u2019\u00b4m:] ?|[- ])(?:(?P<s>{_PART})"
    r"(?: ?(?:[\"\u2033\u201d]|['\u2032\u2019\u00b4]{2})|(?<=\d)s)?)?)?)?)?"
    r" ?(?P<after>[NSEWOnewo]?)"
)
_SIGNS = {"": 1, "N": 1, "E": 1, "S": -1, "W": -1}  # O is Ost or Oeste
_DEGREES = {"deg", "degree", "degrees", "d", "grad"}


def read_coordinates(column: Column, feedback: Feedback, nodata: tuple[float, ...]) -> np.ndarray:
    """A column of plain numbers, or of angles like ``116°30'42.5"E`` in decimal degrees."""
    if column.values.dtype == object:
        codes, texts = column.distinct
        if any(not is_number(text) and _ANGLE.fullmatch(text) for text in texts[:1000]):
            degrees = np.array([_degrees(" ".join(text.split())) for text in texts])[codes]
            if np.isinf(degrees).any():
                raise ChronoKrigeError(
                    f"The coordinate {column.example(np.isinf(degrees))} of {quoted(column.name)} "
                    "is not an angle; write it like 116°30'42.5\"E, with N, S, E or W."
                )
            feedback.info(f"The field {quoted(column.name)} was read as degrees and minutes.")
            return np.where(np.isin(degrees, nodata), np.nan, degrees)
    return _with_other_fields(column, read_numbers(column, feedback, nodata), feedback)


def _degrees(text: str) -> float:
    """NaN for an empty cell, and infinity for one that is no angle."""
    found = _ANGLE.fullmatch(text)
    if found is None:
        return np.nan if text.casefold() in MISSING else np.inf
    side = (found["before"] + found["after"]).upper()
    degrees, minutes, seconds = (float((found[key] or "0").replace(",", ".")) for key in "dms")
    if side and not found["m"] and (digits := len(re.split("[.,]", found["d"])[0])) > 3:
        if digits > 5:  # packed as DDMMSS, and else as DDMM
            degrees, seconds = divmod(degrees, 100)
        degrees, minutes = divmod(degrees, 100)
    parts = [found[key] for key in "dms" if found[key]]
    whole = all(part.isdigit() for part in parts[:-1])
    if side not in _SIGNS or minutes >= 60 or seconds > 60 or not whole or text.endswith("-"):
        return np.inf
    negative = found["sign"] in ("-", "\u2212") or _SIGNS[side] < 0
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1)


def _with_other_fields(column: Column, degrees: np.ndarray, feedback: Feedback) -> np.ndarray:
    """Add ``lat_min`` and ``lat_sec`` to ``lat_deg``, with the sign that ``lat_dir`` gives."""
    own = set(words(column.name))
    stem, table = own - _DEGREES, column.table

    def sibling(*endings: str) -> Column | None:
        wanted = [stem | {ending} for ending in endings]
        name = next((n for n in table.columns if set(words(n)) in wanted), None)
        return None if name is None or name == column.name else table.column(name, name)

    if own & _DEGREES and not (degrees % 1 > 0).any():
        negative = np.signbit(degrees)
        for endings, share in ((("min", "minutes", "m"), 60), (("sec", "seconds", "s"), 3600)):
            if part := sibling(*endings):
                degrees = np.abs(degrees) + np.nan_to_num(read_numbers(part, feedback)) / share
                degrees = np.where(negative, -degrees, degrees)
                feedback.info(f"The field {quoted(part.name)} was added to {quoted(column.name)}.")
    if side := sibling("dir", "direction", "hem", "hemisphere", "ns", "ew"):
        codes, texts = side.distinct
        southern = np.array([text[:1].upper() in ("S", "W") for text in texts])[codes]
        degrees = np.where(southern, -np.abs(degrees), degrees)
    elif len(own) > 1 and own & {"w", "west", "south"} and not (degrees < 0).any():
        feedback.warn(f"{quoted(column.name)} counts west or south, so it was made negative.")
        degrees = -degrees
    return degrees
