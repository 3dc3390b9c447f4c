"""Raster stacks, with one band per time: written tile by tile, and read back."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Protocol
from weakref import WeakSet

import numpy as np

from ..data.clock import Clock
from ..data.labels import Label
from ..errors import ChronoKrigeError
from ..gis import GdalError
from ..runtime.atomic import Staging
from .dates import read_period
from .geotiff import GeoTiffFile
from .grid import Grid, Tile
from .netcdf import NetCdfFile
from .period import uneven_period
from .source import Raster, open_raster
from .style import ColourScale, ValueSample, colour_scale, stack_style

EXTENSIONS = (".tif", ".tiff", ".nc")

_open_writers: WeakSet[StackWriter] = WeakSet()
_open_writers_lock = threading.Lock()


class Writable(Protocol):
    """Where maps go: a `StackWriter` or a `MemoryStack`."""

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        """Store (bands, tile.rows, tile.columns) values. Bands count from 0; NaN is no-data."""


class StackWriter:
    """A context in which a GeoTIFF, or NetCDF for a name in ``.nc``, is written.

    Each tile of `Grid.tiles` is written once for each band, in any order, from one thread. If the
    context ends with an error, the file is removed. ``name`` says what the values are, and
    ``ramp`` is a key of `style.RAMPS`.
    """

    def __init__(self, path: str | Path, grid: Grid, name: str, ramp: str = "estimate") -> None:
        self.path, self.grid, self.name, self.ramp = Path(path), grid, name, ramp
        self.scale: ColourScale | None = None  # known once the stack is whole
        self._netcdf = self.path.suffix.lower() == ".nc"
        self.saves_style = not self._netcdf  # QGIS would apply a raster's style to the mesh too
        self._sample = ValueSample(grid.cell_count * len(grid.period))
        self._unwritten = grid.rows * grid.columns * len(grid.period)
        self._file: GeoTiffFile | NetCdfFile | None = None
        require_stack_name(self.path)

    def __enter__(self) -> StackWriter:
        with _open_writers_lock:
            disk = self.path.parent.stat().st_dev
            promised = sum(w._bytes_to_come() for w in _open_writers if w._disk == disk)
            require_disk_space(self.path.parent, promised + self._bytes_to_come())
            self._disk: int = disk
            _open_writers.add(self)
        with self._removed_on_error():
            kind = NetCdfFile if self._netcdf else GeoTiffFile
            self._file = kind(self.path, self.grid, self.name)
        return self

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        """Store (bands, tile.rows, tile.columns) values. Bands count from 0; NaN is no-data."""
        if self._file is None:
            raise RuntimeError("A StackWriter must be written inside its with statement.")
        _require_fit(self.grid, tile, first_band, values)
        values = np.asarray(values, dtype=np.float32)
        self._sample.add(values)
        self._unwritten -= values.size
        with self._removed_on_error():
            self._file.write(tile, first_band, values)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None or self._file is None:
            self._remove()
            return
        with self._removed_on_error():
            if self._unwritten:
                raise RuntimeError(f"{self._unwritten:,} values of {self.name} were not written.")
            self._file.finish()
            self._release()
            self.scale = colour_scale(self._sample.values, self.ramp).against(self._sample.ends)
            if self.saves_style:
                style = stack_style(self.scale, self.grid.period)
                self.path.with_suffix(".qml").write_text(style, encoding="utf-8")

    def _bytes_to_come(self) -> float:
        """Before compression, which shrinks masked cells to nearly nothing."""
        share = self.grid.cell_count / (self.grid.rows * self.grid.columns)
        return 4 * self._unwritten * (1 if self._netcdf else share)

    @contextmanager
    def _removed_on_error(self) -> Iterator[None]:
        try:
            yield
        except (OSError, GdalError) as error:
            self._remove()
            cause = getattr(error, "strerror", None) or error
            raise ChronoKrigeError(
                f"{self.path.name} could not be written ({cause}); "
                "free some disk space, or choose another folder."
            ) from None
        except BaseException:
            self._remove()
            raise

    def _release(self) -> None:
        with _open_writers_lock:
            _open_writers.discard(self)
        self._file = None

    def _remove(self) -> None:
        self._release()
        self.path.unlink(missing_ok=True)


class MemoryStack:
    """A stack that is kept in ``values``, a (bands, rows, columns) array."""

    def __init__(self, grid: Grid, name: str = "value") -> None:
        self.grid, self.name = grid, name
        self.values = np.full(grid.shape, np.nan, np.float32)

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        _require_fit(self.grid, tile, first_band, values)
        self.values[first_band : first_band + len(values)][(..., *tile.slices)] = values

    def save(self, path: str | Path, ramp: str = "estimate") -> None:
        """Write the stack to a file, which takes its name only when it is whole."""
        with (
            Staging() as staging,
            StackWriter(staging.path(path), self.grid, self.name, ramp) as out,
        ):
            self.copy_to(out)

    def copy_to(self, other: Writable) -> None:
        for tile in self.grid.tiles():
            other.write(tile, 0, self.values[(..., *tile.slices)])


@dataclass(frozen=True, eq=False)
class StoredStack:
    """A stack on disk. If it is not ``timed``, its bands are simply numbered from 1."""

    raster: Raster
    grid: Grid
    name: Label
    timed: bool

    def read(self) -> np.ndarray:
        """All the values as (bands, rows, columns), with NaN for no-data."""
        whole = Tile(0, 0, self.grid.rows, self.grid.columns)
        return self.raster.read(range(self.raster.bands), whole.window)


def read_stack(source: Raster | str | Path) -> StoredStack:
    """The grid and times of a GeoTIFF or NetCDF stack."""
    raster = source if isinstance(source, Raster) else Raster.open(source)
    with open_raster(raster.path) as dataset:
        period = read_period(dataset, raster.name)
        name = dataset.tags().get("name") or dataset.tags(0).get("long_name") or raster.name
        name = Label(name, dataset.tags().get("units") or dataset.tags(0).get("units"))
    numbered = uneven_period(Clock(None, 1.0, dated=False), np.arange(raster.bands) + 1.0)
    grid = Grid(raster.crs, raster.affine, raster.rows, raster.columns, None, period or numbered)
    return StoredStack(raster, grid, name, period is not None)


def require_stack_name(path: str | Path) -> None:
    if Path(path).suffix.lower() not in EXTENSIONS:
        raise ChronoKrigeError(
            f"A stack cannot be saved as {Path(path).name}; end the name in .tif for a GeoTIFF "
            "or in .nc for NetCDF."
        )


def require_disk_space(folder: Path, size: float) -> None:
    """Refuse output of ``size`` bytes that the disk of an existing folder cannot hold."""
    free = shutil.disk_usage(folder).free
    if size > free:
        raise ChronoKrigeError(
            f"The maps would take up to {_bytes(size)}, but their disk has {_bytes(free)} free; "
            "choose another folder, a larger PIXEL_SIZE or fewer times."
        )


def _bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def _require_fit(grid: Grid, tile: Tile, first_band: int, values: np.ndarray) -> None:
    last = first_band + len(values)
    if values.shape[1:] != (tile.rows, tile.columns) or first_band < 0 or last > len(grid.period):
        raise ValueError(f"Values of shape {values.shape} do not fit {tile} at band {first_band}.")
