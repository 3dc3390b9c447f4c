"""Clean readings, ready for statistics, and the places and times to estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .clock import SAME_TIME, Clock
from .design import Design, recognise_design
from .frame import SAME_PLACE, Frame
from .labels import Label


@dataclass(frozen=True)
class Covariate:
    """One column of drift: a number, or the 0/1 dummy for one category of a field or raster."""

    name: str
    category: str | None = None
    baseline: str | None = field(default=None, compare=False)  # the category without a dummy

    def __str__(self) -> str:
        return self.name if self.category is None else f"{self.name}={self.category}"


@dataclass(frozen=True, eq=False)
class Sites:
    """The distinct places of a data set, in an order that does not depend on the row order."""

    positions: np.ndarray  # (sites, 3), in the frame
    coordinates: np.ndarray  # (sites, 2), in the frame's CRS
    names: np.ndarray  # text
    groups: np.ndarray  # 0, 1, ...; sites that share a station id leave a jack-knife together

    def __len__(self) -> int:
        return len(self.positions)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The number of the site at each position, or −1."""
        distances, nearest = self._tree.query(positions, distance_upper_bound=2 * SAME_PLACE)
        return np.where(distances <= SAME_PLACE, nearest, -1)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.positions)


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite values, at most one for each site and time, sorted by time and then by site."""

    sites: Sites
    site: np.ndarray  # int64 index into sites
    time: np.ndarray  # on the clock's axis
    value: np.ndarray
    covariates: np.ndarray  # (observations, len(covariate_columns)); NaN where unknown
    row: np.ndarray  # the first input row, from 0, that gave each observation
    clock: Clock
    frame: Frame
    name: str = "value"
    covariate_columns: tuple[Covariate, ...] = ()
    mean: np.ndarray | None = None  # a known mean for each observation, for simple kriging
    # The detection limit of each censored reading, whose value is half of it; NaN for the others.
    limit: np.ndarray | None = None
    row_noun: str = "row"  # what the user's file counts: rows, lines or features
    row_numbers: np.ndarray | None = None  # of every input row in that count, if not 1, 2, ...
    on_track: bool = False  # logged along a track, whose stretches are the groups of the sites
    secondary: Secondary | None = None
    misdated: tuple[int, ...] = ()  # the input rows that were left out for their stray times
    unit: str | None = None  # of the values, as text

    def __len__(self) -> int:
        return len(self.value)

    @property
    def label(self) -> Label:
        return Label(self.name, self.unit)

    def with_unit(self, text: str) -> Label:
        """The label of something that is in the unit of the values."""
        return Label(text, self.unit)

    def quantity(self, number: str) -> str:
        return f"{number} {self.unit}" if self.unit else number

    def where(self, index: int) -> str:
        """The input row of an observation, as its user would look it up."""
        return self.name_row(int(self.row[index]))

    def name_row(self, row: int) -> str:
        return f"{self.row_noun} {row + 1 if self.row_numbers is None else self.row_numbers[row]}"

    @property
    def positions(self) -> np.ndarray:
        """The position of every observation."""
        return self.sites.positions[self.site]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The fields or rasters behind the covariate columns, each named once."""
        return tuple(dict.fromkeys(column.name for column in self.covariate_columns))

    @cached_property
    def site_count(self) -> int:
        """The number of sites that have an observation."""
        return int(np.count_nonzero(np.bincount(self.site)))

    @cached_property
    def times(self) -> np.ndarray:
        """The distinct times, ascending."""
        return np.unique(self.time)

    @cached_property
    def time_index(self) -> np.ndarray:
        """Each observation's place in `times`."""
        return np.searchsorted(self.times, self.time)

    @cached_property
    def step(self) -> float | None:
        """The spacing of a regular series, with or without gaps; None for irregular times."""
        gaps = np.diff(self.times)
        if not len(gaps) or self.design.is_staggered:
            return None
        step = float(np.round(gaps.min(), 9))
        if step <= 0 or np.median(gaps) > 2.5 * step:
            return None
        steps = (self.times - self.times[0]) / step
        return step if np.abs(steps - np.round(steps)).max() < 1e-3 else None

    @cached_property
    def interval(self) -> float:
        """The usual time from one reading to the next: at a station, or else anywhere."""
        gaps = np.diff(self.time[self.repeats] if self.design.is_staggered else self.times)
        return self.step or (float(np.median(gaps)) if gaps.size else 0.0)

    @cached_property
    def revisit_interval(self) -> float | None:
        """The usual time between two readings of a station; None for data without series."""
        if not self.design.has_series:
            return None
        return float(np.median(np.diff(self.time[self.repeats])))

    @cached_property
    def design(self) -> Design:
        """What kind of data these are. A subset is judged anew, but stays on its track."""
        return recognise_design(self.site_count, self.time_index, self.repeats, self.on_track)

    @property
    def slots(self) -> np.ndarray:
        """Each observation's number of steps since the first, in a regular series."""
        return np.round((self.time - self.time[0]) / (self.step or 1.0)).astype(int)

    @property
    def series(self) -> list[np.ndarray]:
        """The rows of each site that has any, in order of time."""
        order = np.argsort(self.site, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.site[order])) + 1)

    @property
    def visit_numbers(self) -> np.ndarray:
        """Each observation's place in the series of its site, from 0."""
        order, numbers = np.argsort(self.site, kind="stable"), np.empty(len(self), dtype=int)
        numbers[order] = np.arange(len(self)) - np.searchsorted(self.site[order], self.site[order])
        return numbers

    @cached_property
    def repeats(self) -> np.ndarray:
        """Rows of (earlier, later): each observation and the next one at its site."""
        order = np.argsort(self.site, kind="stable")
        return np.column_stack([order[:-1], order[1:]])[np.diff(self.site[order]) == 0]

    def select(self, chosen: np.ndarray) -> Observations:
        """The observations of a mask or an ascending index. Sites keep their numbers."""
        return replace(
            self,
            site=self.site[chosen],
            time=self.time[chosen],
            value=self.value[chosen],
            covariates=self.covariates[chosen],
            row=self.row[chosen],
            mean=None if self.mean is None else self.mean[chosen],
            limit=None if self.limit is None else self.limit[chosen],
        )

    def stretches(self, count: int, length: int) -> np.ndarray:
        """A mask of ``count`` runs of ``length`` times, spread evenly. They may overlap."""
        firsts = np.linspace(0, max(len(self.times) - length, 0), count).round().astype(int)
        return np.isin(self.time_index, firsts[:, None] + np.arange(length))

    def visits(self, total: int) -> np.ndarray | None:
        """For staggered stations, a mask of up to ``total`` readings: a few of each, spread
        over its series. None for other data, or if that is all or under two for each station."""
        each = total // self.site_count
        if not self.design.is_staggered or len(self) <= total or each < 2:
            return None
        mask = np.zeros(len(self), dtype=bool)
        for own in self.series:
            mask[own[((np.arange(each) + 0.5) * len(own) / each).astype(int)]] = True
        return mask

    def same_as(self, others: Observations) -> np.ndarray:
        """For each of some ``others``, the observation at its place and time, or −1."""
        site = self.sites.at(others.sites.positions)[others.site]
        time = np.searchsorted(self.times, others.time - SAME_TIME).clip(max=len(self.times) - 1)
        keys, wanted = self.time_index * len(self.sites) + self.site, time * len(self.sites) + site
        rows = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        is_now = np.abs(self.times[time] - others.time) <= SAME_TIME
        return np.where((site >= 0) & is_now & (keys[rows] == wanted), rows, -1)

    def with_covariates(self, chosen: Sequence[int] = ()) -> Observations:
        """The same readings with only some of the covariate columns; by default with none."""
        columns = tuple(self.covariate_columns[number] for number in chosen)
        return replace(self, covariates=self.covariates[:, list(chosen)], covariate_columns=columns)

    def with_values(self, value: np.ndarray) -> Observations:
        """The same places and times with other values, such as residuals."""
        return replace(self, value=value)


@dataclass(frozen=True, eq=False)
class Secondary:
    """The readings of a second variable, in the frame and on the clock of the first.

    ``kept`` holds what has been kriged from them, by the first variable's input ``rows``.
    """

    observations: Observations
    rows: int
    kept: dict[object, Any] = field(default_factory=dict, init=False)


@dataclass(frozen=True, eq=False)
class Targets:
    """Places and times to estimate, in the frame and on the clock of the observations."""

    positions: np.ndarray  # (targets, 3)
    coordinates: np.ndarray  # (targets, 2), in the frame's CRS
    time: np.ndarray
    covariates: np.ndarray  # (targets, covariate columns); NaN where unknown
    row: np.ndarray  # the input row, from 0, of each target
    mean: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.time)
