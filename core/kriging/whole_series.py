"""Sends each target to the whole series or to its window of time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..data.clock import SAME_TIME
from .estimates import Estimates, Holdout, Query
from .network import Network
from .patches import Patches
from .smoother import Smoother

# The smoother's cost grows with the cube of the stations that are read at once, or with their
# square if they take turns. Beyond these counts, patches are the cheaper.
_MOST_TOGETHER, _MOST_IN_TURN = 100, 250
_PATCH = 72  # over twice a cluster, so that a station at its edge has neighbours beyond


class WholeSeries:
    """The whole series serves stations, forecasts, and times at which the network was down.

    Where stations take turns it serves every point, since no window holds them all. The rest, and
    every diagnostic, comes from ``windowed``.
    """

    def __init__(self, windowed: Network | Patches) -> None:
        self.windowed, self.observations, self.plan = windowed, windowed.observations, windowed.plan
        most = _MOST_TOGETHER if self.observations.is_panel else _MOST_IN_TURN
        self.series: Smoother | Patches[Smoother] = (
            Smoother(self.observations, self.plan)
            if self.observations.site_count <= most
            else Patches(self.observations, self.plan, Smoother, _PATCH)
        )

    def krige(self, query: Query) -> Estimates:
        if len(query.support.points) > 1:
            return self.windowed.krige(query)
        late = self._is_unobserved(query.times)
        if late.all() and not query.diagnose:
            return self.series.krige(query)
        estimates = self.windowed.krige(query)
        at_station = np.isin(self.observations.sites.at(query.positions), self._stations)
        places = np.flatnonzero(at_station if query.crossed else at_station | late)
        if len(places):
            estimates.insert((..., places), self.series.krige(query.select(places)))
        if query.crossed and late.any():
            estimates.insert(late, self.series.krige(query.at_times(late)))
        return estimates

    def leave_out(self, holdout: Holdout) -> Estimates:
        """A station that is left out becomes a place on the map, with that place's window."""
        if holdout.scheme == "station" or self.plan.filter_nugget:
            return self.windowed.leave_out(holdout)
        estimates = self.series.leave_out(holdout)
        if holdout.diagnose:
            estimates.fields = self.windowed.leave_out(holdout).fields | estimates.fields
        return estimates

    @cached_property
    def _stations(self) -> np.ndarray:
        return np.unique(self.observations.site)

    def _is_unobserved(self, times: np.ndarray) -> np.ndarray:
        """Whether each time lies outside the period, or in a gap of the whole network."""
        if not self.observations.is_panel:
            return np.ones(len(times), dtype=bool)
        observed = np.concatenate([[-np.inf], self.observations.times, [np.inf]])
        before = observed[np.searchsorted(observed, times + SAME_TIME) - 1]
        after = observed[np.searchsorted(observed, times - SAME_TIME)]
        return after - before > 1.5 * self.observations.interval
