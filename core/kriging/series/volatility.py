"""Lets the variance at each time follow that time's own errors.

A variogram gives calm weeks the variance of stormy ones. So a variance is multiplied by the mean
square of the standardised errors around its time, which is 1 where the model is right.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...data.observations import Observations
from ..cache import Cache
from ..estimates import Holdout
from ..neighbourhood import Neighbourhood
from ..plan import Plan
from ..systems import Systems
from .posterior import Posterior

_MEMORY = 1.0  # intervals between readings, over which an error's weight falls to 1/e
_PRIOR_ERRORS = 10.0  # of the usual size; they steady the factor where there are few stations
_LEAST_LEFT = 1e-9  # of a reading's precision; below it, the drift cannot be fitted without it
_ORIGINS, _LEAD = 40, 12  # past forecasts and their steps: enough for errors to reach their level
_RECENT_TIMES = 300  # among which the origins lie
_FORECASTS = 100  # from each origin; they share most of their error
_VALUES_AT_ONCE = 1_000_000  # of all folds; solving for them takes about 60 MB


class Volatility:
    """The mean square of standardised errors, ``overall`` and around any time.

    ``squares`` is their sum at each of the ascending ``times``, and ``counts`` their number. Both
    have a column for each set of errors.
    """

    def __init__(
        self, times: np.ndarray, squares: np.ndarray, counts: np.ndarray, interval: float
    ) -> None:
        overall = squares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        self.overall, self._memory = np.where(overall > 0, overall, 1.0), _MEMORY * interval
        self._times = np.concatenate([[-np.inf], times, [np.inf]])
        kept, own = np.exp(-np.diff(times) / self._memory), (squares, counts)
        ends = (0, 0), (1, 1), (0, 0)
        self._before = np.pad([_faded(x, kept) for x in own], ends)
        self._after = np.pad([_faded(x[::-1], kept[::-1])[::-1] for x in own], ends)

    def at(self, times: np.ndarray, column: np.ndarray | int = 0) -> np.ndarray:
        """Far from any error, it returns to the overall level."""
        after = np.searchsorted(self._times, times)
        since, until = times - self._times[after - 1], self._times[after] - times
        squares, count = self._before[:, after - 1, column] * np.exp(-since / self._memory) + (
            self._after[:, after, column] * np.exp(-until / self._memory)
        )
        return (squares + _PRIOR_ERRORS * self.overall[column]) / (count + _PRIOR_ERRORS)  # type: ignore[no-any-return]


def _faded(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Running sums down the rows, of which a share is ``kept`` from each row to the next."""
    bands = np.array([np.zeros(len(values)), np.ones(len(values)), np.append(-kept, 0)])
    return linalg.solve_banded((1, 1), bands, values.astype(float))  # type: ignore[no-any-return]


def of_innovations(posterior: Posterior, interval: float) -> Volatility:
    """From the filter's innovations: how far each reading is from what earlier ones promised."""
    kalman, contrast = posterior.kalman, posterior.contrasts[:, 0]
    times, moment = kalman.readings.moments()
    squares = np.bincount(moment, np.square(kalman.innovations @ contrast))
    return Volatility(times, squares[:, None], np.bincount(moment)[:, None], interval)


def of_disagreement(
    observations: Observations, plan: Plan, holdout: Holdout | None = None
) -> Volatility:
    """From how far the readings of each time are from what the other stations say of them.

    Its first column has all the stations, and each further one lacks a group of sites, in order.
    It has the values of that group's fold in a ``holdout``.
    """
    count, time = len(observations.times), observations.time_index
    values, fold = (
        (holdout.values, holdout.fold) if holdout else (observations.value[None], 0 * time)
    )
    squares, counts, own = np.zeros((count, len(values))), np.zeros(count), np.zeros(len(time) + 1)
    systems = Systems(observations, replace(plan, neighbourhood=Neighbourhood()), Cache())
    runs = np.array_split(np.arange(count), 1 + values.size // _VALUES_AT_ONCE)
    batches = ((run, one) for run in runs for one in systems.batches(run, run + 1, 0.0 * run))
    for run, batch in batches:
        solution, times = systems.solve(batch, values), run[batch.windows]
        terms, diagonals = solution.whitener.any(axis=2).sum(axis=1), solution.diagonals()
        squares[times] = np.einsum("wfm,fwm->wf", solution.duals, values[:, batch.members])
        counts[times] = (batch.members >= 0).sum(axis=1) - terms
        # Without a reading, the sum lacks the square of its standardised jack-knife error.
        duals = np.take_along_axis(solution.duals, fold[batch.members][:, None], axis=1)[:, 0]
        is_needed = diagonals < _LEAST_LEFT * batch.system.inverse.diagonal()
        own[batch.members] = np.square(duals) / np.where(is_needed, np.inf, diagonals)
    groups = observations.sites.groups[observations.site]
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    sums = np.array(np.broadcast_arrays(squares[:, np.append(0, fold[first])], counts[:, None]))
    np.subtract.at(sums[0], (time, group + 1), own[:-1])
    np.subtract.at(sums[1], (time, group + 1), 1)
    squares, counts = np.where(sums[1] > 0, np.maximum(sums, 0), 0)
    return Volatility(observations.times, squares, counts, observations.interval)


def of_forecasts(posterior: Posterior, interval: float) -> float | None:
    """The mean square of the standardised errors of short forecasts from recent times.

    Innovations mostly tell how the stations differ, and forecasts fail by what they share. None if
    there are too few.
    """
    kalman, squares = posterior.kalman, []
    time = kalman.readings.time
    times = np.unique(time)
    recent = times[len(times) // 4 :][-_RECENT_TIMES:]
    for origin in np.unique(recent[np.linspace(0, len(recent) - 1, _ORIGINS).astype(int)]):
        first, end = np.searchsorted(time, [origin, origin + _LEAD * interval], "right")
        if first == end:
            continue
        rows = slice(first, end, 1 + (end - first) // _FORECASTS)
        later = kalman.readings.select(rows)
        found = posterior.forecast(posterior.features.of_readings(later), later.time, origin)
        errors = kalman.columns[rows, 0] - found.estimates[:, 0]
        squares += (np.square(errors) / found.covariances.ravel()).tolist()
    return float(np.mean(squares)) if len(squares) >= _PRIOR_ERRORS else None
