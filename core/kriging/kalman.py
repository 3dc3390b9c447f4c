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
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from ..data.clock import SAME_TIME
from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint
from .algebra import RIDGE, SINGULAR
from .cache import Cache
from .statespace import Points, StateSpace

_FEWEST_READINGS = 80  # in a slab: with fewer, Python's overhead outweighs the arithmetic
_SEGMENT_BYTES = 30_000_000  # small beside the cache
_FEWEST_SLABS = 12  # in a segment, so that the states that are kept stay a small share


class Moments(NamedTuple):
    """Forwards, the state's mean and the covariance explained so far. Backwards, r and N."""

    vectors: np.ndarray  # (state, columns)
    matrix: np.ndarray


class Slab(NamedTuple):
    """What some readings add. F = L·Lᵀ is the covariance of their innovations v."""

    rows: slice
    start: float  # the time of the last readings before these
    end: float
    earlier: Moments  # at the start
    design: np.ndarray  # L⁻¹·Z, where Z gives their expectations from the state at the start
    whitener: np.ndarray  # L⁻¹
    gain: np.ndarray  # L⁻¹ times their covariances with the error of the state at the end
    innovations: np.ndarray  # L⁻¹·v, (readings, columns)


@dataclass(frozen=True, eq=False)
class _Segment:
    slabs: list[Slab]
    end: Moments

    @property
    def nbytes(self) -> int:
        return sum(
            s.earlier.matrix.nbytes + 2 * s.gain.nbytes + s.whitener.nbytes for s in self.slabs
        )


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
        return Slab(slice(0), end, end, last, none, none[:, :0], none, self.columns[:0])

    def backwards(self, wanted: np.ndarray | None = None) -> Iterator[tuple[int, Slab, Moments]]:
        """All slabs or the ``wanted`` ones, the last first, with r and N from later readings."""
        count = len(self._ends)
        numbers = set(range(count) if wanted is None else wanted.tolist())
        if count in numbers:
            yield count, self.slab(count), self._starts[0]
            numbers.remove(count)
        if not numbers:
            return
        first, last = min(numbers), max(numbers) // self._length
        for segment in range(min(n for n in list(self._later) if n >= last), -1, -1):
            later, slabs = self._later[segment], self._segment(segment).slabs
            for number, slab in reversed(list(enumerate(slabs, segment * self._length))):
                if number in numbers:
                    yield number, slab, later
                if number == first:
                    return
                later = self._step_back(slab, later)
            self._later[segment - 1] = later

    def krige(
        self, slab: Slab, later: Moments | float, points: Points, jointly: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simple kriging of the columns at points in a slab, and the variances of its errors.

        ``jointly`` gives their covariance matrix, for points at one time. With a time for
        ``later``, only the readings up to it are used, and the points may lie beyond the slab.
        """

        def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return matmul(first, second.T) if jointly else np.einsum("ij,ij->i", first, second)

        system, time = self.system, self.time[slab.rows]
        design = system.from_state(points, slab.start)
        explained = matmul(design, slab.earlier.matrix)
        prior = system.towards(self.station[slab.rows], time, points)
        shared = matmul(prior.T, slab.whitener.T) - matmul(explained, slab.design.T)
        if not isinstance(later, Moments):
            shared *= time <= later + SAME_TIME
        means = design @ slab.earlier.vectors + shared @ slab.innovations
        errors = sum(map(products, points.loadings, points.covariances))
        errors -= products(explained, design) + products(shared, shared)
        if isinstance(later, Moments):
            onward = system.with_state(points, slab.end) - matmul(shared, slab.gain)
            onward -= (system.transition(slab.end - slab.start) @ explained.T).T
            means += onward @ later.vectors
            errors -= products(matmul(onward, later.matrix), onward)
        return means, errors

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
        points = system.readings(self.station[rows], self.time[rows])
        design, transition = system.from_state(points, start), system.transition(end - start)
        explained = matmul(earlier.matrix, design.T)
        prior = system.towards(self.station[rows], self.time[rows], points)
        among = prior - matmul(design, explained)
        factor, failed = lapack.dpotrf(among, lower=True)
        if failed or (factor.diagonal() ** 2 <= SINGULAR**1.5 * prior.diagonal()).any():
            self.is_regularised = True
            factor = cholesky(among + RIDGE * np.diag(prior.diagonal()), lower=True)
        whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        gain = matmul(whitener, system.with_state(points, end) - (transition @ explained).T)
        design = matmul(whitener, design)
        innovations = whitener @ self.columns[rows] - design @ earlier.vectors
        matrix = transition @ (transition @ earlier.matrix).T
        matrix += matmul(gain.T, gain)
        slab = Slab(rows, start, end, earlier, design, whitener, gain, innovations)
        return slab, Moments(transition @ earlier.vectors + gain.T @ innovations, matrix)

    def _step_back(self, slab: Slab, later: Moments) -> Moments:
        checkpoint()
        back, design = self.system.transition(slab.end - slab.start).T, slab.design
        left, pulled, middle = _residuals(slab, later)
        change = matmul(design.T, 0.5 * matmul(middle, design) - (back @ pulled.T).T)
        matrix = back @ (back @ later.matrix).T + change + change.T
        return Moments(back @ later.vectors + design.T @ left, matrix)


def precisions(slab: Slab, later: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A slab's rows u of C⁻¹·columns, its block D of C⁻¹, and minus the covariance of u and r."""
    (left, pulled, middle), back = _residuals(slab, later), slab.whitener.T
    return back @ left, matmul(back, matmul(middle, back.T)), matmul(back, pulled)


def _residuals(slab: Slab, later: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`precisions` before the whitening is undone."""
    pulled = matmul(slab.gain, later.matrix)
    middle = matmul(pulled, slab.gain.T) + np.eye(len(pulled))
    return slab.innovations - slab.gain @ later.vectors, pulled, middle
