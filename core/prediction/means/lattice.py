"""Lays weighted nodes over a polygon, for its mean.

A zone is rasterised finely, and each square of fine cells becomes one node at its centre of weight.
So thin and ragged zones keep their shape, and a zone's nodes do not depend on the other zones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
_ROUGH = 64  # cells along each side, for an estimate of an area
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
    area = sum(map(_area, zone.polygons))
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
    found = [
        cells
        for part, size in _parts(zone, side / _FINE)
        for affine, amounts in _grids(part, size, weights)
        if (cells := _fine_cells(part, affine, amounts, side))
    ]
    if not found:
        return None
    total, nodes = sum(cells.weights.sum() for cells in found), [np.full(1, -1)]
    for cells in found:
        heavy = max(2 / count, _LIGHT) * total / cells.weights.sum()
        nodes.append(_group(cells.squares, cells.weights, heavy) + nodes[-1].max() + 1)
    coordinates, amounts, _ = map(np.concatenate, zip(*found))
    return Lattice(coordinates, zone.crs, amounts, np.concatenate(nodes[1:]))


class _Cells(NamedTuple):
    """Fine cells. ``squares`` are their places, counted in the sides of a node's square."""

    coordinates: np.ndarray
    weights: np.ndarray
    squares: np.ndarray


def _parts(zone: Mask, size: float) -> Iterator[tuple[Mask, float]]:
    """The zone with the size of its fine cells. Polygons that lie far apart are taken apart."""
    box = zone.extent()
    least = math.sqrt(box.width * box.height / _MOST_FINE_CELLS)
    if least <= size or len(zone.polygons) == 1:
        yield zone, max(size, least)
        return
    corners = np.array([rings[0][0] for rings in zone.polygons])
    order = np.argsort(box.turned_to(corners[:, 0]) if box.width > box.height else corners[:, 1])
    for half in np.array_split(order, 2):
        yield from _parts(Mask([zone.polygons[one] for one in half], zone.crs), size)


def _grids(zone: Mask, size: float, weights: Raster | None) -> Iterator[tuple[Affine, np.ndarray]]:
    """Fine grids over a zone, with each cell's weight. A zone across 180° may meet both ends of
    the raster of weights."""
    box = zone.extent()
    if weights is not None:
        yield from (_amounts(weights, *span, size) for span in _spans(zone, weights))
    elif box.width and box.height:
        rows, columns = (math.ceil(length / size - 1e-6) for length in (box.height, box.width))
        affine = Affine(box.width / columns, 0, box.west, 0, -box.height / rows, box.north)
        latitude = apply(affine, 0, np.arange(rows) + 0.5)[1] * in_degrees(zone.crs)
        yield affine, np.outer(np.cos(np.radians(latitude)), [_cell_size(affine) ** 2] * columns)


def _fine_cells(zone: Mask, affine: Affine, amounts: np.ndarray, side: float) -> _Cells | None:
    if not amounts.size:
        return None
    row, column = np.nonzero(zone.covers(affine, *amounts.shape) & (amounts > 0))
    if not len(row):
        return None
    amounts, places = amounts[row, column], np.column_stack([column, row]) + 0.5
    quarters = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / 4
    while len(places) < 4 * _FEWEST_NODES:  # all the weight lies in a few cells
        places = (places[:, None] + quarters).reshape(-1, 2)
        amounts, quarters = np.repeat(amounts, 4) / 4, quarters / 2
    squares = places / max(round(side / _cell_size(affine)), 1)
    return _Cells(np.column_stack(apply(affine, *places.T)), amounts, squares)


def reaches_beyond(zone: Mask | None, raster: Raster) -> bool:
    """Whether a zone passes the edge of a raster by more than a cell."""
    if zone is None:
        return False
    spans = _spans(zone.to(raster.crs), raster)
    (column, row), covered = spans[0], sum(np.ptp(one.clip(0, raster.columns)) for one, _ in spans)
    return bool(max(np.ptp(column) - covered, -row.min(), row.max() - raster.rows) > 1)


def _spans(zone: Mask, raster: Raster) -> list[tuple[np.ndarray, np.ndarray]]:
    """The raster's columns and rows at points all over the rectangle around a zone, for each turn
    of the globe by which the rectangle's sides come nearest to it."""
    x, y = zone.extent().lattice()
    sides = np.array([x.min(), x.max()])
    turns = np.unique(np.round(raster.extent.turned_to(sides) - sides))
    return [locate(raster.affine, x + turn, y) for turn in turns]


def _area(rings: Sequence[np.ndarray]) -> float:
    """That of a polygon. The loops of a ring that crosses itself cancel in the usual formula, so
    its cells are counted too."""

    def enclosed(ring: np.ndarray) -> float:
        x, y = (ring - ring[0]).T
        return abs(float(x[:-1] @ y[1:] - x[1:] @ y[:-1])) / 2

    area, box = enclosed(rings[0]) - sum(map(enclosed, rings[1:])), Mask([rings]).extent()
    if area >= box.width * box.height / 4:
        return area
    affine = Affine(box.width / _ROUGH, 0, box.west, 0, -box.height / _ROUGH, box.north)
    counted = Mask([rings]).covers(affine, _ROUGH, _ROUGH).mean() * box.width * box.height
    return max(area, float(counted) / 1.25)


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


def _amounts(
    raster: Raster, column: np.ndarray, row: np.ndarray, size: float
) -> tuple[Affine, np.ndarray]:
    """The weights around some places, on cells of about ``size`` that line up with the raster's."""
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
    return affine, amounts[np.ix_(down // parts - first[1], across // parts - first[0])] / parts**2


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
