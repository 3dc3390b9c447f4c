"""Simple kriging from every reading, at a cost linear in the number of times.

This is the Kalman filter, with the smoother of Bryson and Frazier in the notation of Durbin and
Koopman (2012), which inverts no covariance of the state. Each *step* takes several consecutive
times at once, so that the work is in matrix products however few stations are read at a time. The
drift's columns pass through beside the values, for generalised least squares afterwards.

The steps are grouped into segments, and only the state between segments is kept for good. What
lies within one is worked out again when it has left the cache.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np
from scipy import sparse

from ...data.clock import SAME_TIME
from ...runtime.blas import matmul
from ...runtime.parallel import checkpoint, share_out
from ...runtime.triangular import add_gram, lower_times, whitener_of
from ..algebra import RIDGE, SINGULAR, products_within
from ..cache import Cache
from .statespace import Points, Readings, StateSpace

Result = TypeVar("Result")

_FEWEST_READINGS = 100  # in a step: with fewer, Python's overhead outweighs the arithmetic
_SEGMENT_BYTES = 30_000_000  # small beside the cache
_STRIP_ENTRIES = 100_000  # under a megabyte


class Moments(NamedTuple):
    """Forwards, the state's mean and the covariance explained so far. Backwards, r and N."""

    vectors: np.ndarray  # (state, columns)
    matrix: np.ndarray


class Step(NamedTuple):
    """What some readings add. F = L·Lᵀ is the covariance of their innovations v."""

    number: int
    rows: slice
    start: float  # the time of the last readings before these
    end: float
    earlier: Moments  # at the start
    design: sparse.csr_matrix  # Z, which gives their expectations from the state at the start
    whitener: np.ndarray  # L⁻¹
    gain: np.ndarray  # L⁻¹ times their covariances with the error of the state at the end
    innovations: np.ndarray  # L⁻¹·v, (readings, columns)


class Smoothed(NamedTuple):
    """What all the readings say of a step, where C is their covariance matrix."""

    step: Step
    later: Moments  # from the readings after it
    duals: np.ndarray  # u, its rows of C⁻¹·columns
    precision: np.ndarray  # D, its block of C⁻¹
    crossed: np.ndarray  # minus the covariance of u and r


class Kriged(NamedTuple):
    """The kriged columns at some points, and the part of their covariances that is explained."""

    means: np.ndarray  # (points, columns)
    explained: np.ndarray  # (groups, size, size), within each group of consecutive points

    def plus(self, other: Kriged) -> Kriged:
        return Kriged(self.means + other.means, self.explained + other.explained)


class _Carried(NamedTuple):
    """The covariances of sums so far with the state, and the part that the readings explain."""

    with_state: np.ndarray
    explained: np.ndarray


@dataclass(frozen=True, eq=False)
class _Segment:
    steps: list[Step]
    end: Moments

    @property
    def nbytes(self) -> int:
        return sum(s.earlier.matrix.nbytes + s.gain.nbytes + s.whitener.nbytes for s in self.steps)


class Kalman:
    """Filters ``columns``, which hold a row for each of the ``readings``.

    ``innovations`` is L⁻¹·columns, where C = L·Lᵀ is the covariance matrix of all the readings.
    """

    def __init__(
        self, system: StateSpace, readings: Readings, columns: np.ndarray, cache: Cache
    ) -> None:
        self.system, self.readings, self.columns = system, readings, columns
        self.is_regularised, self._cache, self._key = False, cache, object()
        size, time = system.size, readings.time
        firsts, count = np.unique(time, return_index=True)[1], max(_FEWEST_READINGS, size // 3)
        self._rows = np.append(firsts[np.diff(firsts // count, prepend=-1) > 0], len(time))
        self._ends = time[self._rows[1:] - 1]
        # With the root of the steps in a segment, the states between segments take no more room.
        self._length = max(_SEGMENT_BYTES // (8 * (size + count) ** 2), math.isqrt(len(self._ends)))
        self._starts = [Moments(np.zeros((size, columns.shape[1])), np.zeros((size, size)))]
        innovations = []
        for number in range(math.ceil(len(self._ends) / self._length)):
            segment = self._segment(number)
            self._starts.append(segment.end)
            innovations += [step.innovations for step in segment.steps]
        self.innovations = np.concatenate(innovations)
        self._later = {len(self._starts) - 2: self._starts[0]}  # r and N after each segment
        self._lock = threading.Lock()

    def step_at(self, times: np.ndarray) -> np.ndarray:
        """The number of each time's step. One more than the last holds all later times."""
        return np.searchsorted(self._ends, times - SAME_TIME)

    def smooth(
        self, tasks: Callable[[Smoothed], list[Callable[[], Result]]], wanted: np.ndarray
    ) -> Iterator[Result]:
        """Do the ``tasks`` of each of the ``wanted`` steps, the last step first and on all cores.

        A pass starts where an earlier one ended, so a job is quickest if it asks for its latest
        times first. Passes take turns for that reason.
        """
        with self._lock:
            work = (task for step in self._backwards(set(wanted.tolist())) for task in tasks(step))
            return iter([result for _, result in share_out(lambda task: task(), work)])

    def krige(self, points: Points, smoothed: Smoothed, size: int = 1) -> Kriged:
        """Krige points from all readings. Their last time lies in the step that is ``smoothed``.

        A sum over time passes through the steps that it spans, as one more part of the state.
        With a ``size`` of 0, no covariances are found.
        """
        system, numbers = self.system, self.step_at(points.times)
        found, carried = Kriged(np.zeros(1), np.zeros(1)), None
        for number in range(numbers[0], numbers[-1] + 1):
            checkpoint()
            step = smoothed.step if number == smoothed.step.number else self._step(number)
            own = points.during(numbers == number)
            part, explained, whitened = self._condition(step, own, size, carried)
            found = found.plus(part)
            transition = system.transition(step.end - step.start)
            with_state = system.with_state(own, step.end)
            if carried is not None:
                with_state += transition @ carried.with_state
            carried = _Carried(with_state, transition @ explained + matmul(step.gain.T, whitened))
        onward, later = np.subtract(*cast(_Carried, carried)), smoothed.later
        pulled = matmul(later.matrix, onward) if size else onward
        means = matmul(onward.T, later.vectors)
        return found.plus(Kriged(means, products_within(onward, pulled, size)))

    def forecast(self, points: Points, origin: float) -> Kriged:
        """Krige later points from the readings up to an origin."""
        step = self._step(int(self.step_at(np.array(origin))))
        known = self.readings.time[step.rows] <= origin + SAME_TIME
        return self._condition(step._replace(whitener=step.whitener * known[:, None]), points, 1)[0]

    def _condition(
        self, step: Step, points: Points, size: int, carried: _Carried | None = None
    ) -> tuple[Kriged, np.ndarray, np.ndarray]:
        """What the readings before a step and in it say of points, or of sums with earlier parts.

        Also returns what the earlier readings explain of the points' covariances with the state,
        and the points' covariances with the whitened innovations.
        """
        design = self.system.from_state(points, step.start)
        prior = self.system.towards(self.readings.select(step.rows), points)
        total = twice = matmul(step.earlier.matrix, design)
        if carried is not None:
            prior += step.design @ carried.with_state
            total, twice = total + carried.explained, total + 2 * carried.explained
        whitened = lower_times(step.whitener, prior - step.design @ total)
        means = matmul(design.T, step.earlier.vectors) + matmul(whitened.T, step.innovations)
        pairs = products_within(design, twice, size) + products_within(whitened, whitened, size)
        return Kriged(means, pairs), total, whitened

    def _step(self, number: int) -> Step:
        if number < len(self._ends):
            return self._segment(number // self._length).steps[number % self._length]
        last, end, none = self._starts[-1], self._ends[-1], np.zeros((0, self.system.size))
        design = sparse.csr_matrix(none.shape)
        return Step(number, slice(0), end, end, last, design, none[:, :0], none, self.columns[:0])

    def _segment(self, number: int) -> _Segment:
        def build() -> _Segment:
            moments, steps, first = self._starts[number], [], number * self._length
            # One array for all, because the system is slow to hand out many small ones.
            matrices = np.empty((min(self._length, len(self._ends) - first), *moments.matrix.shape))
            for index, matrix in enumerate(matrices, first):
                matrix[:] = moments.matrix
                step, moments = self._forwards(index, Moments(moments.vectors, matrix))
                steps.append(step)
            return _Segment(steps, moments)

        return self._cache.get((self._key, number), build)

    def _forwards(self, number: int, earlier: Moments) -> tuple[Step, Moments]:
        checkpoint()
        system, rows = self.system, slice(*self._rows[number : number + 2])
        readings, end = self.readings.select(rows), self._ends[number]
        start = self._ends[number - 1] if number else readings.time[0]
        points, design = system.at_readings(readings), system.design(readings, start)
        transition = system.transition(end - start)
        explained = np.ascontiguousarray((design @ earlier.matrix).T)
        prior = system.towards(readings, points)
        whitener = self._whitener(prior - design @ explained, prior.diagonal())
        gain = lower_times(whitener, (system.with_state(points, end) - transition @ explained).T)
        innovations = lower_times(whitener, self.columns[rows] - design @ earlier.vectors)
        vectors = transition @ earlier.vectors + matmul(gain.T, innovations)
        matrix = add_gram(_congruent(transition, earlier.matrix), gain)
        step = Step(number, rows, start, end, earlier, design, whitener, gain, innovations)
        return step, Moments(vectors, matrix)

    def _whitener(self, among: np.ndarray, sills: np.ndarray) -> np.ndarray:
        with suppress(np.linalg.LinAlgError):
            whitener = whitener_of(among)
            if (whitener.diagonal() ** 2 * sills).max() * SINGULAR**1.5 < 1:
                return whitener
        self.is_regularised = True
        return whitener_of(among + RIDGE * np.diag(sills))

    def _backwards(self, numbers: set[int]) -> Iterator[Smoothed]:
        if (beyond := len(self._ends)) in numbers:
            yield _smoothed(self._step(beyond), self._starts[0])
            numbers = numbers - {beyond}
        if not numbers:
            return
        first, last = min(numbers), max(numbers) // self._length
        known = min(number for number in self._later if number >= last)
        segments = range(known, first // self._length - 1, -1)
        for number, segment in share_out(self._segment, segments):
            later = self._later[number]
            for step in reversed(segment.steps):
                smoothed = _smoothed(step, later)
                if step.number in numbers:
                    yield smoothed
                if step.number == first:
                    return
                later = self._step_back(smoothed)
            self._later[number - 1] = later

    def _step_back(self, smoothed: Smoothed) -> Moments:
        """r becomes Tᵀ·r + Zᵀ·u, and N is its covariance."""
        checkpoint()
        step, later, duals, precision, crossed = smoothed
        back, design = self.system.transition(step.end - step.start).T, step.design.T
        half = design @ (design @ (precision / 2) - back @ crossed.T).T
        matrix = _congruent(back, later.matrix)
        matrix += half
        matrix += half.T
        return Moments(back @ later.vectors + design @ duals, matrix)


def _congruent(factor: sparse.spmatrix, symmetric: np.ndarray) -> np.ndarray:
    """A·S·Aᵀ. It is made in strips, which can be transposed within the processor's cache."""
    if symmetric.size <= 2 * _STRIP_ENTRIES:
        return factor @ (factor @ symmetric).T  # type: ignore[no-any-return]
    factor = factor.tocsr()
    result, rows = np.empty(symmetric.shape), _STRIP_ENTRIES // len(symmetric) + 1
    for start in range(0, len(result), rows):
        strip = slice(start, start + rows)
        result[:, strip] = factor @ (factor[strip] @ symmetric).T
    return result


def _smoothed(step: Step, later: Moments) -> Smoothed:
    pulled = matmul(step.gain, later.matrix)
    middle = matmul(pulled, step.gain.T) + np.eye(len(pulled))
    left = step.innovations - matmul(step.gain, later.vectors)
    back = partial(lower_times, step.whitener, transposed=True)
    return Smoothed(step, later, back(left), back(back(middle).T), back(pulled))
