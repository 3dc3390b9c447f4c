"""Fits a model by composite restricted maximum likelihood (REML).

Least squares fits the variogram at all lags alike. The likelihood weighs the short lags that
kriging depends on, and the mean and drift of each subset, like those of each kriging window, are
left unknown.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from ...data.observations import Observations
from ...errors import ChronoKrigeError
from ...model.model import Model
from ...runtime.feedback import Feedback
from ...runtime.parallel import single_threaded_blas
from .deviance import Deviance, deviance
from .parameters import Parameters, free_parameters
from .subsets import Subsets, cut_subsets

STEP = 1e-5  # of a finite difference in a logarithm; a smaller one would magnify rounding
JITTER = 1e-9  # of the sill; keeps stations a millimetre apart from making a singular matrix
_REFUSED = 1e3  # a deviance for each value that no model has
_EVALUATIONS = 70  # twice what the usual fit needs


def minimise(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    initial: np.ndarray,
    bounds: Sequence[tuple[float, float]],
    evaluations: int,
) -> np.ndarray:
    """The least deviance within the bounds, to a few millionths for each value.

    The search sees rounded numbers. It would otherwise magnify the last digits, which differ
    between machines, into visibly different maps.
    """

    def rounded(vector: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = objective(vector)
        except np.linalg.LinAlgError:  # data without any noise lead there; the search steps back
            return _REFUSED, np.zeros(len(vector))
        return round(value, 8), np.round(gradient, 6)

    options = {"ftol": 3e-6, "gtol": 2e-4, "maxfun": evaluations, "maxcor": 20}
    initial = np.clip(np.round(initial, 2), *np.transpose(bounds))
    with single_threaded_blas():
        best = optimize.minimize(
            rounded, initial, method="L-BFGS-B", jac=True, bounds=bounds, options=options
        )
    return np.asarray(best.x)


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
    ``hold_space`` keeps the shape of the spatial variogram of a product or product-sum model.
    """
    feedback, subsets = feedback or Feedback(), subsets or cut_subsets(observations)
    if not subsets.layouts:
        raise ChronoKrigeError(
            "There are too few values for a mean, the covariates and a model; add values, or "
            "leave out covariates."
        )
    values = observations.value - observations.value.mean()
    spread = float(values.std()) or 1.0
    values = values / spread
    start = start.for_observations(observations)
    parameters = free_parameters(start, subsets.space, subsets.time, noise, hold_space)

    def covariances(vector: np.ndarray) -> np.ndarray:
        return lag_covariances(parameters.model(vector).for_observations(observations), subsets)

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        feedback.check()
        here = covariances(vector)
        result = deviance(subsets, values, here)
        steps = vector + STEP * np.eye(len(vector))
        slopes = [result.gradient @ (covariances(step) - here) / STEP for step in steps]
        return result.value, np.array(slopes)

    best = parameters.initial
    if parameters.bounds:
        best = minimise(objective, best, parameters.bounds, _EVALUATIONS)
    return _finish(parameters, best, deviance(subsets, values, covariances(best)), spread)


def start_deviance(observations: Observations, start: Model, subsets: Subsets) -> float:
    """The deviance at which a fit from ``start`` would begin."""
    values = observations.value - observations.value.mean()
    start = start.for_observations(observations)
    parameters = free_parameters(start, subsets.space, subsets.time, noise=True)
    model = parameters.model(parameters.initial).for_observations(observations)
    return deviance(subsets, values / (values.std() or 1.0), lag_covariances(model, subsets)).value


def lag_covariances(model: Model, subsets: Subsets) -> np.ndarray:
    """The model's covariance at each of the subsets' lags."""
    covariances = model.covariance(subsets.lags)
    covariances[subsets.zero_lags] *= 1 + JITTER
    return covariances


def _finish(parameters: Parameters, best: np.ndarray, result: Deviance, spread: float) -> Model:
    fit = {
        "method": "restricted likelihood",
        "deviance": result.value + 2 * float(np.log(spread)),
        "degrees_of_freedom": result.freedom,
    }
    model = parameters.model(best).scaled(result.scale * spread**2)
    # A logarithm never reaches zero. The noise may go where a product's nugget keeps it stable.
    negligible = model.global_sill is not None and model.noise < 1e-3 * model.space.nugget
    return replace(model, noise=0.0 if negligible else model.noise, fit=fit)
