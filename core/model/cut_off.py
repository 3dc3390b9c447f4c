"""A Gaussian variable cut off at zero, max(W, 0), which is how a root of rain is modelled.

Its moments depend on the ratio of W's mean to W's standard deviation alone, apart from a scale.
So they are tabulated once, and a map of any size costs a look-up for each cell.
"""

from __future__ import annotations

from functools import cache

import numpy as np

_STEPS = 2**16  # the nearest entry is then right to about one part in 10,000
_DRIEST = -5.0  # standard deviations; the chance of a value above zero is then 3 in 10 million
_GAUSSIAN_FROM = 8.0  # standard deviations; from here on nothing is cut off


def latent(mean: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of the W for which max(W, 0) has the given ones."""
    size = mean + deviation
    index = _index(mean, size)
    centres, spreads = _latent_table(size.dtype)
    return size * centres[index], size * spreads[index]


def moments(
    centre: np.ndarray, spread: np.ndarray, exponent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of max(W, 0) to a power, for W of this centre and spread."""
    size = np.abs(centre) + spread
    index = _index(centre + size, 2 * size)
    means, variances = _moment_table(exponent, size.dtype)
    size **= exponent
    return size * means[index], np.square(size) * variances[index]


def _index(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The table entry for a share. Where that is undefined, the scale is zero or no-data."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(part / whole * _STEPS + 0.5, 0).astype(np.intp)


def _integrals(exponent: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ratios r, and the mean and standard deviation of max(r + N(0, 1), 0) to a power."""
    ratios = np.append(np.arange(_DRIEST, _GAUSSIAN_FROM, 0.01), np.geomspace(8, 1e6, 300))
    nodes, weights = np.polynomial.legendre.leggauss(64)
    lowest = np.maximum(-ratios, -_GAUSSIAN_FROM)[:, None]
    half = (_GAUSSIAN_FROM + np.sqrt(2 * exponent) - lowest) / 2
    scores = lowest + half * (nodes + 1)
    weights = weights * half * np.exp(-np.square(scores) / 2) / np.sqrt(2 * np.pi)
    values = (ratios[:, None] + scores) ** exponent
    mean = (weights * values).sum(axis=1)
    at_zero = np.where(ratios < _GAUSSIAN_FROM, np.maximum(1 - weights.sum(axis=1), 0), 0)
    variance = (weights * np.square(values - mean[:, None])).sum(axis=1) + at_zero * mean**2
    return ratios, mean, np.sqrt(variance)


@cache
def _latent_table(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """By mean / (mean + deviation), and in units of their sum."""
    ratios, mean, deviation = _integrals(1.0)
    size, shares = mean + deviation, np.linspace(0, 1, _STEPS + 1)
    centres, spreads = (np.interp(shares, mean / size, v / size) for v in (ratios, 1.0))
    centres[-1], spreads[-1] = 1, 0
    return centres.astype(dtype), spreads.astype(dtype)


@cache
def _moment_table(exponent: float, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """By centre / (|centre| + spread) from −1 to 1, and in units of that sum to the power."""
    ratios, mean, deviation = _integrals(exponent)
    size, shares = np.abs(ratios) + 1, np.linspace(-1, 1, _STEPS + 1)
    means, deviations = (
        np.interp(shares, ratios / size, v / size**exponent, left=0) for v in (mean, deviation)
    )
    means[-1], deviations[-1] = 1, 0
    return means.astype(dtype), np.square(deviations).astype(dtype)
