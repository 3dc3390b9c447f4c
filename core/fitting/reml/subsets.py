"""Cuts the observations into the small subsets whose likelihoods are summed.

Station data are cut into runs of a few times. All runs of one set of stations then have the same
covariance matrix, but for their gaps. Other data are cut into neighbours in space and time.
The number of subsets is capped, so that a fit costs about the same for any size of data.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from ...data.clusters import bisect
from ...data.observations import Observations
from .parameters import Span

_MATRIX_SIZE = 240  # stations × times in the shared matrices, where three times allow it
_LONGEST_RUN = 7
_WHOLE_NETWORK = 80  # stations; a larger network is cut into clusters
_CLUSTER_STATIONS = 60
_CLUSTERS = 4
_VALUES = 20_000  # in all shared subsets together
_RUNS = 400
_NEIGHBOURS = 90  # observations in a subset with a matrix of its own
_NEIGHBOURHOODS = 20
_VISITS = 500  # readings of stations that take turns, in two subsets
# For long lags: times in a subset, stations in a shared matrix, such matrices, and subsets with a
# matrix of their own. A fit then takes under a second.
_LONG_TIMES, _LONG_STATIONS, _LONG_CLUSTERS, _LONG_SUBSETS = 8, 30, 3, 36


@dataclass(frozen=True, eq=False)
class Layout:
    """Subsets that share one covariance matrix."""

    pairs: np.ndarray  # (size, size) index into the lags
    members: np.ndarray  # (subsets, size) index into the observations; −1 at a gap
    drift: np.ndarray  # (subsets, size, terms), orthonormal; a term that adds nothing is zero


@dataclass(frozen=True, eq=False)
class Subsets:
    lags: np.ndarray  # (4, lags): east, north and up in metres, and time
    layouts: tuple[Layout, ...]
    space: Span
    time: Span

    @cached_property
    def zero_lags(self) -> np.ndarray:
        return np.flatnonzero(~self.lags.any(axis=0))


def cut_subsets(observations: Observations, each_time_alone: bool = False) -> Subsets:
    """Subsets spread evenly over the region and the period. Each has its own mean and drift."""
    if _is_dense_panel(observations):
        pieces = _station_runs(observations, each_time_alone)
    else:
        pieces = [_piece(observations, rows) for rows in _neighbours(observations, each_time_alone)]
    return _gather(observations, pieces)


def cut_long_subsets(observations: Observations) -> Subsets:
    """Subsets of a few times at widening gaps, which see long lags at the price of short runs."""
    stations = np.unique(observations.site)
    positions = observations.sites.positions[stations]
    if _is_dense_panel(observations) and observations.step:
        parts = _clusters(positions, _LONG_STATIONS, _LONG_CLUSTERS)
        return _gather(observations, _long_runs(observations, [stations[p] for p in parts]))
    parts = _clusters(positions, _NEIGHBOURS // _LONG_TIMES, _LONG_SUBSETS)
    series = observations.series
    origins = observations.time[evenly(len(observations), _LONG_SUBSETS)]
    pieces = []
    for number, origin in enumerate(origins):
        rows = []
        for own in (series[station] for station in parts[number % len(parts)]):
            offsets = _widening(len(own)) * (-1 if 2 * number > len(origins) else 1)
            places = np.searchsorted(observations.time[own], origin) + offsets
            places -= min(places.min(), 0) + max(places.max() + 1 - len(own), 0)
            rows.append(own[places])
        pieces.append(_piece(observations, np.concatenate(rows)))
    return _gather(observations, pieces)


def _widening(count: int) -> np.ndarray:
    """Offsets such as 0, 1, 2, 4, 9, 21, 50, 121, which reach across a third of ``count``."""
    reach, powers = count // 3, np.arange(_LONG_TIMES - 2)
    if reach < _LONG_TIMES:
        return np.arange(min(count, _LONG_TIMES))
    ratio = optimize.brentq(lambda ratio: 1 + (ratio**powers).sum() - reach, 1, 100)
    return np.cumsum([0, 1, *np.round(ratio**powers)]).astype(int)


def _long_runs(observations: Observations, clusters: list[np.ndarray]) -> list[Piece]:
    step = observations.step or 1.0
    slot = observations.slots
    offsets, stations = _widening(slot[-1] + 1), sum(map(len, clusters))
    firsts = np.unique(slot[slot <= slot[-1] - offsets[-1]])
    firsts = firsts[evenly(len(firsts), min(_RUNS, _VALUES // (len(offsets) * stations)))]
    slots = firsts[:, None] + offsets
    # Every other run goes backwards, so that the end of the period has short lags too.
    slots[1::2] = slot[-1] - slots[1::2]
    keys, pieces = slot * len(observations.sites) + observations.site, []
    for cluster in clusters:
        wanted = (slots[:, :, None] * len(observations.sites) + cluster).reshape(len(slots), -1)
        members = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        members[keys[members] != wanted] = -1
        pieces.append((*_lattice(observations.sites.positions[cluster], offsets * step), members))
    return pieces


def _gather(observations: Observations, pieces: list[Piece]) -> Subsets:
    lags, layouts, offset = [np.empty((0, 4))], [], 0
    for piece_lags, pairs, members in pieces:
        drift = _drift(observations, members)
        informative = (members >= 0).sum(axis=1) > drift.any(axis=1).sum(axis=1)
        if informative.any():
            layouts.append(Layout(pairs + offset, members[informative], drift[informative]))
            lags.append(piece_lags)
            offset += len(piece_lags)
    stacked = np.concatenate(lags).T.copy()
    extent = float(np.linalg.norm(np.ptp(observations.positions, axis=0)))
    space = _span(np.linalg.norm(stacked[:3], axis=0), extent)
    time = _span(np.abs(stacked[3]), float(np.ptp(observations.time)))
    return Subsets(stacked, tuple(layouts), space, time)


def has_simultaneous_readings(observations: Observations) -> bool:
    """Whether the usual observation has enough others at its own time to krige from."""
    return bool(np.median(np.bincount(observations.time_index)[observations.time_index]) >= 3)


def evenly(count: int, most: int) -> np.ndarray:
    """At most ``most`` of 0 … count − 1, spread evenly but in step with no cycle."""
    if count <= most:
        return np.arange(count)
    edges = np.linspace(0, count, most + 1).astype(int)
    golden = np.arange(1, most + 1) * 0.618_033_988_75 % 1
    return edges[:-1] + (golden * np.diff(edges)).astype(int)


def _span(lags: np.ndarray, extent: float) -> Span:
    """Ranges from below the short lags to where a structure is a straight line across the data."""
    lags = lags[lags > 0]
    short, usual = np.quantile(lags, [0.005, 0.5]).tolist() if len(lags) else (1.0, 1.0)
    return Span(short / 2, usual, min(10 * max(extent, usual), 1000 * usual))


def _is_dense_panel(observations: Observations) -> bool:
    cells = observations.site_count * len(observations.times)
    regular = observations.step is not None or len(observations.times) <= 3
    return observations.design.shares_times and regular and len(observations) >= 0.5 * cells


Piece = tuple[np.ndarray, np.ndarray, np.ndarray]  # lags, pairs, members


def _station_runs(observations: Observations, each_time_alone: bool) -> list[Piece]:
    times, positions = observations.times, observations.sites.positions
    stations = np.unique(observations.site)
    clusters = [stations]
    if len(stations) > _WHOLE_NETWORK:
        parts = _clusters(positions[stations], _CLUSTER_STATIONS, _CLUSTERS)
        clusters = [stations[part] for part in parts]
    step, size = observations.step, max(map(len, clusters))
    slots = np.round((times - times[0]) / step).astype(int) if step else np.arange(len(times))
    length = min(
        int(np.clip(_MATRIX_SIZE // (size * len(clusters)), 3, _LONGEST_RUN)), slots[-1] + 1
    )
    length = 1 if each_time_alone else length
    offsets = np.arange(length) * step if step else times[:length]
    run, place = np.divmod(slots[observations.time_index], length)
    runs = np.unique(run)
    runs = runs[evenly(len(runs), min(_RUNS, _VALUES // (length * size * len(clusters))))]
    pieces = []
    for cluster in clusters:
        rows = np.flatnonzero(np.isin(run, runs) & np.isin(observations.site, cluster))
        present, station = np.unique(observations.site[rows], return_inverse=True)
        if len(present):
            members = np.full((len(runs), length, len(present)), -1)
            members[np.searchsorted(runs, run[rows]), place[rows], station] = rows
            pieces.append((*_lattice(positions[present], offsets), members.reshape(len(runs), -1)))
    return pieces


def _lattice(positions: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct lags among stations × times, and each pair's place among them."""
    first, second, space_pairs = _distinct_pairs(len(positions))
    delays, time_pairs = np.unique(np.abs(times[:, None] - times).round(9), return_inverse=True)
    apart = np.tile(positions[first] - positions[second], (len(delays), 1))
    lags = np.column_stack([apart, np.repeat(delays, len(first))])
    pairs = time_pairs.reshape(len(times), 1, len(times), 1) * len(first) + space_pairs[:, None]
    return lags, pairs.reshape(len(times) * len(positions), -1)


def _distinct_pairs(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first, second = np.triu_indices(count)
    pairs = np.empty((count, count), dtype=np.intp)
    pairs[first, second] = pairs[second, first] = np.arange(len(first))
    return first, second, pairs


def _piece(observations: Observations, rows: np.ndarray) -> Piece:
    positions = observations.sites.positions[observations.site[rows]]
    points = np.column_stack([positions, observations.time[rows]])
    first, second, pairs = _distinct_pairs(len(rows))
    return points[first] - points[second], pairs, rows[None]


def _neighbours(observations: Observations, each_time_alone: bool) -> list[np.ndarray]:
    """The rows of each subset, for data that fill no lattice of stations and times."""
    positions, count = observations.positions, len(observations.times)
    visits = None if each_time_alone else observations.visits(_VISITS)
    if visits is not None and observations.site_count > _NEIGHBOURS / 2:
        # Near in space and time would be a few wells many times, which shows little of the map.
        rows = np.flatnonzero(visits)
        return [rows[part] for part in bisect(positions[rows], _VISITS // 2)]
    by_time = each_time_alone or observations.design.shares_times
    if not (by_time or has_simultaneous_readings(observations)):
        extent = np.ptp(positions, axis=0).max() / (np.ptp(observations.time) or 1.0)
        points = np.column_stack([positions, observations.time * extent])
        return _clusters(points, _NEIGHBOURS, _NEIGHBOURHOODS)
    length = 1 if each_time_alone else max(3, _NEIGHBOURS * count // len(observations))
    run = observations.time_index // length
    runs = evenly(run[-1] + 1, _NEIGHBOURHOODS)
    subsets = []
    for number in runs:
        rows = np.flatnonzero(run == number)
        clusters = _clusters(positions[rows], _NEIGHBOURS, _NEIGHBOURHOODS // len(runs))
        subsets += [rows[cluster] for cluster in clusters]
    return subsets


def _clusters(points: np.ndarray, size: int, most: int) -> list[np.ndarray]:
    """At most ``most`` sets of neighbouring points.

    Where these cannot hold all points, a third of them are cut from a thinned copy of the data,
    so that the long lags are seen as well as the short.
    """
    leaves = [np.sort(rows) for rows in bisect(points, size)]
    if len(leaves) <= most:
        return leaves
    wide = most // 3
    thinned = np.random.default_rng(0).permutation(len(points))[: wide * size]
    near = [leaves[i] for i in evenly(len(leaves), most - wide)]
    return near + ([np.sort(rows) for rows in bisect(points, size, thinned)] if wide else [])


def _drift(observations: Observations, members: np.ndarray) -> np.ndarray:
    covariates = observations.covariates[members[members >= 0]]
    design = np.zeros((*members.shape, 1 + covariates.shape[1]))
    if len(covariates):
        spread = np.ptp(covariates, axis=0)
        scaled = (covariates - covariates[0]) / np.where(spread > 0, spread, 1.0)
        design[members >= 0] = np.column_stack([np.ones(len(scaled)), scaled])
    basis, strength, _ = np.linalg.svd(design, full_matrices=False)
    return basis * (strength > 1e-7)[:, None] * (members >= 0)[..., None]
