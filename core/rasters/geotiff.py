"""Stores a stack as a tiled GeoTIFF, a batch of tiles at a time."""

from __future__ import annotations

import errno
from pathlib import Path

import numpy as np
import rasterio
from rasterio.io import DatasetWriter

from .dates import END, FORMAT_VERSION, START, TIME_UNIT, VERSION
from .grid import Grid, Tile
from .source import GDAL_ERRORS

_BATCH_BYTES = 24_000_000
_BATCH_BYTES_PER_BAND = 4_000  # opening the file costs time for each band, so do it less often
_CLASSIC_BYTES = 3_500_000_000  # above this, BigTIFF


class GeoTiffFile:
    """GDAL keeps written tiles in a cache that it shares with QGIS, and a write that fails when
    they leave it raises nothing. So the file is closed after each batch, which bounds the memory
    without changing that cache, and each batch is then checked against the size of the file.
    """

    def __init__(self, path: Path, grid: Grid, name: str) -> None:
        self._path = path
        self._tile_shape = grid.tile_shape
        tile_bytes = 4 * self._tile_shape[0] * self._tile_shape[1]
        self._batch = (_BATCH_BYTES + _BATCH_BYTES_PER_BAND * len(grid.period)) // tile_bytes
        self._dataset: DatasetWriter | None = None
        self._pending: list[tuple[int, int, int]] = []
        large = tile_bytes * len(grid.tiles()) * len(grid.period) > _CLASSIC_BYTES
        _create(path, grid, name, large)
        self._size = path.stat().st_size
        with rasterio.open(path) as dataset:
            if dataset.descriptions[-1] is None:
                raise OSError(errno.EIO, "its header did not reach the disk")

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        place = (tile.row // self._tile_shape[0], tile.column // self._tile_shape[1])
        while len(values):
            if self._dataset is None:
                self._dataset = rasterio.open(self._path, "r+", "GTiff", num_threads="ALL_CPUS")
            count = min(len(values), self._batch - len(self._pending))
            bands = list(range(first_band + 1, first_band + count + 1))
            self._dataset.write(values[:count], bands, window=tile.window)
            self._pending += [(band, *place) for band in bands]
            first_band, values = first_band + count, values[count:]
            if len(self._pending) >= self._batch:
                self.flush()

    def flush(self) -> None:
        self.close()
        if not self._pending:
            return
        try:
            with rasterio.open(self._path) as dataset:
                sizes = [dataset.block_size(*block) for block in self._pending]
        except GDAL_ERRORS:
            sizes = [0]
        size = self._path.stat().st_size
        if min(sizes) <= 0 or size - self._size < sum(sizes):
            raise OSError(errno.EIO, "some tiles did not reach the disk")
        self._size, self._pending = size, []

    def close(self) -> None:
        dataset, self._dataset = self._dataset, None
        if dataset is not None:
            with rasterio.Env():
                dataset.close()


def _create(path: Path, grid: Grid, name: str, large: bool) -> None:
    """The file with all its metadata and no tiles. Every GDAL and libtiff reads this codec, and
    higher levels take twice the time for 3 % less."""
    height, width = grid.tile_shape
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=grid.columns,
        height=grid.rows,
        count=len(grid.period),
        dtype="float32",
        nodata=np.nan,
        crs=grid.crs,
        transform=grid.affine,
        tiled=True,
        blockxsize=width,
        blockysize=height,
        interleave="band",
        compress="deflate",
        predictor=3,
        zlevel=1,
        sparse_ok=True,
        bigtiff="yes" if large else "no",
    ) as dataset:
        dataset.update_tags(**{VERSION: FORMAT_VERSION, "name": name})
        if not grid.period.clock.dated and grid.period.clock.unit:
            dataset.update_tags(**{TIME_UNIT: grid.period.clock.unit})
        for band, (start, end) in enumerate(grid.period.labels(), 1):
            dataset.set_band_description(band, start)
            dataset.update_tags(band, **{START: start, END: end})
