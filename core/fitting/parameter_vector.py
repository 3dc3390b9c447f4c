"""The unknowns of a fit, each as a share of the interval that it may lie in."""

from __future__ import annotations

import math
from collections.abc import Sequence

_INSET = 0.01  # a search starts this far inside its bounds, on which its steps would vanish


class ParameterVector:
    """A point in the unit cube, read off one unknown at a time.

    An interval may depend on the values read before it, so that every point of the cube is a
    valid model, in any units. Without a point, it records the one that gives the wanted
    values.
    """

    def __init__(self, point: Sequence[float] | None = None) -> None:
        self.point = [] if point is None else list(point)
        self.names: list[str] = []

    def linear(self, name: str, low: float, high: float, wanted: float) -> float:
        low = min(low, high)
        if len(self.point) == len(self.names):
            share = (wanted - low) / (high - low) if high > low else 0.5
            self.point.append(min(max(share, _INSET), 1 - _INSET))
        share = self.point[len(self.names)]
        self.names.append(name)
        return min(low + share * (high - low), high)

    def logarithmic(
        self, name: str, low: float, high: float, wanted: float, knee: float = 0.0
    ) -> float:
        """Even steps in log(value + knee). A knee lets the interval start at zero."""
        start = low + knee
        span, place = math.log((high + knee) / start), math.log(max(wanted + knee, start) / start)
        return min(low + start * math.expm1(self.linear(name, 0.0, span, place)), high)
