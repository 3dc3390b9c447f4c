"""The third stage: scales the model until its variances match its errors at left-out stations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.special import log_ndtr, ndtr

from ..model import transforms
from ..model.model import Model
from ..model.recipe import Intermittency
from ..prediction.censoring import substitute
from ..prediction.intermittency import Record, latent, proportional_effect
from ..validation.scores import Validation, upper_bounds

FEWEST_VALUES = 30
_SCALES, _POWERS, _FLOORS, _WIDENINGS = (0.1, 10.0), (0.5, 2.0), (0.002, 0.5), (1.0, 3.0)
_STRAY = 1e-4  # added to each likelihood, so that a shower at a dry time costs a bounded amount


def calibrate(model: Model, validation: Validation, optimism: float = 1.0) -> Model:
    """``validation`` is the model's jack-knife by station, made without any chance of zero.

    ``optimism`` says how much larger its squared errors would be, had the stations not fitted the
    slopes of the covariates.
    """
    rows = np.flatnonzero(validation.gaussian[1] > 0)
    if len(rows) < FEWEST_VALUES:
        return model
    transform = model.transform
    if transform.zeros:
        scale, law = _with_zeros(model, transform.zeros, validation, rows)
        transform = replace(transform, zeros=law)
    else:
        scale = _mean_square(validation, rows)
    scale = _rounded(np.clip(optimism * scale, *_SCALES))
    return replace(model.scaled(scale), transform=transform, fit={**model.fit, "scale": scale})


def _mean_square(validation: Validation, rows: np.ndarray) -> float:
    """That of the standardised errors. A non-detect counts by what is expected under its limit."""
    squares = np.square(validation.z[rows])
    if validation.bound is not None:
        limit = validation.bound_score[rows]
        hazard = np.exp(-np.square(limit) / 2 - log_ndtr(limit)) / np.sqrt(2 * np.pi)
        squares = np.where(np.isnan(limit), squares, 1 - limit * hazard)
    return float(squares.mean())


def _with_zeros(
    model: Model, law: Intermittency, validation: Validation, rows: np.ndarray
) -> tuple[float, Intermittency]:
    """The most likely law of the zeros, and the scale that goes with it.

    A dry reading has no standardised error, so the sum of the variances is matched to that of the
    squared errors. The most likely scale would make totals of rain 10 to 20 % too high.
    """
    observations, exponent = substitute(validation.observations), model.transform.exponent
    centre, spread = (values[rows] for values in validation.gaussian)
    kriged = transforms.to_root(model.transform, centre, np.square(spread))
    stations = observations.sites.groups[observations.site]
    wetness = Record(observations, exponent).without(rows, stations)
    bound = np.asarray(upper_bounds(validation.observations, with_zeros=True))[rows] ** exponent
    roots = observations.value[rows] ** exponent
    unit = observations.value[observations.value > 0].mean() ** exponent

    def matched(trial: Intermittency) -> tuple[float, np.ndarray, np.ndarray]:
        mean, deviation = proportional_effect(trial, *kriged, wetness)
        scale = float(np.square(roots - mean).sum() / (np.square(deviation).sum() or 1.0))
        return scale, *latent(trial, mean, deviation * np.sqrt(scale))

    def loss(logs: np.ndarray) -> float:
        _, centre, spread = matched(Intermittency(law.level, *np.exp(logs)))
        spread = np.maximum(spread, 1e-9 * unit)
        z = (np.fmax(bound, roots) - centre) / spread
        density = np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi) * unit / spread
        return -float(np.log(np.where(np.isnan(bound), density, ndtr(z)) + _STRAY).mean())

    simplex = np.log([law.power, law.floor, law.widening]) + np.eye(4, 3) / 2
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": np.inf, "maxfev": 120}
    bounds = np.log([_POWERS, _FLOORS, _WIDENINGS])
    best = optimize.minimize(
        loss, simplex[-1], method="Nelder-Mead", bounds=bounds, options=options
    )
    law = Intermittency(law.level, *map(_rounded, np.exp(best.x)))
    return matched(law)[0], law


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
