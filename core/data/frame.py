"""Positions in metres on the ground, whatever the coordinate system of the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ChronoKrigeError
from ..gis import GdalError, NoTransformationError, library

SAME_PLACE = 1e-4  # metres; closer places are one: below any survey, above rounding
LONLAT = "EPSG:4326"
_EQUATOR = 6_378_137.0  # metres; this and the next define WGS 84
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


def transform(
    x: ArrayLike, y: ArrayLike, source: str | None, target: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates in another CRS. A missing CRS is taken to be the other one.

    A point that has no place in the other CRS becomes NaN.
    """
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if source is None or target is None or not x.size or library.same_crs(source, target):
        return x, y
    known = np.isfinite(x) & np.isfinite(y)
    moved = np.full((2, *x.shape), np.nan)
    if known.any():
        moved[:, known] = _warp(source, target, x[known], y[known])
    moved[:, ~np.isfinite(moved).all(axis=0)] = np.nan
    return moved[0], moved[1]


def _warp(source: str, target: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """One point out of bounds fails a whole call, so such points are found by halving."""
    try:
        return library.transform(source, target, x, y)
    except NoTransformationError:
        raise ChronoKrigeError(
            f"There is no transformation from {source[:40]} to {target[:40]}; "
            "give all layers a CRS that is tied to the Earth."
        ) from None
    except GdalError:
        if len(x) == 1:
            return np.full((2, 1), np.nan)
        halves = zip(np.array_split(x, 2), np.array_split(y, 2))
        return np.hstack([_warp(source, target, *half) for half in halves])


@dataclass(frozen=True)
class Frame:
    """Turns coordinates into (east, north, up) positions in metres.

    Without a ``centre`` the CRS is true to scale over the data and is used as it is, with up at
    zero. With one (longitude, latitude), positions lie on the WGS 84 ellipsoid, seen from that
    centre, and distances are chords. Chords keep every covariance model valid across 180° and
    the poles, and fall short of the arc by 0.1 % at 1,000 km.
    """

    crs: str | None
    metres_per_unit: float = 1.0
    centre: tuple[float, float] | None = None

    def positions(self, x: ArrayLike, y: ArrayLike, crs: str | None = None) -> np.ndarray:
        """An (n, 3) array for coordinates in ``crs``, by default the frame's own."""
        if self.centre is None:
            east, north = transform(x, y, crs, self.crs)
            return np.column_stack([east, north, np.zeros_like(east)]) * self.metres_per_unit
        points = geocentric(*transform(x, y, crs or self.crs, LONLAT))
        lon, lat = np.radians(self.centre)
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return (points - geocentric(*self.centre)) @ np.column_stack([east, np.cross(up, east), up])


def geocentric(longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
    """Earth-centred coordinates in metres, one row per point."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    normal = _EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    height = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])
