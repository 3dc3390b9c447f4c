"""The sampling design: how the readings of a data set are spread over places and times."""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np

_SURVEY_SIZE = 3  # readings per time, on average: the fewest that span an area
_MAP_VALUES = 1_000_000  # where each value takes a kriging system of its own


@dataclass(frozen=True)
class Kind:
    """What is said of one kind of data, and what it can afford."""

    name: str
    place: str  # where a reading is taken
    left_out: str  # what a jack-knife leaves out at once, to follow "each"
    unread_place: str  # what the scores of that jack-knife stand for
    map_values: int = _MAP_VALUES  # the most in all the bands of a default grid


# Fixed stations that are read at shared times. Their cells share kriging systems.
NETWORK = Kind(
    "network",
    place="station",
    left_out="station was left out with all its values",
    unread_place="a place without a station",
    map_values=sys.maxsize,
)
# Fixed stations that are each read on their own dates.
WELLS = Kind("wells", NETWORK.place, NETWORK.left_out, NETWORK.unread_place)
# Places that are mostly read once.
POINTS = Kind(
    "points",
    place="site",
    left_out="site was left out",
    unread_place="a place without a reading",
)
# Readings that a moving instrument logs along its track.
DRIVES = Kind("drives", POINTS.place, "stretch of the route was left out", POINTS.unread_place)


@dataclass(frozen=True)
class Design:
    """The kind of a data set, and the facts that vary within a kind.

    A network that was read only twice, with gaps, has no series. Points may come in yearly
    surveys, or one at a time.
    """

    kind: Kind
    has_series: bool  # at least half of the readings follow an earlier one at their site
    has_surveys: bool  # the times hold enough readings for each to be worth a map
    is_staggered: bool  # the usual station misses two times or more between its readings

    @property
    def shares_times(self) -> bool:
        """Whether fixed stations are read again and again, at the same times."""
        return self.kind == NETWORK


def recognise_design(
    sites: int, time_index: np.ndarray, repeats: np.ndarray, on_track: bool
) -> Design:
    """The design of readings at so many ``sites``. The rest is as in `Observations`."""
    readings, times = len(time_index), int(time_index.max(initial=0)) + 1
    has_series = len(repeats) > 0 and len(repeats) >= readings / 2
    is_staggered = has_series and bool(np.median(np.diff(time_index[repeats])) > 2)
    fills_table = readings >= 1.5 * sites and readings >= 0.1 * sites * times
    if fills_table and not is_staggered:
        kind = NETWORK
    elif on_track:
        kind = DRIVES
    elif has_series:
        kind = WELLS
    else:
        kind = POINTS
    has_surveys = kind == NETWORK or readings >= _SURVEY_SIZE * times
    return Design(kind, has_series, has_surveys, is_staggered)
