"""What all the readings say of any features: universal kriging on top of the Kalman smoother."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from ...data.clock import SAME_TIME
from ...runtime.blas import matmul
from .. import gls
from ..algebra import products_within
from ..cache import Cache
from ..estimates import Holdout
from .features import Features
from .kalman import Kalman, Kriged, Smoothed
from .statespace import Points, StateSpace

Result = TypeVar("Result")

_COLUMNS = 1024  # kriged at once, so that their products stay in the processor's cache


class Solved(NamedTuple):
    """Estimates of some columns of features, and the covariances of their errors."""

    estimates: np.ndarray  # (columns, folds)
    covariances: np.ndarray  # (groups, size, size), within each group of consecutive columns


class Posterior:
    """Filters each row of ``values``, a *fold*, and fits the drift to it.

    Only the readings at ``rows`` are used.
    """

    def __init__(
        self,
        features: Features,
        system: StateSpace,
        values: np.ndarray,
        steps: Cache,
        rows: slice = slice(None),
    ) -> None:
        self.features, self.system, folds = features, system, len(values)
        readings = features.readings.select(rows)
        columns = np.vstack([values[:, rows], features.drift_at(readings)]).T.copy()
        self.kalman = Kalman(system, readings, columns, steps)
        self._regression = _regress(self.kalman.innovations, folds)
        self._whitener, self._slopes = self._regression.whitener[0], self._regression.slopes[0]
        # What turns the filter's columns into each fold's residuals.
        self.contrasts = np.vstack([np.eye(folds), -self._slopes.T])
        # One product gives the loadings of all components, and then their covariances.
        parts = features.loadings(system)
        parts += [matmul(one.covariance, own) for one, own in zip(system.components, parts)]
        ends = np.cumsum([0, *map(len, parts)])
        self._loadings, self._rows = np.vstack(parts), list(map(slice, ends, ends[1:]))

    def at_points(
        self, describe: Callable[[np.ndarray], np.ndarray], times: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Solved]]:
        """Runs of targets, each at its own time. ``describe`` gives the features of a run."""

        def solve(rows: np.ndarray, smoothed: Smoothed) -> Solved:
            features = describe(rows)
            points = self._points(features, *np.unique(times[rows], return_inverse=True))
            return self._solve(features, points, self.kalman.krige(points, smoothed, 1), 1)

        return self._by_step(solve, times, _COLUMNS)

    def forecast(self, features: np.ndarray, times: np.ndarray, origin: float) -> Solved:
        """Columns of features at their own times, from the readings up to an origin."""
        points = self._points(features, *np.unique(times, return_inverse=True))
        known = np.searchsorted(self.kalman.readings.time, origin + SAME_TIME)
        regression = _regress(self.kalman.innovations[:known], len(self._slopes))
        return self._solve(features, points, self.kalman.forecast(points, origin), 1, regression)

    def forms(self, count: int, times: np.ndarray, with_errors: bool = True) -> Solved:
        """The first ``count`` features themselves, as a group at each time.

        The estimates are (times, features, folds).
        """
        size, units = count if with_errors else 0, np.eye(self.features.size, count)
        links: dict[object, Any] = {}
        estimates = np.empty((len(times), count, len(self._slopes)))
        covariances = np.empty((len(times), size, size))

        @cache
        def repeated(repeats: int) -> tuple[np.ndarray, Points]:
            features = np.tile(units, repeats)
            return features, self._points(features, times, np.repeat(np.arange(repeats), count))

        def fill(rows: np.ndarray, smoothed: Smoothed) -> None:
            features, points = repeated(len(rows))
            points = points._replace(times=times[rows])
            kriged = self.kalman.krige(points, smoothed, size, links)
            found = self._solve(features, points, kriged, size)
            estimates[rows] = found.estimates.reshape(len(rows), count, -1)
            if with_errors:
                covariances[rows] = found.covariances

        self._by_step(fill, times, max(_COLUMNS // count, 1))
        return Solved(estimates, covariances)

    def sums(self, spans: list[tuple[np.ndarray, ...]], size: int) -> list[np.ndarray]:
        """The covariances of the errors of weighted sums over time.

        Each span holds columns of features, evenly spaced times, and (times, 1 or columns) weights.
        """

        def solve(rows: np.ndarray, smoothed: Smoothed) -> np.ndarray:
            features, times, weights = spans[rows[0]]
            points = self._points(features, times, weights)
            kriged = self.kalman.krige(points, smoothed, size)
            return self._solve(features, points, kriged, size).covariances

        found = self._by_step(solve, np.array([times[-1] for _, times, _ in spans]), 1)
        return [covariances for _, covariances in sorted(found, key=lambda pair: pair[0][0])]

    def leave_out(self, holdout: Holdout) -> Iterator[tuple[np.ndarray, Solved]]:
        """Leave out single readings or whole times, as `closed_form` does."""

        def solve(places: np.ndarray, smoothed: Smoothed) -> Solved:
            held, own, filled = holdout.chosen[places], smoothed.step.rows, smoothed.step.filled
            duals, precision = smoothed.duals[filled], smoothed.precision[filled][:, filled]
            drift = duals[:, len(self._slopes) :] @ self._whitener.T
            together = holdout.keys[own, None] == holdout.keys[own]
            spread = linalg.inv((precision - matmul(drift, drift.T)) * together)
            rows, fold = held - own.start, holdout.fold[held]
            errors = matmul(spread, matmul(duals, self.contrasts))[rows, fold]
            estimates = holdout.values[fold, held] - errors
            return Solved(estimates[:, None], spread[rows, rows, None, None])

        return self._by_step(solve, self.kalman.readings.time[holdout.chosen], len(holdout.chosen))

    def _by_step(
        self, solve: Callable[[np.ndarray, Smoothed], Result], times: np.ndarray, most: int
    ) -> Iterator[tuple[np.ndarray, Result]]:
        """Solve for runs of at ``most`` so many of the ``times``, in order and within one step."""
        order = np.argsort(times, kind="stable")
        numbers = self.kalman.step_at(times[order])

        def runs(smoothed: Smoothed) -> list[Callable[[], tuple[np.ndarray, Result]]]:
            first, end = np.searchsorted(numbers, [smoothed.step.number, smoothed.step.number + 1])
            parts = np.array_split(order[first:end], -((first - end) // most))
            return [partial(run, rows, smoothed) for rows in parts]

        def run(rows: np.ndarray, smoothed: Smoothed) -> tuple[np.ndarray, Result]:
            return rows, solve(rows, smoothed)

        return self.kalman.smooth(runs, numbers)

    def _points(self, features: np.ndarray, times: np.ndarray, weights: np.ndarray) -> Points:
        stacked = matmul(self._loadings, features)
        parts, half = [stacked[rows] for rows in self._rows], len(self._rows) // 2
        return Points(times, weights, parts[:half], parts[half:])

    def _solve(
        self,
        features: np.ndarray,
        points: Points,
        kriged: Kriged,
        size: int,
        regression: gls.Regression | None = None,
    ) -> Solved:
        """Universal kriging, from simple kriging of the values and of the drift's columns.

        The drift is that of all the readings, unless another ``regression`` is given.
        """
        folds, regression = len(self._slopes), regression or self._regression
        misfit = self.features.drift(features, points) - kriged.means[:, folds:]
        whitened = matmul(regression.whitener[0], misfit.T)
        covariances = kriged.covariances + products_within(whitened, whitened, size)
        return Solved(kriged.means[:, :folds] + matmul(misfit, regression.slopes[0].T), covariances)


def _regress(innovations: np.ndarray, folds: int) -> gls.Regression:
    """Fit the drift to each fold. The first columns are the folds', and the rest the drift's."""
    return gls.regress(matmul(innovations[:, folds:].T, innovations)[None])
