"""The general path: a system for each target, or for each run of targets with the same one."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from ..model.covariance import WORK_ROWS, fill_covariances
from ..runtime.jit import inner, kernel, with_twin
from ..runtime.limits import MAX_NEIGHBOURS, require_within
from ..runtime.parallel import checkpoint
from . import plain_local
from .algebra import COLLINEAR, RIDGE, backward, cholesky, forward, whiten
from .drift import fill_polynomial
from .estimates import DRIFT_DROPPED, REGULARISED, TOO_FEW, Estimates, Query
from .plain_local import DROPPED, ESTIMATE, MEAN, RIDGE_USED, SLOPES, VARIANCE
from .plan import SMALLER, Plan
from .search import Neighbours

_BETWEEN_CHECKS = 3e8  # arithmetic operations between looks at the cancel button
_PAIRS_AT_ONCE = 400


class LocalKriging:
    """Solves the systems that a search has picked."""

    def __init__(self, observations: Observations, plan: Plan) -> None:
        self.plan = plan
        factors = plan.model.noise_factors(observations)[observations.site]
        self._points = np.column_stack([observations.positions, observations.time, factors])
        self._covariates = plan.drift.covariates(observations.covariates)

    def solve(
        self,
        query: Query,
        neighbours: Neighbours,
        values: np.ndarray,
        fold: np.ndarray | None = None,
        weights: np.ndarray | None = None,
    ) -> Estimates:
        """Krige a run of a query's targets, each from its row ``fold`` of ``values``.

        ``weights``, shaped like the neighbours, is filled if given.
        """
        plan, sizes = self.plan, neighbours.readings
        require_within(sizes.max(), MAX_NEIGHBOURS, "A kriging system", "observations", SMALLER)
        query = query.select(neighbours.targets)
        covariates = plan.drift.covariates(query.covariates)
        fold = np.zeros(len(sizes), np.int64) if fold is None else fold[neighbours.targets]
        data = (self._points, self._covariates, np.ascontiguousarray(values), plan.drift.powers)
        support = (
            np.ascontiguousarray(query.support.points),
            plan.for_targets(plan.model.packed, query.support),
            plan.target_variance(query.support),
        )
        points = np.column_stack([query.positions, query.times])
        targets = (points, covariates, fold.astype(np.int64), neighbours.found, sizes)
        results = np.full((len(sizes), SLOPES + covariates.shape[1]), np.nan)
        weights = np.empty((0, 0)) if weights is None else weights
        for order, is_new in _runs(neighbours):
            checkpoint()
            _krige(plan.model.packed, data, support, targets, order, is_new, results, weights)

        fields = {"estimate": results[:, ESTIMATE], "variance": results[:, VARIANCE]}
        if query.diagnose:
            fields |= plan.drift.diagnostics(results[:, MEAN], results.T[SLOPES:], covariates)
        estimates = Estimates(query.shape, fields)
        estimates.faults[REGULARISED] = np.count_nonzero(results[:, RIDGE_USED] > 0)
        estimates.faults[DRIFT_DROPPED] = np.count_nonzero(results[:, DROPPED] > 0)
        estimates.faults[TOO_FEW] = np.count_nonzero(sizes == 0)
        return estimates


def _runs(neighbours: Neighbours) -> list[tuple[np.ndarray, np.ndarray]]:
    """Targets in an order that brings equal neighbourhoods together, cut into short runs."""
    digests = _digests(neighbours.found, neighbours.readings)
    order = np.argsort(digests, kind="stable")
    order = order[neighbours.readings[order] > 0]
    is_new = np.append(True, digests[order[1:]] != digests[order[:-1]])[: len(order)]
    size = neighbours.readings[order].astype(float)
    work = np.cumsum(size**2 * (1 + is_new * (size / 6 + 20)))
    budget = max(_BETWEEN_CHECKS, size.max(initial=0) ** 3)
    cuts = np.flatnonzero(np.diff(work // budget)) + 1
    return list(zip(np.split(order, cuts), np.split(is_new, cuts)))


def _plain_digests(found: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    mixed = (found + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)  # the padding gives 0
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (mixed ^ (mixed >> np.uint64(31))).sum(axis=1)


@with_twin(_plain_digests)
@kernel
def _digests(found: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each set of neighbours, whatever their order."""
    digests = np.zeros(len(found), np.uint64)
    for row in range(len(found)):
        for i in range(sizes[row]):
            mixed = np.uint64(found[row, i] + 1) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            digests[row] += mixed ^ (mixed >> np.uint64(31))
    return digests


@with_twin(plain_local.krige)
@kernel
def _krige(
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
    points, covariates, values, powers = data
    offsets, target_packed, prior = support
    places, target_covariates, folds, found, sizes = targets
    width, polynomial, terms = found.shape[1], len(powers), len(powers) + covariates.shape[1]
    room = width + _PAIRS_AT_ONCE + len(offsets)
    lags, work, buffer = np.empty((5, room)), np.empty((WORK_ROWS, room)), np.empty(room)
    factor, local = np.empty((width, width)), np.empty((5, width))
    drift, residual, right = np.empty((terms, width)), np.empty(width), np.empty(width)
    gram, whitener = np.empty((terms, terms)), np.empty((terms, terms))
    target_drift, slopes = np.empty((terms, len(offsets))), np.empty(terms)
    at_target, misfit = np.empty(terms), np.empty(terms)
    owner, size, fold, ridge, dropped = 0, 0, -1, 0.0, 0

    for turn in range(len(order)):
        row = order[turn]
        if turn == 0 or is_new[turn]:
            owner, size, fold = row, sizes[row], -1
            for i in range(size):
                for axis in range(4):
                    local[axis, i] = points[found[row, i], axis] - points[found[row, 0], axis]
                local[4, i] = points[found[row, i], 4]
                for column in range(terms - polynomial):
                    drift[polynomial + column, i] = covariates[found[row, i], column]
            ridge = _factorise(packed, local, size, factor, lags, work, buffer)
            fill_polynomial(powers, local, size, drift)
            dropped = _orthonormalise(factor, size, drift, gram, whitener)
        if folds[row] != fold:
            fold = folds[row]
            for i in range(size):
                residual[i] = values[fold, found[owner, i]]
            forward(factor, size, residual)
            _regress(drift, whitener, size, residual, slopes)

        for i in range(size):
            right[i], lags[4, i] = 0.0, local[4, i]
        for point in range(len(offsets)):
            for axis in range(4):
                origin = places[row, axis] + offsets[point, axis] - points[found[owner, 0], axis]
                for i in range(size):
                    lags[axis, i] = local[axis, i] - origin
            fill_covariances(target_packed, lags, size, buffer, work)
            for i in range(size):
                right[i] += buffer[i] / len(offsets)
        forward(factor, size, right)

        for point in range(len(offsets)):
            for axis in range(4):
                origin = points[found[owner, 0], axis]
                lags[axis, point] = places[row, axis] + offsets[point, axis] - origin
        fill_polynomial(powers, lags, len(offsets), target_drift)
        mean, variance = 0.0, prior - _dot(right, right, size)
        for term in range(terms):
            at_target[term] = (
                0.0 if term < polynomial else target_covariates[row, term - polynomial]
            )
            for point in range(len(offsets) if term < polynomial else 0):
                at_target[term] += target_drift[term, point] / len(offsets)
            mean += slopes[term] * at_target[term]
            misfit[term] = _dot(whitener[term], at_target, term + 1) - _dot(
                drift[term], right, size
            )
            variance += misfit[term] ** 2

        results[row, ESTIMATE] = mean + _dot(right, residual, size)
        results[row, VARIANCE], results[row, MEAN] = variance, mean
        results[row, RIDGE_USED], results[row, DROPPED] = ridge, dropped
        for term in range(polynomial, terms):
            results[row, SLOPES + term - polynomial] = slopes[term]
        if len(weights):
            for term in range(terms):
                for i in range(size):
                    right[i] += misfit[term] * drift[term, i]
            backward(factor, size, right)
            for i in range(size):
                found[row, i], weights[row, i] = found[owner, i], right[i]


@inner
def _factorise(
    packed: np.ndarray,
    points: np.ndarray,
    size: int,
    factor: np.ndarray,
    lags: np.ndarray,
    work: np.ndarray,
    buffer: np.ndarray,
) -> float:
    """Factorise the covariances of ``points``. Returns the ridge that this needed, often 0."""
    ridge = 0.0
    while True:
        first = 0
        while first < size:
            end, count = first, 0
            while end < size and count < _PAIRS_AT_ONCE:
                x, y, z, t = points[0, end], points[1, end], points[2, end], points[3, end]
                for j in range(end + 1):
                    at = np.uint64(count + j)
                    lags[0, at], lags[1, at] = points[0, j] - x, points[1, j] - y
                    lags[2, at], lags[3, at] = points[2, j] - z, points[3, j] - t
                    lags[4, at] = points[4, j]
                end += 1
                count += end
            fill_covariances(packed, lags, count, buffer, work)
            count = 0
            for i in range(first, end):
                for j in range(i + 1):
                    factor[i, j] = buffer[np.uint64(count + j)]
                factor[i, i] *= 1.0 + ridge
                count += i + 1
            first = end
        if cholesky(factor, size) or ridge > size:
            return ridge
        ridge = max(RIDGE, 100 * ridge)


@inner
def _orthonormalise(
    factor: np.ndarray, size: int, drift: np.ndarray, gram: np.ndarray, whitener: np.ndarray
) -> int:
    """Replace the drift's rows F by T·F·L⁻ᵀ, which are orthonormal. Returns the number dropped."""
    for term in range(len(drift)):
        forward(factor, size, drift[term])
        for other in range(term + 1):
            gram[term, other] = _dot(drift[term], drift[other], size)
    dropped = whiten(gram, whitener, COLLINEAR)
    for term in range(len(drift) - 1, -1, -1):
        for i in range(size):
            drift[term, i] *= whitener[term, term]
        for other in range(term):
            for i in range(size):
                drift[term, i] += whitener[term, other] * drift[other, i]
    return dropped


@inner
def _regress(
    drift: np.ndarray, whitener: np.ndarray, size: int, values: np.ndarray, slopes: np.ndarray
) -> None:
    """Take the fitted drift off ``values``, and fill in its coefficients."""
    for term in range(len(drift)):
        share = _dot(drift[term], values, size)
        for i in range(size):
            values[i] -= share * drift[term, i]
        slopes[term] = 0.0
        for other in range(term + 1):
            slopes[other] += share * whitener[term, other]


@inner
def _dot(first: np.ndarray, second: np.ndarray, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += first[i] * second[i]
    return total
