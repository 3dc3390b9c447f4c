"""The mean over time of one of a job's stacks, gathered as it is written, for its report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .grid import Grid, Tile
from .stack import MemoryStack, Writable

_SIDE = 250  # cells at most, along each side; a report's map has about twice as many pixels


class Overview:
    """Passes values on to ``stack``, and keeps the sums of every ``stride``-th row and column."""

    def __init__(self, stack: Writable | None, grid: Grid, label: str, ramp: str) -> None:
        self.stack, self.grid, self.label, self.ramp = stack, grid, label, ramp
        self.stride = -(-max(grid.rows, grid.columns) // _SIDE)
        shape = -(-grid.rows // self.stride), -(-grid.columns // self.stride)
        self._sums, self._counts = np.zeros(shape), np.zeros(shape)

    @classmethod
    def of(cls, held: MemoryStack, ramp: str) -> Overview:
        overview = cls(None, held.grid, held.name, ramp)
        held.copy_to(overview)
        return overview

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        if self.stack is not None:
            self.stack.write(tile, first_band, values)
        step = self.stride
        part = values[:, -tile.row % step :: step, -tile.column % step :: step]
        row, column = -(-tile.row // step), -(-tile.column // step)
        cells = np.s_[row : row + part.shape[1], column : column + part.shape[2]]
        known = np.isfinite(part)
        self._sums[cells] += part.sum(axis=0, where=known, dtype=float)
        self._counts[cells] += known.sum(axis=0)

    @property
    def mean(self) -> np.ndarray:
        return self._sums / np.where(self._counts > 0, self._counts, np.nan)


@dataclass
class Watched:
    """Opens a job's stacks through ``open_stack``, and keeps an overview of one: the first of
    ``keys`` that the job offers, whether or not it is written."""

    open_stack: Callable[[str, Grid, str, str], Writable | None]
    keys: Sequence[str] = ("estimate",)

    def __post_init__(self) -> None:
        self._overviews: dict[str, Overview] = {}

    def __call__(self, key: str, grid: Grid, label: str, ramp: str) -> Writable | None:
        stack = self.open_stack(key, grid, label, ramp)
        if key not in self.keys:
            return stack
        self._overviews[key] = Overview(stack, grid, label, ramp)
        return self._overviews[key]

    @property
    def overview(self) -> Overview | None:
        return next((self._overviews[key] for key in self.keys if key in self._overviews), None)
