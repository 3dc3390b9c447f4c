"""Steady offsets: stations that always read far above or below all those around them."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

_AROUND = 6  # the nearest stations, with which one is compared
# How far a level must lie outside the range of theirs, in such ranges. A park in a city, or a
# mountain among valleys, stays under 1.5.
_FAR = 2.5


def find_offsets(levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """How far each station's level is above its neighbours' median, or zero if that is sound.

    A station is only judged by neighbours that are as far from each other as from it. They say
    nothing of a remote one.
    """
    if len(levels) < 2 * _AROUND:
        return np.zeros(len(levels))
    distances, nearest = cKDTree(positions).query(positions, range(2, _AROUND + 2))
    around, span = levels[nearest], np.linalg.norm(np.ptp(positions[nearest], axis=1), axis=1)
    outside = np.maximum(around.min(axis=1) - levels, levels - around.max(axis=1))
    ranges = np.ptp(around, axis=1)
    usual = np.median(ranges)
    is_far = (outside > _FAR * np.maximum(ranges, usual)) & (distances[:, 0] <= span) & (usual > 0)
    return np.where(is_far, levels - np.median(around, axis=1), 0)
