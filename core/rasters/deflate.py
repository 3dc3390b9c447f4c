"""Compresses tiles as a TIFF wants them: the floating-point predictor, then Deflate."""

from __future__ import annotations

import zlib

import numpy as np


def compress_tiles(values: np.ndarray, shape: tuple[int, int]) -> list[bytes]:
    """Each of (bands, rows, columns) as a tile of ``shape``, padded with NaN."""
    if values.shape[1:] != shape:
        image = np.full((len(values), *shape), np.nan, "<f4")
        image[:, : values.shape[1], : values.shape[2]] = values
        values = image
    return [_deflated(_predicted(tile)) for tile in np.ascontiguousarray(values, "<f4")]


def _predicted(image: np.ndarray) -> np.ndarray:
    """Each row as its highest bytes, then its next and so on, each less the byte before it."""
    parts = image.view(np.uint8).reshape(*image.shape, 4)
    planes = np.concatenate([parts[..., byte] for byte in (3, 2, 1, 0)], axis=-1)
    differences = planes.copy()
    differences[..., 1:] -= planes[..., :-1]
    return differences


def _deflated(data: np.ndarray) -> bytes:
    # The predictor leaves mostly runs and noise. On kriged maps, looking for runs alone takes a
    # quarter less time than zlib's quickest full search, for files that are a tenth larger.
    packer = zlib.compressobj(level=1, memLevel=9, strategy=zlib.Z_RLE)
    return packer.compress(data.data) + packer.flush()
