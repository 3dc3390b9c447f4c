"""One covariate raster: which band serves each time, and how its values become drift columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.clock import Clock
from ..data.observations import Covariate
from ..errors import ChronoKrigeError
from .dates import read_period
from .period import Period
from .source import Raster, open_raster

_BANDS_AT_ONCE = 64  # spreads the cost of a read, and keeps a tile of them near 8 MB


@dataclass(frozen=True, eq=False)
class CovariateLayer:
    """A raster that is fixed (one band) or has one band per time.

    A layer of categories has ``codes``, the ascending raster values that occur at the stations,
    and ``dummies``, their rows of the drift columns.
    """

    raster: Raster
    categorical: bool = False
    period: Period | None = None
    columns: tuple[Covariate, ...] = ()
    codes: np.ndarray | None = None
    dummies: np.ndarray | None = None

    @classmethod
    def open(cls, raster: Raster, categorical: bool = False) -> CovariateLayer:
        if raster.bands == 1:
            return cls(raster, categorical)
        with open_raster(raster.path) as dataset:
            return cls(raster, categorical, read_period(dataset, raster.name))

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
                "one for each time; describe each band by its date (2005-03-01), or use one band."
            )
        return self.period.bands_at(instants)

    def over(self, coordinates: np.ndarray, crs: str | None, instants: np.ndarray) -> np.ndarray:
        """The raster's values at every place and time: (1 if fixed else times, places)."""
        bands = np.zeros(1, np.int64) if self.fixed else self.bands_at(instants)
        distinct, index = np.unique(bands[bands >= 0], return_inverse=True)
        values = np.full((len(bands), len(coordinates)), np.nan)
        values[bands >= 0] = self.raster.sample(coordinates, crs, distinct)[index]
        return values

    def at(self, coordinates: np.ndarray, crs: str | None, instants: np.ndarray) -> np.ndarray:
        """The raster's value at each place, at that place's own time."""
        bands = self.bands_at(instants)
        values = np.full(len(bands), np.nan)
        distinct = np.unique(bands[bands >= 0])
        for first in range(0, len(distinct), _BANDS_AT_ONCE):
            batch = distinct[first : first + _BANDS_AT_ONCE]
            chosen = np.flatnonzero((bands >= batch[0]) & (bands <= batch[-1]))
            x, y = coordinates[chosen].T
            places, place = np.unique(x + 1j * y, return_inverse=True)
            table = self.raster.sample(np.column_stack([places.real, places.imag]), crs, batch)
            values[chosen] = table[np.searchsorted(batch, bands[chosen]), place]
        return values

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Drift columns along a new last axis. A category that no station has is NaN."""
        if self.codes is None or self.dummies is None:
            return values[..., None]
        place = np.searchsorted(self.codes, values).clip(max=len(self.codes) - 1)
        return np.where((self.codes[place] == values)[..., None], self.dummies[place], np.nan)
