"""Lets the readings at hand correct a model at its own stations.

A variogram makes stations alike by distance alone, while two at busy roads follow each other
wherever they stand; and it gives calm weeks the variance of stormy ones. Long series show both.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..runtime.blas import matmul
from .kalman import Kalman
from .statespace import WHITE, StateSpace

# The model counts as this many independent times for each station: a sample covariance matrix
# from fewer times than stations is singular, and so no rival.
_PRIOR_TIMES = 1.0
_VOLATILITY_STEPS = 3.0  # the memory of the local variance, in intervals between readings
_PRIOR_READINGS = 20.0  # keeps its relative error under a third


def learn_covariances(kalman: Kalman, contrast: np.ndarray) -> StateSpace:
    """One step towards the most likely covariances among the stations, for each component.

    ``contrast`` turns the filter's columns into residuals. The likelihood's slope for a component
    is the difference of Σ r·rᵀ and its expectation Σ N (Koopman and Shephard 1992). Their ratio
    multiplies the covariance, in each direction as far as the data outweigh the model.
    """
    system, steps = kalman.system, len(kalman.times)
    stations, size = system.design.shape
    duals, states = np.zeros((steps, stations)), np.zeros((steps, size))
    precision, information = np.zeros((stations, stations)), np.zeros((size, size))
    for smoothed in kalman.backwards():
        present = smoothed.update.stations
        duals[smoothed.step, present] = smoothed.duals @ contrast
        states[smoothed.step] = smoothed.before[0] @ contrast
        precision[present[:, None], present] += smoothed.precision
        information += smoothed.before[1]
    squares, lag = matmul(states.T, states), float(np.median(np.diff(kalman.times)))
    learnt = []
    for dynamics, span, matrix in zip(system.dynamics, system.spans, system.covariances):
        sums = [matmul(duals.T, duals), precision]
        if dynamics != WHITE:
            transition = dynamics.transition(lag)
            fresh = np.eye(len(transition)) - transition @ transition.T
            shape = (len(fresh), len(matrix)) * 2
            blocks = (total[span, span].reshape(shape) for total in (squares, information))
            sums = [np.einsum("ab,aibj->ij", fresh, block) for block in blocks]
        learnt.append(_corrected(matrix, *sums))
    return StateSpace(system.dynamics, tuple(learnt))


def _corrected(matrix: np.ndarray, found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    values, vectors = linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    values, vectors = linalg.eigh(matmul(root.T, matmul(expected, root)))
    root = matmul(root, vectors)
    scaled = root / np.sqrt(np.maximum(values, 0) + _PRIOR_TIMES * len(matrix))
    ratio = np.eye(len(matrix)) + matmul(scaled.T, matmul(found - expected, scaled))
    return matmul(root, matmul(ratio, root.T))


class Volatility:
    """The mean square of the filter's standardised innovations, near a time and overall."""

    def __init__(self, kalman: Kalman, contrast: np.ndarray) -> None:
        order = np.argsort(kalman.station, kind="stable")
        time = np.repeat(kalman.times, np.diff(kalman.first))[order]
        intervals = np.diff(time)[np.diff(kalman.station[order]) == 0]
        interval = float(np.median(intervals)) if len(intervals) else 1.0
        squares = np.add.reduceat(np.square(kalman.innovations @ contrast), kalman.first[:-1])
        self._times, self._memory = kalman.times, _VOLATILITY_STEPS * interval
        self._sums = np.array([squares, np.diff(kalman.first)])
        self.overall = float(squares.sum() / kalman.first[-1])

    def at(self, time: float) -> float:
        """The factor on a variance. A forecast gets the overall one, as calm need not last."""
        if not self._times[0] <= time <= self._times[-1]:
            return self.overall
        near = slice(*np.searchsorted(self._times, time + np.array([-12, 12]) * self._memory))
        weights = np.exp(-np.abs(self._times[near] - time) / self._memory)
        squares, count = self._sums[:, near] @ weights
        return float((squares + _PRIOR_READINGS * self.overall) / (count + _PRIOR_READINGS))
