"""Spares a job Python's full garbage collections.

Each one visits every object of QGIS, pandas, numba and matplotlib, and loading these or drawing a
report sets off half a dozen. Young objects are still collected, and arrays are freed at once.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 1_000_000


@contextmanager
def without_full_collections() -> Iterator[None]:
    """Of jobs that overlap, the one that started first ends the pause."""
    thresholds = gc.get_threshold()
    gc.set_threshold(*thresholds[:2], _NEVER)
    try:
        yield
    finally:
        if thresholds[2] != _NEVER:
            gc.set_threshold(*thresholds)
