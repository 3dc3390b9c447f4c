"""Stores a stack as a tiled GeoTIFF.

GDAL makes the header and compresses the tiles, but they are put into the file here. Left to GDAL
they would wait in a cache that it shares with QGIS, which takes up to 5 % of the machine's memory,
and a write that failed when they left it would raise nothing.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from .dates import END, FORMAT_VERSION, START, TIME_UNIT, VERSION
from .grid import Grid, Tile

# Every GDAL and libtiff reads this. Higher levels take twice the time for 3 % less.
_CODEC = {"compress": "deflate", "predictor": 3, "zlevel": 1}
_BYTES_AT_ONCE = 4_200_000
_CLASSIC_BYTES = 3_500_000_000  # above this, BigTIFF
_TILE_OFFSETS, _TILE_SIZES = 324, 325  # TIFF tags
_INTEGERS = {3: "<u2", 4: "<u4", 16: "<u8"}  # by TIFF type


class GeoTiffFile:
    """Tiles are appended as they come, and entered in the header's tables at the end."""

    def __init__(self, path: Path, grid: Grid, name: str) -> None:
        self._shape = height, width = grid.tile_shape
        tiles = (len(grid.period), -(-grid.rows // height), -(-grid.columns // width))
        large = 4 * height * width * np.prod(tiles, dtype=float) > _CLASSIC_BYTES
        self._header = bytearray(_header(grid, name, large))
        self._offsets = _table(self._header, _TILE_OFFSETS).reshape(tiles)
        self._sizes = _table(self._header, _TILE_SIZES).reshape(tiles)
        self._path, self._end = path, len(self._header)
        path.write_bytes(self._header)

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        height, width = self._shape
        count = max(_BYTES_AT_ONCE // (4 * height * width), 1)
        with self._path.open("ab") as file:
            for first in range(0, len(values), count):
                compressed = _compress(values[first : first + count], self._shape)
                for band, data in enumerate(compressed, first_band + first):
                    place = (band, tile.row // height, tile.column // width)
                    self._offsets[place], self._sizes[place] = self._end, len(data)
                    self._end += file.write(data)

    def finish(self) -> None:
        with self._path.open("r+b") as file:
            file.write(self._header)


def _header(grid: Grid, name: str, large: bool) -> bytes:
    """A GeoTIFF with all its metadata and no tiles."""
    height, width = grid.tile_shape
    with MemoryFile() as memory:
        with memory.open(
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
            endianness="little",
            sparse_ok=True,
            bigtiff="yes" if large else "no",
            **_CODEC,
        ) as dataset:
            dataset.update_tags(**{VERSION: FORMAT_VERSION, "name": name})
            if not grid.period.clock.dated and grid.period.clock.unit:
                dataset.update_tags(**{TIME_UNIT: grid.period.clock.unit})
            for band, (start, end) in enumerate(grid.period.labels(), 1):
                dataset.set_band_description(band, start)
                dataset.update_tags(band, **{START: start, END: end})
        return bytes(memory.getbuffer())


def _compress(values: np.ndarray, shape: tuple[int, int]) -> list[bytes]:
    """Each band as a compressed tile, taken from an image in memory that is one tile wide."""
    height, width = shape
    image = np.full((len(values), height, width), np.nan, np.float32)
    image[:, : values.shape[1], : values.shape[2]] = values
    size = {"width": width, "height": len(values) * height, "count": 1, "dtype": "float32"}
    layout = {"tiled": True, "blockxsize": width, "blockysize": height, "endianness": "little"}
    with rasterio.Env(), MemoryFile() as memory:
        with rasterio.open("", "w+", "MEM", transform=Affine.scale(2), **size) as source:
            source.write(image.reshape(1, -1, width))
            # Unlike closing a dataset, a copy lets other threads run.
            rasterio.shutil.copy(source, memory.name, "GTiff", **layout, **_CODEC)
        data = bytes(memory.getbuffer())
    places = zip(_table(data, _TILE_OFFSETS).tolist(), _table(data, _TILE_SIZES).tolist())
    return [data[offset : offset + length] for offset, length in places]


def _table(tiff: bytes | bytearray, tag: int) -> np.ndarray:
    """A view of one tag's integers in a little-endian TIFF or BigTIFF."""
    counter, word = ("<u8", "<u8") if tiff[2] == 43 else ("<u2", "<u4")
    layout = np.dtype([("tag", "<u2"), ("type", "<u2"), ("count", word), ("value", word)])
    word_size = layout["value"].itemsize
    directory = int(np.frombuffer(tiff, word, 1, word_size)[0])
    first = directory + np.dtype(counter).itemsize
    entries = np.frombuffer(tiff, layout, int(np.frombuffer(tiff, counter, 1, directory)[0]), first)
    index = entries["tag"].tolist().index(tag)
    _, kind, count, start = entries[index].item()
    integer = np.dtype(_INTEGERS[kind])
    if count * integer.itemsize <= word_size:  # so few lie in the entry itself
        start = first + (index + 1) * layout.itemsize - word_size
    return np.frombuffer(tiff, integer, count, start)
