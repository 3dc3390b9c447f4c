"""Lets the readings at hand correct a model at its own stations.

A variogram makes stations alike by distance alone, while two at busy roads follow each other
wherever they stand; and it gives calm weeks the variance of stormy ones. Long series show both.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg

from ..data.observations import Observations
from ..runtime.blas import matmul
from .kalman import Kalman, Slab
from .statespace import StateSpace

# The model counts as this many times for each entry of a covariance matrix: a larger network has
# more entries to learn, and a better variogram. With less, a week of 78 sensors was overfitted.
_PRIOR_TIMES = 1 / 16
_STRETCHES, _STEPS = 8, 300  # learnt from; so many times give a variance to about 3 %
_VOLATILITY_STEPS = 3.0  # the memory of the local variance, in intervals between readings
_ORIGINS, _LEAD = 40, 12  # past forecasts and their steps: enough for errors to reach their level
_FORECASTS = 100  # from each origin; they share most of their error
_PRIOR_READINGS = 20.0  # keeps its relative error under a third


def lessons(observations: Observations) -> np.ndarray:
    """A mask of the readings to learn from."""
    return observations.stretches(_STRETCHES, _STEPS)


def learn_covariances(kalman: Kalman, contrast: np.ndarray) -> StateSpace:
    """One step towards the most likely covariances among the stations, for each component.

    ``contrast`` turns the filter's columns into residuals. The likelihood's slope for a component
    is the difference of Σ r·rᵀ and its expectation Σ N (Durbin and Koopman 2012). Their ratio
    multiplies the covariance, in each direction as far as the data outweigh the model. Each time
    is taken against its own variance, so that one episode does not decide.
    """
    system, volatility = kalman.system, Volatility(kalman, contrast)
    found, expected = ([0 * matrix for matrix in system.covariances] for _ in range(2))
    for _, slab, (later, duals, precision, crossed) in kalman.backwards():
        station, time = kalman.station[slab.rows], kalman.time[slab.rows]
        calm = volatility.at(time) ** -0.5
        duals, states = duals @ contrast * calm, later.vectors @ contrast * calm[-1]
        loadings = system.readings(station, time).loadings
        times, step = np.unique(time, return_inverse=True)
        for number, (among, onward, ahead) in enumerate(_fresh(system, times, slab)):
            dynamics, span = system.dynamics[number], system.spans[number]
            among, onward, own = among[step][:, step], onward[:, step], loadings[number].T
            moving = states[span].reshape(dynamics.order, own.shape[1])
            mixed = (own.T @ (duals * onward).T) @ moving
            total = matmul((own.T * duals), matmul(among, own * duals[:, None]))
            found[number] += total + mixed + mixed.T + moving.T @ ahead @ moving
            shape = (dynamics.order, own.shape[1])
            mixed = matmul(
                own.T, np.einsum("ar,ras->rs", onward, crossed[:, span].reshape(len(own), *shape))
            )
            total = np.einsum("ab,aibj->ij", ahead, later.matrix[span, span].reshape(shape * 2))
            expected[number] += (
                matmul(own.T, matmul(precision * among, own)) - mixed - mixed.T + total
            )
    learnt = map(_corrected, system.covariances, found, expected)
    return StateSpace(system.dynamics, tuple(learnt))


def _fresh(system: StateSpace, times: np.ndarray, slab: Slab) -> Iterator[tuple[np.ndarray, ...]]:
    """The correlations of what each component gains within a slab: among its times, between those
    and the state at its end, and in that state."""
    lags = times - slab.start, slab.end - times, slab.end - slab.start
    parts = system.correlations(times[:, None] - times), *map(system.moves, lags)
    for dynamics, among, since, until, whole in zip(system.dynamics, *parts):
        own = slice(dynamics.order)
        carried, whole = since[0, own], whole[own, own]
        onward = until[own, 0] - whole @ carried
        yield among - carried.T @ carried, onward, np.eye(len(whole)) - whole @ whole.T


def optimism(stations: int, times: int) -> float:
    """How much larger errors are on new readings than on those that covariances were learnt from.

    Each station's regression on the others spends this share of the degrees of freedom.
    """
    times = min(times, _STRETCHES * _STEPS)
    return 1 / (1 - stations * times / (times + _PRIOR_TIMES * stations**2 + stations) ** 2)


def _corrected(matrix: np.ndarray, found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    values, vectors = linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    values, vectors = linalg.eigh(matmul(root.T, matmul(expected, root)))
    root = matmul(root, vectors)
    scaled = root / np.sqrt(np.maximum(values, 0) + _PRIOR_TIMES * len(matrix) ** 2 + 1)
    ratio = np.eye(len(matrix)) + matmul(scaled.T, matmul(found - expected, scaled))
    return matmul(root, matmul(ratio, root.T))


class Volatility:
    """The mean square of the filter's standardised innovations, near a time and overall."""

    def __init__(self, kalman: Kalman, contrast: np.ndarray) -> None:
        order = np.argsort(kalman.station, kind="stable")
        intervals = np.diff(kalman.time[order])[np.diff(kalman.station[order]) == 0]
        interval = float(np.median(intervals)) if len(intervals) else 1.0
        memory = _VOLATILITY_STEPS * interval
        self._times, step = np.unique(kalman.time, return_inverse=True)
        errors = np.square(kalman.innovations @ contrast)
        own = np.bincount(step, errors), np.bincount(step)
        self.overall = float(own[0].sum() / len(step)) or 1.0
        kept = np.exp(-np.diff(self._times) / memory).tolist()
        squares, count = (_faded(x, kept) + _faded(x[::-1], kept[::-1])[::-1] - x for x in own)
        self._local = (squares + _PRIOR_READINGS * self.overall) / (count + _PRIOR_READINGS)
        self._kalman, self._contrast, self._lead = kalman, contrast, _LEAD * interval

    def at(self, times: np.ndarray) -> np.ndarray:
        """The factor on a variance. A forecast gets that of recent forecasts."""
        after = self._of_forecasts if times.max() > self._times[-1] else None
        return np.interp(times, self._times, self._local, self.overall, after)

    @cached_property
    def _of_forecasts(self) -> float:
        """The mean square of the standardised errors of short forecasts from earlier times.

        Innovations mostly tell how the stations differ, and forecasts fail by what they share.
        """
        kalman, squares = self._kalman, []
        recent = self._times[len(self._times) // 4 :][-_STEPS:]
        for origin in np.unique(recent[np.linspace(0, len(recent) - 1, _ORIGINS).astype(int)]):
            first, end = np.searchsorted(kalman.time, [origin, origin + self._lead], "right")
            rows = slice(first, end, 1 + (end - first) // _FORECASTS)
            points = kalman.system.readings(kalman.station[rows], kalman.time[rows])
            means, variance = kalman.krige(kalman.slab(int(kalman.slab_at(origin))), origin, points)
            squares.append(np.square((kalman.columns[rows] - means) @ self._contrast) / variance)
        found = np.concatenate(squares)
        return float(found.mean()) if len(found) >= _PRIOR_READINGS else self.overall


def _faded(values: np.ndarray, kept: list[float]) -> np.ndarray:
    """Running sums, of which a share is ``kept`` from each time to the next."""
    sums = values.astype(float).tolist()
    for step, share in enumerate(kept):
        sums[step + 1] += share * sums[step]
    return np.array(sums)
