"""Trends that all places share and least squares fits: a polynomial surface, or harmonics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from .harmonics import Harmonics

# Combinations of terms that the data fix less well than this, relative to the best, stay zero.
WEAKEST = 1e-9


@dataclass(frozen=True)
class Polynomial:
    """The terms x^i y^j with i + j up to ``degree``, then t^k for k from 1 to ``time_degree``.

    The variables are east, north and axis time, less ``centre`` and divided by ``scale``.
    """

    degree: int
    time_degree: int
    centre: tuple[float, ...]
    scale: tuple[float, ...]

    @property
    def powers(self) -> list[tuple[int, int, int]]:
        space = [(total - j, j, 0) for total in range(self.degree + 1) for j in range(total + 1)]
        return space + [(0, 0, k) for k in range(1, self.time_degree + 1)]

    def terms(self, east: np.ndarray, north: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
        x, y, t = ((v - c) / s for v, c, s in zip((east, north, times), self.centre, self.scale))
        return [t**k if k else x**i * y**j for i, j, k in self.powers]


@dataclass(frozen=True, eq=False)
class Regression:
    """The sum of a form's terms, each times its coefficient. Harmonics start with a constant."""

    form: Polynomial | Harmonics
    coefficients: np.ndarray

    def at(self, east: np.ndarray, north: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The value at positions and times that broadcast against each other."""
        if isinstance(self.form, Harmonics):
            terms = [np.ones(times.shape), *(wave for _, wave in self.form.terms(times))]
        else:
            terms = self.form.terms(east, north, times)
        return np.asarray(sum(weight * term for weight, term in zip(self.coefficients, terms)))


def plan_polynomial(observations: Observations, degree: int, time_degree: int) -> Polynomial:
    """A polynomial whose variables run from -1 to 1 over the data."""
    positions = observations.positions
    low = np.array([*positions[:, :2].min(axis=0), observations.times[0]])
    high = np.array([*positions[:, :2].max(axis=0), observations.times[-1]])
    reach = float((high - low)[:2].max()) / 2 or 1.0
    scale = (reach, reach, float(high[2] - low[2]) / 2 or 1.0)
    return Polynomial(degree, time_degree, tuple(((low + high) / 2).tolist()), scale)


def design_matrix(form: Polynomial | Harmonics, observations: Observations) -> np.ndarray:
    """One row for each observation and one column for each coefficient."""
    if isinstance(form, Harmonics):
        return form.design(observations.times)[observations.time_index]
    east, north, _ = observations.positions.T
    return np.column_stack(form.terms(east, north, observations.time))


def least_squares(design: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, int]:
    """The coefficients, and how many of them the data fix."""
    solution, _, rank, _ = np.linalg.lstsq(design.T @ design, design.T @ values, rcond=WEAKEST)
    return solution, int(rank)


def least_squares_without(design: np.ndarray, values: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """For each fold, the coefficients from the rows of all other folds."""
    count = int(fold.max()) + 1
    order = np.argsort(fold.astype(np.int16), kind="stable")
    rows = np.column_stack([design, values])[order]
    parts = np.split(rows, np.cumsum(np.bincount(fold))[:-1])
    # Adding up the other folds, unlike subtracting from the total, leaves no trace of a fold.
    sums = np.tensordot(1 - np.eye(count), [part.T @ part for part in parts], axes=1)
    inverse = np.linalg.pinv(sums[:, :-1, :-1], rcond=WEAKEST, hermitian=True)
    return (inverse @ sums[:, :-1, -1:])[..., 0]
