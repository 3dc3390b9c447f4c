"""The table of structure types. One entry here is all that a new type needs.

Dialogs read the names before numpy is loaded, so each function is handed that module.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any


@dataclass(frozen=True)
class Correlation:
    """A function of r = lag / range that is 1 at r = 0, and 0.05 at r = 1 if it only nears zero.

    A type without a sill gives minus its variogram instead.
    """

    function: Callable[[Any, Any, float], Any]  # of numpy, r and the shape
    shapes: tuple[float, float, float] | None = None  # the default, then (lowest, highest]
    is_bounded: bool = True
    is_gaussian_mixture: bool = False  # as the space of a Gneiting (2002) model must be


def _matern(np: Any, r: Any, smoothness: float) -> Any:
    x = r * _matern_reach(np, smoothness)
    return (1 + x) * np.exp(-x) if smoothness == 1.5 else _bessel_form(np, x, smoothness)


def _bessel_form(np: Any, x: Any, order: float) -> Any:
    from scipy.special import kve

    factor = (1 - order) * math.log(2) - math.lgamma(order)
    with np.errstate(all="ignore"):  # the Bessel function overflows where the correlation is 1
        value = np.exp(factor + order * np.log(x) - x) * kve(order, x)
    return np.where(np.isfinite(value) & (value > 0), value, x < 1)


@lru_cache(maxsize=32)
def _matern_reach(np: Any, order: float) -> float:
    """Where the correlation is 0.05. For the roughest shapes that is nearer than e⁻²⁰."""
    from scipy.optimize import brentq

    def excess(logarithm: float) -> float:
        return float(_bessel_form(np, math.exp(logarithm), order)) - 0.05

    return math.exp(brentq(excess, -20, 5) if excess(-20) > 0 else -20)


CORRELATIONS = {
    "spherical": Correlation(lambda np, r, _: np.where(r < 1, 1 - r * (1.5 - 0.5 * r * r), 0.0)),
    "exponential": Correlation(lambda np, r, _: np.exp(-3 * r), is_gaussian_mixture=True),
    "gaussian": Correlation(lambda np, r, _: np.exp(-3 * r * r), is_gaussian_mixture=True),
    "powered-exponential": Correlation(
        lambda np, r, shape: np.exp(-3 * r**shape), (1.5, 0.0, 2.0), is_gaussian_mixture=True
    ),
    "rational-quadratic": Correlation(
        lambda np, r, _: 1 / (1 + 19 * r * r), is_gaussian_mixture=True
    ),
    "matern": Correlation(_matern, (1.5, 0.0, 20.0), is_gaussian_mixture=True),
    "hole-effect": Correlation(lambda np, r, _: np.cos(np.pi * r)),
    "dampened-hole": Correlation(
        lambda np, r, shape: np.exp(-3 * r / shape) * np.cos(np.pi * r), (0.5, 0.0, 1e6)
    ),
    "power": Correlation(lambda np, r, shape: -(r**shape), (1.0, 0.0, 1.99), is_bounded=False),
    "linear": Correlation(lambda np, r, _: -r, is_bounded=False),
}
STRUCTURES = tuple(CORRELATIONS)
SHAPES = {name: entry.shapes for name, entry in CORRELATIONS.items() if entry.shapes}
UNBOUNDED = tuple(name for name, entry in CORRELATIONS.items() if not entry.is_bounded)
GNEITING_SPACE = tuple(name for name, entry in CORRELATIONS.items() if entry.is_gaussian_mixture)
