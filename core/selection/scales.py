"""The scales that compete for some values: transforms, with or without a chance of zero."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.recipe import Intermittency, Transform
from .overrides import Overrides

_SKEWED = 0.3  # with less skewness, a fit on another scale is not worth its time
_SOME_ZEROS = 0.02  # of the values; a chance of zero can change little with fewer
_MANY_ZEROS = 0.1  # with more, the middle of the values says nothing of their span
_FEWEST_AMOUNTS = 3  # distinct values above zero; with fewer they are classes, not amounts
# Ratios of the 98th percentile to the median, and of the 90th percentile to the 10th. Air
# pollution, even with fireworks or smog, has under 6 and 20.
_DECADES = (20.0, 200.0)
_USUAL_LAW = (0.5, 0.1)  # the power and the floor of the zeros, until they are calibrated
_CEILING = 0.99  # a quantile, so that the one highest value does not set every mean


def scales_to_try(observations: Observations, overrides: Overrides) -> list[list[Transform]]:
    """Steps of transforms, from the plainest on. A step is worth trying if the one before won."""
    values = observations.value
    steps: list[list[Transform]] = []
    for kind, power, zeros in _ladder(observations, overrides):
        transform = _transform(observations, kind, power, overrides.shift)
        steps += filter(None, [_with_zeros(transform, values, zeros)])
    if not steps:
        raise ChronoKrigeError(
            "ZEROS=intermittent needs values from zero upwards, on a square-root or box-cox "
            "scale without SHIFT; leave TRANSFORM and SHIFT empty, or ZEROS."
        )
    return steps


def _ladder(observations: Observations, overrides: Overrides) -> list[tuple[str, float, Any]]:
    """The kind and the power of each step, and whether it gives zero a chance of its own."""
    values, kind, zeros = observations.value, overrides.transform, overrides.zeros
    if kind:
        return [(kind, 1.0 if overrides.power is None else overrides.power, zeros)]
    none, root, log = (("none", 1.0, zeros), ("square-root", 1.0, zeros), ("log", 1.0, zeros))
    if values.min() + (overrides.shift or 0) < 0:
        return [none]
    if spans_decades(observations) and not zeros:
        return [log, root]
    if zeros or (zeros is None and _has_zeros(values) and not overrides.shift):
        # A logarithm has no zero, so amounts that a square root cannot tame get a fourth root.
        return [none, root, ("box-cox", 0.25, True)]
    return [none, root, log] if _is_skewed(values) else [none]


def spans_decades(observations: Observations) -> bool:
    """Whether the values span powers of ten, so that the highest few would decide any score."""
    values, limit = observations.value, observations.limit
    if len(values) < 3 or values.min() < 0 or np.mean(values == 0) > _MANY_ZEROS:
        return False
    if limit is not None and np.isfinite(limit).mean() > 0.5:
        # Among non-detects, even a single high value is the plume.
        return bool(values.max() > _DECADES[0] * np.median(values))
    # Without the two highest, since among few values one gross error would be a percentile.
    low, middle, high, peak = np.quantile(np.sort(values)[:-2], [0.1, 0.5, 0.9, 0.98])
    return bool(peak > _DECADES[0] * middle > 0 or high > _DECADES[1] * low > 0)


def logarithm_of(observations: Observations) -> Transform:
    """The logarithm, with the shift that any zeros need."""
    return _transform(observations, "log", 1.0, None)


def scale_like(transform: Transform, values: np.ndarray) -> Transform | None:
    """The same kind of transform for a covariate's values; None if they cannot take one."""
    if transform.kind == "none" or values.min() < 0 or len(np.unique(values)) <= _FEWEST_AMOUNTS:
        return None
    shift = 0.0 if transform.exponent else _decile(values)
    return Transform(transform.kind, transform.power, shift)


def _decile(values: np.ndarray) -> float:
    """The lowest tenth of the values above zero, by which a logarithm is shifted to take zeros."""
    return float(f"{np.quantile(values[values > 0], 0.1):.2g}") if values.max() > 0 else 1.0


def _is_skewed(values: np.ndarray) -> bool:
    return bool(np.mean((values - values.mean()) ** 3) > _SKEWED * values.std() ** 3)


def _has_zeros(values: np.ndarray) -> bool:
    return bool(np.mean(values == 0) >= _SOME_ZEROS and len(np.unique(values)) > _FEWEST_AMOUNTS)


def _transform(
    observations: Observations, kind: str, power: float, shift: float | None
) -> Transform:
    """The transform with the shift that was given, or else the least that it needs."""
    if kind == "none":
        return Transform()
    values, is_log = observations.value, kind == "log" or power == 0
    if shift is None:
        lowest = float(values.min())
        shift = max(0.0, -lowest)
        if lowest <= 0 and is_log:
            shift += _decile(values - lowest)
    ceiling = None
    if is_log and spans_decades(observations) and values.min() + shift > 0:
        ceiling = float(f"{np.quantile(values, _CEILING):.3g}")
    return Transform(kind, power, shift, ceiling=ceiling)


def _with_zeros(transform: Transform, values: np.ndarray, zeros: bool | None) -> list[Transform]:
    """The transform as it is, with a chance of zero, or both, as ``zeros`` allows."""
    found = [] if zeros else [transform]
    is_possible = transform.is_root and values.min() >= 0 and values.max() > 0
    if is_possible and (zeros or (zeros is None and _has_zeros(values))):
        level = float(f"{np.mean(values**transform.exponent):.3g}")
        found.append(replace(transform, zeros=Intermittency(level, *_USUAL_LAW)))
    return found
