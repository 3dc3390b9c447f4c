"""Compresses tiles as a TIFF wants them: the floating-point predictor, then Deflate."""

from __future__ import annotations

import zlib
from collections.abc import Callable

import numpy as np

from ..runtime.packages import numba_fault

_LARGE = 30_000_000  # bytes that zlib packs in about the time that numba takes to load


def choose_packer(size: float) -> Callable[[np.ndarray], bytes]:
    """What makes the zlib stream of a tile, in a stack with ``size`` bytes of values."""
    if size < _LARGE or numba_fault():
        # Higher levels take twice the time for 3 % less.
        return lambda tile: zlib.compress(predicted(tile).data, level=1)
    from .quick_deflate import pack

    return pack


def compress_tiles(
    values: np.ndarray, shape: tuple[int, int], packer: Callable[[np.ndarray], bytes]
) -> list[bytes]:
    """Each of (bands, rows, columns) as a tile of ``shape``, padded with NaN."""
    if values.shape[1:] != shape:
        image = np.full((len(values), *shape), np.nan, "<f4")
        image[:, : values.shape[1], : values.shape[2]] = values
        values = image
    return [packer(tile) for tile in np.require(values, "<f4", ["C", "W"])]


def predicted(image: np.ndarray) -> np.ndarray:
    """Each row as its highest bytes, then its next and so on, each less the byte before it."""
    parts = image.view(np.uint8).reshape(*image.shape, 4)
    planes = np.concatenate([parts[..., byte] for byte in (3, 2, 1, 0)], axis=-1)
    differences = planes.copy()
    differences[..., 1:] -= planes[..., :-1]
    return differences
