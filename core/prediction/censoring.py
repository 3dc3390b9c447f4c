"""Stands a number in for each reading that is only known to lie below a detection limit.

`substitute` needs no model, so it serves fitting and the jack-knife. `impute` then improves on
it for estimates: each such reading becomes its expected value, given its neighbours and that it
lies below its limit (the expectation step of the EM algorithm). None is put below the lowest
value in the data. Nothing tells how far under the lowest limit a clean well lies, and letting
those values sink makes the next trace in the same well a gross error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from ..data.observations import Observations
from ..kriging.estimates import Estimates, Holdout

_SWEEPS = 8  # enough for a run of censored readings to settle
_DAMPING = 0.7  # of each change, since neighbours that all move at once would overshoot


def substitute(observations: Observations) -> Observations:
    """The observations with plain numbers in place of the censored ones.

    A reading of <50 in a well that otherwise has 2 and <1 is not 25. It becomes the geometric
    mean of its station's readings that are known to be under its limit, or of all such readings
    if the station has no others. Where there are none, it stays at half the limit.
    """
    if observations.limit is None:
        return observations
    limit, site, values = observations.limit, observations.site, observations.value.copy()
    readings = np.bincount(site)
    for level in np.unique(limit[np.isfinite(limit)]):
        under = (np.fmax(limit, values) < level) & (values > 0)
        if under.any():
            logs, rows = np.log(values[under]), np.flatnonzero(limit == level)
            count = np.bincount(site[under], minlength=len(readings))[site[rows]]
            total = np.bincount(site[under], logs, len(readings))[site[rows]]
            otherwise = np.where(readings[site[rows]] > 1, np.log(level / 2), logs.mean())
            values[rows] = np.exp(np.where(count > 0, total / np.maximum(count, 1), otherwise))
    return replace(observations, value=values, limit=None)


def imputable(observations: Observations) -> tuple[np.ndarray, np.ndarray] | None:
    """The least and the most that each reading may become; NaN for those that stay as they are."""
    if observations.limit is None:
        return None
    lowest = observations.value.min()
    limit = np.where(observations.limit > 2 * lowest, observations.limit, np.nan)
    return None if np.isnan(limit).all() else (np.full(len(limit), lowest), limit)


def impute(
    values: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    leave_out: Callable[[Holdout], Estimates],
) -> np.ndarray:
    """Residuals in which each censored one is its expectation under its limit.

    ``bounds`` are those of `imputable`, as residuals. ``leave_out`` kriges from the others.
    """
    rows, keys = np.flatnonzero(np.isfinite(bounds[1])), np.arange(len(values))
    values, lowest, limit = values.copy(), bounds[0][rows], bounds[1][rows]
    for _ in range(_SWEEPS):
        kriged = leave_out(Holdout("observation", keys, rows, values[None].copy(), 0 * keys))
        mean = kriged.allocate("estimate")
        deviation = np.sqrt(np.maximum(kriged.allocate("variance"), 1e-12))
        score = np.clip((limit - mean) / deviation, -30, 30)
        hazard = np.exp(-np.square(score) / 2 - log_ndtr(score)) / np.sqrt(2 * np.pi)
        expected = np.clip(mean - deviation * hazard, lowest, limit)
        values[rows] += _DAMPING * np.nan_to_num(expected - values[rows])
    return values
