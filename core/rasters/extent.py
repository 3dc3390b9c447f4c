"""Rectangles and polygons that say where to map, in any coordinate system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.frame import transform
from ..errors import ChronoKrigeError
from ..gis import Affine, library

_SIDE_POINTS = 33  # along a side that is transformed, to follow its curve and hit its middle


def in_degrees(crs: str | None) -> bool:
    """Whether x is a longitude, which repeats every 360."""
    return crs is not None and library.describe_crs(crs).is_geographic


def unit_name(crs: str | None) -> str:
    """What the coordinates count, in the plural."""
    if in_degrees(crs):
        return "degrees"
    unit = "" if crs is None else library.describe_crs(crs).unit.lower()
    return "metres" if unit in ("metre", "meter") else "feet" if "foot" in unit else "map units"


def same_crs(one: str | None, other: str | None) -> bool:
    """A missing CRS is taken to be the other one."""
    return one is None or other is None or library.same_crs(one, other)


@dataclass(frozen=True)
class Extent:
    """A rectangle. Across the 180th meridian, ``east`` is over 180."""

    west: float
    south: float
    east: float
    north: float
    crs: str | None = None

    @classmethod
    def around(cls, x: np.ndarray, y: np.ndarray, crs: str | None) -> Extent:
        """The smallest rectangle that holds some points, across 180° if that is much shorter."""
        known = np.isfinite(x) & np.isfinite(y)
        if not known.any():
            raise ChronoKrigeError(
                "The area to map lies outside the range of the maps' CRS; "
                "check EXTENT, MASK and TARGET_CRS."
            )
        x, y = x[known], y[known]
        if in_degrees(crs) and np.ptp(x % 360) < min(np.ptp(x) - 1e-6, 270):
            x = x % 360
        return cls(float(x.min()), float(y.min()), float(x.max()), float(y.max()), crs)

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    def lattice(self) -> tuple[np.ndarray, np.ndarray]:
        """Points spread over the rectangle and along its sides."""
        x = np.linspace(self.west, self.east, _SIDE_POINTS)
        y = np.linspace(self.south, self.north, _SIDE_POINTS)
        return np.tile(x, len(y)), np.repeat(y, len(x))

    def to(self, crs: str | None) -> Extent:
        """The rectangle that holds this one in another CRS."""
        if same_crs(self.crs, crs):
            return replace(self, crs=crs)
        return Extent.around(*transform(*self.lattice(), self.crs, crs), crs)

    def widened(self, share: float) -> Extent:
        """With a margin of a share of the longer side, but not past a pole or round the globe."""
        across = up = share * max(self.width, self.height)
        south, north = self.south - up, self.north + up
        if in_degrees(self.crs):
            across = min(across, max(360 - self.width, 0) / 2)
            south, north = max(south, -90), min(north, 90)
        return Extent(self.west - across, south, self.east + across, north, self.crs)

    def turned_to(self, x: np.ndarray) -> np.ndarray:
        """Longitudes moved by whole turns to lie nearest this rectangle. Other x is unchanged."""
        if not in_degrees(self.crs):
            return x
        return x - 360 * np.floor((x - (self.west + self.east) / 2) / 360 + 0.5)


@dataclass(frozen=True, eq=False)
class Mask:
    """Polygons, each a list of rings that are (points, 2) arrays, with the outer ring first."""

    polygons: Sequence[Sequence[np.ndarray]]
    crs: str | None = None

    @classmethod
    def of(cls, geometry: dict[str, Any] | None, crs: str | None = None) -> Mask | None:
        """The polygons of a GeoJSON geometry, such as shapely's ``__geo_interface__``, if any."""
        if not geometry:
            return None
        if geometry["type"] == "GeometryCollection":
            parts = [cls.of(part) for part in geometry["geometries"]]
            rings = [polygon for part in parts if part for polygon in part.polygons]
        else:
            shape = geometry["coordinates"]
            polygons = {"Polygon": [shape], "MultiPolygon": shape}.get(geometry["type"], ())
            rings = [[np.array(r, float)[:, :2] for r in p if len(r) > 3] for p in polygons]
        return cls([polygon for polygon in rings if polygon], crs) if any(rings) else None

    @classmethod
    def joined(cls, parts: Sequence[Mask | None]) -> Mask:
        """All the polygons of some features, which share a CRS."""
        found = [part for part in parts if part]
        if not found:
            raise ChronoKrigeError("MASK has no polygons; choose a polygon layer with features.")
        return cls([polygon for part in found for polygon in part.polygons], found[0].crs)

    @classmethod
    def from_geojson(cls, geometries: Sequence[dict[str, Any]], crs: str | None = None) -> Mask:
        return cls.joined([cls.of(geometry, crs) for geometry in geometries])

    @property
    def corners(self) -> int:
        return sum(len(ring) for polygon in self.polygons for ring in polygon)

    def to(self, crs: str | None) -> Mask:
        """The polygons in another CRS, where long straight sides become curves."""
        if same_crs(self.crs, crs):
            return replace(self, crs=crs)
        extent = self.extent()
        spacing = max(extent.width, extent.height) / 500
        rings = [_densify(ring, spacing) for polygon in self.polygons for ring in polygon]
        x, y = np.concatenate(rings).T
        points = np.column_stack(transform(x, y, self.crs, crs))
        moved = iter(np.split(points, np.cumsum([len(ring) for ring in rings])))
        polygons = [[_unbroken(next(moved), crs) for _ in polygon] for polygon in self.polygons]
        return Mask([polygon for polygon in polygons if min(map(len, polygon)) > 3], crs)

    def extent(self) -> Extent:
        outlines = [polygon[0] for polygon in self.polygons] or [np.empty((0, 2))]
        if in_degrees(self.crs):  # a side that spans the globe must not look like a narrow gap
            outlines = [_densify(ring, 10.0) for ring in outlines if len(ring)] or outlines
        x, y = np.concatenate(outlines).T
        return Extent.around(x, y, self.crs)

    def covers(self, affine: Affine, rows: int, columns: int) -> np.ndarray:
        """Which cells, of a grid in the same CRS, have their centre in a polygon."""
        shapes = [
            {"type": "Polygon", "coordinates": [ring.tolist() for ring in polygon]}
            for polygon in self.polygons
        ]
        inside = np.zeros((rows, columns), bool)
        for turn in (0, -360, 360) if in_degrees(self.crs) else (0,):
            if shapes:
                turned = Affine(affine.a, affine.b, affine.c + turn, affine.d, affine.e, affine.f)
                inside |= library.rasterize(shapes, turned, (rows, columns))
        return inside


def _densify(ring: np.ndarray, spacing: float) -> np.ndarray:
    """A ring with added points, so that no side is longer than ``spacing``."""
    along = np.append(0, np.cumsum(np.hypot(*np.diff(ring, axis=0).T)))
    stops = np.union1d(along, np.arange(0, along[-1], spacing or 1))
    return np.column_stack([np.interp(stops, along, ring[:, axis]) for axis in (0, 1)])


def _unbroken(ring: np.ndarray, crs: str | None) -> np.ndarray:
    """A transformed ring without its lost points, and without a jump at 180°."""
    ring = ring[np.isfinite(ring).all(axis=1)]
    if in_degrees(crs):
        ring[:, 0] = np.degrees(np.unwrap(np.radians(ring[:, 0])))
    return ring
