"""How much each class of a sample variogram counts in a fit."""

from __future__ import annotations

import numpy as np

from ..variogram.sample import SampleVariogram

_LEAST_GAMMA = 0.01  # of the mean; keeps a class at zero from taking all the weight
_PAIRS_FOR_HALF_WEIGHT = 200  # a marginal with so few pairs is only known to about a tenth


def class_weights(sample: SampleVariogram, gamma: np.ndarray) -> np.ndarray:
    """Weights for squared differences from classes whose true values are about ``gamma``.

    They are Cressie's (1985) pairs / γ², divided by 1 + r², where r counts the classes from the
    origin, because kriging depends most on short lags. The two marginals and the classes between
    them then get equal shares, or the many pairs in between would drown out the marginals. The
    weighted sum of squares is a mean squared relative misfit.
    """
    steps = np.hypot(_rank(sample.space_lag), _rank(sample.time_lag))
    weights = sample.pairs / (1 + steps**2)
    group = np.where(sample.space_lag == 0, 0, np.where(sample.time_lag == 0, 1, 2))
    pairs = np.bincount(group, sample.pairs)[group]
    weights *= pairs / (pairs + _PAIRS_FOR_HALF_WEIGHT) / np.bincount(group, weights)[group]
    floor = _LEAST_GAMMA * sample.gamma.mean() or 1.0
    return weights / weights.sum() / np.maximum(gamma, floor) ** 2


def _rank(centres: np.ndarray) -> np.ndarray:
    return np.unique(centres, return_inverse=True)[1]
