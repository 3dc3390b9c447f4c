"""Compresses tiles as a TIFF wants them: the floating-point predictor, then Deflate."""

from __future__ import annotations

import zlib

import numpy as np


def compress_tiles(values: np.ndarray, shape: tuple[int, int]) -> list[bytes]:
    """Each of (bands, rows, columns) as a tile of ``shape``, padded with NaN."""
    image = np.full((len(values), *shape), np.nan, "<f4")
    image[:, : values.shape[1], : values.shape[2]] = values
    # Higher levels take twice the time for 3 % less.
    return [zlib.compress(tile, 1) for tile in _predicted(image)]


def _predicted(image: np.ndarray) -> np.ndarray:
    """Each row as its highest bytes, then its next and so on, each less the byte before it."""
    parts = image.view(np.uint8).reshape(*image.shape, 4)
    planes = np.concatenate([parts[..., byte] for byte in (3, 2, 1, 0)], axis=-1)
    differences = planes.copy()
    differences[..., 1:] -= planes[..., :-1]
    return differences
