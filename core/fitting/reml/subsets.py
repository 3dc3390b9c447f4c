"""Cuts the observations into the small subsets whose likelihoods are summed.

A regular network is cut into tables of some stations at some times. All tables of one set of
stations then have the same covariance matrix, but for their gaps. Other data are cut into
neighbours in space and time. The number of subsets is capped, so that a fit costs about the same
for any size of data.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...data.clusters import bisect
from ...data.observations import Observations
from .lags import Lags
from .parameters import Span


class Shape(NamedTuple):
    """The size of a table, and for how many sets of neighbouring stations tables are cut."""

    stations: int
    times: int
    clusters: int


_ONE_TIME, _FEW_TIMES, _LONG = Shape(80, 1, 4), Shape(40, 6, 3), Shape(30, 10, 3)
_VALUES = 20_000  # in all tables together
_TABLES = 400
_NEIGHBOURS = 90  # observations in a subset with a matrix of its own
_NEIGHBOURHOODS = 20
_VISITS = 500  # readings of stations that take turns, in two subsets
_LONG_SUBSETS = 36  # with a matrix of their own
_REACH = 1 / 3  # of the period, for the longest lag of a subset

Piece = tuple[np.ndarray, np.ndarray, np.ndarray]  # lags, pairs, members


@dataclass(frozen=True, eq=False)
class Layout:
    """Subsets that share one covariance matrix."""

    pairs: np.ndarray  # (size, size) index into the lags
    members: np.ndarray  # (subsets, size) index into the observations; −1 at a gap
    drift: np.ndarray  # (subsets, size, terms), orthonormal; a term that adds nothing is zero


@dataclass(frozen=True, eq=False)
class Subsets:
    lags: Lags
    layouts: tuple[Layout, ...]
    space: Span
    time: Span


def cut_subsets(observations: Observations, each_time_alone: bool = False) -> Subsets:
    """Subsets of neighbours, spread evenly over the region and the period."""
    longest = 10 * float(np.ptp(observations.time))  # a structure is then a straight line
    return _gather(observations, _short_pieces(observations, each_time_alone), longest)


def cut_long_subsets(observations: Observations) -> Subsets:
    """Subsets of a few readings of each station at widening gaps, which see long lags too."""
    # The subsets cannot tell a memory of over twice their reach from one that never ends.
    longest = 2 * _REACH * float(np.ptp(observations.time))
    if _is_dense_panel(observations) and observations.step:
        offsets = _widening(observations.slots[-1] + 1)
        return _gather(observations, _tables(observations, _LONG, offsets), longest)
    positions = observations.sites.positions[np.unique(observations.site)]
    parts = _clusters(positions, _NEIGHBOURS // _LONG.times, _LONG_SUBSETS)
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
    if len(parts) > 1:  # each of these holds few stations, and so shows little of the map
        pieces += _short_pieces(observations, observations.design.shares_times)
    return _gather(observations, pieces, longest)


def _short_pieces(observations: Observations, each_time_alone: bool) -> list[Piece]:
    if not _is_dense_panel(observations):
        return [_piece(observations, rows) for rows in _neighbours(observations, each_time_alone)]
    shape = _ONE_TIME if each_time_alone else _FEW_TIMES
    return _tables(observations, shape, np.arange(min(shape.times, len(observations.times))))


def _widening(count: int) -> np.ndarray:
    """Offsets such as 0, 1, 2, 4, 7, 13, 23, 40, 70, 122, across a third of ``count``."""
    reach, powers = int(_REACH * count), np.arange(_LONG.times - 2)
    if reach < _LONG.times:
        return np.arange(min(count, _LONG.times))
    ratio = optimize.brentq(lambda ratio: 1 + (ratio**powers).sum() - reach, 1, 100)
    return np.cumsum([0, 1, *np.round(ratio**powers)]).astype(int)


def _tables(observations: Observations, shape: Shape, offsets: np.ndarray) -> list[Piece]:
    """For each cluster of stations, their readings so many steps after evenly spread times."""
    step, sites, stations = observations.step, observations.sites, np.unique(observations.site)
    parts = _clusters(sites.positions[stations], shape.stations, shape.clusters)
    slot = observations.slots if step else observations.time_index
    firsts = np.unique(slot[slot <= slot[-1] - offsets[-1]])
    size = len(offsets) * sum(map(len, parts))
    slots = firsts[evenly(len(firsts), min(_TABLES, _VALUES // size)), None] + offsets
    # Every other table goes backwards, so that the end of the period has short lags too.
    slots[1::2] = slot[-1] - slots[1::2]
    times = offsets * step if step else observations.times[offsets]
    keys, pieces = slot * len(sites) + observations.site, []
    for cluster in (stations[part] for part in parts):
        wanted = (slots[:, :, None] * len(sites) + cluster).reshape(len(slots), -1)
        members = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        members[keys[members] != wanted] = -1
        pieces.append((*_lattice(sites.positions[cluster], times), members))
    return pieces


def _gather(observations: Observations, pieces: list[Piece], longest: float) -> Subsets:
    """``longest`` bounds the ranges in time."""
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
    space = _span(np.linalg.norm(stacked[:3], axis=0), 10 * extent)
    time = _span(np.abs(stacked[3]), longest)
    return Subsets(Lags(stacked), tuple(layouts), space, time)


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


def _span(lags: np.ndarray, longest: float) -> Span:
    """Ranges from below the short lags up to ``longest``."""
    lags = lags[lags > 0]
    short, usual = np.quantile(lags, [0.005, 0.5]).tolist() if len(lags) else (1.0, 1.0)
    return Span(short / 2, usual, min(max(longest, 2 * usual), 1000 * usual))


def _is_dense_panel(observations: Observations) -> bool:
    cells = observations.site_count * len(observations.times)
    regular = observations.step is not None or len(observations.times) <= 3
    return observations.design.shares_times and regular and len(observations) >= 0.5 * cells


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
