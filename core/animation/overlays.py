"""Points, lines and the outlines of polygons, to draw over a film."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.frame import transform


@dataclass(frozen=True, eq=False)
class Overlay:
    """(n, 2) coordinates in ``crs``. In ``lines``, a row of NaN ends each line."""

    name: str
    points: np.ndarray
    lines: np.ndarray
    crs: str | None

    @classmethod
    def from_geojson(
        cls, name: str, geometries: Iterable[Mapping[str, Any]], crs: str | None
    ) -> Overlay:
        points, lines = [np.empty((0, 2))], [np.empty((0, 2))]
        for kind, part in (part for geometry in geometries for part in _parts(geometry)):
            if kind == "Point":
                points.append(np.array([part[:2]], float))
            else:
                lines += [np.array(part, float)[:, :2], np.full((1, 2), np.nan)]
        return cls(name, np.unique(np.vstack(points), axis=0), np.vstack(lines), crs)

    def to(self, crs: str | None) -> Overlay:
        points, lines = (
            np.column_stack(transform(each[:, 0], each[:, 1], self.crs, crs))
            for each in (self.points, self.lines)
        )
        return Overlay(self.name, points, lines, crs)


def _parts(geometry: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The single points, lines and rings of any geometry."""
    for member in geometry.get("geometries", ()):
        yield from _parts(member)
    kind, parts = geometry["type"], [geometry.get("coordinates", ())]
    for _ in range(kind.startswith("Multi") + kind.endswith("Polygon")):
        parts = [inner for outer in parts for inner in outer]
    yield from ((kind.removeprefix("Multi"), part) for part in parts if len(part))
