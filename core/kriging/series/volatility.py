"""Lets the variance at each time follow that time's own errors.

A variogram gives calm weeks the variance of stormy ones. So a variance is multiplied by the mean
square of the standardised errors around its time, which is 1 where the model is right.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.observations import Observations
from ..cache import Cache
from ..neighbourhood import Neighbourhood
from ..plan import Plan
from ..systems import Systems
from .posterior import Posterior

_MEMORY = 1.0  # intervals between readings, over which an error's weight falls to 1/e
_PRIOR_ERRORS = 10.0  # of the usual size; they steady the factor where there are few stations
_ORIGINS, _LEAD = 40, 12  # past forecasts and their steps: enough for errors to reach their level
_RECENT_TIMES = 300  # among which the origins lie
_FORECASTS = 100  # from each origin; they share most of their error


class Volatility:
    """The mean square of standardised errors, ``overall`` and around any time.

    ``squares`` is their sum at each of the ascending ``times``, and ``counts`` their number.
    """

    def __init__(
        self, times: np.ndarray, squares: np.ndarray, counts: np.ndarray, interval: float
    ) -> None:
        self.overall = float(squares.sum() / max(counts.sum(), 1)) or 1.0
        self._memory = _MEMORY * interval
        self._times = np.concatenate([[-np.inf], times, [np.inf]])
        kept, own = np.exp(-np.diff(times) / self._memory), (squares, counts)
        self._before = np.pad([_faded(x, kept) for x in own], ((0, 0), (1, 1)))
        self._after = np.pad([_faded(x[::-1], kept[::-1])[::-1] for x in own], ((0, 0), (1, 1)))

    def at(self, times: np.ndarray) -> np.ndarray:
        """Far from any error, it returns to the overall level."""
        after = np.searchsorted(self._times, times)
        squares, count = self._before[:, after - 1] * np.exp(
            (self._times[after - 1] - times) / self._memory
        ) + self._after[:, after] * np.exp((times - self._times[after]) / self._memory)
        return (squares + _PRIOR_ERRORS * self.overall) / (count + _PRIOR_ERRORS)  # type: ignore[no-any-return]


def _faded(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Running sums, of which a share is ``kept`` from each time to the next."""
    sums = values.astype(float).tolist()
    for step, share in enumerate(kept.tolist()):
        sums[step + 1] += share * sums[step]
    return np.array(sums)


def of_innovations(posterior: Posterior, interval: float) -> Volatility:
    """From the filter's innovations: how far each reading is from what earlier ones promised."""
    kalman, contrast = posterior.kalman, posterior.contrasts[:, 0]
    times, moment = np.unique(kalman.readings.time, return_inverse=True)
    squares = np.bincount(moment, np.square(kalman.innovations @ contrast))
    return Volatility(times, squares, np.bincount(moment), interval)


class Disagreement:
    """How far the readings of each time are from what the other stations say of them."""

    def __init__(self, observations: Observations, plan: Plan) -> None:
        self._observations, count = observations, len(observations.times)
        self._squares, self._counts = np.zeros((2, count))
        self._own = np.zeros(len(observations) + 1)  # each reading's part in the squares
        systems = Systems(observations, replace(plan, neighbourhood=Neighbourhood()), Cache())
        for batch in systems.batches(np.arange(count), np.arange(count) + 1, np.zeros(count)):
            solution = systems.solve(batch, observations.value[None])
            duals, diagonals = solution.duals[:, 0], solution.diagonals()
            self._squares[batch.windows] = (duals * observations.value[batch.members]).sum(axis=1)
            terms = solution.whitener.any(axis=2).sum(axis=1)
            self._counts[batch.windows] = (batch.members >= 0).sum(axis=1) - terms
            least = 1e-9 * batch.system.inverse.diagonal()  # below it, the drift needs the reading
            self._own[batch.members] = np.square(duals) / np.where(
                diagonals > least, diagonals, np.inf
            )

    def volatility(self, without: np.ndarray | None = None) -> Volatility:
        """From all readings, or ``without`` some rows, which are then no part of it."""
        observations, rows = self._observations, [] if without is None else without
        moment, count = observations.time_index[rows], len(observations.times)
        squares = self._squares - np.bincount(moment, self._own[rows], count)
        counts = self._counts - np.bincount(moment, minlength=count)
        squares, counts = np.where(counts > 0, [np.maximum(squares, 0), counts], 0)
        return Volatility(observations.times, squares, counts, observations.interval)


def of_forecasts(posterior: Posterior, interval: float) -> float | None:
    """The mean square of the standardised errors of short forecasts from recent times.

    Innovations mostly tell how the stations differ, and forecasts fail by what they share. None if
    there are too few.
    """
    kalman, contrast = posterior.kalman, posterior.contrasts[:, 0]
    system, time, squares = kalman.system, kalman.readings.time, []
    times = np.unique(time)
    recent = times[len(times) // 4 :][-_RECENT_TIMES:]
    for origin in np.unique(recent[np.linspace(0, len(recent) - 1, _ORIGINS).astype(int)]):
        first, end = np.searchsorted(time, [origin, origin + _LEAD * interval], "right")
        if first == end:
            continue
        rows = slice(first, end, 1 + (end - first) // _FORECASTS)
        points = system.at_readings(kalman.readings.select(rows))
        means, explained = kalman.forecast(points, origin)
        variance = (system.among(points, 1) - explained).ravel()
        squares += (np.square((kalman.columns[rows] - means) @ contrast) / variance).tolist()
    return float(np.mean(squares)) if len(squares) >= _PRIOR_ERRORS else None
