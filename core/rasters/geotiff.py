"""Stores a stack as a tiled GeoTIFF.

GDAL makes the header, but the tiles are compressed and put into the file here. Left to GDAL they
would wait in a cache that it shares with QGIS, which takes up to 5 % of the machine's memory, and
a write that failed when they left it would raise nothing.
"""

from __future__ import annotations

from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from ..data.labels import Label
from ..gis import library
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from .dates import END, FORMAT_VERSION, START, TIME_UNIT, VERSION
from .deflate import compress_tiles
from .grid import Grid, Tile
from .period import Period

_BYTES_AT_ONCE = 1_000_000  # for one thread to compress, within its cache
_CLASSIC_BYTES = 3_500_000_000  # above this, BigTIFF
_TILE_OFFSETS, _TILE_SIZES, _GDAL_METADATA = 324, 325, 42_112  # TIFF tags
_INTEGERS = {2: "u1", 3: "<u2", 4: "<u4", 16: "<u8"}  # by TIFF type


class GeoTiffFile:
    """Tiles are appended as they come, and entered in the header's tables at the end."""

    def __init__(self, path: Path, grid: Grid, name: str) -> None:
        self._shape = height, width = grid.tile_shape
        tiles = (len(grid.period), -(-grid.rows // height), -(-grid.columns // width))
        large = 4 * height * width * np.prod(tiles, dtype=float) > _CLASSIC_BYTES
        self._header = _with_times(_header(grid, name, large), grid.period, Label.of(name).unit)
        self._offsets = _table(self._header, _TILE_OFFSETS).reshape(tiles)
        self._sizes = _table(self._header, _TILE_SIZES).reshape(tiles)
        self._path, self._end = path, len(self._header)
        path.write_bytes(self._header)

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        height, width = self._shape
        count = max(_BYTES_AT_ONCE // (4 * height * width), 1)
        parts = [values[first : first + count] for first in range(0, len(values), count)]
        compress = partial(compress_tiles, shape=self._shape)
        if len(parts) == 1:
            tiles = compress(values)
        else:
            tiles = [data for _, part in run_chunks(compress, parts, Feedback()) for data in part]
        with self._path.open("ab") as file:
            for band, data in enumerate(tiles, first_band):
                place = (band, tile.row // height, tile.column // width)
                self._offsets[place], self._sizes[place] = self._end, len(data)
                self._end += file.write(data)

    def finish(self) -> None:
        with self._path.open("r+b") as file:
            file.write(self._header)


def _header(grid: Grid, name: str, large: bool) -> bytes:
    """A GeoTIFF with no tiles, whose bands are not yet dated."""
    height, width = grid.tile_shape
    tags, clock = {VERSION: str(FORMAT_VERSION), "name": Label.of(name).name}, grid.period.clock
    if unit := Label.of(name).unit:
        tags["units"] = unit
    if not clock.dated and clock.unit:
        tags[TIME_UNIT] = clock.unit
    return library.empty_geotiff(
        grid.shape,
        grid.affine,
        grid.crs,
        tags,
        tiled="yes",
        blockxsize=width,
        blockysize=height,
        interleave="band",
        endianness="little",
        sparse_ok="yes",
        bigtiff="yes" if large else "no",
        compress="deflate",  # Every GDAL and libtiff reads this.
        predictor=3,
    )


def _with_times(header: bytes, period: Period, unit: str | None) -> bytearray:
    """The header with each band's times added to GDAL's metadata, which moves to its end.

    GDAL before 3.4.2 reads any amount of metadata, but writes only 32,000 bytes: 170 bands.
    """
    items = [
        f'  <Item name="{START}" sample="{band}">{start}</Item>\n'
        f'  <Item name="{END}" sample="{band}">{end}</Item>\n'
        f'  <Item name="DESCRIPTION" sample="{band}" role="description">{start}</Item>\n'
        for band, (start, end) in enumerate(period.labels())
    ]
    if unit:  # GDAL unescapes this text twice
        spelt = escape(escape(unit))
        items += [
            f'  <Item name="UNITTYPE" sample="{band}" role="unittype">{spelt}</Item>\n'
            for band in range(len(period))
        ]
    before, close, after = _table(header, _GDAL_METADATA).tobytes().rpartition(b"</GDALMetadata>")
    text = before + "".join(items).encode() + close + after
    dated = bytearray(header + bytes(len(header) % 2) + text)  # TIFF wants even offsets
    entry = _entry(dated, _GDAL_METADATA)[0]
    entry["count"], entry["value"] = len(text), len(dated) - len(text)
    return dated


def _entry(tiff: bytes | bytearray, tag: int) -> tuple[np.ndarray, int]:
    """A view of one tag's entry in a little-endian TIFF or BigTIFF, and where the entry ends."""
    counter, word = ("<u8", "<u8") if tiff[2] == 43 else ("<u2", "<u4")
    layout = np.dtype([("tag", "<u2"), ("type", "<u2"), ("count", word), ("value", word)])
    directory = int(np.frombuffer(tiff, word, 1, layout["value"].itemsize)[0])
    first = directory + np.dtype(counter).itemsize
    entries = np.frombuffer(tiff, layout, int(np.frombuffer(tiff, counter, 1, directory)[0]), first)
    index = entries["tag"].tolist().index(tag)
    return entries[index : index + 1], first + (index + 1) * layout.itemsize


def _table(tiff: bytes | bytearray, tag: int) -> np.ndarray:
    """A view of one tag's integers."""
    entry, end = _entry(tiff, tag)
    _, kind, count, start = entry.item()
    integer, word_size = np.dtype(_INTEGERS[kind]), entry["value"].itemsize
    if count * integer.itemsize <= word_size:  # so few lie in the entry itself
        start = end - word_size
    return np.frombuffer(tiff, integer, count, start)
