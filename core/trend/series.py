"""Station data as a matrix of regular series, and the short gaps in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..runtime.limits import require_within

MAX_ENTRIES = 100_000_000  # stations times steps: 800 MB


@dataclass(frozen=True, eq=False)
class Series:
    """One row for each site and one column for each time step, observed or not."""

    observations: Observations
    times: np.ndarray  # of the columns
    column: np.ndarray  # of each observation
    filled: np.ndarray  # (sites, times): the gaps that are short enough to fill

    def observed(self, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where the matrix holds one of the ``kept`` observations."""
        mask = np.zeros(self.filled.shape, dtype=bool)
        mask[self.observations.site[kept], self.column[kept]] = True
        return mask

    def interpolated(self, observed: np.ndarray) -> np.ndarray:
        """The values at ``observed``, and straight lines in time between them."""
        values = np.zeros(self.filled.shape)
        values[self.observations.site, self.column] = self.observations.value
        steps = np.arange(len(self.times))
        for row, known in zip(values, observed):
            row[~known] = np.interp(steps[~known], steps[known], row[known]) if known.any() else 0
        return values


def regular_series(observations: Observations, max_gap: int) -> Series:
    """Lay out regular data. Gaps of up to ``max_gap`` values between readings are short."""
    step, start = observations.step or 1.0, observations.times[0]
    column = np.round((observations.time - start) / step).astype(np.int64)
    shape = len(observations.sites), int(column[-1]) + 1
    remedy = "treat the stations or the years in parts"
    require_within(shape[0] * shape[1], MAX_ENTRIES, "The series", "values", remedy)
    observed = np.zeros(shape, dtype=bool)
    observed[observations.site, column] = True
    steps = np.arange(shape[1], dtype=np.int32)
    before = np.maximum.accumulate(np.where(observed, steps, -1), axis=1)
    after = np.minimum.accumulate(np.where(observed, steps, shape[1])[:, ::-1], axis=1)[:, ::-1]
    short = ~observed & (before >= 0) & (after < shape[1]) & (after - before - 1 <= max_gap)
    return Series(observations, start + step * steps, column, short)
