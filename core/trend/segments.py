"""The stretches of time in which a station's cycle and level stay the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.clock import MONTHS, SAME_TIME, SECONDS, Clock, Duration
from ..data.observations import Observations
from ..runtime.feedback import Feedback
from .recipe import WHOLE, Recipe

_YEARS = Clock("year")


@dataclass(frozen=True, eq=False)
class Segments:
    """Segment i runs from ``edges[i]`` up to, but without, ``edges[i + 1]``, in axis time."""

    clock: Clock
    edges: np.ndarray

    def __len__(self) -> int:
        return len(self.edges) - 1

    def index(self, times: np.ndarray) -> np.ndarray:
        """The segment that serves each time.

        A date beyond the segments takes the one that holds the same date in the nearest year, as
        January 1996 serves January 1997 in the Milan study, and else the last (or the first).
        """
        index = np.searchsorted(self.edges, times + SAME_TIME, side="right") - 1
        outside = (index < 0) | (index >= len(self))
        index = np.clip(index, 0, len(self) - 1)
        if self.clock.dated and len(self) > 1 and outside.any():
            index[outside] = self._same_season(times[outside], index[outside])
        return index

    def _same_season(self, times: np.ndarray, fallback: np.ndarray) -> np.ndarray:
        edges = _YEARS.to_axis(self.clock.to_instants(self.edges))
        years = _YEARS.to_axis(self.clock.to_instants(times)) + 1e-10
        back, forward = np.floor(years - edges[-1]) + 1, np.floor(years - edges[0])
        years -= np.where(years >= edges[-1], back, forward)
        index = np.searchsorted(edges, years, side="right") - 1
        return np.where((index >= 0) & (index < len(self)), index, fallback)


def plan_segments(
    observations: Observations, recipe: Recipe, shortest: float, feedback: Feedback
) -> Segments:
    """Cut the observed period as the recipe says.

    A first or last segment with less than ``shortest`` of data (axis units) joins its neighbour:
    a year of hours stamped at their end has one value in a thirteenth month.
    """
    clock, times = observations.clock, observations.times
    start, end = times[0], times[-1] + (observations.step or 100 * SAME_TIME)
    if recipe.boundaries:
        cuts = clock.to_axis(recipe.boundaries)
    elif recipe.segment is None or recipe.segment == WHOLE:
        cuts = np.empty(0)
    else:
        cuts = _regular_cuts(clock, start, end, recipe.segment)
    inner = cuts[(cuts > start + SAME_TIME) & (cuts < times[-1] + SAME_TIME)]
    if recipe.boundaries and (cuts[0] > end or cuts[-1] < start):
        feedback.warn("No boundary in SEGMENT lies within the data, so there is one segment.")
    before, after = cuts[cuts <= start + SAME_TIME], cuts[cuts >= times[-1] + SAME_TIME]
    edges = [before[-1] if len(before) else start, *inner, after[0] if len(after) else end]
    if len(edges) > 2 and end - edges[-2] < shortest - SAME_TIME:
        edges[-2:] = [end]
        feedback.info("The last segment is too short for a cycle, and joins the one before it.")
    if len(edges) > 2 and edges[1] - start < shortest - SAME_TIME:
        edges[:2] = [start]
        feedback.info("The first segment is too short for a cycle, and joins the one after it.")
    return Segments(clock, np.array(edges, dtype=float))


def _regular_cuts(clock: Clock, start: float, end: float, length: Duration) -> np.ndarray:
    """Months and years count from 1 January, shorter segments from the first midnight."""
    first = float(clock.to_instants(start))
    if clock.dated and length.unit in MONTHS:
        first = float(_YEARS.to_instants(np.floor(_YEARS.to_axis(first))))
    elif clock.dated:
        first -= first % SECONDS["day"]
    count = (end - float(clock.to_axis(first))) / clock.length(length)
    return clock.to_axis(clock.advance(first, length, np.arange(int(count) + 3)))
