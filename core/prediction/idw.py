"""Inverse distance weighting (Shepard 1968): the yardstick that kriging has to beat."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..data.clock import SAME_TIME
from ..data.frame import SAME_PLACE
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.estimates import TOO_FEW, Estimates, Holdout, Query
from ..kriging.neighbourhood import Neighbourhood
from ..kriging.plan import MOST_STATIONS, NEAREST_READINGS, describe, limit_search, window_length
from ..kriging.search import Neighbours, NeighbourSearch
from ..model.settings import Settings
from ..runtime.blas import matmul
from ..runtime.feedback import Feedback
from ..trend.trend import Trend
from .chain import Chain

MAX_POWER = 20  # already the nearest reading alone; the weights of more could overflow


@dataclass(frozen=True)
class Weighting:
    """Weights fall as distance to the ``power``. Only the neighbourhood of ``settings`` applies."""

    power: float = 2.0
    settings: Settings = Settings()

    def __post_init__(self) -> None:
        if not 0 <= self.power <= MAX_POWER:
            raise ChronoKrigeError(f"POWER is {self.power:g}; make it from 0 to {MAX_POWER}.")


class InverseDistance:
    """Averages the readings of a target's own time, or of a window around it."""

    def __init__(
        self,
        observations: Observations,
        weighting: Weighting | None = None,
        trend: Trend | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        weighting, feedback = weighting or Weighting(), feedback or Feedback()
        self.observations, self._power = observations, weighting.power
        self._chain = Chain(replace(observations, mean=None), trend=trend, feedback=feedback)
        self._values = self._chain.residuals.value
        self._rules = _choose_neighbourhood(observations, weighting.settings)
        self._search = NeighbourSearch(observations, self._rules)
        neighbourhood = describe(self._rules, observations)
        feedback.info(f"Inverse distance weights of power {self._power:g}: {neighbourhood}.")

    shares_out = False

    @property
    def is_fast(self) -> bool:
        return self._rules.is_global and self._rules.least == 1

    def check_times(self, times: np.ndarray, feedback: Feedback) -> None:
        """Count the times that have no readings of their own, and so repeat the nearest."""
        observed, times = self.observations.times, np.unique(times)
        reach = self._rules.window + SAME_TIME
        spans = np.searchsorted(observed, [times - reach, times + reach])
        if silent := np.count_nonzero(spans[0] == spans[1]):
            feedback.warn(
                f"{silent:,} of the {len(times):,} times have no readings, and repeat the nearest "
                "time that has; kriging can estimate between and beyond the observed times."
            )

    def predict(
        self, query: Query, mean: np.ndarray | None = None, intervals: bool = False
    ) -> Estimates:
        """The field `estimate`, and with a trend its parts `trend` and `residual`."""
        if query.crossed and self.is_fast and not query.diagnose:
            estimates = self._average_crossed(query)
        else:
            listed = query.flattened()
            found, fold = self._search.around(listed), np.zeros(len(listed.times), dtype=int)
            estimates = self._average(listed, found, self._values[None], fold)
            estimates = estimates.reshaped(query.shape)
        if added := self._chain.trend_at(query):
            trend = np.broadcast_to(added[0], query.shape)
            residual = estimates["estimate"]
            estimates.fields |= {"estimate": trend + residual, "trend": trend, "residual": residual}
        return estimates

    def leave_out(self, holdout: Holdout) -> Estimates:
        query, found = holdout.query(self.observations), self._search.without(holdout)
        return self._average(query, found, holdout.values, holdout.fold[holdout.chosen])

    def _weights(self, distances: np.ndarray) -> np.ndarray:
        """A reading at the target itself outweighs all others."""
        weights = (np.maximum(distances, SAME_PLACE) / 1000) ** -self._power
        weights[distances <= SAME_PLACE] = 1e200
        weights[np.isinf(distances)] = 0
        return weights

    def _average(
        self, query: Query, found: Iterable[Neighbours], values: np.ndarray, fold: np.ndarray
    ) -> Estimates:
        estimates = Estimates(query.shape)
        for neighbours in found:
            weights = self._weights(self._search.distances(neighbours, query.positions))
            total = (weights * values[fold[neighbours.targets, None], neighbours.found]).sum(axis=1)
            fields = self._search.describe(neighbours, query.positions) if query.diagnose else {}
            fields["estimate"] = total / np.where(neighbours.readings, weights.sum(axis=1), np.nan)
            estimates.insert(neighbours.targets, Estimates((), fields))
            estimates.faults[TOO_FEW] += np.count_nonzero(neighbours.readings == 0)
        return estimates

    def _average_crossed(self, query: Query) -> Estimates:
        observations = self.observations
        windows = self._rules.windows(observations.times, query.times, query.support.times)
        spans = np.searchsorted(observations.time, windows)
        sites = np.unique(observations.site[spans.min() : spans.max()])
        sums, counts = np.zeros((2, len(query.times), len(sites)))
        for row, (first, end) in enumerate(spans.T):
            column = np.searchsorted(sites, observations.site[first:end])
            sums[row] = np.bincount(column, self._values[first:end], len(sites))
            counts[row] = np.bincount(column, minlength=len(sites))
        estimates, step = Estimates(query.shape), max(1, 1_000_000 // len(sites))
        for start in range(0, len(query.positions), step):
            cells = slice(start, start + step)
            distances = cdist(observations.sites.positions[sites], query.positions[cells])
            weights = self._weights(distances)
            estimates.allocate("estimate")[:, cells] = matmul(sums, weights) / matmul(
                counts, weights
            )
        return estimates


def _choose_neighbourhood(observations: Observations, settings: Settings) -> Neighbourhood:
    """Each time alone where readings share their times, else a window of about fifty readings."""
    window = window_length(settings, observations)
    if window is None and observations.design.has_surveys:
        window = 0.0
    elif window is None:
        window = float(np.ptp(observations.time)) * NEAREST_READINGS / len(observations) / 2
        window = float(f"{window:.2g}")
    stations = settings.neighbours
    if stations is None:
        times = observations.times
        reach = np.searchsorted(
            observations.time, [times - window, np.nextafter(times + window, math.inf)]
        )
        crowded = min(np.diff(reach, axis=0).max(), len(observations.sites)) > MOST_STATIONS
        stations = NEAREST_READINGS if crowded else 0
    return limit_search(Neighbourhood(stations, window), settings)
