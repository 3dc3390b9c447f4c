"""The nodes and observations as one heap of points, and the covariances among a few of them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..jit import kernel
from ..model.covariance import WORK_ROWS, fill_covariances, off_station, pack
from ..model.model import Model
from ..model.structures import Marginal
from ..observations import Observations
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
    slot: np.ndarray  # (2, members): which of those each member has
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
        none = Marginal()
        models = pack(none, model.space, none, (0, 1, 0)), pack(model.time, none, none, (0, 0, 1))
    else:
        joint, speed = replace(model.joint, nugget=0.0), model.space_per_time or 0.0
        smooth = pack(model.time, model.space, joint, model.k, speed, model.interaction)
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


@kernel
def fill_system(
    heap: Heap, members: np.ndarray, kept: int, size: int, matrix: np.ndarray, scratch: Scratch
) -> None:
    """The lower triangle of covariances from row ``kept`` on, and below it the drift terms."""
    points, slot, tables = scratch.points, scratch.slot, scratch.tables
    for term in range(heap.drift.shape[1]):
        for k in range(size):
            matrix[size + term, k] = heap.drift[members[k], term]
    if not heap.splits:
        observed = 0
        for k in range(size):
            observed += members[k] >= heap.nodes
            for axis in range(3):
                points[axis, k] = heap.positions[heap.place[members[k]], axis]
            points[3, k] = heap.time[members[k]]
        _fill_rows(heap.first_model, kept, observed, matrix, scratch)
        _fill_rows(heap.second_model, max(kept, observed), size, matrix, scratch)
        return
    for side in range(2):
        _fill_table(heap, members, size, side, scratch)
    k1, k2, k3, noise = heap.k[0], heap.k[1], heap.k[2], heap.k[3]
    places, times = slot[0], slot[1]
    for row in range(kept, size):
        in_space, in_time, result = tables[0, places[row]], tables[1, times[row]], matrix[row]
        for k in range(row + 1):
            of_time = in_time[times[k]]
            result[k] = (k1 * of_time + k2) * in_space[places[k]] + k3 * of_time
        if members[row] >= heap.nodes:
            for k in range(row + 1):
                result[k] += noise * (members[k] == members[row])


@kernel
def _fill_table(heap: Heap, members: np.ndarray, size: int, side: int, scratch: Scratch) -> None:
    """Cs among the few places of a system (side 0), or Ct among its few time lags (side 1).

    Those that the last system began with too keep their rows.
    """
    distinct, slot, table = scratch.distinct[side], scratch.slot[side], scratch.tables[side]
    count, kept, now = 0, int(distinct[-1]), heap.time[members[size - 1]]
    for k in range(size):
        point = np.uint64(members[k])
        label = heap.time[point] - now if side else float(heap.place[point])
        at = 0
        while at < count and distinct[at] != label:
            at += 1
        if at == count:
            kept = min(kept, at) if distinct[at] != label else kept
            distinct[at] = label
            for axis in range(3):
                scratch.points[axis, at] = heap.positions[heap.place[point], axis]
            scratch.points[3, at] = label
            count += 1
        slot[k] = at
    distinct[-1] = count
    _fill_rows(heap.second_model if side else heap.first_model, kept, count, table, scratch)
    for row in range(kept, count):
        for k in range(row):
            table[k, row] = table[row, k]


@kernel
def _fill_rows(
    model: np.ndarray, start: int, stop: int, matrix: np.ndarray, scratch: Scratch
) -> None:
    """Rows of the lower triangle of covariances among the scratch space's points."""
    points, lags, covariances = scratch.points, scratch.lags, scratch.covariances
    filled = 0
    for row in range(start, stop):
        for axis in range(4):
            origin = points[axis, row]
            for k in range(row + 1):
                lags[axis, np.uint64(filled + k)] = points[axis, k] - origin
        filled += row + 1
        if row == stop - 1 or filled > _PAIRS:
            fill_covariances(model, lags, filled, covariances, scratch.work)
            filled = 0
            for done in range(start, row + 1):
                for k in range(done + 1):
                    matrix[done, k] = covariances[np.uint64(filled + k)]
                filled += done + 1
            start = row + 1
