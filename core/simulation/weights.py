"""The kriging weights of nodes that each have their own neighbours.

Weights depend on places and times alone. They can therefore be found on many threads at once,
ahead of the draws, and can serve many realisations.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..data.clock import SAME_TIME
from ..data.observations import Observations
from ..kriging.algebra import COLLINEAR, RIDGE, backward, cholesky, forward, whiten
from ..model.covariance import WORK_ROWS, fill_covariances
from ..model.model import Model
from ..model.packing import off_station, pack
from ..runtime.jit import inner, kernel
from ..runtime.parallel import checkpoint
from .drift import PriorDrift
from .nodes import Nodes

_OPERATIONS = 2e8  # a tenth of a second between two checks for cancellation
_REMEMBERED = 4096  # slots of the hash tables, about one for each node at once; a power of two
_WEIGHTS = 500_000  # held at once by one thread, in a few megabytes
_PAIRS = 1024  # covariances evaluated at once: long loops that still fit the cache


class Points(NamedTuple):
    """The nodes and after them the observations, as the compiled code takes them."""

    places: np.ndarray  # rows of east, north, up, 0 and the factor on the nuggets
    place: np.ndarray  # of each point
    time: np.ndarray
    drift: np.ndarray  # (points, terms); no terms for simple kriging
    precision: np.ndarray  # what is known of each term's coefficient, as 1 / variance
    nodes: int
    among_data: np.ndarray  # the packed model
    with_nodes: np.ndarray  # the same without the white noise
    ridge: float  # keeps a system regular in which some neighbours determine another


def number_points(
    nodes: Nodes,
    observations: Observations | None,
    model: Model,
    drift: PriorDrift,
    *,
    filter_nugget: bool,
) -> Points:
    """A station that lies on one of the nodes' places shares that place."""
    positions, place, time = nodes.positions, nodes.place, nodes.time
    factors = np.ones(len(positions))
    if observations is not None:
        site_place = nodes.place_of(observations.sites.positions)
        beyond = len(positions) + np.arange(len(site_place))
        site_place = np.where(site_place < 0, beyond, site_place).astype(np.int32)
        positions = np.concatenate([positions, observations.sites.positions])
        place = np.concatenate([place, site_place[observations.site]])
        time = np.concatenate([time, observations.time])
        factors = np.ones(len(positions))
        factors[site_place] = model.noise_factors(observations)
    signal = pack(model.terms)
    return Points(
        places=np.column_stack([positions, np.zeros(len(positions)), factors]),
        place=place,
        time=time,
        drift=np.ascontiguousarray(drift.terms),
        precision=drift.precision,
        nodes=len(nodes),
        among_data=model.packed,
        with_nodes=off_station(signal) if filter_nugget else signal,
        ridge=RIDGE * model.sill,
    )


def nodes_at_once(neighbours: int) -> int:
    """How many nodes with so many neighbours to give `find_weights`."""
    return min(_REMEMBERED, _WEIGHTS // neighbours)


def find_weights(
    points: Points, nodes: np.ndarray, observations: np.ndarray, earlier: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The neighbours, their weights and the kriging standard deviation of each node.

    The rows of ``observations`` and of ``earlier`` nodes may have repeats and -1 anywhere.
    """
    offered = np.hstack([np.where(observations < 0, -1, observations + points.nodes), earlier])
    neighbours = np.full((len(nodes), offered.shape[1] + 1), -1)
    same, counts = np.empty((2, len(nodes)), dtype=np.int64)
    _list_systems(points, nodes, offered, neighbours, counts, same, np.full((2, _REMEMBERED), -1))
    size, terms = int(counts.max()), len(points.precision)
    weights, variance = np.zeros((len(nodes), size)), np.empty(len(nodes))
    systems = np.zeros((size + 1 + terms, size + 1)), np.eye(terms), np.eye(terms)
    scratch = tuple(np.zeros((rows, _PAIRS + size + 1)) for rows in (5, 5, 1, WORK_ROWS))
    distinct = np.flatnonzero(same == np.arange(len(nodes)))
    for steps in np.array_split(distinct, math.ceil(len(distinct) * size**3 / 6 / _OPERATIONS) + 1):
        checkpoint()
        if not _solve(points, steps, neighbours, counts, *systems, scratch, weights, variance):
            raise np.linalg.LinAlgError
    neighbours[np.arange(len(nodes)), counts] = -1
    return neighbours, weights[same], np.sqrt(np.maximum(variance[same], 0))


@kernel
def _list_systems(
    points: Points,
    nodes: np.ndarray,
    offered: np.ndarray,
    members: np.ndarray,
    counts: np.ndarray,
    same: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Fill each step's row with its ``counts`` distinct neighbours, and then the node itself.

    ``same`` gets the first step with the same system: the same places at the same time lags.
    """
    place, time, drift = points.place, points.time, points.drift
    for step in range(len(nodes)):
        node, count = nodes[step], 0
        key = np.int64(place[node])
        for point in offered[step]:
            mark, slot = point * len(nodes) + step, point & (_REMEMBERED - 1)
            if point >= 0 and tables[0, slot] != mark:
                tables[0, slot], members[step, count] = mark, point
                lag = np.int64((time[point] - time[node]) * 1009 + 0.37)  # any hash would do
                key = (key * 31 + place[point] * 7 + lag) & 0xFFFFFFFF
                count += 1
        members[step, count], counts[step] = node, count
        slot = (key ^ key >> 12) & (_REMEMBERED - 1)
        first = tables[1, slot]
        equal, k = first >= 0 and counts[first] == count, 0
        while equal and k <= count:
            ours, theirs = members[step, k], members[first, k]
            shift = time[ours] - time[node] - (time[theirs] - time[nodes[first]])
            equal = place[ours] == place[theirs] and abs(shift) < SAME_TIME / 10
            equal &= (ours < points.nodes) == (theirs < points.nodes)
            for term in range(drift.shape[1]):
                equal &= drift[ours, term] == drift[theirs, term]
            k += 1
        same[step] = tables[1, slot] = first if equal else step


@kernel
def _solve(
    points: Points,
    steps: np.ndarray,
    members: np.ndarray,
    counts: np.ndarray,
    matrix: np.ndarray,
    gram: np.ndarray,
    whitener: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    weights: np.ndarray,
    variance: np.ndarray,
) -> bool:
    """Whether all systems are positive definite.

    ``matrix`` has a row for each neighbour, for the node and for each drift term.
    """
    terms, last = len(points.precision), -1
    for step in steps:
        count, kept = counts[step], 0
        # Where nodes use much the same data, the last factor needs only a few more rows.
        while last >= 0 and kept < min(count, counts[last]):
            if members[last, kept] != members[step, kept]:
                break
            kept += 1
        kept, last = kept if 6 * kept > 5 * count else 0, step
        _fill_system(points, members[step], kept, count + 1, matrix, scratch)
        if not (kept or cholesky(matrix, count)):
            return False
        for row in range(kept or count, count + 1 + terms):
            size = min(row, count)
            forward(matrix, size, matrix[row])
            if row <= count:
                rest = matrix[row, row] - _dot(matrix[row], matrix[row], size)
                matrix[row, row] = math.sqrt(max(rest, points.ridge)) if row < count else rest
        # The drift, with the prior precision of its coefficients.
        node, drift, variance[step] = matrix[count], matrix[count + 1 :], matrix[count, count]
        for i in range(terms):
            drift[i, count] -= _dot(drift[i], node, count)
            for j in range(terms):
                gram[i, j] = _dot(drift[i], drift[j], count) + points.precision[i] * (i == j)
        whiten(gram, whitener, COLLINEAR)
        for i in range(terms):
            error = 0.0
            for j in range(terms):
                error += whitener[i, j] * drift[j, count]
            variance[step] += error**2
            for j in range(terms):
                for k in range(count):
                    node[k] += error * whitener[i, j] * drift[j, k]
        backward(matrix, count, node)
        for k in range(count):
            weights[step, k] = node[k]
    return True


@inner
def _dot(first: np.ndarray, second: np.ndarray, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += first[k] * second[k]
    return total


@inner
def _fill_system(
    points: Points,
    members: np.ndarray,
    row: int,
    size: int,
    matrix: np.ndarray,
    scratch: tuple[np.ndarray, ...],
) -> None:
    """The lower triangle of covariances from ``row`` on, and below it the drift terms."""
    axes, lags, covariances, work = scratch
    for k in range(size):
        for axis in range(5):
            axes[axis, k] = points.places[points.place[members[k]], axis]
        axes[3, k] = points.time[members[k]]
        for term in range(points.drift.shape[1]):
            matrix[size + term, k] = points.drift[members[k], term]
    while row < size:
        first, pairs, is_node = row, 0, members[row] < points.nodes
        while row < size and pairs <= _PAIRS and (members[row] < points.nodes) == is_node:
            for axis in range(5):
                origin = axes[axis, row] if axis < 4 else 0.0
                for k in range(row + 1):
                    lags[axis, np.uint64(pairs + k)] = axes[axis, k] - origin
            row, pairs = row + 1, pairs + row + 1
        model = points.with_nodes if is_node else points.among_data
        fill_covariances(model, lags, pairs, covariances[0], work)
        pairs = 0
        for done in range(first, row):
            for k in range(done + 1):
                matrix[done, k] = covariances[0, np.uint64(pairs + k)]
            matrix[done, done] += points.ridge * (done < size - 1)
            pairs += done + 1
