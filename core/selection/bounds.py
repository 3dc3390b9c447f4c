"""Finds the least and the greatest value that is possible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from .overrides import Overrides

# A pile holds this share of the readings, and comes from several stations, unlike a stuck sensor.
_PILE, _PILE_READINGS, _PILE_STATIONS = 0.01, 10, 3
_TRACE_CODES = 2  # distinct negative values, such as −0.1 and −1
_FEWEST_AMOUNTS = 10  # distinct values; with fewer they are classes, each of which is a pile
_MOST_BEYOND = 0.1  # of the distinct values; more than that are no overshoot of a sensor


def with_bounds(overrides: Overrides, observations: Observations) -> Overrides:
    """The overrides with the bounds that the values show, where none is given."""
    values, minimum, maximum = np.unique(observations.value), overrides.minimum, overrides.maximum
    if minimum is not None and np.mean(values < minimum) > _MOST_BEYOND:
        raise ChronoKrigeError(
            f"Many readings lie below MINIMUM, down to {values[0]:g}; lower it, or omit it."
        )
    if maximum is not None and np.mean(values > maximum) > _MOST_BEYOND:
        raise ChronoKrigeError(
            f"Many readings lie above MAXIMUM, up to {values[-1]:g}; raise it, or omit it."
        )
    lowest, highest = find_bounds(observations)
    if minimum is None and not overrides.allow_negative and (lowest or 0) != maximum:
        minimum = lowest
    return replace(overrides, minimum=minimum, maximum=highest if maximum is None else maximum)


def find_bounds(observations: Observations) -> tuple[float | None, float | None]:
    """The ends of the values, where readings pile up against them. Zero is the least of values
    that are never negative, or only as a code for a trace among many zeros."""
    values, counts = np.unique(observations.value, return_counts=True)

    def piles_up(place: int, inwards: int) -> bool:
        """A free tail thins out quickly, so its last value is far rarer than the one before."""
        if len(values) < _FEWEST_AMOUNTS or 2 * counts[place] < counts[place + inwards]:
            return False
        stations = np.unique(observations.site[observations.value == values[place]])
        enough = max(_PILE * len(observations), _PILE_READINGS)
        return bool(counts[place] >= enough and len(stations) >= _PILE_STATIONS)

    highest = float(values[-1]) if piles_up(-1, -1) else None
    negatives = int(np.searchsorted(values, 0))
    if negatives <= _TRACE_CODES and 0 in values:
        is_commonest = counts[negatives:].argmax() == 0
        if is_commonest and piles_up(negatives, 1):
            return 0.0, highest
    if observations.limit is None and piles_up(0, 1):
        return float(values[0]), highest
    return (None if negatives else 0.0), highest
