"""The part of a trend that each station has for itself: a level and a cycle in each segment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.observations import Observations
from .harmonics import Harmonics
from .moving_average import SeasonalIndices
from .segments import Segments

THIN = 0.1  # a level needs this share of the readings that the best-covered station has
SWEEPS = 20  # of backfitting two factors, which settles in a few unless the table is sparse


@dataclass(frozen=True, eq=False)
class StationTable:
    """``levels`` (stations, segments) and ``cycles`` (stations, segments, coefficients)."""

    segments: Segments
    shape: SeasonalIndices | Harmonics
    levels: np.ndarray
    cycles: np.ndarray

    def at(self, station: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Level plus cycle, for stations and times that broadcast against each other."""
        cell = station * len(self.segments) + self.segments.index(times)
        value = self.levels.ravel()[cell]
        for coefficient, weight in self.shape.terms(times):
            value += weight * self.cycles.ravel()[cell * len(self.shape) + coefficient]
        return value

    def series(self, times: np.ndarray) -> np.ndarray:
        """The values (times, stations) of every station."""
        return self.at(np.arange(len(self.levels)), times[:, None])

    def select(self, chosen: np.ndarray) -> StationTable:
        return replace(self, levels=self.levels[chosen], cycles=self.cycles[chosen])

    def as_rows(self) -> np.ndarray:
        """All numbers of a station in one row."""
        return np.hstack([self.levels, self.cycles.reshape(len(self.levels), -1)])

    def with_rows(self, rows: np.ndarray) -> StationTable:
        """The table of other places, from rows like those of `as_rows`."""
        levels, cycles = map(np.ascontiguousarray, np.split(rows, [len(self.segments)], axis=1))
        return replace(self, levels=levels, cycles=cycles.reshape(*levels.shape, len(self.shape)))


@dataclass(frozen=True, eq=False)
class DirectEstimates:
    """What each site's own readings say about each segment, before any gap is imputed."""

    segments: Segments
    shape: SeasonalIndices | Harmonics
    cycles: np.ndarray  # NaN where the readings give none
    counts: np.ndarray  # (sites, segments)
    totals: np.ndarray  # of the values
    design_sums: np.ndarray  # like cycles: each coefficient's weight, summed over the readings

    @property
    def has_cycle(self) -> np.ndarray:
        return ~np.isnan(self.cycles).any(axis=2)

    @property
    def has_level(self) -> np.ndarray:
        return self.counts > THIN * self.counts.max(axis=0)

    @property
    def is_pooled(self) -> bool:
        """Whether the trend under any reading depends on the values of another site."""
        no_cycle = ~self.has_cycle.any(axis=1, keepdims=True)
        no_level = ~self.has_level & (len(self.segments) > 1)
        return bool(((self.counts > 0) & (no_cycle | no_level)).any())

    def complete(self, donors: np.ndarray) -> StationTable:
        """A table without holes. Only the sites among ``donors`` fill those of other sites.

        The level is the mean of the readings less the cycle, so that residuals average zero.
        """
        cycles = self._complete_cycles(donors)
        sums = self.totals - np.einsum("sgk,sgk->sg", cycles, self.design_sums)
        own = sums / np.maximum(self.counts, 1)
        levels = np.where(self.has_level, own, _additive_levels(sums, self.counts, donors))
        return StationTable(self.segments, self.shape, levels, cycles)

    def _complete_cycles(self, donors: np.ndarray) -> np.ndarray:
        """A missing cycle is the site's own of the nearest segment, else the network's mean."""
        known = self.has_cycle
        cycles = np.take_along_axis(self.cycles, _nearest(known)[:, :, None], axis=1)
        sources = known.any(axis=1) & donors
        cycles[~known.any(axis=1)] = cycles[sources].mean(axis=0) if sources.any() else 0
        return cycles


def direct_estimates(
    observations: Observations,
    kept: np.ndarray,
    segments: Segments,
    shape: SeasonalIndices | Harmonics,
    cycles: np.ndarray,
) -> DirectEstimates:
    """Sum up the ``kept`` readings of each site and segment beside their ``cycles``."""
    times, when = observations.times, observations.time_index[kept]
    cell = observations.site[kept] * len(segments) + segments.index(times)[when]
    table = cycles.shape[:2]
    counts = np.bincount(cell, minlength=table[0] * table[1])
    totals = np.bincount(cell, observations.value[kept], len(counts))
    design_sums = np.zeros(cycles.size)
    for coefficient, weight in shape.terms(times):
        entry = cell * len(shape) + np.broadcast_to(coefficient, times.shape)[when]
        design_sums += np.bincount(entry, weight[when], cycles.size)
    sums = counts.reshape(table), totals.reshape(table), design_sums.reshape(cycles.shape)
    return DirectEstimates(segments, shape, cycles, *sums)


def _additive_levels(sums: np.ndarray, counts: np.ndarray, donors: np.ndarray) -> np.ndarray:
    """Each segment's level across the network, plus each site's usual departure from it."""
    donor_sums, donor_counts = sums[donors], counts[donors]
    per_site, per_segment = np.maximum(counts.sum(axis=1), 1), donor_counts.sum(axis=0)
    network = np.zeros(sums.shape[1])
    for _ in range(SWEEPS):
        departure = (donor_sums.sum(axis=1) - donor_counts @ network) / per_site[donors]
        network = (donor_sums.sum(axis=0) - departure @ donor_counts) / np.maximum(per_segment, 1)
    network = network[_nearest(per_segment[None] > 0)[0]]
    return ((sums.sum(axis=1) - counts @ network) / per_site)[:, None] + network


def _nearest(known: np.ndarray) -> np.ndarray:
    """For each entry, the nearest column in its row that is known; the earlier of two."""
    count = known.shape[1]
    columns = np.arange(count)
    before = np.maximum.accumulate(np.where(known, columns, -2 * count), axis=1)
    after = np.minimum.accumulate(np.where(known, columns, 3 * count)[:, ::-1], axis=1)[:, ::-1]
    return np.where(columns - before <= after - columns, before, after).clip(0, count - 1)
