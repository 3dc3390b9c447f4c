"""The measures of dissimilarity, each from sums over the pairs of a lag class.

In a pair the earlier value is the *tail* and the later one the *head*. With d = head − tail:

=================  ==================================================
classical          mean(d²) / 2
cressie-hawkins    mean(√|d|)⁴ / (2·(0.457 + 0.494/pairs))
madogram           mean(|d|) / 2
rodogram           mean(√|d|) / 2
covariogram        mean(tail·head) − mean(tail)·mean(head)
correlogram        that covariance / (stddev(tail)·stddev(head))
=================  ==================================================
"""

from __future__ import annotations

import math

import numpy as np

from ..choices import ESTIMATORS
from ..errors import ChronoKrigeError

# The sums kept for each class. MEASURE sums |d|^power, or tail·head where the power is 0.
PAIRS, DISTANCE, DURATION, MEASURE, TAIL, HEAD, TAIL_SQUARED, HEAD_SQUARED = range(8)
SUMS = 8
POWERS = {
    "classical": 2.0,
    "cressie-hawkins": 0.5,
    "madogram": 1.0,
    "rodogram": 0.5,
    "covariogram": 0.0,
    "correlogram": 0.0,
}


def require_estimator(name: str) -> None:
    if name not in ESTIMATORS:
        raise ChronoKrigeError(f"There is no estimator '{name}'; use {', '.join(ESTIMATORS)}.")


def estimate(estimator: str, sums: np.ndarray) -> np.ndarray:
    """The measure for sums of shape (directions, time classes, space classes, SUMS)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        means = sums / sums[..., PAIRS, None]
        if estimator == "cressie-hawkins":
            return means[..., MEASURE] ** 4 / (2 * (0.457 + 0.494 / sums[..., PAIRS]))
        if POWERS[estimator]:
            return means[..., MEASURE] / 2
        # Within the first time class neither value comes first, so both serve as tail and head.
        for ends in ([TAIL, HEAD], [TAIL_SQUARED, HEAD_SQUARED]):
            means[:, 0][..., ends] = means[:, 0][..., ends].mean(axis=-1, keepdims=True)
        covariance = means[..., MEASURE] - means[..., TAIL] * means[..., HEAD]
        if estimator == "covariogram":
            return covariance
        squares = means[..., [TAIL_SQUARED, HEAD_SQUARED]]
        variances = squares - means[..., [TAIL, HEAD]] ** 2
        varies = (variances > 1e-12 * squares).all(axis=-1)
        return np.where(varies, covariance / np.sqrt(variances.prod(axis=-1)), np.nan)


def to_semivariance(estimator: str, measure: np.ndarray, variance: float) -> np.ndarray:
    """The semivariance γ that a measure implies.

    The madogram and rodogram are converted as for Gaussian differences, whose variance is 2γ:
    mean(|d|) = 2·√(γ/π), and mean(√|d|) = (4γ)^¼·Γ(¾)/√π.
    """
    if estimator == "madogram":
        return math.pi * measure**2
    if estimator == "rodogram":
        return (2 * measure * math.sqrt(math.pi) / math.gamma(0.75)) ** 4 / 4
    if estimator == "covariogram":
        return np.maximum(variance - measure, 0)
    if estimator == "correlogram":
        return variance * np.maximum(1 - measure, 0)
    return measure
