"""Transforms that make skewed values more nearly Gaussian, and the way back.

With z = value + shift, the transformed value y is z, √z, log z or (z^λ − 1)/λ (Box and Cox
1964). Kriging gives the mean and variance of y. Inverting that mean would give the median of
the value, which is too low, so `backward` returns the mean of the whole distribution.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .recipe import NORMAL_SCORE, Transform

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LARGEST_EXPONENT = 80.0  # e^80 still fits a float32 raster
_LARGEST_CLOSED_FORM = 4
_MANY_ZEROS = 0.2


def forward(transform: Transform, values: ArrayLike) -> np.ndarray:
    """Values on the scale on which the model was fitted. NaN stays NaN."""
    values = np.asarray(values, dtype=float)
    if transform.kind == "none":
        return values
    shifted = values + transform.shift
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
    """
    mean, variance = np.asarray(mean), np.asarray(variance)
    if transform.kind == "none":
        return mean, variance
    if transform.kind == "square-root":
        square = np.square(np.maximum(mean, 0))
        estimate, spread = square + variance, (4 * square + 2 * variance) * variance
    elif _is_log(transform):
        estimate = np.exp(np.minimum(mean + variance / 2, _LARGEST_EXPONENT), dtype=float)
        spread = np.square(estimate) * np.expm1(np.minimum(variance, _LARGEST_EXPONENT))
    else:
        base = np.maximum(1 + transform.power * mean.astype(float), 0)
        estimate, spread = _power_moments(base, transform.power**2 * variance, 1 / transform.power)
    return (estimate - transform.shift if transform.shift else estimate), spread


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
