"""Finds the pairs of observations that are near enough to fall into a lag class."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from .classes import Classes

_MOST_CELLS = 1000  # along one side, so that short lags cannot make the index huge


@dataclass(frozen=True, eq=False)
class Candidates:
    """Observations sorted by square cells as wide as the longest lag, and by time within each.

    The heads of a tail are then nine runs: the later observations, up to the longest time lag,
    in the cells around it. Every pair within reach is in exactly one run.
    """

    order: np.ndarray  # the observation at each place
    keys: np.ndarray  # cell × observations + observation, ascending
    spans: np.ndarray  # how many observations on the time lags reach
    neighbours: np.ndarray  # what the nine cells add to a key

    def runs(self, tails: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts and stops of the runs of some tails, each of shape (9, tails)."""
        keys = self.keys[tails] + self.neighbours[:, None]
        stops = np.searchsorted(self.keys, keys + self.spans[tails])
        return np.searchsorted(self.keys, keys, side="right"), stops

    def counts(self) -> np.ndarray:
        """The number of candidate heads of each tail."""
        parts = (self.runs(slice(i, i + 50_000)) for i in range(0, len(self.keys), 50_000))
        return np.concatenate([(stops - starts).sum(axis=0) for starts, stops in parts])


def find_candidates(observations: Observations, classes: Classes) -> Candidates:
    count, time = len(observations), observations.time
    places = observations.positions[:, :2]
    width = max(classes.space_edges[-1, 1], np.ptp(places, axis=0).max() / _MOST_CELLS)
    column, row = ((places - places.min(axis=0)) // width).astype(np.int64).T
    rows = row.max() + 3  # with a spare row either side, no cell is the neighbour of another twice
    keys = (column * rows + row) * count + np.arange(count)
    order = np.argsort(keys)
    spans = np.searchsorted(time, time + classes.time_edges[-1, 1], side="right") - np.arange(count)
    neighbours = np.add.outer(np.array([-1, 0, 1]) * rows, [-1, 0, 1]).ravel() * count
    return Candidates(order, keys[order], spans[order], neighbours)
