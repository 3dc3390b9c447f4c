"""Spreads a raster of amounts, such as inhabitants, over the cells of a grid."""

from __future__ import annotations

import math

import numpy as np

from ..data.frame import transform
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .extent import in_degrees
from .grid import Grid, apply, locate
from .source import Raster

_SAMPLES = 4_000_000  # in all; so many find the towns in a raster that is far finer than the grid


def weights_on(grid: Grid, raster: Raster | None, feedback: Feedback) -> np.ndarray:
    """(rows, columns) weights in proportion to each cell's amount, or without a raster its area."""
    column, row = np.meshgrid(np.arange(grid.columns), np.arange(grid.rows))
    x, y = apply(grid.affine, column + 0.5, row + 0.5)
    area = _area(y, grid.crs)
    if raster is None:
        return area
    if raster.bands > 1:
        raise ChronoKrigeError(
            f"WEIGHTS has {raster.bands} bands; give a raster with one, such as a population grid."
        )
    side = min(_cells_across(grid, raster), max(math.isqrt(_SAMPLES // area.size), 1))
    total, shares = np.zeros(area.size), (np.arange(side) + 0.5) / side
    for down in shares:
        feedback.check()
        x, y = apply(
            grid.affine, column.reshape(-1, 1) + shares, row.reshape(-1, 1) + down + 0 * shares
        )
        x, y = transform(x.ravel(), y.ravel(), grid.crs, raster.crs)
        amounts = np.nan_to_num(
            raster.sample(np.column_stack([x, y]), raster.crs, np.zeros(1, int))[0]
        )
        if amounts.min() < 0:
            raise ChronoKrigeError(
                f"WEIGHTS holds negative values, such as {amounts.min():g}; if that stands for "
                f"no-data, declare it so in {raster.name}, and else give amounts of zero or more."
            )
        total += np.nan_to_num(amounts / _area(y, raster.crs)).reshape(-1, side).sum(axis=1)
    return np.asarray(area * total.reshape(area.shape))


def _area(y: np.ndarray, crs: str | None) -> np.ndarray:
    """In proportion, that of cells at these northings."""
    return np.asarray(np.cos(np.radians(y * in_degrees(crs))))


def _cells_across(grid: Grid, raster: Raster) -> int:
    """How many of the raster's cells lie along the side of one of the grid's."""
    x, y = apply(grid.affine, grid.columns // 2 + np.arange(2), np.full(2, grid.rows // 2))
    column, row = locate(raster.affine, *transform(x, y, grid.crs, raster.crs))
    return max(math.ceil(np.nan_to_num(np.hypot(np.ptp(column), np.ptp(row))) - 1e-6), 1)
