"""Fits a model by restricted maximum likelihood on blocks of the observations.

Least squares fits the variogram at all lags alike. The likelihood weighs the short lags that
kriging depends on, and the mean and drift of each block, like those of each kriging window, are
left unknown.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from ...data.observations import Observations
from ...errors import ChronoKrigeError
from ...model.model import Model
from ...runtime.feedback import Feedback
from ...runtime.parallel import single_threaded_blas
from .deviance import Deviance, deviance
from .parameters import Parameters, free_parameters, scaled
from .subsets import Blocks, cut_blocks

_STEP = 1e-6
_JITTER = 1e-9  # of the sill; keeps stations a millimetre apart from making a singular matrix
_OPTIONS = {"ftol": 3e-6, "gtol": 2e-4, "maxfun": 70, "maxcor": 20}


def fit_likelihood(
    observations: Observations,
    start: Model,
    noise: bool = True,
    feedback: Feedback | None = None,
    blocks: Blocks | None = None,
    hold_space: bool = False,
) -> Model:
    """The most likely model with the family and structures of ``start``.

    The values are taken as they are, so any transform or cycle must already be applied. ``noise``
    adds a measurement error. ``blocks`` saves cutting the same observations again, and
    ``hold_space`` keeps the shape of the spatial variogram of a product or product-sum model.
    """
    feedback, blocks = feedback or Feedback(), blocks or cut_blocks(observations)
    if not blocks.layouts:
        raise ChronoKrigeError(
            "There are too few values for a mean, the covariates and a model; add values, or "
            "leave out covariates."
        )
    values = observations.value - observations.value.mean()
    spread = float(values.std()) or 1.0
    values = values / spread
    start = start.for_observations(observations)
    parameters = free_parameters(start, blocks.space, blocks.time, noise, hold_space)

    def covariances(vector: np.ndarray) -> np.ndarray:
        return lag_covariances(parameters.model(vector).for_observations(observations), blocks)

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        feedback.check()
        here = covariances(vector)
        result = deviance(blocks, values, here)
        steps = vector + _STEP * np.eye(len(vector))
        slopes = [result.gradient @ (covariances(step) - here) / _STEP for step in steps]
        return result.value, np.array(slopes)

    best, bounds = parameters.initial, parameters.bounds
    with single_threaded_blas():
        if bounds:
            best = optimize.minimize(
                objective, best, method="L-BFGS-B", jac=True, bounds=bounds, options=_OPTIONS
            ).x
        return _finish(parameters, best, deviance(blocks, values, covariances(best)), spread)


def start_deviance(observations: Observations, start: Model, blocks: Blocks) -> float:
    """The deviance at which a fit from ``start`` would begin."""
    values = observations.value - observations.value.mean()
    start = start.for_observations(observations)
    parameters = free_parameters(start, blocks.space, blocks.time, noise=True)
    model = parameters.model(parameters.initial).for_observations(observations)
    return deviance(blocks, values / (values.std() or 1.0), lag_covariances(model, blocks)).value


def lag_covariances(model: Model, blocks: Blocks) -> np.ndarray:
    """The model's covariance at each of the blocks' lags."""
    covariances = model.covariance(blocks.lags)
    covariances[blocks.zero_lags] *= 1 + _JITTER
    return covariances


def _finish(parameters: Parameters, best: np.ndarray, result: Deviance, spread: float) -> Model:
    fit = {
        "method": "restricted likelihood",
        "deviance": result.value + 2 * float(np.log(spread)),
        "degrees_of_freedom": result.freedom,
    }
    model = scaled(parameters.model(best), result.scale * spread**2)
    # A logarithm never reaches zero. The noise may go where a product's nugget keeps it stable.
    negligible = model.global_sill is not None and model.noise < 1e-3 * model.space.nugget
    return replace(model, noise=0.0 if negligible else model.noise, fit=fit)
