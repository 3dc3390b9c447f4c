"""The classes of distance, time lag and direction that pairs of observations fall into."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.clock import SAME_TIME
from ..data.frame import SAME_PLACE

_SLACK = 1e-9  # a pair on the edge of a class stays inside it, however it was rounded


@dataclass(frozen=True)
class Classes:
    """Lag classes, in metres, axis time and degrees clockwise from north.

    Space class 0 holds the pairs at one place, and class k is centred on (k − ½)·space_lag.
    Time class j is centred on j·time_lag. A class reaches one tolerance to either side of its
    centre and includes its upper end, so classes overlap when a tolerance is over half a lag.
    """

    space_lag: float
    space_lags: int
    space_tolerance: float
    time_lag: float
    time_lags: int
    time_tolerance: float
    azimuths: tuple[float, ...] = ()
    angle_tolerance: float = 90.0
    bandwidth: float = np.inf

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of directions, time classes and space classes."""
        return max(len(self.azimuths), 1), self.time_lags + 1, self.space_lags + 1

    @property
    def space_centres(self) -> np.ndarray:
        return np.maximum(np.arange(self.space_lags + 1) - 0.5, 0) * self.space_lag

    @property
    def time_centres(self) -> np.ndarray:
        return np.arange(self.time_lags + 1.0) * self.time_lag

    @property
    def space_edges(self) -> np.ndarray:
        """One row (lower, upper] for each space class."""
        edges = self.space_centres[:, None] + np.array([-1, 1]) * self.space_tolerance
        edges = np.maximum(edges + _SLACK * self.space_lag, SAME_PLACE)
        edges[0] = -1, SAME_PLACE
        return edges

    @property
    def time_edges(self) -> np.ndarray:
        """One row (lower, upper] for each time class. Only the first holds simultaneous pairs."""
        edges = self.time_centres[:, None] + np.array([-1, 1]) * self.time_tolerance
        edges = np.maximum(edges, 0) + SAME_TIME
        edges[0, 0] = -1
        return edges

    @property
    def sectors(self) -> np.ndarray:
        """One row for each direction: its east and north parts, and two limits on a lag's part
        across it: as a share of the lag's length, and in metres."""
        angles = np.radians(self.azimuths or (0.0,))
        share = np.sin(np.radians(self.angle_tolerance)) + _SLACK
        limits = np.tile([share, self.bandwidth * (1 + _SLACK)], (len(angles), 1))
        return np.column_stack([np.sin(angles), np.cos(angles), limits])

    def in_sectors(self, east: np.ndarray, north: np.ndarray) -> list[np.ndarray]:
        """For each direction, whether lags lie in it. A lag of zero lies in every direction."""
        length = np.hypot(east, north)
        return [
            (np.abs(east * y - north * x) <= np.minimum(share * length, width))
            | (length <= SAME_PLACE)
            for x, y, share, width in self.sectors
        ]

    def half_angles(self, distance: np.ndarray) -> np.ndarray:
        """The degrees to either side of a direction that pairs at a distance may lie."""
        sine = self.bandwidth / np.fmax(distance, SAME_PLACE)
        return np.minimum(self.angle_tolerance, np.degrees(np.arcsin(np.minimum(sine, 1))))
