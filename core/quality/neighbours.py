"""The readings that each reading is compared with, and robust statistics of them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..data.clock import SAME_TIME
from ..data.observations import Observations

# Enough for a median that two or three faulty neighbours cannot move, and still local.
NEIGHBOURS = 8


def at_other_stations(observations: Observations) -> np.ndarray:
    """For each reading, those of the nearest other stations at about its time.

    The result is (readings, `NEIGHBOURS`) indices, with -1 where a station has no reading within
    half of the usual interval between visits.
    """
    site, time = observations.site, observations.time - observations.times[0]
    found = np.full((len(site), NEIGHBOURS), -1, dtype=np.int32)
    if not len(observations.repeats):
        return found
    reach = np.median(np.diff(time[observations.repeats])) / 2 + SAME_TIME
    used, station = np.unique(site, return_inverse=True)
    places = observations.sites.positions[used]
    count = min(NEIGHBOURS, len(used) - 1)
    nearest = cKDTree(places).query(places, k=range(1, count + 2))[1]
    # One axis holds all the series end to end, too far apart to reach each other.
    stride = time[-1] + 4 * reach
    order = np.argsort(station, kind="stable")
    station, time = station[order], time[order]
    axis = station * stride + time
    midpoints = (axis[:-1] + axis[1:]) / 2
    for rank in range(count):
        wanted = nearest[station, rank + 1] * stride + time
        closest = np.searchsorted(midpoints, wanted)
        found[order, rank] = np.where(np.abs(axis[closest] - wanted) <= reach, order[closest], -1)
    return found


def in_own_series(observations: Observations) -> np.ndarray:
    """For each reading, the two before and the two after it at its site; -1 beyond the ends."""
    earlier, later = observations.repeats.T
    before, after = np.full((2, len(observations) + 1), -1)
    before[later], after[earlier] = earlier, later
    return np.column_stack([before[before], before, after, after[after]])[:-1]


def in_space_and_time(observations: Observations) -> np.ndarray:
    """For each reading the nearest others, with the whole period as far as the whole area."""
    places, time = observations.positions, observations.time
    speed = (np.ptp(places, axis=0).max() or 1.0) / (np.ptp(time) or 1.0)
    points = np.column_stack([places, time * speed])
    tree = cKDTree(points, balanced_tree=False)
    found = np.empty((len(points), NEIGHBOURS), dtype=np.int64)
    # In the tree's own order, one search finds in the cache what the last one needed.
    found[tree.indices] = tree.query(points[tree.indices], k=range(2, NEIGHBOURS + 2))[1]
    return np.where(found < len(points), found, -1)


def quantile_among(
    values: np.ndarray, neighbours: np.ndarray, share: float, lower: bool = False
) -> np.ndarray:
    """A quantile of the values at each reading's neighbours; NaN where there are none.

    It lies between two of the values, or is the ``lower`` of them.
    """
    ordered = np.append(values, np.nan)[neighbours]
    ordered.sort(axis=1)
    place = share * np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
    rows = np.arange(len(ordered))
    low, high = (ordered[rows, side(place).astype(int)] for side in (np.floor, np.ceil))
    return low if lower else low + (high - low) * (place % 1)


def quantile_within(values: np.ndarray, site: np.ndarray, share: float) -> np.ndarray:
    """For each reading, a quantile of the values at its own site. NaN is passed over."""
    by_site = pd.Series(values).groupby(site).quantile(share, interpolation="lower")
    return by_site.reindex(site).to_numpy()
