"""The lags that a user asks for, and those that are taken from the data."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from ..data.clock import SECONDS, Duration
from ..data.frame import SAME_PLACE
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..runtime.limits import MAX_CLASSES, require_within
from .classes import Classes

_SITES_MEASURED = 600  # their 180,000 distances give a steady median
_FEW_TIMES = 12  # up to a year of monthly surveys: so few that every lag is worth a class


@dataclass(frozen=True)
class Lags:
    """What is left as None is taken from the data.

    Distances are in metres, and azimuths in degrees clockwise from north. ``space_lags`` and
    ``time_lags`` count the classes beyond zero. Without ``azimuths`` all directions are pooled.
    """

    space_lag: float | None = None
    space_lags: int | None = None
    time_lag: Duration | None = None
    time_lags: int | None = None
    space_tolerance: float | None = None
    time_tolerance: Duration | None = None
    azimuths: tuple[float, ...] = ()
    angle_tolerance: float | None = None
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        sizes = {
            "SPACE_LAG": self.space_lag,
            "TIME_LAG": self.time_lag.amount if self.time_lag else None,
            "SPACE_TOLERANCE": self.space_tolerance,
            "ANGLE_TOLERANCE": self.angle_tolerance,
            "BANDWIDTH": self.bandwidth,
        }
        for key, size in sizes.items():
            if size is not None and not 0 < size < math.inf:
                raise ChronoKrigeError(f"{key} is {size:g}; give more than 0, or leave it empty.")
        others = {
            "SPACE_LAGS": self.space_lags,
            "TIME_LAGS": self.time_lags,
            "TIME_TOLERANCE": self.time_tolerance.amount if self.time_tolerance else None,
        }
        for key, size in others.items():
            if size is not None and not 0 <= size < math.inf:
                raise ChronoKrigeError(f"{key} is {size:g}; give 0 or more, or leave it empty.")
        self._check_directions()

    def _check_directions(self) -> None:
        if not self.azimuths and (self.angle_tolerance or self.bandwidth):
            raise ChronoKrigeError(
                "ANGLE_TOLERANCE and BANDWIDTH apply to a direction; give AZIMUTHS as well, "
                "or leave both empty."
            )
        if (self.angle_tolerance or 0) > 90:
            raise ChronoKrigeError(
                f"ANGLE_TOLERANCE is {self.angle_tolerance:g}°, but 90° already takes in every "
                "direction; give 90 or less."
            )
        distinct = {azimuth % 180 for azimuth in self.azimuths if math.isfinite(azimuth)}
        if len(distinct) < len(self.azimuths):
            raise ChronoKrigeError(
                "AZIMUTHS must name each direction once, and opposite directions are the same; "
                "give angles from 0 to under 180, such as 0, 45, 90, 135."
            )


def parse_azimuths(text: str | None) -> tuple[float, ...]:
    """Read angles in degrees, such as ``0, 45, 90, 135``."""
    words = re.findall(r"[^\s,;°]+", text or "")
    try:
        return tuple(map(float, words))
    except ValueError:
        raise ChronoKrigeError(
            f"AZIMUTHS '{text}' is not a list of angles; write it like 0, 45, 90, 135."
        ) from None


def plan_classes(observations: Observations, lags: Lags) -> Classes:
    """Fill in what ``lags`` leaves open."""
    space_lag, space_lags = _space_classes(observations, lags)
    time_lag, time_lags = _time_classes(observations, lags)
    directions = max(len(lags.azimuths), 1)
    require_within(
        directions * (space_lags + 1) * (time_lags + 1),
        MAX_CLASSES,
        "The sample variogram",
        "lag classes",
        "lower SPACE_LAGS or TIME_LAGS",
    )
    angle = 90 / max(directions, 4 if directions == 1 else 2) if lags.azimuths else 90.0
    return Classes(
        space_lag,
        space_lags,
        lags.space_tolerance or space_lag / 2,
        time_lag,
        time_lags,
        _time_tolerance(observations, lags, time_lag),
        tuple(azimuth % 180 for azimuth in lags.azimuths),
        lags.angle_tolerance or angle,
        lags.bandwidth or math.inf,
    )


def round_up(length: float) -> float:
    """The next number with two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{math.ceil(length / unit - 1e-9) * unit:.2g}")


def _space_classes(observations: Observations, lags: Lags) -> tuple[float, int]:
    """Classes out to the median distance between sites, and further in a small network.

    Unlike a share of the extent, the median is not stretched by one distant station.
    """
    used = np.flatnonzero(np.bincount(observations.site))
    if len(used) > _SITES_MEASURED:
        used = np.random.default_rng(0).choice(used, _SITES_MEASURED, replace=False)
    distances = pdist(observations.sites.positions[used])
    distances = distances[distances > SAME_PLACE]
    if not len(distances):
        return lags.space_lag or 1.0, 0
    share = float(np.clip(150 / len(distances), 0.5, 1))
    reach = float(np.quantile(distances, share))
    count = lags.space_lags
    if lags.space_lag is not None:
        return lags.space_lag, _count(count, math.ceil(reach / lags.space_lag), 100)
    count = _count(count, max(int(share * len(distances) / 6), 4), 20 if len(used) > 200 else 15)
    return round_up(reach / max(count, 1)), count


def _time_classes(observations: Observations, lags: Lags) -> tuple[float, int]:
    times, step = observations.times, observations.step
    asked = observations.clock.length(lags.time_lag) if lags.time_lag else None
    if len(times) < 2:
        return asked or 1.0, 0
    if asked and step and asked < step * (1 - 1e-6):
        raise ChronoKrigeError(
            f"TIME_LAG is {lags.time_lag}, but the values are {observations.clock.duration(step)} "
            "apart; give at least that, or leave it empty."
        )
    span = float(times[-1] - times[0])
    few = len(times) <= _FEW_TIMES
    reach = span if few else span / 2
    lag = asked or step
    if lag is None:
        lag = _usual_interval(observations)
        lag = max(lag, span / 40) if few else lag
        lag = round_up(lag or reach / (lags.time_lags or 15))
    most = 40 if few else _usual_count(observations, lag)
    return lag, _count(lags.time_lags, max(round(reach / lag), 1), most)


def _usual_interval(observations: Observations) -> float:
    """The time between surveys or between a station's readings; 0 where there is no such thing."""
    gaps = np.diff(observations.times)
    if len(gaps) < _FEW_TIMES:
        return float(gaps.min())
    between_surveys = float(np.median(gaps)) if len(observations) >= 5 * len(gaps) else 0.0
    return observations.revisit_interval or between_surveys


def _usual_count(observations: Observations, lag: float) -> int:
    """Enough lags to show a daily or an annual cycle twice, where the lag can resolve one."""
    unit = observations.clock.unit
    if unit is not None:
        for cycle in (SECONDS["day"], SECONDS["year"]):
            count = round(2 * cycle / (lag * SECONDS[unit]))
            if 15 <= count <= 48:
                return count
    return 15


def _count(asked: int | None, wanted: int, most: int) -> int:
    return min(wanted, most) if asked is None else asked


def _time_tolerance(observations: Observations, lags: Lags, lag: float) -> float:
    """Half a lag; but a regular series whose steps fit the lag is paired at exactly that lag."""
    if lags.time_tolerance is not None:
        return max(observations.clock.length(lags.time_tolerance), 1e-6 * lag)
    step = observations.step
    if step and abs(lag / step - round(lag / step)) < 1e-6:
        return step / 2
    return lag / 2
