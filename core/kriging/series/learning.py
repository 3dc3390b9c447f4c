"""Lets the readings at hand correct a model's covariances among its own stations.

A variogram makes stations alike by distance alone, while two at busy roads follow each other
wherever they stand. Long series show that, and also how much the slopes of covariates change.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg

from ...data.observations import Observations
from ...runtime.blas import matmul
from .kalman import Kalman, Smoothed, Step
from .statespace import COVARIATES, PERMANENT, Component, StateSpace
from .volatility import Volatility

# The model counts as this many times for each entry of a covariance matrix: a larger network has
# more entries to learn, and a better variogram. With less, a week of 78 sensors was overfitted.
_PRIOR_TIMES = 1 / 16
_STRETCHES, _STEPS = 8, 300  # learnt from; so many times give a variance to about 3 %


def training_rows(observations: Observations) -> np.ndarray:
    """A mask of the readings to learn from."""
    return observations.stretches(_STRETCHES, _STEPS)


def with_moving_slopes(system: StateSpace, covariates: np.ndarray) -> StateSpace:
    """The system in which each covariate's slope changes on every time scale of the stations.

    The lapse rate of winter is not that of summer. Until `learn_covariances` has corrected it,
    the covariates together change as much as the pattern among the stations does.
    """
    if not covariates.size:
        return system
    spread = covariates.var(axis=0) * covariates.shape[1]
    shares = np.diag(np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0))
    slopes = [
        Component(one.dynamics, shares * _spread_among(one.covariance), COVARIATES)
        for one in system.components
        if not one.regressors and one.dynamics != PERMANENT
    ]
    return StateSpace((*system.components, *slopes))


def _spread_among(covariance: np.ndarray) -> float:
    """The expected variance of values about their own mean."""
    return max(float(covariance.diagonal().mean() - covariance.mean()), 0.0)


def learn_covariances(kalman: Kalman, contrast: np.ndarray, volatility: Volatility) -> StateSpace:
    """One step towards the most likely covariance matrix of each component.

    ``contrast`` turns the filter's columns into residuals. The likelihood's slope for a component
    is the difference of Σ r·rᵀ and its expectation Σ N (Durbin and Koopman 2012). Their ratio
    multiplies the covariance, in each direction as far as the data outweigh the model. Each time
    is taken against its own variance, so that one episode does not decide.
    """
    system = kalman.system
    sums = [np.zeros((2, *component.covariance.shape)) for component in system.components]

    def scores(smoothed: Smoothed) -> list[np.ndarray]:
        readings = kalman.readings.select(smoothed.step.rows)
        calm = volatility.at(readings.time) ** -0.5
        duals = smoothed.duals @ contrast * calm
        states = smoothed.later.vectors @ contrast * calm[-1]
        times, moment = np.unique(readings.time, return_inverse=True)
        found = []
        parts = zip(system.components, system.spans, _fresh(system, times, smoothed.step))
        for component, span, (among, onward, ahead) in parts:
            own, shape = component.loadings(readings), (component.dynamics.order, len(component))
            among, onward = among[moment][:, moment], onward[:, moment]
            moving, weighted = states[span].reshape(shape), own * duals
            mixed = (weighted @ onward.T) @ moving
            seen = matmul(weighted, matmul(among, weighted.T)) + mixed + mixed.T
            seen += moving.T @ ahead @ moving
            crossed = smoothed.crossed[:, span].reshape(len(moment), *shape)
            mixed = matmul(own, np.einsum("ar,ras->rs", onward, crossed))
            expected = matmul(own, matmul(smoothed.precision * among, own.T)) - mixed - mixed.T
            later = smoothed.later.matrix[span, span].reshape(shape * 2)
            found.append(np.array([seen, expected + np.einsum("ab,aibj->ij", ahead, later)]))
        return found

    steps = kalman.step_at(kalman.readings.time)
    for found in kalman.smooth(lambda smoothed: [partial(scores, smoothed)], steps):
        for total, part in zip(sums, found):
            total += part
    pairs = zip(system.components, sums)
    return system.with_covariances([_corrected(one.covariance, *total) for one, total in pairs])


def _fresh(system: StateSpace, times: np.ndarray, step: Step) -> Iterator[tuple[np.ndarray, ...]]:
    """The correlations of what each component gains within a step: among its times, between those
    and the state at its end, and in that state."""
    lags = times - step.start, step.end - times, step.end - step.start
    parts = system.correlations(times[:, None] - times), *map(system.moves, lags)
    for component, among, since, until, whole in zip(system.components, *parts):
        own = slice(component.dynamics.order)
        carried, whole = since[0, own], whole[own, own]
        onward = until[own, 0] - whole @ carried
        yield among - carried.T @ carried, onward, np.eye(len(whole)) - whole @ whole.T


def variance_inflation(stations: int, times: int) -> float:
    """How much larger errors are on new readings than on those that covariances were learnt from.

    Each station's regression on the others spends this share of the degrees of freedom.
    """
    times = min(times, _STRETCHES * _STEPS)
    return 1 / (1 - stations * times / (times + _PRIOR_TIMES * stations**2 + stations) ** 2)


def _corrected(matrix: np.ndarray, seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    values, vectors = linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    values, vectors = linalg.eigh(matmul(root.T, matmul(expected, root)))
    root = matmul(root, vectors)
    scaled = root / np.sqrt(np.maximum(values, 0) + _PRIOR_TIMES * len(matrix) ** 2 + 1)
    ratio = np.eye(len(matrix)) + matmul(scaled.T, matmul(seen - expected, scaled))
    return matmul(root, matmul(ratio, root.T))
