"""Chooses how coordinates become metres on the ground, and checks them against their CRS."""

from __future__ import annotations

import re

import numpy as np

from ...data.frame import LONLAT, Frame, geocentric, transform
from ...errors import ChronoKrigeError
from ...gis import Crs, GdalError, library
from ...runtime.feedback import Feedback

SCALE_TOLERANCE = 0.005  # a projection within this of true scale is used as it is
_AREA = re.compile(r"BBOX\[([-\d.]+),([-\d.]+),([-\d.]+),([-\d.]+)\]")


def parse_crs(crs: str) -> Crs:
    try:
        return library.describe_crs(crs)
    except GdalError:
        raise ChronoKrigeError(
            f"The CRS '{crs[:40]}' is not known; give an EPSG code such as EPSG:32632."
        ) from None


def choose_frame(places: np.ndarray, crs: str | None, feedback: Feedback) -> Frame:
    """The frame for distinct (x, y) places in sorted order."""
    if crs is None:
        return Frame(None)
    system = parse_crs(crs)
    sample = _outline(places)
    if system.is_geographic:
        feedback.info("Distances are measured in metres on the ellipsoid, not in degrees.")
        return Frame(crs, centre=_centre(sample, crs))
    metres = system.metres_per_unit
    error = _scale_error(sample, crs, metres) if system.is_projected else 0.0
    if not np.isfinite(error):
        raise ChronoKrigeError(
            f"Coordinates such as ({sample[-1, 0]:.10g}, {sample[-1, 1]:.10g}) do not all lie on "
            "the Earth in the CRS of the data; assign the right CRS, or correct the coordinates."
        )
    if error > SCALE_TOLERANCE:
        feedback.info(
            f"The CRS distorts distances here by up to {error:.1%}, "
            "so they are measured in metres on the ellipsoid."
        )
        return Frame(crs, metres, _centre(sample, crs))
    if metres != 1:
        feedback.info(f"Coordinates were converted to metres, at {metres:.7g} m a unit.")
    return Frame(crs, metres)


def looks_like_degrees(points: np.ndarray) -> bool:
    x, y = points[np.isfinite(points).all(axis=1)].T
    return bool(len(x) and x.min() >= -180 and x.max() <= 360 and np.abs(y).max() <= 90)


def looks_swapped(points: np.ndarray, crs: str) -> bool:
    """Whether the data's middle lies far outside the CRS's area of use, but inside if swapped."""
    area = _AREA.search(parse_crs(crs).wkt2)
    if area is None:
        return False
    south, west, north, east = map(float, area.groups())
    width = (east - west) % 360 or 360

    def outside(x: float, y: float) -> float:
        (lon,), (lat,) = transform([x], [y], crs, LONLAT)
        if not np.isfinite(lon + lat):
            return np.inf
        aside = abs((lon - west - width / 2 + 180) % 360 - 180) - width / 2
        return float(max(aside, south - lat, lat - north))

    x, y = np.nanmedian(points, axis=0)
    return outside(x, y) > 5 and outside(y, x) < 3


def _outline(places: np.ndarray) -> np.ndarray:
    """A few hundred of the places, with the outermost among them."""
    extremes = np.concatenate([places.argmin(axis=0), places.argmax(axis=0)])
    return places[np.union1d(np.arange(0, len(places), len(places) // 300 + 1), extremes)]


def _earth(places: np.ndarray, crs: str) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return geocentric(*transform(places[:, 0], places[:, 1], crs, LONLAT))


def _scale_error(places: np.ndarray, crs: str, metres: float) -> float:
    """The largest relative error of a map distance, from the axes of Tissot's indicatrix."""
    here = _earth(places, crs)
    steps = [_earth(places + step / metres, crs) - here for step in np.eye(2)]
    jacobians = np.stack(steps, axis=2)
    if not np.isfinite(jacobians).all():
        return np.inf
    scales = np.maximum(np.linalg.svd(jacobians, compute_uv=False), 1e-9)
    return float(np.abs(1 / scales - 1).max())


def _centre(places: np.ndarray, crs: str) -> tuple[float, float]:
    """The mean direction from the Earth's centre, which is right across 180° too."""
    x, y, z = _earth(places, crs).mean(axis=0)
    longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return round(float(longitude), 4), round(float(latitude), 4)
