"""Recognises values that a Gaussian model does not suit as they are: rain, catches and plumes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.recipe import Transform
from ..prediction.censoring import substitute
from ..runtime.feedback import Feedback
from ..validation.scores import Validation
from .candidates import name_transform
from .overrides import Overrides

_MANY_ZEROS = 0.1  # a sensor that now and then rounds to zero stays well below this share
_FEWEST_AMOUNTS = 3  # distinct values above zero; with fewer they are classes, not amounts
# Ratios of the 98th percentile to the median, and of the 90th percentile to the 10th. Air
# pollution, even with fireworks or smog, has under 6 and 20.
_PLUME_RATIOS = (20.0, 200.0)
# The amounts of daily rain have about 12 and 100. On simulated catches with ratios of that size,
# a fourth root doubled the means; beyond these, the square root did the worse.
_HEAVY_RATIOS = (50.0, 1000.0)


@dataclass(frozen=True)
class Kind:
    """What sort of values these are, and the transform that follows from it, if any.

    ``has_zeros`` gives zero a chance of its own. ``is_skewed`` is for values that span powers
    of ten. Either way, a few values would decide any score in the values' own unit.
    """

    has_zeros: bool = False
    is_skewed: bool = False
    transform: Transform | None = None

    @property
    def is_ordinary(self) -> bool:
        return not (self.has_zeros or self.is_skewed)

    def settle(self, overrides: Overrides) -> Overrides:
        """The overrides with this kind's transform, which leaves the search none to try."""
        if self.transform is None:
            return overrides
        kind, shift = self.transform.kind, self.transform.shift
        power = self.transform.power if kind == "box-cox" else None
        return replace(overrides, transform=kind, power=power, shift=shift)

    def errors(self, validation: Validation) -> np.ndarray:
        """The errors to rank by: on the model's scale, unless the values are ordinary."""
        return validation.error if self.is_ordinary else validation.scaled_error


def recognise(observations: Observations, overrides: Overrides, feedback: Feedback) -> Kind:
    """The kind of these values, as far as ``overrides`` leave it open. The log is told."""
    values = substitute(observations).value
    if overrides.zeros or (overrides.zeros is None and _is_intermittent(values)):
        root = _root(values, overrides)
        if root.is_root and values.min() >= 0 and values.max() > 0:
            feedback.info(
                f"{100 * np.mean(values == 0):.0f} % of the values are zero, as with rain or "
                "catches. Zero gets a chance of its own, and the variance follows the time and "
                f"the place (transform: {name_transform(root)}). ZEROS=ordinary turns this off."
            )
            return Kind(has_zeros=True, transform=root)
        if overrides.zeros:
            raise ChronoKrigeError(
                "ZEROS=intermittent needs values from zero upwards, on a square-root or box-cox "
                "scale without SHIFT; leave TRANSFORM and SHIFT empty, or ZEROS."
            )
    censored = 0.0 if observations.limit is None else np.isfinite(observations.limit).mean()
    if censored == 1:
        feedback.warn("Every value is below its detection limit, so maps can show only that.")
    # Among non-detects, even a single high value is the plume.
    has_trace = censored > 0.5 and values.max() > _PLUME_RATIOS[0] * np.median(values)
    if overrides.transform in (None, "log") and (
        has_trace or _spans_decades(values, _PLUME_RATIOS)
    ):
        shift = overrides.shift
        if shift is None:
            decile = float(f"{np.quantile(values[values > 0], 0.1):.2g}")
            shift = 0.0 if values.min() > 0 else decile
        feedback.info(
            "The values span powers of ten, as in a plume. They are kriged and ranked in "
            "logarithms, and the median is a better guide than the mean. TRANSFORM sets another "
            "scale."
        )
        return Kind(is_skewed=True, transform=Transform("log", shift=shift))
    return Kind()


def _spans_decades(values: np.ndarray, ratios: tuple[float, float]) -> bool:
    """Whether the top of the values is far above their middle, or their bottom."""
    if len(values) < 3 or values.min() < 0:
        return False
    # Without the two highest, since among few values one gross error would be a percentile.
    low, middle, high, peak = np.quantile(np.sort(values)[:-2], [0.1, 0.5, 0.9, 0.98])
    return bool(peak > ratios[0] * middle > 0 or high > ratios[1] * low > 0)


def _is_intermittent(values: np.ndarray) -> bool:
    many = values.min() == 0 and np.mean(values == 0) >= _MANY_ZEROS
    return bool(many and len(np.unique(values)) > _FEWEST_AMOUNTS)


def _root(values: np.ndarray, overrides: Overrides) -> Transform:
    """The transform that was asked for, or else the root that tames the amounts."""
    shift = overrides.shift or 0.0
    if overrides.transform not in (None, "box-cox"):
        return Transform(overrides.transform, shift=shift)
    if overrides.power is not None:
        return Transform("box-cox", overrides.power, shift)
    is_heavy = _spans_decades(values[values > 0], _HEAVY_RATIOS)
    if is_heavy or overrides.transform:
        return Transform("box-cox", 0.25 if is_heavy else 0.5, shift)
    return Transform("square-root", shift=shift)
