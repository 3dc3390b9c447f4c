"""The way from the readings to a Gaussian field with mean zero, and back.

With normal scores:    value = table(level + field) + trend
On a model's scale:    value = inverse transform(level + field + trend)

The level is the constant mean and the covariates' least-squares line. The trend holds TREND or
the model's cycles, and a known mean that varies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model import transforms
from ..model.recipe import Transform
from .scores import NormalScores


@dataclass(frozen=True, eq=False)
class Scale:
    """Turns simulated deviations into values. Arrays have one entry for each node.

    ``trend_error`` is the standard error of a trend that was interpolated between stations. The
    nodes ``honoured`` take their ``readings`` exactly.
    """

    transform: Transform
    scores: NormalScores | None
    bounds: tuple[float, float]
    level: np.ndarray
    trend: np.ndarray | None
    trend_error: np.ndarray | None
    honoured: np.ndarray
    readings: np.ndarray

    def values(self, field: np.ndarray, start: int, shift: np.ndarray | None = None) -> np.ndarray:
        """The values of the nodes from ``start`` on, which are the rows of ``field``.

        ``shift`` is added to the trend.
        """
        values = self.untrended(field, start)
        if self.trend is not None:
            values += self.trend[start : start + len(field), None]
        if shift is not None:
            values += shift
        if self.scores is None:
            values = transforms.invert(self.transform, values)
        if np.isfinite(self.bounds).any():
            np.clip(values, *self.bounds, out=values)
        inside = slice(*np.searchsorted(self.honoured, [start, start + len(field)]))
        values[self.honoured[inside] - start] = self.readings[inside, None]
        return values

    def untrended(self, field: np.ndarray, start: int) -> np.ndarray:
        gaussian = field + self.level[start : start + len(field), None]
        return gaussian if self.scores is None else self.scores.values(gaussian)

    def quantile(self, mean: np.ndarray, stddev: np.ndarray, z: float, start: int) -> np.ndarray:
        """The value ``z`` standard deviations above the mean of the field at each node.

        The field is Gaussian at every node and the way back keeps order, so two moments give any
        quantile, and no realisation need be kept. A trend's error is added in quadrature.
        """
        field, shift = (mean + z * stddev)[:, None], None
        if self.trend_error is not None:
            rise = self.untrended(field, start) - self.untrended(mean[:, None], start)
            error = z * self.trend_error[start : start + len(mean), None]
            shift = np.sign(z) * np.hypot(rise, error) - rise
        return self.values(field, start, shift)[:, 0]
