"""Isolines and filled classes for every band of a stack, traced by matplotlib's contourpy."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.numerals import parse_number
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from ..runtime.limits import require_within
from .grid import Tile, apply
from .period import Period
from .rounding import round_size
from .stack import StoredStack

_USUAL_LEVELS, _MOST_LEVELS = 10, 500
_MOST_CORNERS = 50_000_000  # 800 MB
_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Contours:
    """Shapes as well-known binary, each with its band and its ``level``.

    A filled class reaches from its level to ``upper``. An outermost one has NaN for its open end.
    """

    shapes: list[bytes]
    band: np.ndarray
    level: np.ndarray
    upper: np.ndarray | None

    def columns(self, period: Period) -> dict[str, np.ndarray]:
        """A shape stands until the next band starts."""
        edges = np.append(period.starts, period.ends[-1])
        edges = np.round(edges * 1000).astype("datetime64[ms]") if period.clock.dated else edges
        columns = {"time": edges[self.band], "level": self.level, "time_end": edges[self.band + 1]}
        return columns if self.upper is None else {**columns, "upper": self.upper}


def parse_levels(text: str | None) -> list[float]:
    levels = [parse_number(part) for part in re.split(r"[;,\s]+", text or "") if part]
    if None in levels:
        raise ChronoKrigeError(f"LEVELS cannot be '{text}'; give numbers such as 10, 20, 50.")
    return sorted({level for level in levels if level is not None})


def check_choice(interval: float | None, levels: Sequence[float]) -> None:
    if interval is not None and levels:
        raise ChronoKrigeError("Both INTERVAL and LEVELS are given; keep one of them.")
    if interval is not None and not 0 < interval < math.inf:
        raise ChronoKrigeError(f"INTERVAL is {interval:g}; give a number above zero.")


def trace(
    stack: StoredStack,
    interval: float | None,
    levels: Sequence[float],
    filled: bool,
    feedback: Feedback,
) -> Contours:
    """All bands share their levels: those given, or the multiples of an interval."""
    from contourpy import contour_generator

    check_choice(interval, levels)
    if min(stack.grid.rows, stack.grid.columns) < 2:
        raise ChronoKrigeError("The stack has one row or column only; map it with smaller cells.")
    chosen = list(levels) or _even_levels(stack, interval, feedback.part(0, 0.2))
    edges = [-math.inf, *chosen, math.inf]
    shapes, rows, size = [], [], 0
    for band, values in enumerate(_bands(stack, feedback.part(0.2, 1))):
        tracer = contour_generator(z=values, line_type="Separate", fill_type="OuterOffset")
        for low, high in zip(edges, edges[1:]) if filled else zip(chosen, chosen):
            found = _areas(stack, tracer, low, high) if filled else _lines(stack, tracer, low)
            shapes += found
            rows += [(band, low, high)] * len(found)
            size += sum(map(len, found))
        require_within(size // 16, _MOST_CORNERS, "The result", "corners", "give fewer levels")
    if not shapes:
        raise ChronoKrigeError("No value of the stack crosses a level; change LEVELS or INTERVAL.")
    band_of, lower, upper = np.where(np.isinf(rows), np.nan, rows).T
    return Contours(shapes, band_of.astype(int), lower, upper if filled else None)


def _even_levels(stack: StoredStack, interval: float | None, feedback: Feedback) -> list[float]:
    ends = np.array(
        [(np.fmin.reduce(v, None), np.fmax.reduce(v, None)) for v in _bands(stack, feedback)]
    )
    low, high = np.fmin.reduce(ends, None), np.fmax.reduce(ends, None)
    if not high > low:
        raise ChronoKrigeError("The stack has no two different values, and so no contours.")
    if interval is None:
        interval = round_size((high - low) / _USUAL_LEVELS)
        feedback.info(f"The levels lie {interval:g} apart; INTERVAL or LEVELS sets others.")
    require_within((high - low) // interval, _MOST_LEVELS, "The result", "levels", "raise INTERVAL")
    multiples = range(math.floor(low / interval) + 1, math.ceil(high / interval))
    return [float(f"{number * interval:.12g}") for number in multiples]


def _bands(stack: StoredStack, feedback: Feedback) -> Iterator[np.ndarray]:
    count, rows, columns = stack.grid.shape
    size, window = max(_VALUES_AT_ONCE // (rows * columns), 1), Tile(0, 0, rows, columns).window
    for first in range(0, count, size):
        for band, values in enumerate(
            stack.raster.read(range(first, min(first + size, count)), window), first
        ):
            feedback.progress(band / count)
            yield values


def _lines(stack: StoredStack, tracer: Any, level: float) -> list[bytes]:
    lines = (line for line in tracer.lines(level) if np.ptp(line, axis=0).any())
    return [struct.pack("<BI", 1, 2) + _points(stack, line) for line in lines]


def _areas(stack: StoredStack, tracer: Any, low: float, high: float) -> list[bytes]:
    """One multipolygon, or none."""
    polygons = []
    for points, offsets in zip(*tracer.filled(max(low, -1e300), min(high, 1e300))):
        rings = [_points(stack, ring) for ring in np.split(points, offsets[1:-1])]
        polygons.append(struct.pack("<BII", 1, 3, len(rings)) + b"".join(rings))
    return [struct.pack("<BII", 1, 6, len(polygons)) + b"".join(polygons)] if polygons else []


def _points(stack: StoredStack, cells: np.ndarray) -> bytes:
    """A value stands at the centre of its cell."""
    coordinates = np.column_stack(apply(stack.grid.affine, cells[:, 0] + 0.5, cells[:, 1] + 0.5))
    return struct.pack("<I", len(cells)) + coordinates.astype("<f8").tobytes()
