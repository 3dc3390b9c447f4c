"""Fits a model by composite restricted maximum likelihood (REML).

Least squares fits the variogram at all lags alike. The likelihood weighs the short lags that
kriging depends on, and the mean and drift of each subset are left unknown, as they are in kriging.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...data.observations import Observations
from ...errors import ChronoKrigeError
from ...model.model import Model
from ...runtime.feedback import Feedback
from ...runtime.parallel import single_threaded_blas
from .deviance import Deviance
from .parameters import free_parameters
from .subsets import Subsets, cut_subsets

_STEP = 1e-5  # of a finite difference in a logarithm; a smaller one would magnify rounding
_LONGEST_MOVE = 2.0  # of a logarithm in one step, within which the curvature is of some use
_DAMPING = (1e-4, 10.0)  # added to the curvature: at the least, and when the search gives up
_ENOUGH = 1e-4  # a gain in deviance for each value; with 20,000 values that is 2 in all
_MOST_STEPS = 25


@single_threaded_blas()  # the matrices are too small to share among threads
def fit_likelihood(
    observations: Observations,
    start: Model,
    noise: bool = True,
    feedback: Feedback | None = None,
    subsets: Subsets | None = None,
    hold_space: bool = False,
) -> Model:
    """The most likely model with the family and structures of ``start``.

    The values are taken as they are, so any transform or cycle must already be applied. ``noise``
    adds a measurement error. ``subsets`` saves cutting the same observations again, and
    ``hold_space`` keeps the shape of the variogram in space.
    """
    feedback, subsets = feedback or Feedback(), subsets or cut_subsets(observations)
    if not subsets.layouts:
        raise ChronoKrigeError(
            "There are too few values for a mean, the covariates and a model; add values, or "
            "leave out covariates."
        )
    spread = float(observations.value.std()) or 1.0
    values = (observations.value - observations.value.mean()) / spread
    start = start.for_observations(observations)
    parameters = free_parameters(start, subsets.space, subsets.time, noise, hold_space)

    def model(vector: np.ndarray) -> Model:
        return parameters.model(vector).for_observations(observations)

    def deviance(vector: np.ndarray) -> Deviance:
        feedback.check()
        return Deviance(subsets, values, subsets.lags.covariances(model(vector)))

    def changes(vector: np.ndarray) -> np.ndarray:
        others = [model(other) for other in vector + _STEP * np.eye(len(vector))]
        return subsets.lags.changes(model(vector), others) / _STEP

    best, result = _minimise(deviance, changes, parameters.initial, parameters.bounds)
    fit = {
        "method": "restricted likelihood",
        "deviance": result.value + 2 * float(np.log(spread)),
        "degrees_of_freedom": result.freedom,
    }
    return replace(parameters.model(best).scaled(result.scale * spread**2), fit=fit)


def _minimise(
    deviance: Callable[[np.ndarray], Deviance],
    changes: Callable[[np.ndarray], np.ndarray],
    vector: np.ndarray,
    bounds: np.ndarray,
) -> tuple[np.ndarray, Deviance]:
    """Newton's method within bounds, damped as by Levenberg and Marquardt."""
    here, damping, (low, high) = deviance(vector), 10 * _DAMPING[0], bounds
    for _ in range(_MOST_STEPS if len(vector) else 0):
        slope, curvature = here.derivatives(changes(vector))
        free = ~((vector <= low) & (slope > 0) | (vector >= high) & (slope < 0))
        while True:
            move, matrix = np.zeros(len(vector)), curvature + damping * np.eye(len(vector))
            move[free] = -np.linalg.solve(matrix[free][:, free], slope[free])
            # Rounding keeps the last digits, which differ between machines, out of the model.
            move = np.round(move.clip(-_LONGEST_MOVE, _LONGEST_MOVE), 4)
            moved = np.clip(vector + move, low, high)
            with suppress(np.linalg.LinAlgError):  # data without any noise lead there
                if (there := deviance(moved)).value <= here.value:
                    break
            damping *= 10
            if damping > _DAMPING[1]:
                return vector, here
        gain, vector, here = here.value - there.value, moved, there
        damping = max(damping / 10, _DAMPING[0])
        if gain < _ENOUGH:
            break
    return vector, here
