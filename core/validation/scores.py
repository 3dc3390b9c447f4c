"""Held-out estimates beside their observations, and how well they agree."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..data.observations import Observations
from ..runtime.feedback import Feedback

# With 100 values, 88 % lies three standard errors below 95 %.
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
    on the scale of the model. ``held`` lists the observations that were held out. ``gaussian``
    is the centre and spread on that scale. ``bound`` is the most that a censored value or a zero
    can be, and NaN for the others; their ``z`` is the median of those that fit.
    """

    observations: Observations
    estimate: np.ndarray
    stddev: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    z: np.ndarray
    diagnostics: Mapping[str, np.ndarray] = field(default_factory=dict)
    held: np.ndarray | slice = field(default_factory=lambda: slice(None))
    median: np.ndarray | None = None
    gaussian: tuple[np.ndarray, np.ndarray] = field(default_factory=lambda: (np.zeros(0),) * 2)
    bound: np.ndarray | None = None

    @cached_property
    def error(self) -> np.ndarray:
        """Observed minus estimated. An estimate under a censored value's limit is right."""
        error, limit = self.observations.value - self.estimate, self.observations.limit
        if limit is None:
            return error
        return np.where(np.isnan(limit), error, np.minimum(limit - self.estimate, 0))

    @cached_property
    def scaled_error(self) -> np.ndarray:
        """The error on the model's scale. A centre under a censored value's limit is right."""
        z = np.where(np.isnan(self.bound_score), self.z, np.minimum(self.bound_score, 0))
        return z * self.gaussian[1]

    @cached_property
    def bound_score(self) -> np.ndarray:
        """The standard normal score of each ``bound``; NaN where there is none."""
        score = ndtri(np.clip(2 * ndtr(self.z), 1e-300, 1 - 1e-16))
        return (
            score * np.nan if self.bound is None else np.where(np.isnan(self.bound), np.nan, score)
        )

    @cached_property
    def inside(self) -> np.ndarray:
        """Whether each value lies in its 95 % interval, or may do so if it is censored."""
        least = most = self.observations.value
        if (limit := self.observations.limit) is not None:
            least, most = np.where(np.isnan(limit), least, 0), np.fmax(limit, most)
        slack = 1e-9 * np.abs(most)
        return (self.lower - slack <= most) & (least <= self.upper + slack)

    @cached_property
    def scores(self) -> Scores:
        return self.scores_of(np.ones(len(self.estimate), dtype=bool))

    def scores_of(self, chosen: np.ndarray) -> Scores:
        """The scores of a mask of the observations."""
        return self._score(np.flatnonzero(chosen & np.isfinite(self.estimate)))

    def by_station(self) -> dict[int, Scores]:
        """The scores of each site that has an estimate, by its number."""
        scored = np.flatnonzero(np.isfinite(self.estimate))
        scored = scored[np.argsort(self.observations.site[scored], kind="stable")]
        sites, heads = np.unique(self.observations.site[scored], return_index=True)
        return dict(zip(sites.tolist(), map(self._score, np.split(scored, heads[1:]))))

    def coverage(self, level: float) -> float:
        """The share of observations inside their central interval of this level, such as 0.9.

        A censored value or a zero counts by the part of its chance that the interval holds.
        """
        inside = (np.abs(self.z) <= ndtri((1 + level) / 2)).astype(float)
        if self.bound is not None:
            under, tail = np.maximum(2 * ndtr(self.z), 1e-300), (1 - level) / 2
            part = np.clip(under - tail, 0, level) / under
            inside = np.where(np.isnan(self.bound), inside, part)
        scored = ~np.isnan(self.z)
        return float(inside[scored].mean()) if scored.any() else math.nan

    def _score(self, rows: np.ndarray) -> Scores:
        if not len(rows):
            return Scores(math.nan, math.nan, math.nan, math.nan, math.nan, 0)
        observed, estimate = self.observations.value[rows], self.estimate[rows]
        error, spread = self.error[rows], observed.std() * estimate.std()
        together = np.mean((observed - observed.mean()) * (estimate - estimate.mean()))
        inside = self.inside[rows]
        return Scores(
            rmse=float(np.sqrt(np.mean(error**2))),
            mae=float(np.mean(np.abs(error))),
            bias=float(np.mean(error)),
            correlation=float(together / spread) if spread else math.nan,
            coverage_95=float(inside.mean()) if np.isfinite(self.lower[rows]).all() else math.nan,
            count=len(rows),
        )


def upper_bounds(observations: Observations, with_zeros: bool) -> np.ndarray | None:
    """The detection limits, and 0 for the zeros if these have a chance of their own; else NaN."""
    if not with_zeros:
        return observations.limit
    zeros = np.where(observations.value == 0, 0, np.nan)
    return zeros if observations.limit is None else np.fmax(zeros, observations.limit)
