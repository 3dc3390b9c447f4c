"""Cycles as sums of sines and cosines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..data.observations import Observations
from .recipe import Recipe
from .segments import Segments

# A station's readings must cover the cycle this well for it to get its own: the least eigenvalue
# of its design, as a share of that of even cover. Two harmonics then need 3/4 of the period.
COVER = 0.05


@dataclass(frozen=True)
class Harmonics:
    """A cosine and a sine for each of the ``periods`` (axis units), with phase zero at time 0."""

    periods: tuple[float, ...]

    def __len__(self) -> int:
        return 2 * len(self.periods)

    @property
    def period(self) -> float:
        return max(self.periods)

    def terms(self, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of coefficient and weight that add up to the cycle."""
        for index, period in enumerate(self.periods):
            angle = times * (2 * np.pi / period)
            yield np.asarray(2 * index), np.cos(angle)
            yield np.asarray(2 * index + 1), np.sin(angle)

    def design(self, times: np.ndarray) -> np.ndarray:
        """A column of ones, then the cosines and sines."""
        return np.column_stack([np.ones(len(times)), *(wave for _, wave in self.terms(times))])


def plan_harmonics(observations: Observations, recipe: Recipe) -> Harmonics:
    """The recipe's harmonics, each once, without those too quick for the time step to show."""
    shortest = 2.000001 * (observations.step or 0)
    periods = {
        float(f"{observations.clock.length(period) / order:.13g}")
        for period, count in zip(recipe.periods, recipe.harmonics)
        for order in range(1, count + 1)
    }
    return Harmonics(
        tuple(sorted((period for period in periods if period > shortest), reverse=True))
    )


class StationHarmonics:
    """Least-squares harmonics, with a constant, for each station and segment."""

    def __init__(self, observations: Observations, segments: Segments, shape: Harmonics) -> None:
        self.shape = shape
        self._observations = observations
        self._table = (len(observations.sites), len(segments), len(shape))
        self._cell = observations.site * len(segments) + segments.index(observations.time)
        # With this scale, readings spread evenly over the cycle give the identity matrix.
        self._scale = np.array([1.0] + [np.sqrt(2)] * len(shape))
        self._design = shape.design(observations.times) * self._scale

    def cycles(self, kept: np.ndarray) -> np.ndarray:
        """Coefficients (sites, segments, terms); NaN where the readings do not fix them."""
        data, design = self._observations, self._design
        place = (self._cell[kept], data.time_index[kept])
        size = (self._table[0] * self._table[1], len(design))
        present = sparse.csr_matrix((np.ones(len(place[0])), place), size)
        normal = np.stack([present @ (design * column[:, None]) for column in design.T], axis=1)
        right = sparse.csr_matrix((data.value[kept], place), size) @ design
        counts = normal[:, 0, 0]
        fixed = (counts >= 2 * design.shape[1]) & (
            np.linalg.eigvalsh(normal)[:, 0] > COVER * counts
        )
        solution = np.full(right.shape, np.nan)
        solution[fixed] = np.linalg.solve(normal[fixed], right[fixed, :, None])[..., 0]
        return (solution * self._scale)[:, 1:].reshape(self._table)
