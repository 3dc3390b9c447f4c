"""Which observations serve a target: the nearest stations, through a window of time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..data.clock import SAME_TIME


@dataclass(frozen=True)
class Neighbourhood:
    """The nearest ``stations`` (0 is all) with a reading in the window, and all those readings.

    With a ``space_per_time``, in metres for each unit of time, a station is as far as its nearest
    reading in space and time together, and gives its ``per_station`` nearest readings only.

    The window of a forecast grows with its lead, up to ``widest``: a local mean from the last few
    readings alone would carry their anomaly on for ever.
    """

    stations: int = 0
    window: float = math.inf
    radius: float = math.inf
    least: int = 1
    per_sector: int = 0
    space_per_time: float = 0.0
    per_station: int = 0
    widest: float = 0.0

    @property
    def is_global(self) -> bool:
        """Whether every place has the same neighbours."""
        return not (self.stations or self.per_sector) and math.isinf(self.radius)

    def windows(self, observed: np.ndarray, times: np.ndarray, span: np.ndarray) -> np.ndarray:
        """The first and last time of each target's window, as two rows.

        ``observed`` are the data's times, ascending. ``span`` holds the offsets of a block in
        time, which widen the window.
        """
        middle = times + (span.max() + span.min()) / 2
        padded = np.concatenate([[-np.inf], observed, [np.inf]])
        before = padded[np.searchsorted(observed, middle + SAME_TIME)]
        after = padded[np.searchsorted(observed, middle - SAME_TIME) + 1]
        return self._around(middle, before, after, float(np.ptp(span)) / 2)

    def windows_without(self, times: np.ndarray, keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The windows of some observations, once those that share their key are gone.

        ``times`` and ``keys`` are those of all the observations, in order of time.
        """
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        run, own = np.searchsorted(starts, rows, "right") - 1, times[rows]
        before = np.append(-np.inf, times[starts[1:] - 1])[run]
        after = np.append(times[starts[1:]], np.inf)[run]
        shared = (before == own) | (after == own)
        return self._around(own, np.where(shared, own, before), np.where(shared, own, after))

    def _around(
        self, times: np.ndarray, before: np.ndarray, after: np.ndarray, margin: float = 0.0
    ) -> np.ndarray:
        """A target outside the observed period, or in an outage, takes the nearest window."""
        nearest = np.where(times - before <= after - times + SAME_TIME, before, after)
        lead, reach = np.abs(nearest - times), self.window + margin + SAME_TIME
        moved = (np.isinf(before) | np.isinf(after) | (lead > reach)) & np.isfinite(nearest)
        centres = np.where(moved, nearest, times)
        reaches = np.maximum(reach, np.minimum(lead, self.widest) + SAME_TIME)
        return np.array([centres - reaches, centres + reaches])
