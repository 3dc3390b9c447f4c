"""Transforms that make skewed values more nearly Gaussian, and the way back.

With z = value + shift, the transformed value y is z, √z, log z or (z^λ − 1)/λ (Box and Cox
1964). Kriging gives the mean and variance of y. Inverting that mean would give the median of
the value, which is too low, so `backward` returns the mean of the whole distribution.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from . import cut_off
from .recipe import NORMAL_SCORE, Transform

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LARGEST_EXPONENT = 80.0  # e^80 still fits a float32 raster
_LARGEST_CLOSED_FORM = 4
_MANY_ZEROS = 0.2
# A mean keeps the tail up to e³ = 20 times the median whatever the ceiling, so that peaks stay.
_HEADROOM = 3.0
_NO_TAIL = 0.2  # with a variance below this, under 1 in a million of the moments lies beyond that


def forward(transform: Transform, values: ArrayLike, check: bool = True) -> np.ndarray:
    """Values on the scale on which the model was fitted. NaN stays NaN."""
    values = np.asarray(values, dtype=float)
    if transform.kind == "none":
        return values
    shifted = values + transform.shift
    if check:
        _require_domain(transform, shifted)
    if transform.kind == "square-root":
        return np.sqrt(shifted)
    if _is_log(transform):
        return np.log(shifted)
    return (shifted**transform.power - 1) / transform.power


def invert(transform: Transform, values: ArrayLike) -> np.ndarray:
    """The inverse of `forward`, for quantiles and realisations.

    Whatever lies below the range of a root becomes the lowest possible value, −shift.
    """
    values = np.asarray(values)
    if transform.kind == "none":
        return values
    if _is_log(transform):
        return np.exp(np.minimum(values, _LARGEST_EXPONENT)) - transform.shift
    if transform.kind == "square-root":
        return np.square(np.maximum(values, 0)) - transform.shift
    return np.maximum(1 + transform.power * values, 0) ** (1 / transform.power) - transform.shift


def backward(
    transform: Transform, mean: ArrayLike, variance: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the value, when its transform is Gaussian with these moments.

    Square root: m² + v and 4m²v + 2v². Log: exp(m + v/2), and its square times exp(v) − 1.
    Box-Cox: Gaussian moments where 1/λ is a small whole number, else Gauss-Hermite quadrature.
    A transform's zeros and its ceiling change these, as `Transform` describes.
    """
    mean, variance = np.asarray(mean), np.asarray(variance)
    if transform.kind == "none":
        return mean, variance
    if transform.zeros:
        centre, variance = to_root(transform, mean, variance)
        return cut_off.moments(centre, np.sqrt(variance), 1 / transform.exponent)
    if transform.kind == "square-root":
        square = np.square(np.maximum(mean, 0))
        estimate, spread = square + variance, (4 * square + 2 * variance) * variance
    elif _is_log(transform):
        estimate = np.exp(np.minimum(mean + variance / 2, _LARGEST_EXPONENT), dtype=float)
        spread = np.square(estimate) * np.expm1(np.minimum(variance, _LARGEST_EXPONENT))
        if transform.ceiling is not None:
            wide, top = variance > _NO_TAIL, np.log(transform.ceiling + transform.shift)
            estimate[wide], spread[wide] = _truncated_lognormal(mean[wide], variance[wide], top)
    else:
        base = np.maximum(1 + transform.power * mean.astype(float), 0)
        estimate, spread = _power_moments(base, transform.power**2 * variance, 1 / transform.power)
    return (estimate - transform.shift if transform.shift else estimate), spread


def to_root(
    transform: Transform, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Moments on the model's scale as those of the plain power z^λ, which is 0 for a value of 0."""
    if transform.kind == "box-cox":
        return 1 + transform.power * mean, transform.power**2 * variance
    return mean, variance


def from_root(
    transform: Transform, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `to_root`."""
    if transform.kind == "box-cox":
        return (mean - 1) / transform.power, variance / transform.power**2
    return mean, variance


def warn_of_zeros(observations: Observations, consequence: str, feedback: Feedback) -> None:
    """Say so if many values are zero, as with rain. No transform makes those Gaussian."""
    share = float(np.mean(observations.value == 0))
    if _MANY_ZEROS < share < 1 and observations.value.min() == 0:
        feedback.warn(f"{100 * share:.0f} % of the values are zero, and {consequence}.")


def _is_log(transform: Transform) -> bool:
    return transform.kind == "log" or (transform.kind == "box-cox" and transform.power == 0)


def _require_domain(transform: Transform, shifted: np.ndarray) -> None:
    if transform.kind == NORMAL_SCORE:
        raise ChronoKrigeError(
            "This model was fitted to normal scores, which only simulation uses; fit a model to "
            "the values themselves, with selectmodel or fitmodel."
        )
    if transform.kind == "box-cox" and not 0 <= transform.power <= 2:
        raise ChronoKrigeError(
            f"The Box-Cox power is {transform.power:g}; make it from 0 to 2, as a negative "
            "power leaves the estimate without a mean."
        )
    outside = shifted <= 0 if _is_log(transform) else shifted < 0
    if outside.any():
        lowest = shifted[outside].min() - transform.shift
        raise ChronoKrigeError(
            f"The {transform.kind} transform with a shift of {transform.shift:g} cannot take "
            f"{np.count_nonzero(outside):,} of the values, the lowest being {lowest:g}; use a "
            f"shift above {abs(lowest):g}, or no transform."
        )


def _truncated_lognormal(
    mean: np.ndarray, variance: np.ndarray, top: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of exp(y), for a Gaussian y that is known to stay under a bound.

    Between a clean well and a polluted one the variance of y can be 15. Nearly all of the plain
    mean would then come from values thousands of times the highest ever measured.
    """
    mean, variance = mean.astype(float), variance.astype(float)
    deviation = np.sqrt(variance)
    bound = np.maximum(top - mean, _HEADROOM) / deviation
    kept = log_ndtr(bound)
    first = mean + variance / 2 + log_ndtr(bound - deviation) - kept
    second = 2 * (mean + variance) + log_ndtr(bound - 2 * deviation) - kept
    estimate = np.exp(np.minimum(first, _LARGEST_EXPONENT))
    return estimate, np.square(estimate) * np.expm1(second - 2 * first)


def _power_moments(
    mean: np.ndarray, variance: np.ndarray, exponent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a Gaussian variable raised to a power."""
    whole = round(exponent)
    if abs(exponent - whole) < 1e-9 and 1 <= whole <= _LARGEST_CLOSED_FORM:
        moments = [np.ones_like(mean), mean]
        for order in range(2, 2 * whole + 1):
            moments.append(mean * moments[-1] + (order - 1) * variance * moments[-2])
        first, second = moments[whole], moments[2 * whole]
    else:
        deviation = np.sqrt(variance)
        first = second = np.zeros(np.broadcast(mean, variance).shape)
        for node, weight in zip(_NODES, _WEIGHTS):
            value = np.maximum(mean + node * deviation, 0) ** exponent
            first, second = first + weight * value, second + weight * np.square(value)
    return first, np.maximum(second - np.square(first), 0)
