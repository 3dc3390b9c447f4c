"""Kriging from every reading at a cost linear in the number of times.

This is the Kalman filter, with the smoother of Bryson and Frazier in the notation of Durbin and
Koopman (2012), which inverts no covariance of the state. Each step takes a *slab* of consecutive
times at once, so that the work is in matrix products however few stations are read at a time. The
drift's columns pass through beside the values, for generalised least squares afterwards.

Only the state between segments of slabs is kept for good. What lies within one is worked out again
when it has left the cache.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..data.clock import SAME_TIME
from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint
from ..runtime.triangular import add_gram, lower_times, whitener_of
from .algebra import RIDGE, SINGULAR
from .cache import Cache
from .quadratic import dots
from .statespace import Points, StateSpace

_FEWEST_READINGS = 80  # in a slab: with fewer, Python's overhead outweighs the arithmetic
_SEGMENT_BYTES = 30_000_000  # small beside the cache
_STRIP_ENTRIES = 100_000  # under a megabyte
_FEWEST_SLABS = 12  # in a segment, so that the states that are kept stay a small share


class Moments(NamedTuple):
    """Forwards, the state's mean and the covariance explained so far. Backwards, r and N."""

    vectors: np.ndarray  # (state, columns)
    matrix: np.ndarray


class Hindsight(NamedTuple):
    """What all the readings say of a slab, where C is their covariance matrix."""

    later: Moments  # from the readings after it
    duals: np.ndarray  # u, its rows of C⁻¹·columns
    precision: np.ndarray  # D, its block of C⁻¹
    crossed: np.ndarray  # minus the covariance of u and r


class Slab(NamedTuple):
    """What some readings add. F = L·Lᵀ is the covariance of their innovations v."""

    rows: slice
    start: float  # the time of the last readings before these
    end: float
    earlier: Moments  # at the start
    design: sparse.csr_matrix  # Z, which gives their expectations from the state at the start
    whitener: np.ndarray  # L⁻¹
    gain: np.ndarray  # L⁻¹ times their covariances with the error of the state at the end
    innovations: np.ndarray  # L⁻¹·v, (readings, columns)


@dataclass(frozen=True, eq=False)
class _Segment:
    slabs: list[Slab]
    end: Moments

    @property
    def nbytes(self) -> int:
        return sum(s.earlier.matrix.nbytes + s.gain.nbytes + s.whitener.nbytes for s in self.slabs)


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
        self.system, self.station, self.time, self.columns = system, station, time, columns
        self.is_regularised, self._cache, self._key = False, cache, object()
        size, firsts = system.size, np.unique(time, return_index=True)[1]
        readings = max(_FEWEST_READINGS, size // 3)
        self._rows = np.append(firsts[np.diff(firsts // readings, prepend=-1) > 0], len(time))
        self._ends = time[self._rows[1:] - 1]
        each = 8 * (size + readings) ** 2
        self._length = max(_SEGMENT_BYTES // each, _FEWEST_SLABS)
        self._starts = [Moments(np.zeros((size, columns.shape[1])), np.zeros((size, size)))]
        innovations = []
        for number in range(-(-len(self._ends) // self._length)):
            segment = self._segment(number)
            self._starts.append(segment.end)
            innovations += [slab.innovations for slab in segment.slabs]
        self.innovations = np.concatenate(innovations)
        self._later = {len(self._starts) - 2: self._starts[0]}

    def slab_at(self, times: np.ndarray) -> np.ndarray:
        """The number of each time's slab. One more than the last holds all later times."""
        return np.searchsorted(self._ends, times - SAME_TIME)

    def slab(self, number: int) -> Slab:
        if number < len(self._ends):
            return self._segment(number // self._length).slabs[number % self._length]
        last, end, none = self._starts[-1], self._ends[-1], np.zeros((0, self.system.size))
        design = sparse.csr_matrix(none.shape)
        return Slab(slice(0), end, end, last, design, none[:, :0], none, self.columns[:0])

    def backwards(self, wanted: np.ndarray | None = None) -> Iterator[tuple[int, Slab, Hindsight]]:
        """All slabs or the ``wanted`` ones, the last first."""
        count = len(self._ends)
        numbers = set(range(count) if wanted is None else wanted.tolist())
        if count in numbers:
            yield count, self.slab(count), _hindsight(self.slab(count), self._starts[0])
            numbers.remove(count)
        if not numbers:
            return
        first, last = min(numbers), max(numbers) // self._length
        for segment in range(min(n for n in list(self._later) if n >= last), -1, -1):
            later, slabs = self._later[segment], self._segment(segment).slabs
            for number, slab in reversed(list(enumerate(slabs, segment * self._length))):
                hindsight = _hindsight(slab, later)
                if number in numbers:
                    yield number, slab, hindsight
                if number == first:
                    return
                later = self._step_back(slab, hindsight)
            self._later[segment - 1] = later

    def krige(
        self, slab: Slab, later: Moments | float, points: Points
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simple kriging of the columns at points in a slab, and the variances of its errors.

        With a time for ``later``, only the readings up to it are used, and the points may lie
        beyond the slab.
        """
        design = self.system.from_state(points, slab.start)
        explained = matmul(slab.earlier.matrix, design)
        means, pairs = self._condition(slab, later, points, design, explained)
        prior = sum(map(dots, points.loadings, points.covariances))
        return means, prior - sum(dots(*pair) for pair in pairs)

    def krige_jointly(
        self, slab: Slab, later: Moments, points: Points, times: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`krige` of the same points at several times, with the covariance matrix of the errors."""
        system, earlier = self.system, slab.earlier.matrix
        prior = matmul(np.vstack(points.loadings).T, np.vstack(points.covariances))
        # What each block of the state explains; the times only weigh these differently.
        by_block = np.empty((len(system.blocks), system.size, len(prior)))
        for part, (block, component) in zip(by_block, system.blocks):
            matmul(earlier[:, block], points.loadings[component], out=part)
        for time, factors in zip(times, system.carried(times - slab.start).T):
            checkpoint()
            explained = np.einsum("b,bsp->sp", factors, by_block)
            then = points._replace(time=np.array([time]))
            design = system.from_state(then, slab.start)
            means, pairs = self._condition(slab, later, then, design, explained)
            errors = prior - sum(matmul(first.T, second) for first, second in pairs)
            yield means, (errors + errors.T) / 2

    def _condition(
        self,
        slab: Slab,
        later: Moments | float,
        points: Points,
        design: np.ndarray,
        explained: np.ndarray,
    ) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """The means, and pairs A, B for which the symmetric part of Aᵀ·B is a covariance that the
        readings explain: those before the slab, in it, and after it."""
        system, time = self.system, self.time[slab.rows]
        prior = system.towards(self.station[slab.rows], time, points)
        shared = lower_times(slab.whitener, prior - slab.design @ explained)
        if not isinstance(later, Moments):
            shared *= time[:, None] <= later + SAME_TIME
        means = matmul(design.T, slab.earlier.vectors) + matmul(shared.T, slab.innovations)
        pairs = [(design, explained), (shared, shared)]
        if isinstance(later, Moments):
            onward = system.with_state(points, slab.end)
            onward -= system.transition(slab.end - slab.start) @ explained
            onward -= matmul(slab.gain.T, shared)
            means += matmul(onward.T, later.vectors)
            # A quadratic form needs one triangle of N only, with half of the diagonal.
            half = lower_times(later.matrix, onward)
            half -= later.matrix.diagonal()[:, None] / 2 * onward
            half *= 2
            pairs.append((onward, half))
        return means, pairs

    def _segment(self, number: int) -> _Segment:
        def build() -> _Segment:
            moments, slabs, first = self._starts[number], [], number * self._length
            for step in range(first, min(first + self._length, len(self._ends))):
                slab, moments = self._step(step, moments)
                slabs.append(slab)
            return _Segment(slabs, moments)

        return self._cache.get((self._key, number), build)

    def _step(self, number: int, earlier: Moments) -> tuple[Slab, Moments]:
        checkpoint()
        system, rows = self.system, slice(*self._rows[number : number + 2])
        start, end = self._ends[number - 1] if number else self.time[0], self._ends[number]
        station, time = self.station[rows], self.time[rows]
        points, design = system.readings(station, time), system.design(station, time, start)
        transition = system.transition(end - start)
        explained = np.ascontiguousarray((design @ earlier.matrix).T)
        prior = system.towards(station, time, points)
        whitener = self._whitener(prior - design @ explained, prior.diagonal())
        gain = lower_times(whitener, (system.with_state(points, end) - transition @ explained).T)
        innovations = lower_times(whitener, self.columns[rows] - design @ earlier.vectors)
        vectors = transition @ earlier.vectors + matmul(gain.T, innovations)
        matrix = add_gram(_congruent(transition, earlier.matrix), gain)
        slab = Slab(rows, start, end, earlier, design, whitener, gain, innovations)
        return slab, Moments(vectors, matrix)

    def _whitener(self, among: np.ndarray, sills: np.ndarray) -> np.ndarray:
        with suppress(np.linalg.LinAlgError):
            whitener = whitener_of(among)
            if (whitener.diagonal() ** 2 * sills).max() * SINGULAR**1.5 < 1:
                return whitener
        self.is_regularised = True
        return whitener_of(among + RIDGE * np.diag(sills))

    def _step_back(self, slab: Slab, hindsight: Hindsight) -> Moments:
        """r becomes Tᵀ·r + Zᵀ·u, and N is its covariance."""
        checkpoint()
        later, duals, precision, crossed = hindsight
        transition = self.system.transition(slab.end - slab.start)
        size, design = self.system.size, slab.design
        starts = np.append(transition.indptr, transition.nnz + design.indptr[1:])
        rows = np.append(transition.indices, design.indices)
        entries = np.append(transition.data, -design.data)
        back = sparse.csc_matrix((entries, rows, starts), (size, len(starts) - 1))  # [Tᵀ, −Zᵀ]
        joint = np.empty((back.shape[1],) * 2)
        joint[:size, :size], joint[:size, size:] = later.matrix, crossed.T
        joint[size:, :size], joint[size:, size:] = crossed, precision
        return Moments(back @ np.vstack([later.vectors, -duals]), _congruent(back, joint))


def _congruent(factor: sparse.spmatrix, symmetric: np.ndarray) -> np.ndarray:
    """A·S·Aᵀ. It is made in strips, which can be transposed within the processor's cache."""
    if symmetric.size <= 2 * _STRIP_ENTRIES:
        return factor @ (factor @ symmetric).T  # type: ignore[no-any-return]
    factor = factor.tocsr()
    result, step = np.empty((factor.shape[0],) * 2), _STRIP_ENTRIES // len(symmetric) + 1
    for start in range(0, len(result), step):
        strip = slice(start, start + step)
        result[:, strip] = factor @ (factor[strip] @ symmetric).T
    return result


def _hindsight(slab: Slab, later: Moments) -> Hindsight:
    pulled = matmul(slab.gain, later.matrix)
    middle = matmul(pulled, slab.gain.T) + np.eye(len(pulled))
    left = slab.innovations - matmul(slab.gain, later.vectors)
    back = partial(lower_times, slab.whitener, transposed=True)
    return Hindsight(later, back(left), back(back(middle).T), back(pulled))
