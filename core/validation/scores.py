"""Held-out estimates beside their observations, and how well they agree."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..data.observations import Observations
from ..runtime.feedback import Feedback

_POOR_COVERAGE, _ENOUGH_VALUES = 0.88, 100


@dataclass(frozen=True)
class Scores:
    """Errors are observed minus estimated. A score that cannot be had is NaN."""

    rmse: float
    mae: float
    bias: float
    correlation: float
    coverage_95: float
    count: int

    def warn_of_narrow_intervals(self, feedback: Feedback) -> None:
        if self.coverage_95 < _POOR_COVERAGE and self.count >= _ENOUGH_VALUES:
            feedback.warn(
                f"Only {100 * self.coverage_95:.0f} % of the values lie in their 95 % interval, "
                "so the model understates these errors; refit it, or use selectmodel."
            )


@dataclass(frozen=True, eq=False)
class Validation:
    """One entry for each observation; NaN where it was not held out or got no estimate.

    ``lower`` and ``upper`` bound the 95 % interval. ``z`` is the error in standard deviations,
    on the scale of the model. ``held`` lists the observations that were held out.
    """

    observations: Observations
    estimate: np.ndarray
    stddev: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    z: np.ndarray
    diagnostics: Mapping[str, np.ndarray] = field(default_factory=dict)
    held: np.ndarray | slice = field(default_factory=lambda: slice(None))

    @property
    def error(self) -> np.ndarray:
        return self.observations.value - self.estimate

    @cached_property
    def scores(self) -> Scores:
        return self._score(np.flatnonzero(np.isfinite(self.estimate)))

    def by_station(self) -> dict[int, Scores]:
        """The scores of each site that has an estimate, by its number."""
        scored = np.flatnonzero(np.isfinite(self.estimate))
        scored = scored[np.argsort(self.observations.site[scored], kind="stable")]
        sites, heads = np.unique(self.observations.site[scored], return_index=True)
        return dict(zip(sites.tolist(), map(self._score, np.split(scored, heads[1:]))))

    def coverage(self, level: float) -> float:
        """The share of observations inside their central interval of this level, such as 0.9."""
        z = self.z[~np.isnan(self.z)]
        return float(np.mean(np.abs(z) <= ndtri((1 + level) / 2))) if len(z) else math.nan

    def _score(self, rows: np.ndarray) -> Scores:
        if not len(rows):
            return Scores(math.nan, math.nan, math.nan, math.nan, math.nan, 0)
        observed, estimate = self.observations.value[rows], self.estimate[rows]
        error, spread = observed - estimate, observed.std() * estimate.std()
        together = np.mean((observed - observed.mean()) * (estimate - estimate.mean()))
        slack = 1e-9 * np.abs(observed)
        inside = (self.lower[rows] - slack <= observed) & (observed <= self.upper[rows] + slack)
        return Scores(
            rmse=float(np.sqrt(np.mean(error**2))),
            mae=float(np.mean(np.abs(error))),
            bias=float(np.mean(error)),
            correlation=float(together / spread) if spread else math.nan,
            coverage_95=float(inside.mean()) if np.isfinite(self.lower[rows]).all() else math.nan,
            count=len(rows),
        )
