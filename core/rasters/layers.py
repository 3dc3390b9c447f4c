"""One covariate raster: which band serves each time, and how its values become drift columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ..data.clock import Clock
from ..data.observations import Covariate
from ..errors import ChronoKrigeError
from .period import Period
from .source import Raster

_TIMES_AT_ONCE = 64  # spreads the cost of a read
_VALUES_AT_ONCE = 4_000_000  # of bands at places: 32 MB


class Span(NamedTuple):
    """The time that a reading stands for: from ``start`` to ``end`` after its stamp, on a clock."""

    clock: Clock
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class CovariateLayer:
    """A raster that is fixed (one band) or has one band per time.

    A layer of categories has ``codes``, the ascending raster values that occur at the stations,
    and ``dummies``, their rows of the drift columns. With a ``span``, the value at a time is the
    mean of the bands that start in it.
    """

    raster: Raster
    categorical: bool = False
    period: Period | None = None
    columns: tuple[Covariate, ...] = ()
    codes: np.ndarray | None = None
    dummies: np.ndarray | None = None
    span: Span | None = None

    @property
    def name(self) -> str:
        return self.raster.name

    @property
    def fixed(self) -> bool:
        return self.raster.bands == 1

    @property
    def lacks_times(self) -> bool:
        return not self.fixed and self.period is None

    @property
    def lack(self) -> str:
        """Words for what makes a place unusable."""
        return "no value" if self.codes is None else "no category that a station has"

    def require_clock(self, clock: Clock) -> None:
        if self.period is not None and self.period.clock.dated != clock.dated:
            kinds = ("plain numbers", "dates")
            raise ChronoKrigeError(
                f"The times of the raster {self.name} are {kinds[self.period.clock.dated]}, but "
                f"those of the data are {kinds[clock.dated]}; use one kind for both."
            )

    def bands_at(self, instants: np.ndarray) -> np.ndarray:
        """The band, from 0, for each instant, or -1 where the raster has none."""
        if self.fixed:
            return np.zeros(len(instants), np.int64)
        if self.period is None:
            raise ChronoKrigeError(
                f"The raster {self.name} has {self.raster.bands} bands without dates, which is not "
                "one for each time; give the date of the first in RASTER_START, and their spacing "
                "in RASTER_STEP."
            )
        first, end = self._bands_of(self.period, instants)
        return np.where(end > first, first, -1)

    def _bands_of(self, period: Period, instants: np.ndarray) -> np.ndarray:
        """Rows of each instant's first band, and of the band after its last."""
        if self.span is None:
            band = period.bands_at(instants)
            return np.array([band, band + (band >= 0)])
        clock, start, end = self.span
        edges = clock.to_instants(clock.to_axis(instants) + np.array([[start], [end]]))
        return np.searchsorted(period.starts, edges - 1e-6 * np.min(period.ends - period.starts))

    def over(self, coordinates: np.ndarray, crs: str | None, instants: np.ndarray) -> np.ndarray:
        """The raster's values at every place and time: (1 if fixed else times, places)."""
        if self.fixed:
            return self.raster.sample(coordinates, crs, np.zeros(1, np.int64))
        dated = np.flatnonzero(self.bands_at(instants) >= 0)
        first, end = self._bands_of(cast(Period, self.period), instants[dated])
        values = np.full((len(instants), len(coordinates)), np.nan)
        size = max(_VALUES_AT_ONCE // (len(coordinates) * (end - first).max(initial=1) or 1), 1)
        for run in (slice(at, at + size) for at in range(0, len(dated), size)):
            bands = np.concatenate(list(map(np.arange, first[run], end[run])))
            table = self.raster.sample(coordinates, crs, bands)
            values[dated[run]] = _means(table, end[run] - first[run]) if self.span else table
        return values

    def at(self, coordinates: np.ndarray, crs: str | None, instants: np.ndarray) -> np.ndarray:
        """The raster's value at each place, at that place's own time."""
        times, time = np.unique(0 * instants if self.fixed else instants, return_inverse=True)
        values = np.full(len(instants), np.nan)
        for first in range(0, len(times), _TIMES_AT_ONCE):
            chosen = np.flatnonzero((time >= first) & (time < first + _TIMES_AT_ONCE))
            x, y = coordinates[chosen].T
            places, place = np.unique(x + 1j * y, return_inverse=True)
            points = np.column_stack([places.real, places.imag])
            table = self.over(points, crs, times[first : first + _TIMES_AT_ONCE])
            values[chosen] = table[time[chosen] - first, place]
        return values

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Drift columns along a new last axis. A category that no station has is NaN."""
        if self.codes is None or self.dummies is None:
            return values[..., None]
        place = np.searchsorted(self.codes, values).clip(max=len(self.codes) - 1)
        return np.where((self.codes[place] == values)[..., None], self.dummies[place], np.nan)


def _means(table: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mean of the known values in each run of so many rows."""
    starts, known = np.cumsum(counts) - counts, np.isfinite(table)
    sums, found = (np.add.reduceat(one, starts) for one in (np.where(known, table, 0), 1 * known))
    return np.asarray(sums / np.where(found > 0, found, np.nan))
