"""The distribution of a mean, from its expected value and its variance.

A mean of skewed values is itself skewed, though less, and cannot pass their lower bound. It is
taken as lognormal under a logarithm and as gamma under a root.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from ...model.model import Model
from ..bounds import clip

_CHANCES = {"median": 0.5, "lower_95": 0.025, "upper_95": 0.975}
_SHAPES = np.geomspace(1e-6, 1e10, 4_000)  # close enough to interpolate to five figures
_TINY = 1e-100  # stands in for a mean or a variance of zero


def describe(
    model: Model, estimate: np.ndarray, variance: np.ndarray, threshold: float | None = None
) -> dict[str, np.ndarray]:
    """`median`, `lower_95` and `upper_95`, and with a ``threshold`` the chance of `exceedance`."""
    transform, limit = model.transform, threshold or 0.0
    scores = {name: special.ndtri(chance) for name, chance in _CHANCES.items()}
    mean, spread = np.maximum(estimate + transform.shift, _TINY), np.sqrt(variance) + _TINY
    above = max(limit + transform.shift, _TINY)
    if transform.kind == "none":
        fields = {name: estimate + score * spread for name, score in scores.items()}
        chance = special.ndtr((estimate - limit) / spread)
    elif transform.exponent:
        shape = np.clip(mean / spread, *np.sqrt(_SHAPES[[0, -1]])) ** 2
        fields = {
            name: np.interp(shape, _SHAPES, _gamma_quantiles(chance)) * mean - transform.shift
            for name, chance in _CHANCES.items()
        }
        chance = 0.0 if threshold is None else special.gammaincc(shape, above * shape / mean)
    else:
        spread = np.sqrt(np.log1p(np.square(spread / mean))) + _TINY
        centre = np.log(mean) - np.square(spread) / 2
        fields = {
            name: np.exp(centre + score * spread) - transform.shift
            for name, score in scores.items()
        }
        chance = special.ndtr((centre - np.log(above)) / spread)
    certain = variance == 0
    fields = {name: np.where(certain, estimate, values) for name, values in fields.items()}
    fields = {name: clip(values, model.minimum, model.maximum) for name, values in fields.items()}
    if threshold is not None:
        always = model.minimum is not None and threshold < model.minimum
        never = model.maximum is not None and threshold >= model.maximum
        chance = np.where(certain, estimate > threshold, chance)
        fields["exceedance"] = np.clip(chance, float(always), float(not never))
    return fields


@cache
def _gamma_quantiles(chance: float) -> np.ndarray:
    """For each of `_SHAPES`, and a mean of 1. The function is too slow for every estimate."""
    return special.gammaincinv(_SHAPES, chance) / _SHAPES
