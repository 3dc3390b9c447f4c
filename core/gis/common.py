"""What both raster libraries take, give and raise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

# GDAL cuts a NetCDF file at 32,768 bands unless it is told otherwise. This is a century of hours.
MOST_BANDS_READ = 1_000_000


class GdalError(Exception):
    """GDAL failed, for the reason in the message."""


class NoTransformationError(GdalError):
    """Two CRSs have nothing to connect them."""


class Window(NamedTuple):
    """A rectangle of a raster's cells: its first column and row, and its size."""

    col_off: int
    row_off: int
    width: int
    height: int


@dataclass(frozen=True)
class Crs:
    """The facts of a coordinate system. GDAL's own objects cannot be shared between threads."""

    is_geographic: bool
    is_projected: bool
    unit: str  # of length, such as "metre" or "US survey foot"
    metres_per_unit: float
    wkt: str  # version 1, which every reader knows
    wkt2: str
