"""The cycle of each station and segment by centred moving average.

The method is that of Brockwell and Davis (1987), as De Cesare, Myers and Posa (2002) apply it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .segments import Segments
from .series import Series


@dataclass(frozen=True)
class SeasonalIndices:
    """A cycle as its values at ``count`` axis times, one every ``step`` from ``start``."""

    start: float
    step: float
    count: int

    def __len__(self) -> int:
        return self.count

    @property
    def period(self) -> float:
        return self.step * self.count

    def terms(self, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of coefficient and weight that add up to the cycle: linear between phases."""
        steps = np.round((times - self.start) / self.step, 6)
        whole = np.floor(steps)
        phase, fraction = (whole % self.count).astype(np.int64), steps - whole
        yield phase, 1 - fraction
        if fraction.any():
            yield (phase + 1) % self.count, fraction


class MovingAverage:
    """Finds the runs once, so that a jack-knife can estimate from them again and again."""

    def __init__(self, series: Series, segments: Segments, count: int, min_run: int) -> None:
        self.shape = SeasonalIndices(
            float(series.times[0]), float(series.times[1] - series.times[0]), count
        )
        self._series = series
        self._table = (len(series.filled), len(segments), count)
        segment = segments.index(series.times)
        usable = series.observed() | series.filled
        self._row, self._column = np.nonzero(_centres(usable, segment, count // 2, min_run))
        place = (self._row, segment[self._column], self._column % count)
        self._entry = np.ravel_multi_index(place, self._table)

    def cycles(self, kept: np.ndarray) -> np.ndarray:
        """The cycles (sites, segments, phases) of the ``kept`` observations; NaN without a run.

        A phase's value is the mean departure of its readings from the moving average, and each
        cycle is then shifted to sum to zero. Filled values enter the average alone, except at a
        phase that is never observed, such as the hour of a daily calibration.
        """
        observed = self._series.observed(kept)
        values = self._series.interpolated(observed)
        departure = values[self._row, self._column] - self._average(values)
        real = observed[self._row, self._column]
        counts = self._sums(real)
        with np.errstate(invalid="ignore"):
            cycles = self._sums(departure * real) / counts
            if (counts == 0).any():
                any_value = self._sums(departure) / self._sums(None)
                cycles = np.where(counts > 0, cycles, any_value)
        cycles[counts.sum(axis=2) < self.shape.count / 2] = np.nan
        return cycles - cycles.mean(axis=2, keepdims=True)

    def _average(self, values: np.ndarray) -> np.ndarray:
        """The mean over one period. With an even period the two end values count half."""
        count, half = self.shape.count, self.shape.count // 2
        centre = self._row * values.shape[1] + self._column
        running, flat = np.cumsum(values, axis=1).ravel(), values.ravel()
        first, last = flat[centre - half], flat[centre + half]
        total = running[centre + half] - running[centre - half] + first
        return (total if count % 2 else total - (first + last) / 2) / count

    def _sums(self, weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(self._entry, weights, np.prod(self._table)).reshape(self._table)


def _centres(usable: np.ndarray, segment: np.ndarray, half: int, min_run: int) -> np.ndarray:
    """Where a whole averaging window lies in a long enough run. Runs end with their segment."""
    joined = np.zeros_like(usable)
    joined[:, 1:] = usable[:, 1:] & usable[:, :-1] & (segment[1:] == segment[:-1])
    starts = np.flatnonzero(~joined)
    lengths = np.diff(starts, append=usable.size)
    place = np.arange(usable.size) - np.repeat(starts, lengths)
    length = np.repeat(lengths, lengths)
    return ((length >= min_run) & (place >= half) & (place < length - half)).reshape(usable.shape)
