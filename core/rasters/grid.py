"""The cells and times of a stack, and the tiles in which it is computed and stored."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.frame import Frame
from ..gis import Affine, Window
from .extent import Extent
from .period import Period

TILE_SIDE = 128  # cells; a multiple of 16, as TIFF needs, small enough to share out a small map


@dataclass(frozen=True)
class Tile:
    """A rectangle of cells: its first row and column, and its size."""

    row: int
    column: int
    rows: int
    columns: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.column, self.column + self.columns)

    @property
    def window(self) -> Window:
        return Window(self.column, self.row, self.columns, self.rows)


@dataclass(frozen=True, eq=False)
class Cells:
    """The centres of the cells of one tile that are to be estimated."""

    positions: np.ndarray  # (cells, 3), in the frame
    coordinates: np.ndarray  # (cells, 2), in ``crs``
    index: np.ndarray  # flat places in the tile, row by row
    crs: str | None

    def __len__(self) -> int:
        return len(self.index)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells in space and bands in time. ``affine`` takes (column, row) to coordinates."""

    crs: str | None
    affine: Affine
    rows: int
    columns: int
    mask: np.ndarray | None = field(repr=False)  # (rows, columns), True where a value is wanted
    period: Period

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.period), self.rows, self.columns

    @property
    def cell_count(self) -> int:
        """The cells that the mask leaves."""
        return self.rows * self.columns if self.mask is None else int(np.count_nonzero(self.mask))

    @property
    def pixel_size(self) -> tuple[float, float]:
        """The width and height of a cell, in the units of the CRS."""
        return math.hypot(self.affine.a, self.affine.d), math.hypot(self.affine.b, self.affine.e)

    @property
    def extent(self) -> Extent:
        return extent_of(self.affine, self.rows, self.columns, self.crs)

    @property
    def tile_shape(self) -> tuple[int, int]:
        return _tile_side(self.rows), _tile_side(self.columns)

    def tiles(self) -> list[Tile]:
        """Every tile, row by row. Each is one tile of the GeoTIFF too."""
        height, width = self.tile_shape
        return [
            Tile(row, column, min(height, self.rows - row), min(width, self.columns - column))
            for row in range(0, self.rows, height)
            for column in range(0, self.columns, width)
        ]

    def centres(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """The flat places in a tile of its unmasked cells, and their (cells, 2) coordinates."""
        if self.mask is None:
            index = np.arange(tile.rows * tile.columns)
        else:
            index = np.flatnonzero(self.mask[tile.slices])
        row, column = np.divmod(index, tile.columns)
        x, y = apply(self.affine, tile.column + column + 0.5, tile.row + row + 0.5)
        return index, np.column_stack([x, y])

    def cells(self, tile: Tile, frame: Frame) -> Cells:
        """The unmasked cells of a tile, less any that have no place in the frame's CRS."""
        index, coordinates = self.centres(tile)
        with np.errstate(invalid="ignore"):
            positions = frame.positions(coordinates[:, 0], coordinates[:, 1], self.crs)
        placed = np.isfinite(positions).all(axis=1)
        return Cells(positions[placed], coordinates[placed], index[placed], self.crs)


def apply(affine: Affine, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """An affine transform of arrays."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


def locate(affine: Affine, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns and rows, with their fractions, at some coordinates: the inverse of `apply`."""
    x, y, area = x - affine.c, y - affine.f, affine.a * affine.e - affine.b * affine.d
    return (affine.e * x - affine.b * y) / area, (affine.a * y - affine.d * x) / area


def affine_of(window: Window, affine: Affine, block: int = 1) -> Affine:
    """The transform of a window of a raster, whose cells are ``block`` times as wide and high."""
    x, y = map(float, apply(affine, window.col_off, window.row_off))
    return Affine(affine.a * block, affine.b * block, x, affine.d * block, affine.e * block, y)


def extent_of(affine: Affine, rows: int, columns: int, crs: str | None) -> Extent:
    """The rectangle that holds a raster."""
    x, y = apply(affine, [0, columns, 0, columns], [0, 0, rows, rows])
    return Extent(float(x.min()), float(y.min()), float(x.max()), float(y.max()), crs)


def _tile_side(cells: int) -> int:
    """Tiles of even size waste least on padding. TIFF wants a multiple of 16."""
    return 16 * math.ceil(cells / math.ceil(cells / TILE_SIDE) / 16)
