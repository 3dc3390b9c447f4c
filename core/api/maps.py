"""Stacks of maps in memory."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..data.labels import Label
from ..errors import ChronoKrigeError
from ..model.model import Model
from ..rasters.grid import Grid, apply
from ..rasters.stack import MemoryStack, StoredStack, read_stack
from ..validation.scores import Scores
from .conversion import File, stamps

_MOST_IN_MEMORY = 2_000_000_000  # values in all the stacks: 8 GB, which most computers still hold


@dataclass(frozen=True, eq=False, repr=False)
class Maps:
    """Estimates and standard deviations, with the model that made them and its scores.

    The scores come from leaving out one station after another. Whatever a job lacks is None.
    ``maps[name]`` is any stack in `layers`.
    """

    model: Model | None
    scores: Scores | None
    _stacks: Mapping[str, tuple[MemoryStack, str]]  # each with its colour ramp

    def __getitem__(self, name: str) -> np.ndarray:
        return self._stack(name)[0].values

    @property
    def layers(self) -> tuple[str, ...]:
        """The names of the stacks."""
        return tuple(self._stacks)

    @property
    def estimate(self) -> np.ndarray:
        """A float32 array of (times, rows, columns), with NaN for no-data."""
        return self["estimate"]

    @property
    def stddev(self) -> np.ndarray:
        """The standard deviation of each estimate's error."""
        return self["stddev"]

    @property
    def times(self) -> np.ndarray:
        """The time of each map: datetime64 in UTC, or numbers for numeric time."""
        return stamps(self._grid.period.clock, self._grid.period.starts)

    @property
    def transform(self) -> Any:
        """The affine transform from (column, row) to coordinates, as rasterio has it."""
        return self._grid.affine

    @property
    def crs(self) -> str | None:
        return self._grid.crs

    def save(self, estimate: File, stddev: File | None = None, **layers: File) -> None:
        """Write stacks as GeoTIFF, or as NetCDF where a name ends in .nc.

        Args:
            estimate: The file for the estimates.
            stddev: The file for the standard deviations.
            layers: The file for any other stack, under its name.
        """
        paths = {"estimate": estimate, "stddev": stddev, **layers}
        wanted = [(path, *self._stack(name)) for name, path in paths.items() if path is not None]
        for path, stack, ramp in wanted:
            stack.save(path, ramp)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with a variable for each stack, over ``time``, ``y`` and ``x``.

        The coordinates are the cells' centres, and ``time_end`` says where each map ends.
        """
        try:
            import xarray
        except ImportError:
            raise ChronoKrigeError("to_xarray needs the package xarray; install it.") from None
        grid, variables = self._grid, {}
        for name, (stack, _) in self._stacks.items():
            timed = stack.grid.period is grid.period
            axes, values = (("time",), stack.values) if timed else ((), stack.values[0])
            label = Label.of(stack.name)
            attributes = {"long_name": label.name} | ({"units": label.unit} if label.unit else {})
            variables[name] = ((*axes, "y", "x"), values, attributes)
        times, ends = self.times, stamps(grid.period.clock, grid.period.ends)
        if grid.period.clock.dated:  # older releases of xarray take no other unit
            times, ends = times.astype("datetime64[ns]"), ends.astype("datetime64[ns]")
        columns, rows = np.arange(grid.columns) + 0.5, np.arange(grid.rows) + 0.5
        coordinates: dict[str, Any] = {"time": times, "time_end": ("time", ends)}
        if grid.affine.b or grid.affine.d:  # a rotated template
            x, y = apply(grid.affine, *np.meshgrid(columns, rows))
            coordinates |= {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
        else:
            coordinates["x"] = apply(grid.affine, columns, 0 * columns)[0]
            coordinates["y"] = apply(grid.affine, 0 * rows, rows)[1]
        return xarray.Dataset(variables, coordinates, {"crs": grid.crs} if grid.crs else {})

    def __repr__(self) -> str:
        model = f", {self.model.family} model" if self.model else ""
        score = f", RMSE {self.scores.rmse:.4g}" if self.scores else ""
        return f"<Maps {self.estimate.shape}{model}{score}>"

    @property
    def _grid(self) -> Grid:
        return self._stack("estimate")[0].grid

    def _stack(self, name: str) -> tuple[MemoryStack, str]:
        if name not in self._stacks:
            raise KeyError(f"These maps have no '{name}', only {', '.join(self._stacks)}.")
        return self._stacks[name]


class Collector:
    """Keeps the stacks that a job offers: those that are ``wanted``, or without a list all."""

    def __init__(self, wanted: Collection[str] | None = None) -> None:
        self._wanted = wanted
        self._offered: list[str] = []
        self._stacks: dict[str, tuple[MemoryStack, str]] = {}

    def __call__(self, key: str, grid: Grid, label: str, ramp: str) -> MemoryStack | None:
        self._offered.append(key)
        if self._wanted is not None and key not in self._wanted:
            return None
        require_room(max(len(self._wanted or ()), len(self._stacks) + 1), grid)
        self._stacks[key] = MemoryStack(grid, label), ramp
        return self._stacks[key][0]

    def maps(self, model: Model | None = None, scores: Scores | None = None) -> Maps:
        for name in set(self._wanted or ()).difference(self._offered):
            raise ChronoKrigeError(f"There is no layer '{name}'; use {', '.join(self._offered)}.")
        return Maps(model, scores, self._stacks)


@contextmanager
def stored(stack: Maps | File) -> Iterator[StoredStack]:
    """A stack on disk: the file itself, or the estimates of maps in a temporary one."""
    if not isinstance(stack, Maps):
        yield read_stack(stack)
        return
    with TemporaryDirectory() as folder:
        stack.save(Path(folder, "maps.tif"))
        yield read_stack(Path(folder, "maps.tif"))


def require_room(count: int, grid: Grid) -> None:
    if count * math.prod(grid.shape) > _MOST_IN_MEMORY:
        raise ChronoKrigeError(
            f"Maps of shape {grid.shape} are too large to hold in memory; use a larger pixel_size "
            "or a shorter period, or the algorithm in QGIS, which writes block by block."
        )
