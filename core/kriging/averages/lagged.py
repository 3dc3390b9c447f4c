"""Covariances of kriging errors along a regular series, for steps too long for a dense matrix.

Weights are laid out by time and site. With the model written as Σ C(h, uₖ)·βₖ(u), the sums over
sites are matrix products and those over time are convolutions, so the cost grows with the length
of the step and not with its square.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...runtime.blas import matmul
from ...runtime.parallel import checkpoint
from .covariances import Slots
from .regions import Places, Regions
from .weights import Weigher, Weights, merge

_TIMES_AT_ONCE = 64
_FEW_LAGS = 7  # up to which plain sums are quicker than Fourier transforms


def correlations(
    weigher: Weigher, regions: Regions, places: Places, times: np.ndarray, count: int
) -> np.ndarray:
    """(regions, count): the autocorrelation of the errors, taken as stationary over ``times``.

    It is that of the weights' average, and so exact where no station has a gap.
    """
    weights = weigher.typical(places, times)
    profile = np.ones((len(regions), 1))
    found = _autocovariance(weigher, regions, places, weights, profile, count)
    return np.clip(found / np.maximum(found[:, :1], 1e-300), -1, 1)


def variance_of_sum(
    weigher: Weigher, regions: Regions, places: Places, times: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """The exact variance of a sum of each region's errors, with (regions, times) ``factors``."""
    rows, parts = np.arange(len(regions)), []
    for first in range(0, len(times), _TIMES_AT_ONCE):
        run = slice(first, first + _TIMES_AT_ONCE)
        found = zip(weigher.at_each(places.at(run), times[run]), times[run], factors.T[run])
        scaled = [
            (rows, Weights(weights.later(time - times[0]).slots, weights.matrix * factor[:, None]))
            for weights, time, factor in found
        ]
        parts.append((rows, merge(scaled, len(rows))))
    return _autocovariance(weigher, regions, places, merge(parts, len(rows)), factors, 1)[:, 0]


def _autocovariance(
    weigher: Weigher,
    regions: Regions,
    places: Places,
    weights: Weights,
    profile: np.ndarray,
    count: int,
) -> np.ndarray:
    """(regions, count): the covariance of an error with itself, moved on by 0, 1, ... steps.

    The error is the sum over steps of ``profile`` times a region's mean, less its estimate.
    """
    covariances, step = weigher.covariances, weigher.engine.observations.step or 1.0
    if not len(weights.slots):
        return np.full((len(regions), count), np.nan)
    sites, column = np.unique(weights.slots.site, return_inverse=True)
    first = weights.slots.lag.min()
    row = np.rint((weights.slots.lag - first) / step).astype(int)
    length, steps = row.max() + 1, profile.shape[1]
    laid = np.zeros((len(regions), length, len(sites)))
    laid[:, row, column] = weights.matrix

    # Each part is a set of sums for some differences of time, and the shifts that go with them.
    shifts = step * np.arange(count)
    crossed = first + step * np.arange(1 - steps, length)[:, None]
    own_lags = [step * np.arange(1 - size, size)[:, None] + shifts for size in (length, steps)]
    lags = np.concatenate([*own_lags, crossed + shifts, crossed - shifts])
    distinct, index = np.unique(np.round(np.abs(lags), 9), return_inverse=True)
    knots, factors = covariances.separated(distinct)

    now, targets = Slots(sites, np.zeros(len(sites))), profile[:, :, None]
    overlap, total = _correlate(targets, targets), np.zeros((len(regions), count))
    for knot, factor, prior in zip(knots, factors, covariances.within(regions, knots).T):
        checkpoint()
        later = Slots(sites, np.full(len(sites), knot))
        spread = matmul(laid.reshape(-1, len(sites)), covariances.among(now, later))
        right = covariances.towards(later, places, np.zeros(1))[0]
        cross = -_correlate(np.einsum("rls,sr->rl", laid, right)[:, :, None], targets)
        own = _correlate(spread.reshape(laid.shape), laid)
        sums = np.hstack([own, prior[:, None] * overlap, cross, cross])
        total += matmul(sums, factor[index].reshape(lags.shape))
    return total


def _correlate(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Σ first[r, i + d, s]·second[r, i, s] over i and s, for every d at which they overlap."""
    rows, others = first.shape[1], second.shape[1]
    if min(rows, others) <= _FEW_LAGS:
        products = matmul(first, second.transpose(0, 2, 1))
        sums = np.zeros((len(first), rows + others - 1))
        for other in range(others):
            sums[:, others - 1 - other :][:, :rows] += products[:, :, other]
        return sums
    size = fft.next_fast_len(rows + others - 1, real=True)
    spectra = fft.rfft(first, size, axis=1), fft.rfft(second[:, ::-1], size, axis=1)
    return fft.irfft(np.einsum("rfs,rfs->rf", *spectra), size)[:, : rows + others - 1]
