"""Stations and dates that lie far from all others, as a slip of the pen makes them."""

from __future__ import annotations

import numpy as np

from ...runtime.feedback import Feedback
from ..names import station_names
from ..rows.filters import condition, narrowed
from ..table import Table, counted, listed

# A stray lies this many times as far from the middle as any station of the network proper, which
# a regional background station seldom does, and leaves the network a 25th of the map.
_FAR = 5
_FAR_IN_TIME = 3  # times the period of all the other readings
_FEW_ROWS = 0.01  # more than this share are a campaign of their own
_LEAST_SITES = 5  # fewer show no network to be far from


def without_null_island(table: Table, station: str | None, feedback: Feedback) -> np.ndarray:
    """The points, less those at 0, 0 where that stands for an unknown place."""
    points = np.asarray(table.points)
    zero = (points == 0).all(axis=1)
    if not zero.any():
        return points
    places = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    if not _far(places)[(places == 0).all(axis=1)].any():
        return points
    feedback.warn(
        f"Left out {counted(zero.sum(), 'row')} at the coordinates 0, 0, far from all others: "
        f"{_named(table, station, np.flatnonzero(zero))[0]}; correct the place to use them."
    )
    return np.where(zero[:, None], np.nan, points)


def warn_of_strays(
    table: Table,
    station: str | None,
    rows: np.ndarray,
    positions: np.ndarray,
    site: np.ndarray,
    feedback: Feedback,
) -> None:
    """Name the sites that would stretch a map. ``site`` is that of each of the table's ``rows``."""
    far = _far(positions)
    if far.any():
        who, remedy = _named(table, station, rows[far[site]])
        distance = np.linalg.norm(positions[far] - np.median(positions, axis=0), axis=1).min()
        feedback.warn(
            f"Far from all other stations, {distance / 1000:,.3g} km or more from their middle, "
            f"lies {who}; correct the place, or set FILTER to {remedy}."
        )


def misdated(
    table: Table, rows: np.ndarray, instants: np.ndarray, feedback: Feedback, action: str
) -> np.ndarray:
    """A mask of the few ``rows`` whose ``instants`` lie far outside the period of the others.

    The warning starts with the ``action``, such as "Left out".
    """
    few, ordered = max(int(_FEW_ROWS * len(rows)), 1), np.sort(instants)
    middle = ordered[few:-few]
    if len(np.unique(middle)) < _LEAST_SITES:
        return np.zeros(len(rows), dtype=bool)
    edges = np.flatnonzero(np.diff(ordered) > _FAR_IN_TIME * np.ptp(middle))
    run = np.searchsorted(ordered[edges], instants)
    far = run != np.searchsorted(ordered[edges], middle[0])
    if far.any():
        places = ", ".join(map(table.where, rows[far][:5]))
        feedback.warn(
            f"{action} {counted(far.sum(), 'row')} whose time lies far outside the period of all "
            f"the others: {places}. Correct the date; if it is right, use its field in FILTER."
        )
    return np.asarray(far)


def _far(positions: np.ndarray) -> np.ndarray:
    if len(positions) < _LEAST_SITES:
        return np.zeros(len(positions), dtype=bool)
    distances = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    outer = np.sort(distances)[-(len(distances) // 4) - 1 :]
    gaps = np.flatnonzero((outer[1:] > _FAR * outer[:-1]) & (outer[:-1] > 0))
    return distances > (outer[gaps[0]] if len(gaps) else np.inf)


def _named(table: Table, station: str | None, rows: np.ndarray) -> tuple[str, str]:
    """The stations of some rows in words, and the FILTER that leaves them out."""
    table, where = table if station else table.whole(), table.where(rows[0])
    points = np.asarray(table.points)
    for name in [station] if station else station_names(table.columns)[:1]:
        column = table.column(name, "STATION_FIELD")
        index, labels = column.labels()
        if (index[rows] >= 0).all():
            ids = labels[np.unique(index[rows])]
            if len(ids) <= 20 and np.isin(index, index[rows]).sum() <= 2 * len(rows):
                return f"{listed(ids)} ({where})", condition(column, ids, keep=False)
            where = f"{where}, of {listed(ids, 3)}"
    x, y = [f'"{name}"' for name in table.coordinate_fields] or ("$x", "$y")
    others = points[~np.isin(points[:, 0] + 1j * points[:, 1], points[rows] @ [1, 1j])]
    low, high = np.nanmin(others, axis=0), np.nanmax(others, axis=0)
    low, high = low - 0.01 * (high - low).max(), high + 0.01 * (high - low).max()
    box = (
        f"{x} BETWEEN {low[0]:.9g} AND {high[0]:.9g} AND {y} BETWEEN {low[1]:.9g} AND {high[1]:.9g}"
    )
    return f"the point ({points[rows[0], 0]:.10g}, {points[rows[0], 1]:.10g}) in {where}", narrowed(
        table, box
    )
