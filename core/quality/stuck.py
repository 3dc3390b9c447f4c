"""Sensors that repeat one value."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from .outliers import has_floor

_SHORTEST_RUN = 6  # readings; shorter runs come from rounding and from gaps that were filled
_CHANCE = 1e-3  # of finding one such run in a sound series of that length
_PRIOR_READINGS = 10  # the weight of the general rate of repeats in that of one value
_LIMIT_SHARE = 0.03  # a lowest value that other stations read this often is a detection limit
_STICKY = 0.5  # a value that other stations repeat this often is a limit of the instrument


def find_stuck(observations: Observations, expected: np.ndarray) -> np.ndarray:
    """A mask of the runs of one value that are too long for chance, while ``expected`` moves.

    Chance is the rate at which the station repeats itself outside the run, or at which other
    stations repeat that value, whichever is higher. Dry spells and non-detects are never stuck.
    """
    order = np.argsort(observations.site, kind="stable")
    site, value = observations.site[order], observations.value[order]
    starts = np.flatnonzero(np.append(True, (np.diff(site) != 0) | (np.diff(value) != 0)))
    length = np.diff(starts, append=len(order))
    site, value = site[starts], value[starts]
    readings = np.bincount(site, length)[site]
    own = (np.bincount(site, length - 1)[site] - (length - 1) + 1) / (readings - length + 2)
    elsewhere = _rate_at_other_stations(site, value, length)
    chance = readings * np.maximum(own, elsewhere) ** (length - 1)
    is_stuck = (length >= _SHORTEST_RUN) & (chance < _CHANCE) & (elsewhere < _STICKY)
    is_lowest = value == np.quantile(observations.value, 0.01, method="higher")
    at_floor = np.bincount(site, length * is_lowest)
    is_stuck &= ~is_lowest | (at_floor.sum() - at_floor[site] < _LIMIT_SHARE * len(order))
    if has_floor(observations):
        # Detection limits differ between stations and years, but lie among the lower values.
        single = value[(length == 1) & (value > value.min())]
        is_stuck &= value > (np.median(single) if len(single) else np.inf)
    if observations.limit is not None:
        is_stuck &= np.isnan(observations.limit[order[starts]])
    stuck = np.zeros(len(order), dtype=bool)
    rounding = {one: _rounding(value[site == one]) for one in np.unique(site[is_stuck])}
    for one, start, count in zip(site[is_stuck], starts[is_stuck], length[is_stuck]):
        rows = order[start : start + count]
        # Rounding can hide a small change. No change at all means that there are no neighbours.
        stuck[rows] = not 0 < np.ptp(expected[rows]) <= 3 * rounding[one]
    return stuck


def _rate_at_other_stations(site: np.ndarray, value: np.ndarray, length: np.ndarray) -> np.ndarray:
    """For each run, how often its value is followed by itself at the other stations."""
    kind = np.unique(value, return_inverse=True)[1]
    pair = np.unique(kind * (site.max() + 1) + site, return_inverse=True)[1]

    def elsewhere(counts: np.ndarray) -> np.ndarray:
        return np.bincount(kind, counts)[kind] - np.bincount(pair, counts)[pair]

    # A long run counts as a short one, or two sensors that stick at zero would excuse each other.
    capped = np.minimum(length, _SHORTEST_RUN)
    general = 1 - len(capped) / capped.sum()
    repeats = elsewhere(capped - 1) + _PRIOR_READINGS * general
    return repeats / (elsewhere(capped) + _PRIOR_READINGS)


def _rounding(values: np.ndarray) -> float:
    """The least difference between two of a station's values."""
    steps = np.diff(np.unique(values))
    return float(steps.min()) if len(steps) else 0.0
