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
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ...data.clock import SAME_TIME
from ...runtime.blas import matmul
from ...runtime.parallel import checkpoint, share_out
from ...runtime.triangular import add_gram, lower_times, whitener_of
from ..algebra import RIDGE, SINGULAR, products_within
from ..cache import Cache
from .layouts import Layout, Layouts, Link
from .statespace import Points, Readings, StateSpace

Result = TypeVar("Result")

_FEWEST_READINGS = 150  # in a step: with fewer, Python's overhead outweighs the arithmetic
_SEGMENT_BYTES = 30_000_000  # small beside the cache
_STRIP_ENTRIES = 150_000  # about a megabyte


class Moments(NamedTuple):
    """Forwards, the state's mean and the covariance explained so far. Backwards, r and N."""

    vectors: np.ndarray  # (state, columns)
    matrix: np.ndarray


class Step(NamedTuple):
    """What some readings add. F = L·Lᵀ is the covariance of their innovations v."""

    number: int
    rows: slice  # of the readings
    start: float  # the time of the last readings before these
    layout: Layout
    filled: np.ndarray  # each reading's slot in that layout
    earlier: Moments  # at the start
    whitener: np.ndarray  # L⁻¹, as (readings, slots), with zeros for the empty slots
    gain: np.ndarray  # L⁻¹ times their covariances with the error of the state at the end
    innovations: np.ndarray  # L⁻¹·v, (readings, columns)


class Smoothed(NamedTuple):
    """What all the readings say of a step's slots, where C is their covariance matrix."""

    step: Step
    later: Moments  # from the readings after it
    duals: np.ndarray  # u, its rows of C⁻¹·columns
    precision: np.ndarray  # D, its block of C⁻¹
    crossed: np.ndarray  # the covariance of u and r


class Kriged(NamedTuple):
    """The kriged columns at some points, and the covariances of their errors."""

    means: np.ndarray  # (points, columns)
    covariances: np.ndarray  # (groups, size, size), within each group of consecutive points

    def plus(self, other: Kriged) -> Kriged:
        return Kriged(self.means + other.means, self.covariances + other.covariances)


@dataclass(frozen=True, eq=False)
class _Segment:
    steps: list[Step]
    end: Moments

    @property
    def nbytes(self) -> int:
        arrays = [(s.earlier.matrix, s.gain, s.whitener, s.layout.prior) for s in self.steps]
        return sum({id(one): one.nbytes for some in arrays for one in some}.values())


class Kalman:
    """Filters ``columns``, which hold a row for each of the ``readings``.

    ``innovations`` is L⁻¹·columns, where C = L·Lᵀ is the covariance matrix of all the readings.
    """

    def __init__(
        self, system: StateSpace, readings: Readings, columns: np.ndarray, cache: Cache
    ) -> None:
        self.system, self.readings, self.columns = system, readings, columns
        self.is_regularised, self._cache, self._key = False, cache, object()
        self._layouts = Layouts(system, readings)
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

    def forget(self) -> None:
        """Give back the memory of the steps, where no further pass is expected."""
        for number in range(len(self._starts)):
            self._cache.discard((self._key, number))

    def krige(
        self, points: Points, smoothed: Smoothed, size: int, links: dict[object, Any] | None = None
    ) -> Kriged:
        """Krige points from all readings. Their last time lies in the step that is ``smoothed``.

        A sum over time passes through the steps that it spans, as one more part of the state.
        With a ``size`` of 0, no covariances are found. ``links`` is as in `Layouts.link`.
        """
        numbers, onward = self.step_at(points.times), None
        found = Kriged(np.zeros(1), np.zeros(1))
        for number in range(numbers[0], numbers[-1] + 1):
            checkpoint()
            step = smoothed.step if number == smoothed.step.number else self._step(number)
            own = points.during(numbers == number)
            link = self._layouts.link(step.layout, step.start, own, size, links)
            part, onward = _condition(self.system, step, link, size, onward)
            found = found.plus(part)
        later, onward = smoothed.later, np.asarray(onward)
        half = onward
        if size:  # a quadratic form needs one triangle of N only, with half of the diagonal
            half = lower_times(later.matrix, onward)
            half -= later.matrix.diagonal()[:, None] / 2 * onward
        errors = found.covariances / 2 - products_within(onward, half, size)
        means = found.means + matmul(onward.T, later.vectors)
        return Kriged(means, errors + errors.swapaxes(1, 2))

    def forecast(self, points: Points, origin: float) -> Kriged:
        """Krige later points from the readings up to an origin."""
        step = self._step(int(self.step_at(np.array(origin))))
        known = self.readings.time[step.rows] <= origin + SAME_TIME
        step = step._replace(whitener=step.whitener * known[:, None])
        link = self._layouts.link(step.layout, step.start, points, 1)
        return _condition(self.system, step, link, 1)[0]

    def _step(self, number: int) -> Step:
        if number < len(self._ends):
            return self._segment(number // self._length).steps[number % self._length]
        rows, end, none = slice(0), self._ends[-1], np.zeros((0, self.system.size))
        layout, filled = self._layouts.of(self.readings.select(rows), end)
        last = self._starts[-1]
        return Step(number, rows, end, layout, filled, last, none[:, :0], none, self.columns[rows])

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
        rows = slice(*self._rows[number : number + 2])
        start = self._ends[number - 1] if number else self.readings.time[0]
        layout, filled = self._layouts.of(self.readings.select(rows), start)
        slots = len(layout.prior)
        explained, expected = layout.ahead @ earlier.matrix, layout.ahead @ earlier.vectors
        unknown = layout.prior - (layout.ahead @ explained[:slots].T).T
        among = unknown.take(filled, axis=0).take(filled, axis=1)
        whitener = np.zeros((len(filled), slots))
        whitener[:, filled] = own = self._whitener(among, layout.prior[filled, filled])
        gain = matmul(whitener, unknown[:, slots:])
        innovations = matmul(own, self.columns[rows] - expected[filled])
        vectors = expected[slots:] + matmul(gain.T, innovations)
        matrix = add_gram(_times_transposed(layout.transition, explained[slots:]), gain)
        step = Step(number, rows, start, layout, filled, earlier, whitener, gain, innovations)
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
                later = _step_back(smoothed)
            self._later[number - 1] = later


def _condition(
    system: StateSpace, step: Step, link: Link, size: int, onward: np.ndarray | None = None
) -> tuple[Kriged, np.ndarray]:
    """What the readings before a step and in it say of some points.

    Also returns the covariances of the points' errors with that of the state at the step's end.
    ``onward`` holds those at its start, where the points continue sums from earlier steps.
    """
    if link.repeated is None:
        explained = twice = matmul(step.earlier.matrix, link.design)
    else:
        explained = twice = system.times_repeated(link.repeated, step.earlier.matrix)
    if onward is not None:
        explained, twice = explained - onward, explained - 2 * onward
    unknown, slots = link.prior - step.layout.ahead @ explained, len(step.layout.prior)
    whitened = matmul(step.whitener, unknown[:slots])
    means = matmul(link.design.T, step.earlier.vectors) + matmul(whitened.T, step.innovations)
    errors = link.among - products_within(link.design, twice, size)
    errors -= products_within(whitened, whitened, size)
    return Kriged(means, errors), unknown[slots:] - matmul(step.gain.T, whitened)


def _smoothed(step: Step, later: Moments) -> Smoothed:
    gain = matmul(step.whitener.T, step.gain)  # K, for the slots
    crossed = -matmul(gain, later.matrix)
    precision = matmul(step.whitener.T, step.whitener) - matmul(crossed, gain.T)
    duals = matmul(step.whitener.T, step.innovations) - matmul(gain, later.vectors)
    return Smoothed(step, later, duals, precision, crossed)


def _step_back(smoothed: Smoothed) -> Moments:
    """r becomes Zᵀ·u + Tᵀ·r, and N is its covariance."""
    checkpoint()
    step, later, duals, precision, crossed = smoothed
    design, transition = step.layout.back
    # N is this plus its transpose. Any asymmetry from rounding would grow from step to step.
    half = _times_transposed(design, design @ (precision / 2) + transition @ crossed.T)
    half += _times_transposed(transition, transition @ (later.matrix / 2))
    return Moments(design @ duals + transition @ later.vectors, half + half.T)


def _times_transposed(factor: sparse.csr_matrix, matrix: np.ndarray) -> np.ndarray:
    """A·Bᵀ. A large B is taken in strips, which can be transposed within the processor's cache."""
    if matrix.size <= 2 * _STRIP_ENTRIES:
        return factor @ matrix.T  # type: ignore[no-any-return]
    strips = np.array_split(matrix, matrix.size // _STRIP_ENTRIES + 1)
    return np.hstack([factor @ strip.T for strip in strips])
