"""The predictive distribution: a Gaussian on the model's scale, seen through its transform."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..kriging.estimates import Estimates
from ..model import transforms
from ..model.model import Model
from ..model.recipe import Transform
from .bounds import clip

Z_95 = float(ndtri(0.975))
_ROUNDING = 1e-6  # maps are computed in single precision


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of the value at each target. No value lies beyond the bounds."""

    transform: Transform
    centre: np.ndarray
    variance: np.ndarray
    minimum: float | None = None
    maximum: float | None = None

    @classmethod
    def under(cls, model: Model, centre: np.ndarray, variance: np.ndarray) -> Distribution:
        """That of a Gaussian on a model's scale."""
        return cls(model.transform, centre, variance, model.minimum, model.maximum)

    @classmethod
    def of(cls, estimates: Estimates, model: Model) -> Distribution:
        """The distribution behind estimates that were made with their intervals."""
        return cls.under(model, estimates["centre"], np.square(estimates["spread"]))

    @cached_property
    def spread(self) -> np.ndarray:
        return np.sqrt(self.variance)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the value."""
        mean, variance = transforms.backward(self.transform, self.centre, self.variance)
        return self._bounded(mean), variance

    def quantile(self, score: float | np.ndarray) -> np.ndarray:
        """The value at a standard normal score: 0 gives the median, and random scores a draw."""
        return self._bounded(transforms.invert(self.transform, self.centre + score * self.spread))

    def score(self, values: float | np.ndarray) -> np.ndarray:
        """The standard normal score of the chance of a value no greater than the given one."""
        lowest = float(self._bounded(transforms.invert(self.transform, np.array(-np.inf))))
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = transforms.forward(self.transform, np.maximum(values, lowest), False)
            distance = distance - self.centre
            certain = np.where(distance >= -_ROUNDING * np.abs(self.centre), 1, distance) * np.inf
            score = np.where(self.spread > 0, distance / self.spread, certain)
        if self.maximum is not None:
            score = np.where((values >= self.maximum) & ~np.isnan(score), np.inf, score)
        return np.where((values < lowest) & ~np.isnan(score), -np.inf, score)

    def exceedance(self, threshold: float) -> np.ndarray:
        """The chance, from 0 to 1, that the value is above a threshold."""
        return ndtr(-self.score(threshold))

    def _bounded(self, values: np.ndarray) -> np.ndarray:
        return clip(values, self.minimum, self.maximum)
