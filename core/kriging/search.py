"""Finds each target's own neighbours, and describes them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..runtime.parallel import checkpoint
from .estimates import Holdout, Query
from .neighbourhood import Neighbourhood
from .tree import build_tree, find_neighbours

_TARGETS_AT_ONCE = 16_384
_ENTRIES_AT_ONCE = 2_000_000
_MORE_FOR_A_SPAN = 12


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The neighbours of a run of targets. Rows of ``found`` are padded with −1."""

    targets: slice
    found: np.ndarray  # (targets, width) observation indexes
    readings: np.ndarray  # how many each target has; 0 where it has too few stations
    stations: np.ndarray


class NeighbourSearch:
    """The tree of a data set, for one neighbourhood."""

    def __init__(self, observations: Observations, neighbourhood: Neighbourhood) -> None:
        self.observations, self.neighbourhood = observations, neighbourhood
        item = observations.site
        by_item = np.argsort(item, kind="stable")
        heads = np.flatnonzero(np.diff(item[by_item], prepend=-1))
        lengths = np.diff(heads, append=len(item))
        first, last = by_item[heads], by_item[heads + lengths - 1]
        positions, time = observations.sites.positions[observations.site[first]], observations.time
        space_per_time = neighbourhood.space_per_time or _splitting_anisotropy(
            positions, time, neighbourhood.window
        )
        order, leaves, boxes = build_tree(positions, time[first], time[last], space_per_time)
        self._tree = (leaves, boxes, np.column_stack([positions, time[first], time[last]])[order])
        self._indexes = by_item[spread(heads[order], lengths[order])]
        self._starts = np.append(0, np.cumsum(lengths[order]))
        self._times = time[self._indexes]
        self._longest = int(lengths.max())

    def around(self, query: Query) -> Iterator[Neighbours]:
        """The neighbours of targets that are listed one by one."""
        windows = self.neighbourhood.windows(
            self.observations.times, query.times, query.support.times
        )
        span = query.support.times
        middles = query.times + (span.min() + span.max()) / 2
        targets = np.column_stack([query.positions, middles, *windows])
        each = self._readings_each(float(np.ptp(span)))
        return self._find(targets, np.full(len(targets), -1), np.arange(len(self._indexes)), each)

    def without(self, holdout: Holdout) -> Iterator[Neighbours]:
        """The neighbours of observations that are held out."""
        observations, chosen = self.observations, holdout.chosen
        windows = self.neighbourhood.windows_without(observations.time, holdout.keys, chosen)
        positions = observations.sites.positions[observations.site[chosen]]
        targets = np.column_stack([positions, observations.time[chosen], *windows])
        keys, each = holdout.keys, self.neighbourhood.per_station
        return self._find(targets, keys[chosen], keys, each)

    def distances(self, neighbours: Neighbours, positions: np.ndarray) -> np.ndarray:
        """The ground distance to each neighbour; infinite in the padding."""
        sites = self.observations.site[neighbours.found]
        squares = np.zeros(sites.shape)
        for axis, origins in enumerate(positions[neighbours.targets].T):
            squares += (self.observations.sites.positions[:, axis][sites] - origins[:, None]) ** 2
        return np.where(neighbours.found >= 0, np.sqrt(squares), np.inf)

    def describe(self, neighbours: Neighbours, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The diagnostics that depend on the neighbourhood alone. Sites count from 1."""
        observations, found = self.observations, neighbours.found
        distances, used = self.distances(neighbours, positions), found >= 0
        nearest = (np.arange(len(found)), distances.argmin(axis=1))
        share = 1 / np.where(neighbours.readings > 0, neighbours.readings, np.nan)
        known = np.where(neighbours.readings > 0, 1.0, np.nan)
        fields = {
            "neighbours": neighbours.stations.astype(float),
            "nearest_station": (observations.site[found[nearest]] + 1) * known,
            "nearest_distance": distances[nearest] * known,
            "mean_distance": distances.sum(axis=1, where=used) * share,
        }
        for name, values in zip(observations.covariate_columns, observations.covariates.T):
            fields[f"mean_{name}"] = values[found].sum(axis=1, where=used) * share
        return fields

    def _readings_each(self, span: float) -> int:
        """A mean over a span of time also needs the readings that a station has within it."""
        each, observations = self.neighbourhood.per_station, self.observations
        if not (each > 1 and span):
            return each
        interval = np.median(np.diff(observations.time[observations.repeats]))
        return each + min(round(span / interval), _MORE_FOR_A_SPAN)

    def _find(
        self, targets: np.ndarray, excluded: np.ndarray, keys: np.ndarray, each: int
    ) -> Iterator[Neighbours]:
        rules, items = self.neighbourhood, len(self._starts) - 1
        most = min(rules.stations or items, 4 * rules.per_sector or items, items)
        counts_at_most = (most, min(rules.per_sector, most), each)
        limits = (*counts_at_most, float(rules.radius), float(rules.space_per_time))
        readings = self._starts, self._times, keys[self._indexes].astype(np.int64), self._indexes
        width = self._widest(targets[:, 4:], most, each)
        step = max(1, min(_TARGETS_AT_ONCE, _ENTRIES_AT_ONCE // width))
        for start in range(0, len(targets), step):
            checkpoint()
            run = slice(start, start + step)
            found = np.full((len(targets[run]), width), -1)
            counts = np.empty((len(found), 2), dtype=np.int64)
            skipped = excluded[run].astype(np.int64)
            if rules.is_global and not each:
                self._take_windows(targets[run, 4:], keys, skipped, found, counts)
            else:
                find_neighbours(self._tree, readings, limits, targets[run], skipped, found, counts)
            too_few = counts[:, 1] < rules.least
            found[too_few], counts[too_few, 0] = -1, 0
            found = np.ascontiguousarray(found[:, : max(1, counts[:, 0].max())])
            yield Neighbours(run, found, counts[:, 0].copy(), counts[:, 1].copy())

    def _take_windows(
        self,
        windows: np.ndarray,
        keys: np.ndarray,
        excluded: np.ndarray,
        found: np.ndarray,
        counts: np.ndarray,
    ) -> None:
        """`find_neighbours` where every reading of a window is taken, which needs no tree."""
        time = self.observations.time
        first = np.searchsorted(time, windows[:, :1])
        rows = first + np.arange(found.shape[1])
        taken = rows < np.searchsorted(time, windows[:, 1:], "right")
        taken &= keys.take(rows, mode="clip") != excluded[:, None]
        counts[:, 0] = taken.sum(axis=1)
        found[np.arange(found.shape[1]) < counts[:, :1]] = rows[taken]
        sites = np.sort(np.append(self.observations.site, -1)[found], axis=1)
        counts[:, 1] = np.count_nonzero(np.diff(sites, prepend=-1), axis=1)

    def _widest(self, windows: np.ndarray, items: int, each: int) -> int:
        """A bound on the readings in any one neighbourhood."""
        if self._longest == 1 or each:
            return items * min(self._longest, each or 1)
        readings = np.diff(np.searchsorted(self.observations.time, windows)).max(initial=1)
        times = np.diff(np.searchsorted(self.observations.times, windows)).max(initial=1)
        return int(min(readings, items * min(times, self._longest)))


def spread(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges from each start, one after another."""
    ends = np.cumsum(lengths)
    return np.arange(lengths.sum()) + np.repeat(starts - (ends - lengths), lengths)


def _splitting_anisotropy(positions: np.ndarray, time: np.ndarray, window: float) -> float:
    """Metres per unit of time that make a leaf about one window long."""
    span = float(np.ptp(time))
    if not span or math.isinf(window):
        return 0.0
    window = max(2 * window, span / len(time))
    spacing = np.ptp(positions, axis=0).max() / math.sqrt(max(len(positions) * window / span, 1))
    return float(spacing / window)
