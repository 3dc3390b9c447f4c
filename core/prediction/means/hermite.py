"""Carries the correlations of errors from the model's scale to that of the values.

A value is a function of a standard Gaussian error ξ, and so a sum Σ hₖ·Heₖ(ξ)/√k! of Hermite
polynomials. Two values whose errors have the correlation ρ then have the covariance Σ hₖ·h′ₖ·ρᵏ
(Mehler's formula), and Σ hₖ² is a value's variance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import hermite_e

from ...kriging.estimates import Estimates
from ...model import transforms
from ...model.recipe import Transform

_NEGLIGIBLE = 0.02  # a share of the variance that may be lumped with the order before it
_MOST_ORDERS = 12  # of a logarithm; enough while its standard deviation is under about 2.5
_NODES, _QUADRATURE_ORDERS = 12, 4  # for other roots, whose higher orders are slight


def needs_gaussian(transform: Transform) -> bool:
    """Whether `coefficients` reads `centre` and `spread`, beside `estimate` and `variance`."""
    return bool(transform.zeros) or transform.exponent not in (0, 0.5) and transform.kind != "none"


def coefficients(transform: Transform, points: Estimates) -> Iterator[np.ndarray]:
    """h₁, h₂, ... at each point. Their squares sum to the point's variance."""
    variance = points["variance"]
    if transform.kind == "none":
        yield np.sqrt(variance)
    elif needs_gaussian(transform):
        yield from _by_quadrature(transform, points["centre"], points["spread"], variance)
    elif transform.exponent:
        # The square of a Gaussian has the mean m² + v and the variance 4m²v + 2v².
        mean = points["estimate"] + transform.shift
        second = 2 * np.square(mean - np.sqrt(np.maximum(np.square(mean) - variance / 2, 0)))
        yield np.sqrt(np.maximum(variance - second, 0))
        yield np.sqrt(np.minimum(second, variance))
    else:
        yield from _lognormal(np.square(points["estimate"] + transform.shift), variance)


def _lognormal(squared_mean: np.ndarray, variance: np.ndarray) -> Iterator[np.ndarray]:
    """hₖ² is the mean's square times vᵏ/k!, where v is the variance of the logarithm."""
    latent = np.log1p(variance / np.maximum(squared_mean, 1e-300))
    square, rest = squared_mean * latent, variance.copy()
    for order in range(1, _MOST_ORDERS):
        if order > 1 and not (rest - square > _NEGLIGIBLE * variance).any():
            break
        yield np.sqrt(square)
        rest -= square
        square *= latent / (order + 1)
    yield np.sqrt(np.maximum(rest, 0))


def _by_quadrature(
    transform: Transform, centre: np.ndarray, spread: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    nodes, weights = hermite_e.hermegauss(_NODES)
    norms = np.sqrt([math.factorial(order) for order in range(_QUADRATURE_ORDERS + 1)])
    basis = (hermite_e.hermevander(nodes, _QUADRATURE_ORDERS) / norms * weights[:, None])[:, 1:]
    found = np.zeros((_QUADRATURE_ORDERS, *centre.shape))
    for node, row in zip(nodes, basis):
        found += np.multiply.outer(row, transforms.invert(transform, centre + node * spread))
    found[0] += 1e-100  # a value that is cut off at every node still has a trace of variance
    return found * np.sqrt(variance / np.square(found).sum(axis=0))
