"""Cuts points into compact clusters."""

from __future__ import annotations

import numpy as np


def bisect(points: np.ndarray, size: int, rows: np.ndarray | None = None) -> list[np.ndarray]:
    """Halve the points, or those of ``rows``, across their widest axis until each part is small."""
    rows = np.arange(len(points)) if rows is None else rows
    if len(rows) <= size:
        return [rows]
    inside = points[rows]
    rows = rows[np.argsort(inside[:, np.ptp(inside, axis=0).argmax()], kind="stable")]
    return [part for half in np.array_split(rows, 2) for part in bisect(points, size, half)]
