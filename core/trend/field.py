"""A trend laid over one data set: taken off its values, and added back anywhere."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..data.observations import Observations
from ..runtime.feedback import Feedback
from .interpolation import Interpolator, fit_interpolator
from .matching import check_times, match_stations, plane_map
from .polish import TimeEffects
from .stations import StationTable
from .trend import Trend

SAMPLE_TIMES = 240  # at which the interpolator is tuned: ten for each hour of a daily cycle
CHUNK = 2_000_000  # numbers in one temporary matrix: 16 MB
_GOLDEN = (np.sqrt(5) - 1) / 2


class TrendField:
    """Evaluates a trend in the frame and on the clock of some observations.

    The observations need not be those that the trend was fitted to. At a station the field is
    that station's trend; between stations it is interpolated, and the variance that comes with
    each value is the error variance of that interpolation. It can be pickled, and used from
    several threads.
    """

    def __init__(
        self, trend: Trend, observations: Observations, feedback: Feedback | None = None
    ) -> None:
        feedback = feedback or Feedback()
        check_times(trend, observations, feedback)
        self.trend = trend
        self._observations = observations
        self._to_trend_plane = plane_map(trend, observations)
        self._positions, self._station_of_site = match_stations(trend, observations, feedback)

    @cached_property
    def observed(self) -> np.ndarray:
        """The trend under each observation."""
        return self.at_sites(self._observations.site, self._observations.time)[0]

    @property
    def residuals(self) -> Observations:
        """The observations less the trend."""
        return self._observations.with_values(self._observations.value - self.observed)

    def at_sites(self, site: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trend and its variance at pairs of a site of the observations and a time."""
        return self._at_places(
            self._observations.sites.positions, self._station_of_site, site, times
        )

    def at_points(self, positions: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trend and its variance (n,) at pairs of a position (n, 3) and a time (n,)."""
        places, place = positions, np.arange(len(positions))
        if self.trend.table is not None:
            _, first, place = np.unique(
                positions[:, 0] + 1j * positions[:, 1], return_index=True, return_inverse=True
            )
            places = positions[first]
        return self._at_places(places, np.full(len(places), -1), place, times)

    def at_cells(self, positions: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trend and its variance at n positions by m times, each broadcastable to (m, n)."""
        times = self._trend_times(times)
        value, variance = self._shared(positions[None], times[:, None])
        if self.trend.table is None:
            return value, variance
        series = self.trend.table.series(times)
        own, error = np.empty((len(times), len(positions))), np.empty(len(positions))
        size = max(1, CHUNK // series.shape[1])
        for start in range(0, len(positions), size):
            part = slice(start, start + size)
            estimates, error[part] = self.interpolator.interpolate(positions[part], series.T)
            own[:, part] = estimates.T
        if self.trend.shared is not None:
            own += value
        return own, variance + error

    @cached_property
    def interpolator(self) -> Interpolator:
        """How the stations' part is carried to other places."""
        first, last = self.trend.span
        # Multiples of the golden ratio spread over the span without locking on to any cycle.
        times = first + (last - first) * (np.arange(SAMPLE_TIMES) * _GOLDEN % 1)
        table = self.trend.table
        series = np.empty((0, 0)) if table is None else table.series(times)
        return fit_interpolator(self._positions, series)

    def _at_places(
        self, places: np.ndarray, station: np.ndarray, place: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """``station`` is the table's row for each of the places, or -1 to interpolate."""
        times = self._trend_times(times)
        value, variance = np.zeros(len(times)), np.zeros(len(times))
        if self.trend.shared is not None:
            shared, error = self._shared(places[place], times)
            value, variance = value + shared, variance + error
        if self.trend.table is not None:
            known = station[place] >= 0
            value[known] += self.trend.table.at(station[place[known]], times[known])
            if not known.all():
                own, error = self._between(self.trend.table, places, place[~known], times[~known])
                value[~known] += own
                variance[~known] += error
        return value, variance

    def _between(
        self, table: StationTable, places: np.ndarray, place: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Interpolate the table once for each distinct place, then read it at the times."""
        used, place = np.unique(place, return_inverse=True)
        value, variance = np.empty(len(times)), np.empty(len(times))
        known = table.as_rows()
        size = max(1, CHUNK // sum(known.shape))
        for start in range(0, len(used), size):
            part = places[used[start : start + size]]
            estimates, error = self.interpolator.interpolate(part, known)
            rows = np.flatnonzero((place >= start) & (place < start + size))
            value[rows] = table.with_rows(estimates).at(place[rows] - start, times[rows])
            variance[rows] = error[place[rows] - start]
        return value, variance

    def _shared(self, positions: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared, zero = self.trend.shared, np.zeros((1,) * times.ndim)
        if shared is None:
            return zero, zero
        if isinstance(shared, TimeEffects):
            return shared.at(times)
        return shared.at(*self._to_trend_plane.apply(positions), times), zero

    def _trend_times(self, times: np.ndarray) -> np.ndarray:
        clock = self._observations.clock
        if clock == self.trend.clock:
            return np.asarray(times, dtype=float)
        return self.trend.clock.to_axis(clock.to_instants(times))
