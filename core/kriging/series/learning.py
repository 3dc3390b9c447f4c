"""Lets the readings at hand correct a model's covariances among its own stations.

A variogram makes stations alike by distance alone, while two at busy roads follow each other
wherever they stand. Long series show that, and also how much the slopes of covariates change.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from scipy import linalg

from ...data.observations import Observations
from ...runtime.blas import matmul
from ...runtime.parallel import share_out
from . import volatility
from .kalman import Smoothed
from .posterior import Posterior
from .statespace import COVARIATES, PERMANENT, Component, Readings, StateSpace

# The model counts as this many times for each entry of a covariance matrix: a larger network has
# more entries to learn, and a better variogram. With less, a week of 78 sensors was overfitted.
_PRIOR_TIMES = 1 / 16
_MOST_TIMES = 2_400  # to learn from; so many give a variance to about 3 %
_STRETCH = 200  # times; each stretch has a filter of its own, so that all cores can work
_MOST_READINGS = 100_000  # in all the patches of a large network, which keeps learning to seconds


def training_stretches(observations: Observations, total: int) -> list[slice]:
    """The rows to learn from, in stretches that are spread over the period.

    ``total`` counts the readings of the whole network, of which these may be a patch.
    """
    count = len(observations.times)
    times = min(math.ceil(_MOST_READINGS / total * count), _MOST_TIMES, count)
    stretches = math.ceil(times / _STRETCH)
    firsts = np.linspace(0, count - times // stretches, stretches).astype(int)
    rows = np.searchsorted(observations.time_index, [firsts, firsts + times // stretches])
    return list(map(slice, *rows))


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


def learn_covariances(
    system: StateSpace,
    filtered: Callable[[slice], Posterior],
    stretches: list[slice],
    interval: float,
) -> StateSpace:
    """One step towards the most likely covariance matrix of each component.

    The likelihood's slope for a component is the difference of Σ r·rᵀ and its expectation Σ N
    (Durbin and Koopman 2012). Their ratio multiplies the covariance, in each direction as far as
    the data outweigh the model. Each time is taken against its own variance, so that one episode
    does not decide. ``filtered`` gives the posterior of one of the ``stretches``.
    """

    def sums_of(rows: slice) -> list[np.ndarray]:
        posterior = filtered(rows)
        kalman, local = posterior.kalman, volatility.of_innovations(posterior, interval)
        score = partial(_scores, system, posterior.contrasts[:, 0], local)
        steps = kalman.step_at(kalman.readings.time)
        sums = _added(kalman.smooth(lambda smoothed: [partial(score, smoothed)], steps))
        kalman.forget()
        return sums

    pairs = zip(system.components, _added(sums for _, sums in share_out(sums_of, stretches)))
    return system.with_covariances([_corrected(one.covariance, *total) for one, total in pairs])


def _added(parts: Iterable[list[np.ndarray]]) -> list[np.ndarray]:
    return [np.sum(arrays, axis=0) for arrays in zip(*parts)]


def _scores(
    system: StateSpace, contrast: np.ndarray, local: volatility.Volatility, smoothed: Smoothed
) -> list[np.ndarray]:
    """One step's part in Σ r·rᵀ and Σ N, for each component."""
    slots = smoothed.step.layout.slots
    calm = local.at(smoothed.step.start + slots.time) ** -0.5
    duals, states = smoothed.duals @ contrast * calm, smoothed.later.vectors @ contrast * calm[-1]
    found, folded = [], {}
    parts = zip(system.components, system.spans, _fresh(system, slots.moments()[0]))
    for component, span, (among, onward, ahead) in parts:
        shape, kind = (component.dynamics.order, len(component)), str(component.regressors)
        if kind not in folded:
            folded[kind] = _by_time(component, slots, duals, smoothed)
        own, precision, crossed = folded[kind]
        moving = states[span].reshape(shape)
        mixed = (onward @ own).T @ moving
        seen = own.T @ among @ own + mixed + mixed.T + moving.T @ ahead @ moving
        mixed = np.einsum("at,tiaj->ij", onward, crossed[..., span].reshape(*own.shape, *shape))
        later = smoothed.later.matrix[span, span].reshape(shape * 2)
        expected = np.einsum("ab,aibj->ij", among, precision) + mixed + mixed.T
        found.append(np.array([seen, expected + np.einsum("ab,aibj->ij", ahead, later)]))
    return found


def _by_time(
    component: Component, readings: Readings, duals: np.ndarray, smoothed: Smoothed
) -> tuple[np.ndarray, ...]:
    """u, D and the covariance of u and r, with a component's (times, values) for each reading."""
    own = component.by_time(readings, duals[:, None])[..., 0]
    half = component.by_time(readings, smoothed.precision).reshape(own.size, -1)
    precision = component.by_time(readings, half.T).reshape(own.shape * 2)
    return own, precision, component.by_time(readings, smoothed.crossed)


def _fresh(system: StateSpace, times: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """The correlations of what each component gains within a step: among its times, between those
    and the state at its end, and in that state. The times count from the step's start."""
    lags = times, times[-1] - times, times[-1]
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
    return 1 / (1 - stations * times / (times + _PRIOR_TIMES * stations**2 + stations) ** 2)


def _corrected(matrix: np.ndarray, seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    values, vectors = linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    values, vectors = linalg.eigh(matmul(root.T, matmul(expected, root)))
    root = matmul(root, vectors)
    scaled = root / np.sqrt(np.maximum(values, 0) + _PRIOR_TIMES * len(matrix) ** 2 + 1)
    ratio = np.eye(len(matrix)) + matmul(scaled.T, matmul(seen - expected, scaled))
    return matmul(root, matmul(ratio, root.T))
