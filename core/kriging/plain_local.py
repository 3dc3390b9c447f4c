"""The numpy twin of the kernel in `local`, which describes its arguments.

Only the factorisations and solves go system by system; the rest is done for all targets at once.
Every array is as wide as the largest neighbourhood, with zeros in the padding.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from ..model.covariance import between, plain_covariances
from .algebra import RIDGE, SINGULAR, whiten_each
from .drift import monomials

ESTIMATE, VARIANCE, MEAN, RIDGE_USED, DROPPED, SLOPES = range(6)  # the columns of the results
_LAGS_AT_ONCE = 50_000  # they and their temporaries stay within the cache
_MOST_SHARED = 2_500  # observations in one table of covariances, which then takes 50 MB


def krige(
    packed: np.ndarray,
    data: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    support: tuple[np.ndarray, np.ndarray, float],
    targets: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    order: np.ndarray,
    is_new: np.ndarray,
    results: np.ndarray,
    weights: np.ndarray,
) -> None:
    """With C = L·Lᵀ, kriging is least squares on L⁻¹ times the values, drift and covariances."""
    if not len(order):
        return
    points, covariates, values, powers = data
    offsets, target_packed, prior = support
    places, target_covariates, folds, found, sizes = (array[order] for array in targets)
    firsts = np.union1d(0, np.flatnonzero(is_new))
    ends = np.append(firsts[1:], len(order))
    system = np.repeat(np.arange(len(firsts)), ends - firsts)
    members, origins = found[firsts], points[found[firsts, 0]]
    used = members >= 0

    polynomial = monomials(powers, points[members] - origins[:, None])
    drift = np.concatenate([polynomial, np.moveaxis(covariates[members], -1, 0)]) * used
    drift = np.ascontiguousarray(drift.swapaxes(0, 1))  # (systems, terms, width)
    _, heads, series = np.unique(
        system * len(values) + folds, return_index=True, return_inverse=True
    )
    residual = values[folds[heads, None], members[system[heads]]]
    residual[~used[system[heads]]] = 0
    right = _to_targets(target_packed, points, members[system], places, offsets) * used[system]

    bounds = np.searchsorted(system[heads], np.arange(len(firsts) + 1))
    ridges = np.zeros(len(firsts))
    for at, (factor, ridge) in enumerate(_factors(packed, points, members, sizes[firsts])):
        ridges[at], size = ridge, len(factor)
        a, b = drift[at, :, :size], residual[bounds[at] : bounds[at + 1], :size]
        c = right[firsts[at] : ends[at], :size]
        solved = dtrtrs(factor, np.concatenate([a, b, c]).T, lower=1, overwrite_b=1)[0].T
        a[:], b[:], c[:] = solved[: len(a)], solved[len(a) : -len(c)], solved[-len(c) :]

    whitener = whiten_each(np.einsum("siw,sjw->sij", drift, drift))[0]
    drift = np.einsum("sij,sjw->siw", whitener, drift)
    whitener, dropped = whitener[system], (np.einsum("sii->si", whitener) == 0).sum(axis=1)
    shares = _projections(drift, system[heads], residual)[series]
    reach = _projections(drift, system, right)
    slopes = np.einsum("ni,nij->nj", shares, whitener)
    spread = (places - origins[system, :4])[:, None] + offsets
    at_target = np.column_stack([monomials(powers, spread).mean(axis=2).T, target_covariates])
    misfit = np.einsum("nij,nj->ni", whitener, at_target) - reach
    mean = _dots(slopes, at_target)

    results[order, ESTIMATE] = mean + _dots(right, residual[series]) - _dots(shares, reach)
    results[order, VARIANCE] = prior - _dots(right, right) + _dots(misfit, misfit)
    results[order, MEAN], results[order, SLOPES:] = mean, slopes[:, len(powers) :]
    results[order, RIDGE_USED], results[order, DROPPED] = ridges[system], dropped[system]
    if len(weights):
        for at, (factor, _) in enumerate(_factors(packed, points, members, sizes[firsts])):
            rows, size = slice(firsts[at], ends[at]), len(factor)
            whitened = (right[rows] + misfit[rows] @ drift[at])[:, :size]
            weights[order[rows], :size] = dtrtrs(factor, whitened.T, lower=1, trans=1)[0].T
        targets[3][order] = members[system]


def _to_targets(
    packed: np.ndarray,
    points: np.ndarray,
    members: np.ndarray,
    places: np.ndarray,
    offsets: np.ndarray,
) -> np.ndarray:
    """Each target's covariances with its neighbours, averaged over its support."""
    total, step = np.zeros(members.shape), max(1, _LAGS_AT_ONCE // members.shape[1])
    for start in range(0, len(members), step):
        rows = slice(start, start + step)
        near = points.T[:, members[rows]]
        lags = near[:4] - places[rows].T[:, :, None]
        for offset in offsets:
            total[rows] += plain_covariances(packed, [*lags - offset[:, None, None]], near[4])
    return total / len(offsets)


def _matrices(
    packed: np.ndarray, points: np.ndarray, members: np.ndarray, sizes: np.ndarray
) -> Iterator[np.ndarray]:
    """Each system's covariances, of which the upper triangle counts.

    Near targets have most neighbours in common, so one table often serves all their systems.
    Otherwise small systems are evaluated together, since each call costs more than its sums.
    """
    (distinct, place), width = np.unique(members, return_inverse=True), members.shape[1]
    if len(distinct) <= _MOST_SHARED and len(distinct) ** 2 < (sizes**2).sum():
        table = between(packed, points[distinct], points[distinct])
        for row, size in zip(place.reshape(members.shape), sizes.tolist()):
            yield table.take(row[:size, None] * len(table) + row[:size])
    elif step := _LAGS_AT_ONCE // width**2:
        first, second = np.triu_indices(width)
        for start in range(0, len(members), step):
            own = points.T[:, members[start : start + step]]
            lags = [axis[:, second] - axis[:, first] for axis in own[:4]]
            some = np.zeros((own.shape[1], width, width))
            some[:, first, second] = plain_covariances(packed, lags, own[4][:, first])
            yield from (matrix[:size, :size] for matrix, size in zip(some, sizes[start:]))
    else:
        for row, size in zip(members, sizes):
            yield between(packed, points[row[:size]], points[row[:size]])


def _factors(
    packed: np.ndarray, points: np.ndarray, members: np.ndarray, sizes: np.ndarray
) -> Iterator[tuple[np.ndarray, float]]:
    """Each system's Cholesky factor, and the ridge that it needed, often 0."""
    for matrix in _matrices(packed, points, members, sizes):
        ridge, variances = 0.0, matrix.diagonal().copy()
        while True:
            factor, failed = dpotrf(matrix.T, lower=1, clean=0)
            sound = not failed and (factor.diagonal() ** 2 > SINGULAR * matrix.diagonal()).all()
            if sound or ridge > len(matrix):
                break
            ridge = max(RIDGE, 100 * ridge)
            np.fill_diagonal(matrix, variances * (1 + ridge))
        yield factor, ridge


def _projections(drift: np.ndarray, system: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(vectors, terms): the product of each vector with each term of its system's drift."""
    products = np.empty((len(vectors), drift.shape[1]))
    for term in range(drift.shape[1]):
        products[:, term] = _dots(drift[system, term], vectors)
    return products


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("nw,nw->n", first, second)
