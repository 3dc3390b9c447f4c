"""Tukey's median polish of the table of stations by times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.observations import Observations

MAX_SWEEPS = 10  # a polish settles in a few, but may then cycle for ever
SETTLED = 1e-3  # a sweep that lowers the sum of absolute residuals by a smaller share is the last


@dataclass(frozen=True, eq=False)
class TimeEffects:
    """What all stations have in common at each observed time."""

    times: np.ndarray
    effects: np.ndarray

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The effect at any time, and its error variance, which is zero at observed times.

        Other times are kriged with an exponential covariance, for which the two neighbouring
        times say all there is. Far from the data, the effect falls back to its mean.
        """
        mean, variance, decay = self._process
        after = np.searchsorted(self.times, times)
        padded = np.concatenate([[-np.inf], self.times, [np.inf]])
        anomalies = np.concatenate([[0], self.effects - mean, [0]])
        left = np.exp(-decay * np.round(times - padded[after], 7))
        right = np.exp(-decay * np.round(padded[after + 1] - times, 7))
        both = 1 - (left * right) ** 2
        value = left * (1 - right**2) * anomalies[after]
        value += right * (1 - left**2) * anomalies[after + 1]
        return mean + value / both, variance * (1 - left**2) * (1 - right**2) / both

    @cached_property
    def _process(self) -> tuple[float, float, float]:
        """Mean, variance and rate of decay, the last from the correlation of successive effects."""
        mean, variance = float(self.effects.mean()), float(self.effects.var())
        if not variance:
            return mean, variance, 1.0
        correlation = np.clip(1 - np.mean(np.diff(self.effects) ** 2) / (2 * variance), 0.01, 0.999)
        return mean, variance, float(-np.log(correlation) / np.median(np.diff(self.times)))


def polish(
    observations: Observations, kept: np.ndarray, donors: np.ndarray
) -> tuple[TimeEffects, np.ndarray]:
    """Time effects from the ``donors`` among the sites, and the level of every site.

    Only ``kept`` observations are read. A site without any has the level NaN.
    """
    table = np.full((len(observations.sites), len(observations.times)), np.nan)
    table[observations.site[kept], observations.time_index[kept]] = observations.value[kept]
    seen = ~np.isnan(table[donors]).all(axis=0)
    training = table[np.ix_(donors, seen)]
    present = ~np.isnan(training)
    effects, misfit = np.zeros(training.shape[1]), np.inf
    for _ in range(MAX_SWEEPS):
        levelled = training - _row_medians(training - effects)[:, None]
        effects = _row_medians(np.ascontiguousarray(levelled.T))
        previous, misfit = misfit, np.abs(levelled - effects).sum(where=present)
        if previous - misfit <= SETTLED * misfit:
            break
    shared = TimeEffects(observations.times[seen], effects - np.median(effects))
    return shared, _row_medians(table - shared.at(observations.times)[0])


def _row_medians(table: np.ndarray) -> np.ndarray:
    """Medians that skip NaN, many times as fast as `numpy.nanmedian`."""
    ordered, rows = np.sort(table, axis=1), np.arange(len(table))
    counts = np.count_nonzero(~np.isnan(table), axis=1)
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
