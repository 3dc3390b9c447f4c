"""Fits the width of the intervals to left-out stations, for values with zeros or a long tail.

The mean square of the standardised errors does not serve here: a zero or a censored value has
no error of its own, and one outlier would widen every interval.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.special import ndtr

from ..model import transforms
from ..model.model import Model
from ..model.recipe import Intermittency
from ..prediction.censoring import substitute
from ..prediction.distribution import Z_95
from ..prediction.intermittency import Record, cut_off_gaussian
from ..validation.scores import Validation
from .kinds import Kind

_FEWEST_VALUES = 30
_SCALES = np.geomspace(0.1, 10, 201)
_POWERS, _FLOORS = (0.5, 2.0), (0.002, 0.5)
_CEILING = 0.99  # a quantile, so that the one highest value does not set every mean
_STRAY = 1e-4  # added to each likelihood, so that a freak value costs a bounded amount


def fit_spread(model: Model, validation: Validation, kind: Kind, calibrate: bool) -> Model:
    """Complete a model with the plain transform of ``kind``, given its jack-knife by station."""
    if kind.has_zeros:
        return _fit_zeros(model, validation, calibrate)
    ceiling = _rounded(np.quantile(validation.observations.value, _CEILING))
    scale = model.variance_scale * (_robust_scale(validation) if calibrate else 1)
    return replace(model, transform=replace(model.transform, ceiling=ceiling), variance_scale=scale)


def _fit_zeros(model: Model, validation: Validation, calibrate: bool) -> Model:
    """The model with the zeros under which the left-out values are the most likely."""
    observations, transform = substitute(validation.observations), model.transform
    roots = observations.value**transform.exponent
    law = Intermittency(_rounded(roots.mean()))
    rows = np.flatnonzero(validation.gaussian[1] > 0)
    if not calibrate or len(rows) < _FEWEST_VALUES:
        return replace(model, transform=replace(transform, zeros=law))
    centre, spread = (values[rows] for values in validation.gaussian)
    mean, variance = transforms.to_root(transform, centre, np.square(spread))
    stations = observations.sites.groups[observations.site]
    wetness = Record(observations, transform.exponent).without(rows, stations)
    limit = validation.observations.limit
    bound = np.where(roots == 0, 0, np.nan if limit is None else limit**transform.exponent)[rows]
    observed, unit = np.fmax(bound, roots[rows]), roots[roots > 0].mean()

    def loss(logs: np.ndarray) -> float:
        scale, power, floor = np.exp(logs)
        trial = Intermittency(law.level, power, floor)
        centre, spread = cut_off_gaussian(trial, mean, scale * variance, wetness)
        spread = np.maximum(spread, 1e-9 * unit)
        z = (observed - centre) / spread
        density = np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi) * unit / spread
        return -float(np.log(np.where(np.isnan(bound), density, ndtr(z)) + _STRAY).mean())

    start = np.log([1.0, law.power, law.floor])
    best = optimize.minimize(
        loss,
        start,
        method="Nelder-Mead",
        bounds=np.log([_SCALES[[0, -1]], _POWERS, _FLOORS]),
        options={"initial_simplex": start + np.eye(4, 3) / 2, "xatol": 0.03, "maxfev": 150},
    )
    scale, power, floor = np.exp(best.x)
    law = Intermittency(law.level, _rounded(power), _rounded(floor))
    scale = _rounded(scale * model.variance_scale)
    return replace(model, transform=replace(transform, zeros=law), variance_scale=scale)


def _robust_scale(validation: Validation) -> float:
    """The factor on the variance, nearest to 1, that puts 95 % of the values in their interval.

    A censored value is inside if its limit is above the lower end. Any share within one standard
    error of 95 % will do. The values of a station err together, so each station counts once.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.abs(validation.scaled_error / validation.gaussian[1])
    z = np.sort(z[np.isfinite(z)])
    if len(z) < _FEWEST_VALUES:
        return 1.0
    inside = np.searchsorted(z, Z_95 * np.sqrt(_SCALES)) / len(z)
    # Censored values cannot miss on the low side, so more than 95 % are inside a true interval.
    limit, stations = validation.observations.limit, validation.observations.site_count
    aim = 0.95 + (0.0 if limit is None else 0.025 * np.isfinite(limit).mean())
    miss = np.maximum(np.abs(inside - aim) - np.sqrt(0.95 * 0.05 / min(stations, len(z))), 0)
    return _rounded(_SCALES[np.lexsort((np.abs(np.log(_SCALES)), miss))[0]])


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
