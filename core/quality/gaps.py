"""Finds the steps at which stations have no reading, and joins estimates to the readings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.clock import SAME_TIME, Duration
from ..data.design import DRIVES
from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..kriging.estimates import Estimates
from ..rasters.period import Period
from ..reading.table import counted
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_POINTS, require_within


@dataclass(frozen=True, eq=False)
class Gaps:
    """The steps to fill. Each takes its place from its station's nearest reading in time."""

    nearest: np.ndarray  # indices of the observations
    time: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def targets(self, observations: Observations) -> Targets:
        """A covariate is carried into the gaps of the sites at which it never changes."""
        earlier, later = observations.repeats.T
        covariates, site = observations.covariates, observations.site[self.nearest]
        changes = np.zeros((len(observations.sites), covariates.shape[1]), dtype=bool)
        np.logical_or.at(
            changes, observations.site[later], covariates[later] != covariates[earlier]
        )
        return Targets(
            observations.sites.positions[site],
            observations.sites.coordinates[site],
            self.time,
            np.where(changes[site], np.nan, covariates[self.nearest]),
            np.arange(len(self)),
        )


@dataclass(frozen=True, eq=False)
class Filled:
    """Readings and estimates, station by station in order of time.

    ``columns`` holds value, filled (0 or 1), and for the estimates stddev, lower_95 and upper_95.
    """

    observations: Observations
    site: np.ndarray
    time: np.ndarray
    columns: dict[str, np.ndarray]

    @property
    def stations(self) -> np.ndarray:
        return self.observations.sites.names[self.site]

    @property
    def coordinates(self) -> np.ndarray:
        return self.observations.sites.coordinates[self.site]

    def summary(self) -> str:
        """The outcome in plain words."""
        filled = self.columns["filled"] == 1
        if not filled.any():
            return "No gap was filled."
        stations = counted(len(set(self.stations[filled])), "station")
        return (
            f"Filled {counted(filled.sum(), 'value')} at {stations}, {100 * filled.mean():.3g} % "
            "of the rows. The standard deviation of a filled value is typically "
            f"{np.median(self.columns['stddev'][filled]):.3g}."
        )


def find_gaps(
    observations: Observations, period: Period, longest: Duration | None, feedback: Feedback
) -> Gaps:
    """The start of each step that holds no reading of a station, in gaps up to ``longest``.

    Before a station's first reading and after its last, a gap reaches to the end of the period.
    """
    if not len(observations.repeats) or observations.design.kind == DRIVES:
        raise ChronoKrigeError(
            "The readings are not series at fixed stations, so there are no gaps to fill; use "
            "interpolate for maps, or krigepoints for given places and times."
        )
    station = _stations(observations)[observations.site]
    order = np.argsort(station, kind="stable")
    series = np.split(order, np.flatnonzero(np.diff(station[order])) + 1)
    remedy = "give a longer STEP, or a START and END that are closer"
    require_within(len(series) * len(period), MAX_POINTS, "The table", "rows", remedy)
    clock, starts = observations.clock, period.times
    step = _steps(observations, period)
    width = clock.to_axis(period.ends) - starts
    nearest, times, lengths = [], [], []
    for rows in series:
        empty = np.setdiff1d(np.arange(len(period)), step[rows])
        time, own = starts[empty], observations.time[rows]
        after = np.searchsorted(own, time)
        since = np.append(starts[0] - width[0], own)[after]
        until = np.append(own, starts[-1] + width[-1])[after]
        nearest.append(rows[np.searchsorted((own[:-1] + own[1:]) / 2, time)])
        times.append(time)
        lengths.append(until - since - width[empty])
    short = np.concatenate(lengths) <= (clock.length(longest) if longest else np.inf) + SAME_TIME
    if not short.all():
        feedback.info(
            f"Left open {counted((~short).sum(), 'step')} in gaps longer than MAX_GAP, {longest}."
        )
    return Gaps(np.concatenate(nearest)[short], np.concatenate(times)[short])


def join(observations: Observations, period: Period, gaps: Gaps, estimates: Estimates) -> Filled:
    """The readings of the period, untouched, with an estimate for each gap that has one."""
    read = np.flatnonzero(_steps(observations, period) >= 0)
    names = ("estimate", "variance", "lower_95", "upper_95")
    value, variance, lower, upper = (estimates[n] if len(gaps) else np.empty(0) for n in names)
    known, blank = np.isfinite(value), np.full(len(read), np.nan)
    site = observations.site[np.append(read, gaps.nearest[known])]
    time = np.append(observations.time[read], gaps.time[known])
    columns = {
        "value": np.append(observations.value[read], value[known]),
        "filled": np.repeat([0, 1], [len(read), known.sum()]),
        "stddev": np.append(blank, np.sqrt(variance[known])),
        "lower_95": np.append(blank, lower[known]),
        "upper_95": np.append(blank, upper[known]),
    }
    order = np.lexsort((time, _stations(observations)[site]))
    columns = {name: column[order] for name, column in columns.items()}
    return Filled(observations, site[order], time[order], columns)


def _stations(observations: Observations) -> np.ndarray:
    """A number for each site, by name. A station that has moved keeps one series."""
    return np.unique(observations.sites.names.astype(str), return_inverse=True)[1]


def _steps(observations: Observations, period: Period) -> np.ndarray:
    """The step of the period that holds each observation, or -1."""
    instants = observations.clock.to_instants(observations.times)
    return period.bands_at(instants)[observations.time_index]
