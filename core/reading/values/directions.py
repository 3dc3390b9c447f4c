"""Compass directions, which cannot be averaged as numbers: 350° and 10° do not give 180°."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...choices import DIRECTIONS
from ...data.observations import Observations
from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..names import DIRECTION
from ..table import quoted

_NORTHERLY = 0.05  # of the values lie within 30° on each side of north, if they wrap around there
_CLOSER = 0.3  # the ratio of squared differences around the circle to plain ones; noise has 0.5


def of_directions(readings: Observations, wanted: str | None, feedback: Feedback) -> Observations:
    """The ``wanted`` part of directions. Without one, values that are directions are refused."""
    if wanted not in (None, *DIRECTIONS):
        raise ChronoKrigeError(f"DIRECTION is '{wanted}'; choose one of {', '.join(DIRECTIONS)}.")
    name = quoted(readings.name)
    if wanted is None and _are_directions(readings):
        raise ChronoKrigeError(
            f"The values of {name} look like compass directions, which cannot be averaged: the "
            "mean of 350° and 10° would be south. Run twice, with DIRECTION=east and with "
            "DIRECTION=north. The direction is then degrees(atan2(east, north)), plus 360 if that "
            "is negative. If the values are no directions, set DIRECTION=number."
        )
    if wanted in (None, "number"):
        return readings
    part = np.sin if wanted == "east" else np.cos
    feedback.info(f"The values are the {wanted} part of the directions in {name}, from −1 to 1.")
    values, renamed = part(np.radians(readings.value)), f"{readings.name} ({wanted})"
    return replace(readings, value=values, name=renamed, unit=None, limit=None)


def _are_directions(readings: Observations) -> bool:
    """Whether values from 0 to 360 pass through north, by their name or by their neighbours."""
    values = readings.value
    if values.min() < 0 or values.max() > 360 or np.ptp(values) <= 180:
        return False
    if DIRECTION.mentions(readings.name):
        return True
    if min(np.mean(values < 30), np.mean(values > 330)) < _NORTHERLY:
        return False
    plain = np.abs(np.diff(values[np.lexsort((readings.site, readings.time))]))
    return bool(np.sum(np.minimum(plain, 360 - plain) ** 2) < _CLOSER * np.sum(plain**2))
