"""Lays weighted nodes over a polygon, for its mean.

A zone is rasterised finely, and each square of fine cells becomes one node at its centre of weight.
So thin and ragged zones keep their shape, and a zone's nodes do not depend on the other zones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...data.frame import Frame
from ...errors import ChronoKrigeError
from ...gis import Affine, Window
from ...rasters.extent import Mask, in_degrees
from ...rasters.grid import affine_of, apply, locate
from ...rasters.source import Raster

# Too few nodes overstate the variance of a mean. With these, a zone's standard deviation is within
# a few per cent of its limit.
_FEWEST_NODES, _MOST_NODES = 36, 1_024
_NODES_FOR_A_STATION = 100  # over the area that each station has to itself
_FINE = 10  # fine cells along the side of a node's square
_MOST_FINE_CELLS = 2_000_000  # over the rectangle around a zone
_LIGHT = 1 / 200  # a node with less of the weight is never split


@dataclass(frozen=True, eq=False)
class Lattice:
    """The fine cells of a zone that have weight, and the node that each belongs to."""

    coordinates: np.ndarray  # (cells, 2), in ``crs``
    crs: str | None
    weights: np.ndarray
    node: np.ndarray  # from 0, without holes

    def select(self, chosen: np.ndarray) -> Lattice:
        node = np.unique(self.node[chosen], return_inverse=True)[1]
        return Lattice(self.coordinates[chosen], self.crs, self.weights[chosen], node)

    @property
    def shares(self) -> np.ndarray:
        """Each node's share of the zone."""
        return np.bincount(self.node, self.weights) / self.weights.sum()

    def average(self, values: np.ndarray) -> np.ndarray:
        """(nodes, columns): the weighted means of the fine cells' (cells, columns) values."""
        totals = np.bincount(self.node, self.weights)
        sums = [np.bincount(self.node, self.weights * column) for column in values.T]
        return np.array(sums).reshape(len(sums), len(totals)).T / totals[:, None]


def lay_nodes(
    zone: Mask, frame: Frame, station_area: float, weights: Raster | None = None
) -> Lattice | None:
    """A zone's lattice, or None if it has no area or no weight.

    ``station_area`` is the square metres for each station. ``weights`` holds an amount for each
    cell, such as its inhabitants; a cell that the border cuts counts in proportion.
    """
    zone = zone if weights is None else zone.to(weights.crs)
    area = sum(_area(rings[0]) - sum(map(_area, rings[1:])) for rings in zone.polygons)
    if not area > 0:
        return None
    box = zone.extent()
    middle, nudge = np.array([box.west + box.east, box.south + box.north]) / 2, math.sqrt(area) / 99
    corners = frame.positions(middle[0] + [0, nudge, 0], middle[1] + [0, 0, nudge], zone.crs)
    ground = area * np.linalg.norm(np.cross(*(corners[1:] - corners[0]))) / nudge**2
    if not np.isfinite(ground):
        return None
    count = min(max(_NODES_FOR_A_STATION * ground / station_area, _FEWEST_NODES), _MOST_NODES)
    side = math.sqrt(area / count)
    size = max(side / _FINE, math.sqrt(box.width * box.height / _MOST_FINE_CELLS))
    if weights is None:
        rows, columns = (math.ceil(length / size - 1e-6) for length in (box.height, box.width))
        affine = Affine(box.width / columns, 0, box.west, 0, -box.height / rows, box.north)
        amounts = np.ones((rows, columns))
    else:
        affine, amounts = _amounts(weights, zone, size)
    if not amounts.size:
        return None
    row, column = np.nonzero(zone.covers(affine, *amounts.shape) & (amounts > 0))
    if not len(row):
        return None
    amounts, places = amounts[row, column], np.column_stack([column, row]) + 0.5
    quarters = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / 4
    while len(places) < 4 * _FEWEST_NODES:  # all the weight lies in a few cells
        places = (places[:, None] + quarters).reshape(-1, 2)
        amounts, quarters = np.repeat(amounts, 4), quarters / 2
    coordinates = np.column_stack(apply(affine, *places.T))
    if weights is None and in_degrees(zone.crs):
        amounts = amounts * np.cos(np.radians(coordinates[:, 1]))
    squares = places / max(round(side / _cell_size(affine)), 1)
    return Lattice(coordinates, zone.crs, amounts, _group(squares, amounts, max(2 / count, _LIGHT)))


def reaches_beyond(zone: Mask | None, raster: Raster) -> bool:
    """Whether a zone passes the edge of a raster by more than a cell."""
    if zone is None:
        return False
    column, row = _span(zone.to(raster.crs), raster)
    beyond = -column.min(), -row.min(), column.max() - raster.columns, row.max() - raster.rows
    return bool(max(beyond) > 1)


def _span(zone: Mask, raster: Raster) -> tuple[np.ndarray, np.ndarray]:
    """The raster's columns and rows at points all over the rectangle around a zone."""
    x, y = zone.extent().lattice()
    middle = np.array(x.mean())
    return locate(raster.affine, x + raster.extent.turned_to(middle) - middle, y)


def _area(ring: np.ndarray) -> float:
    x, y = (ring - ring[0]).T
    return abs(float(x[:-1] @ y[1:] - x[1:] @ y[:-1])) / 2


def _cell_size(affine: Affine) -> float:
    return math.sqrt(abs(affine.a * affine.e - affine.b * affine.d))


def _group(places: np.ndarray, weights: np.ndarray, heavy: float) -> np.ndarray:
    """Number the unit squares that hold the places, quartering those with a ``heavy`` share."""
    node, split = np.zeros(len(places), np.int64), np.ones(len(places), bool)
    for _ in range(8):
        column, row = np.floor(places).astype(np.int64).T * split
        keys = (node * (row.max() + 1) + row) * (column.max() + 1) + column
        node = np.unique(keys, return_inverse=True)[1]
        too_heavy = np.bincount(node, weights) > heavy * weights.sum()
        split, places = (too_heavy & (np.bincount(node) > 1))[node], 2 * (places % 1)
        if not split.any():
            break
    return node


def _amounts(raster: Raster, zone: Mask, size: float) -> tuple[Affine, np.ndarray]:
    """The weights around a zone, on cells of about ``size`` that line up with the raster's."""
    column, row = _span(zone, raster)
    left, right = np.clip([column.min(), column.max()], 0, raster.columns)
    top, bottom = np.clip([row.min(), row.max()], 0, raster.rows)
    if right <= left or bottom <= top:
        return raster.affine, np.empty((0, 0))
    ratio, first = size / _cell_size(raster.affine), (int(left), int(top))
    window = Window(*first, math.ceil(right) - first[0], math.ceil(bottom) - first[1])
    block, parts = max(int(ratio), 1), math.ceil(1 / ratio)
    amounts = _block_sums(raster, window, block)
    if parts == 1:
        return affine_of(window, raster.affine, block), amounts
    # Only the parts under the zone are kept, as it may be far smaller than a cell.
    across, down = (
        np.arange(int(low * parts), math.ceil(high * parts))
        for low, high in ((left, right), (top, bottom))
    )
    a, x, y = raster.affine, *map(float, apply(raster.affine, across[0] / parts, down[0] / parts))
    affine = Affine(a.a / parts, a.b / parts, x, a.d / parts, a.e / parts, y)
    return affine, amounts[np.ix_(down // parts - first[1], across // parts - first[0])]


def _block_sums(raster: Raster, window: Window, block: int) -> np.ndarray:
    """The sums of squares of cells, read in strips. No-data counts as no weight."""
    sums, height = [], block * max(_MOST_FINE_CELLS // (window.width * block), 1)
    for row in range(0, window.height, height):
        rows = min(height, window.height - row)
        values = raster.read([0], Window(window.col_off, window.row_off + row, window.width, rows))
        values = np.nan_to_num(values[0])
        if values.min() < 0:
            raise ChronoKrigeError(
                f"WEIGHTS holds negative values, such as {values.min():g}; if that stands for "
                f"no-data, declare it so in {raster.name}, and else give amounts of zero or more."
            )
        for axis in (0, 1):
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], block), axis)
        sums.append(values)
    return np.vstack(sums)
