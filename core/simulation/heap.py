"""The nodes and observations as one heap of points, and the covariances among a few of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..model.covariance import WORK_ROWS, fill_covariances, off_station, pack
from ..model.model import Model
from ..runtime.jit import inner
from .nodes import Nodes

_PAIRS = 4096  # covariances evaluated at once


class Heap(NamedTuple):
    """Points are numbered with the nodes first and the observations after them.

    Where the model ``splits``, the two packed models are Cs and Ct, and ``k`` holds k1, k2, k3 and
    the noise. Otherwise the first holds between observations and the second for all other pairs.

    Nodes are free of the noise, which is added once all are drawn. Noisy nodes would hide from
    each other what they share, and a small neighbourhood would lose the long ranges.
    """

    positions: np.ndarray  # (places, 3)
    place: np.ndarray  # of each point
    time: np.ndarray
    drift: np.ndarray  # (points, terms); no terms for simple kriging
    precision: np.ndarray  # what is known of each term's coefficient, as 1 / variance
    nodes: int
    splits: bool
    k: np.ndarray
    first_model: np.ndarray
    second_model: np.ndarray


class Scratch(NamedTuple):
    """Working space for `fill_system`."""

    points: np.ndarray  # (4, members)
    lags: np.ndarray
    covariances: np.ndarray
    work: np.ndarray
    distinct: np.ndarray  # (2, members + 1): the distinct places, the distinct times, their number
    slots: np.ndarray  # (2, members): which of those each member has
    tables: np.ndarray  # (2, members, members): Cs and Ct among them


def pile_up(
    nodes: Nodes,
    observations: Observations | None,
    model: Model,
    drift: np.ndarray,
    precision: np.ndarray,
    filter_nugget: bool = False,
) -> Heap:
    positions, place, time = nodes.positions, nodes.place, nodes.time
    if observations is not None:
        site_place = nodes.place_of(observations.sites.positions)
        beyond = len(positions) + np.arange(len(site_place))
        site_place = np.where(site_place < 0, beyond, site_place).astype(np.int32)
        positions = np.concatenate([positions, observations.sites.positions])
        place = np.concatenate([place, site_place[observations.site]])
        time = np.concatenate([time, observations.time])
    repeats = nodes.is_lattice and (observations is None or observations.is_panel)
    splits = model.splits and repeats and not filter_nugget
    if splits:
        models = model.packed_marginals
    else:
        smooth = pack(model.terms)
        models = model.packed, off_station(smooth) if filter_nugget else smooth
    k = np.array([*model.k, white_noise(model)])
    positions, drift = np.ascontiguousarray(positions, float), np.ascontiguousarray(drift, float)
    return Heap(positions, place, time, drift, precision, len(nodes), splits, k, *models)


def white_noise(model: Model) -> float:
    """The variance that no two points share."""
    return model.noise + model.joint.nugget


def new_scratch(members: int) -> Scratch:
    pairs = _PAIRS + members
    return Scratch(
        np.zeros((4, members)),
        np.zeros((4, pairs)),
        np.zeros(pairs),
        np.zeros((WORK_ROWS, pairs)),
        np.zeros((2, members + 1)),
        np.zeros((2, members), dtype=np.uint64),
        np.zeros((2, members, members)),
    )


@inner
def fill_system(
    heap: Heap, members: np.ndarray, kept: int, size: int, matrix: np.ndarray, scratch: Scratch
) -> None:
    """The lower triangle of covariances from row ``kept`` on, and below it the drift terms.

    A model that splits needs only Cs among the system's few places and Ct among its few times.
    """
    points, lags, covariances, work, distinct, slots, tables = scratch
    for side in range(2):
        if heap.splits:
            start, stop = _list_distinct(heap, members, size, side, distinct, slots, points)
        else:
            start, stop = _list_members(heap, members, kept, size, side, points)
        while start < stop:
            end, pairs = _list_lags(points, start, stop, lags)
            model = heap.second_model if side else heap.first_model
            fill_covariances(model, lags, pairs, covariances, work)
            _store(covariances, start, end, tables[side] if heap.splits else matrix, heap.splits)
            start = end
    if heap.splits:
        _combine(heap.k, heap.nodes, members, kept, size, slots, tables, matrix)
    for term in range(heap.drift.shape[1]):
        for k in range(size):
            matrix[size + term, k] = heap.drift[members[k], term]


@inner
def _list_members(
    heap: Heap, members: np.ndarray, kept: int, size: int, side: int, points: np.ndarray
) -> tuple[int, int]:
    """Fill ``points``. Gives the new rows of the observations (side 0) or of the nodes (side 1)."""
    observed = 0
    for k in range(size):
        observed += members[k] >= heap.nodes
        for axis in range(3):
            points[axis, k] = heap.positions[heap.place[members[k]], axis]
        points[3, k] = heap.time[members[k]]
    return (max(kept, observed), size) if side else (kept, observed)


@inner
def _list_distinct(
    heap: Heap,
    members: np.ndarray,
    size: int,
    side: int,
    distinct: np.ndarray,
    slots: np.ndarray,
    points: np.ndarray,
) -> tuple[int, int]:
    """Fill ``points`` with the distinct places (side 0) or time lags (side 1) of a system.

    Gives the rows that are new: those that the last system began with too are still in the table.
    """
    count, kept, now = 0, int(distinct[side, -1]), heap.time[members[size - 1]]
    for k in range(size):
        point = np.uint64(members[k])
        label = heap.time[point] - now if side else float(heap.place[point])
        at = count
        for other in range(count):
            at = other if distinct[side, other] == label else at
        if at == count:
            kept = min(kept, at) if distinct[side, at] != label else kept
            distinct[side, at] = label
            for axis in range(3):
                points[axis, at] = heap.positions[heap.place[point], axis]
            points[3, at] = label
            count += 1
        slots[side, k] = at
    distinct[side, -1] = count
    return kept, count


@inner
def _list_lags(points: np.ndarray, start: int, stop: int, lags: np.ndarray) -> tuple[int, int]:
    """List as many rows of the lower triangle as fit. Gives the next row, and the pairs listed."""
    row, pairs = start, 0
    while row < stop and pairs <= _PAIRS:
        for k in range(row + 1):
            for axis in range(4):
                lags[axis, np.uint64(pairs + k)] = points[axis, k] - points[axis, row]
        row, pairs = row + 1, pairs + row + 1
    return row, pairs


@inner
def _store(covariances: np.ndarray, start: int, end: int, matrix: np.ndarray, mirror: bool) -> None:
    pairs = 0
    for row in range(start, end):
        for k in range(row + 1):
            matrix[row, k] = covariances[np.uint64(pairs + k)]
            if mirror:
                matrix[k, row] = matrix[row, k]
        pairs += row + 1


@inner
def _combine(
    factors: np.ndarray,
    nodes: int,
    members: np.ndarray,
    kept: int,
    size: int,
    slots: np.ndarray,
    tables: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """C = k1·Cs·Ct + k2·Cs + k3·Ct, and the noise of an observation with itself."""
    k1, k2, k3, noise = factors[0], factors[1], factors[2], factors[3]
    places, times = slots[0], slots[1]
    for row in range(kept, size):
        in_space, in_time, result = tables[0, places[row]], tables[1, times[row]], matrix[row]
        for k in range(row + 1):
            of_time = in_time[times[k]]
            result[k] = (k1 * of_time + k2) * in_space[places[k]] + k3 * of_time
        if members[row] >= nodes:
            for k in range(row + 1):
                result[k] += noise * (members[k] == members[row])
