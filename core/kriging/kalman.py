"""Kriging from every reading at a cost linear in the number of times.

This is the Kalman filter, and the smoother of Bryson and Frazier in the notation of Durbin and
Koopman (2012), which inverts no covariance of the state. The drift's columns pass through it beside
the values, so that generalised least squares can follow. Only the state at the edges of each
segment of times is kept; what lies between is worked out again when it has left the cache.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from ..data.clock import SAME_TIME
from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint
from .algebra import RIDGE, SINGULAR
from .cache import Cache
from .statespace import StateSpace

_SEGMENT_BYTES = 16_000_000  # of gains; small beside the cache, and large beside a kept state
_STATE_BYTES = 100_000_000  # of the states that wait for the smoother, on each thread
_UPDATE_BYTES = 600  # Python's own share of an update
_TRANSITIONS = 200  # kept; more distinct lags than this means that few repeat

Moments = tuple[np.ndarray, np.ndarray]  # a and P going forwards, or r and N going backwards


class Update(NamedTuple):
    """What the readings of one time add. F = L·Lᵀ is the covariance of their innovations v."""

    stations: np.ndarray
    whitener: np.ndarray  # L⁻¹
    gain: np.ndarray  # L⁻¹·Z·P, (readings, state)
    innovations: np.ndarray  # L⁻¹·v, (readings, columns)


class Smoothed(NamedTuple):
    """One time's rows of C⁻¹·columns and its block of C⁻¹, and r and N around its readings."""

    step: int
    update: Update
    duals: np.ndarray  # u, (readings, columns)
    precision: np.ndarray  # D, (readings, readings)
    after: Moments  # from the later readings alone
    before: Moments  # from these too


class State(NamedTuple):
    """What is known of the state at one time."""

    earlier: Moments  # a and P, from the readings before it
    now: Update | None  # its own readings
    later: Moments | None  # r and N, from the readings after it


@dataclass(frozen=True, eq=False)
class _Segment:
    updates: list[Update]
    end: Moments

    @property
    def nbytes(self) -> int:
        return sum(u.gain.nbytes + u.whitener.nbytes + _UPDATE_BYTES for u in self.updates)


class Kalman:
    """Filters the ``columns`` of readings that are sorted by ``time``, at numbered stations.

    ``innovations`` is L⁻¹·columns, where C = L·Lᵀ is the covariance matrix of all the readings.
    """

    def __init__(
        self,
        system: StateSpace,
        station: np.ndarray,
        time: np.ndarray,
        columns: np.ndarray,
        cache: Cache,
    ) -> None:
        self.system, self.station, self.columns = system, station, columns
        self.times, first = np.unique(time, return_index=True)
        self.first = np.append(first, len(time))
        self.is_regularised = False
        self._lags, self._cache, self._key = np.diff(self.times, prepend=time[0]), cache, object()
        self._transitions: dict[float, tuple[Any, Any]] = {}
        size = len(system.prior)
        rows = max(_SEGMENT_BYTES // (8 * size), 8 * size)
        self._edges = np.append(np.flatnonzero(np.diff(first // rows, prepend=-1)), len(first))
        self._starts = [(np.zeros((size, columns.shape[1])), system.prior)]
        innovations = []
        for number in range(len(self._edges) - 1):
            segment = self._segment(number)
            self._starts.append(segment.end)
            innovations += [update.innovations for update in segment.updates]
        self.innovations = np.concatenate(innovations)
        self._ends = {len(self._edges) - 2: (0 * self._starts[0][0], 0 * system.prior)}

    def backwards(self, last: int | None = None) -> Iterator[Smoothed]:
        """Smooth every step from ``last`` down, and on the way some later ones."""
        wanted = self._segment_of(len(self.times) - 1 if last is None else last)
        for number in range(min(n for n in list(self._ends) if n >= wanted), -1, -1):
            moments, start = self._ends[number], self._edges[number]
            for step, update in reversed(list(enumerate(self._segment(number).updates, start))):
                smoothed = self._smooth(step, update, moments)
                yield smoothed
                moments = self.moved(smoothed.before, self._lags[step], backwards=True)
            self._ends[number - 1] = moments

    def states(self, times: np.ndarray) -> Iterator[tuple[int, State]]:
        """The number of each of ascending ``times`` and its state, the last first."""
        steps, size = np.searchsorted(self.times, times - SAME_TIME), len(self.system.prior)
        for number in np.flatnonzero(steps == len(self.times))[::-1]:
            ahead = self.moved(self._starts[-1], times[number] - self.times[-1])
            yield number, State(ahead, None, None)
        inside = np.flatnonzero(steps < len(self.times))
        if not len(inside):
            return
        smoother = self.backwards(steps[inside[-1]])
        smoothed = next(smoother)
        for some, earlier in self._in_reverse(times, steps, inside, _STATE_BYTES // (8 * size**2)):
            while smoothed.step > steps[some]:
                smoothed = next(smoother)
            lead = self.times[steps[some]] - times[some]
            if lead <= SAME_TIME:
                yield some, State(earlier, smoothed.update, smoothed.after)
            else:
                yield some, State(earlier, None, self.moved(smoothed.before, lead, backwards=True))

    def filtered(self, steps: np.ndarray) -> Iterator[Moments]:
        """The state just after the readings that come before each of ascending ``steps``."""
        step, number = 0, -1
        for end in steps:
            if number != (holder := min(int(self._segment_of(end)), len(self._edges) - 2)):
                number, step, moments = holder, self._edges[holder], self._starts[holder]
                updates = iter(self._segment(holder).updates)
            for done in range(step, end):
                moments = _updated(self.moved(moments, self._lags[done]), next(updates))
            step = end
            yield moments

    def moved(self, moments: Moments, lag: float, backwards: bool = False) -> Moments:
        """The moments after a lag without readings, or r and N before it."""
        if lag <= 0:
            return moments
        key = round(float(lag), 9)
        pair = self._transitions.get(key)
        if pair is None:
            transition = self.system.transition(key)
            pair = transition, transition.T.tocsr()
            if len(self._transitions) < _TRANSITIONS:
                self._transitions[key] = pair
        transition, prior = pair[backwards], self.system.prior
        matrix = transition @ (transition @ (moments[1] if backwards else moments[1] - prior)).T
        if not backwards:
            matrix += prior
        return transition @ moments[0], matrix

    def _in_reverse(
        self, times: np.ndarray, steps: np.ndarray, numbers: np.ndarray, most: int
    ) -> Iterator[tuple[int, Moments]]:
        """a and P at some of the times, last first, with at most ``most`` held at once."""
        runs = numbers // max(1, most)
        cuts = np.flatnonzero(np.diff(runs) | np.diff(self._segment_of(steps[numbers]))) + 1
        for run in np.split(numbers, cuts)[::-1]:
            for number, moments in reversed(list(zip(run, self.filtered(steps[run])))):
                since = times[number] - self.times[steps[number] - 1] if steps[number] else 0.0
                yield number, self.moved(moments, since)

    def _segment_of(self, step: int | np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges, step, side="right") - 1

    def _segment(self, number: int) -> _Segment:
        def build() -> _Segment:
            moments, updates = self._starts[number], []
            for step in range(self._edges[number], self._edges[number + 1]):
                moments = self.moved(moments, self._lags[step])
                updates.append(self._update(step, moments))
                moments = _updated(moments, updates[-1])
            return _Segment(updates, moments)

        return self._cache.get((self._key, number), build)

    def _update(self, step: int, moments: Moments) -> Update:
        checkpoint()
        rows = slice(self.first[step], self.first[step + 1])
        stations, system = self.station[rows], self.system
        design = system.design[stations]
        towards = matmul(design, moments[1])
        among = matmul(towards, design.T) + system.covariances[0][stations][:, stations]
        factor, failed = lapack.dpotrf(among, lower=True)
        if failed or (factor.diagonal() ** 2).min() <= SINGULAR * among.diagonal().max():
            self.is_regularised, sill = True, design[0] @ system.prior @ design[0] + among[0, 0]
            factor = cholesky(among + RIDGE * sill * np.eye(len(among)), lower=True)
        whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        innovations = whitener @ (self.columns[rows] - design @ moments[0])
        return Update(stations, whitener, matmul(whitener, towards), innovations)

    def _smooth(self, step: int, update: Update, after: Moments) -> Smoothed:
        checkpoint()
        (vectors, matrix), gain, whitener = after, update.gain, update.whitener
        seen = matmul(whitener, self.system.design[update.stations])
        left, pulled = update.innovations - gain @ vectors, matmul(gain, matrix)
        middle = matmul(pulled, gain.T)
        middle.flat[:: len(middle) + 1] += 1
        half = 0.5 * matmul(middle, seen) - pulled
        changed = matmul(np.concatenate([seen, half]).T, np.concatenate([half, seen]))
        changed += matrix
        precision = matmul(whitener.T, matmul(middle, whitener))
        before = vectors + seen.T @ left, changed
        return Smoothed(step, update, whitener.T @ left, precision, after, before)


def _updated(moments: Moments, update: Update) -> Moments:
    gain = update.gain
    matrix = matmul(-gain.T, gain)
    matrix += moments[1]
    return moments[0] + gain.T @ update.innovations, matrix
