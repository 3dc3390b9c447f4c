"""Each value split into trend and residual, with the short gaps filled in between."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from .field import TrendField
from .series import regular_series
from .trend import Trend


@dataclass(frozen=True, eq=False)
class Decomposition:
    """One entry for each observation and each filled value, by time and then by site.

    A filled value is not an observation, so it has no residual.
    """

    site: np.ndarray
    time: np.ndarray
    row: np.ndarray  # the input row; for a filled value, one of the same site
    filled: np.ndarray  # bool
    value: np.ndarray  # observed or filled
    trend: np.ndarray

    @property
    def residual(self) -> np.ndarray:
        return np.where(self.filled, np.nan, self.value - self.trend)

    def columns(self) -> dict[str, np.ndarray]:
        """The fields that removetrend adds."""
        return {
            "trend": self.trend,
            "residual": self.residual,
            "filled": self.filled.astype(np.int64),
            "series": self.value,
        }


def decompose(observations: Observations, trend: Trend) -> Decomposition:
    """Split the observations by a trend. Only the moving average fills gaps."""
    site, time, value = observations.site, observations.time, observations.value
    row, filled = observations.row, np.zeros(len(site), dtype=bool)
    if trend.recipe.method == "moving-average" and observations.step is not None:
        series = regular_series(observations, trend.recipe.max_gap)
        observed = series.observed()
        column, site = np.nonzero((observed | series.filled).T)
        time, filled = series.times[column], series.filled[site, column]
        value = series.interpolated(observed)[site, column]
        row_of_site = np.zeros(len(observations.sites), dtype=np.int64)
        row_of_site[observations.site] = observations.row
        row = row_of_site[site]
        row[~filled], time[~filled] = observations.row, observations.time
    fitted = TrendField(trend, observations).at_sites(site, time)[0]
    return Decomposition(site, time, row, filled, value, fitted)
