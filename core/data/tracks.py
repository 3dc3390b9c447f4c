"""Mobile surveys: readings that a moving instrument logs along its track."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..runtime.feedback import Feedback
from .clock import SECONDS
from .observations import Observations

_FEWEST_READINGS = 100
_VEHICLES = 16  # a reading's successor is sought among so many, since several may log at once
_SAMPLE = 2_000  # readings that are enough for a median
_LONGEST_LAG = 900.0  # seconds; slower than this is a crew that visits places, not a logger
_PAUSE = 900.0  # seconds without a reading that end a drive, if also...
_PAUSE_LAGS = 10  # ...this many readings were missed
_LONG_DRIVE = 3 * 3600.0  # seconds; in longer ones the field changes too much for one map
_MOST_PARTS = 100  # that long drives are cut into, so that a year's log gives a usable stack
_FEWEST_STRETCHES, _MOST_STRETCHES = 10, 300


def recognise_tracks(observations: Observations, named: bool, feedback: Feedback) -> Observations:
    """Mark a mobile survey, and group its sites into stretches that a jack-knife leaves out.

    The next reading along a track gives a left-out one away, and so does another pass along the
    same road. A stretch therefore holds every pass, and is so long that its readings lie about
    as far from the others as the cells of a map do. If the stations are ``named``, and are too
    many to be vehicles, they stay the groups.
    """
    if len(observations) < _FEWEST_READINGS or observations.design.shares_times:
        return observations
    stride, lag = _logging(observations)
    if np.isinf(lag) or lag * _second(observations) > _LONGEST_LAG:
        return observations
    sites = observations.sites
    void = _distance_from_track(sites.positions[:, :2])
    if not 0 < 2 * stride < void:
        return observations
    if named and sites.groups.max() + 1 >= _FEWEST_STRETCHES:
        held = "each id of STATION_FIELD"
    else:
        sites = replace(sites, groups=_stretches(sites.positions, 3 * void))
        held = (
            f"each of {sites.groups.max() + 1} stretches of the route, with all its passes "
            "(STATION_FIELD can name other stretches)"
        )
    feedback.info(
        f"This is a mobile survey, with readings about {stride:.3g} m apart along a track. Maps "
        f"are for the drives unless STEP is given, and validation leaves out {held}."
    )
    return replace(observations, sites=sites, on_track=True)


def drive_times(observations: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The axis time of the middle of each drive, and each reading's drive. Long ones are cut."""
    times, second = observations.times, _second(observations)
    gaps = np.diff(times)
    pauses = np.flatnonzero(gaps > max(_PAUSE / second, _PAUSE_LAGS * np.median(gaps)))
    drives = np.split(times, pauses + 1)
    length = max(_LONG_DRIVE / second, sum(np.ptp(drive) for drive in drives) / _MOST_PARTS)
    parts = [p for one in drives for p in np.array_split(one, max(int(np.ptp(one) / length), 1))]
    drive = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return np.array([part[len(part) // 2] for part in parts]), drive[observations.time_index]


def _second(observations: Observations) -> float:
    """The seconds in one axis unit. Plain numbers are taken to count a reading each second."""
    unit = observations.clock.unit
    return SECONDS[unit] if unit else 1 / float(np.median(np.diff(observations.times)))


def _logging(observations: Observations) -> tuple[float, float]:
    """The usual distance and time from a reading to the nearest of the next ones, when moving."""
    time, count = observations.time, len(observations)
    if count > _VEHICLES * len(observations.times):
        return np.inf, np.inf
    rows = np.arange(0, count - 2 * _VEHICLES, max(count // _SAMPLE, 1))
    following = np.searchsorted(time, time[rows], side="right")[:, None] + np.arange(_VEHICLES)
    following = np.minimum(following, count - 1)
    places, site = observations.sites.positions, observations.site
    distances = np.linalg.norm(places[site[following]] - places[site[rows], None], axis=2)
    lags = time[following[np.arange(len(rows)), distances.argmin(axis=1)]] - time[rows]
    strides = distances.min(axis=1)
    moving = strides > 0
    if moving.mean() < 0.25:  # stations that report in turn
        return np.inf, np.inf
    return float(np.median(strides[moving])), float(np.median(lags[moving]))


def _distance_from_track(places: np.ndarray) -> float:
    """The median distance to the nearest site, over their bounds and a small margin."""
    margin = 0.05 * np.ptp(places, axis=0).max()
    x, y = np.linspace(places.min(axis=0) - margin, places.max(axis=0) + margin, 30).T
    cells = np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)])
    return float(np.median(cKDTree(places, balanced_tree=False).query(cells)[0]))


def _stretches(places: np.ndarray, radius: float) -> np.ndarray:
    """Farthest-point clustering (Gonzalez 1985), until every place is that near its centre."""
    groups = np.zeros(len(places), dtype=np.int64)
    distance = np.linalg.norm(places - places[0], axis=1)
    for group in range(1, _MOST_STRETCHES):
        if distance.max() <= (radius if group >= _FEWEST_STRETCHES else 0):
            break
        other = np.linalg.norm(places - places[distance.argmax()], axis=1)
        groups[other < distance] = group
        distance = np.minimum(distance, other)
    return groups
