"""The way back from a Gaussian field with mean zero to the values.

With normal scores:    value = table(mean + field) + trend
On a model's scale:    value = inverse transform(mean + field + trend)

The mean is the known constant or the covariates' least-squares line, with any cycles of the scores.
The trend holds TREND or the cycles of the values, and a known mean that varies.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..model import transforms
from ..model.recipe import Transform
from .scores import NormalScores


@dataclasses.dataclass(frozen=True, eq=False)
class BackTransform:
    """Turns simulated deviations into values. Arrays have one entry for each node.

    ``trend_error`` is the standard error of a trend that was interpolated between stations. The
    nodes ``honoured`` take their ``readings`` exactly, and the field there is ``at_honoured``.
    """

    transform: Transform
    scores: NormalScores | None
    bounds: tuple[float, float]
    mean: np.ndarray
    trend: np.ndarray | None = None
    trend_error: np.ndarray | None = None
    honoured: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, dtype=np.int64))
    at_honoured: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    readings: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))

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
        gaussian = field + self.mean[start : start + len(field), None]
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
