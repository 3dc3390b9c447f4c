"""The kriging weights of nodes.

Weights depend on places and times alone. They can therefore be found on many threads at once,
ahead of the draws, and can serve many realisations.
"""

from __future__ import annotations

import math

import numpy as np

from ..data.clock import SAME_TIME
from ..runtime.jit import inner, kernel
from ..runtime.parallel import checkpoint
from .heap import Heap, Scratch, fill_system, new_scratch

_REDUNDANT = 1e-7  # a neighbour with less than this share of its variance unexplained is left out
_OPERATIONS = 2e8  # between two checks for cancellation
_REMEMBERED = 4096  # systems kept for reuse; a power of two


def find_weights(
    heap: Heap, nodes: np.ndarray, observations: np.ndarray, earlier: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The neighbours, their weights and the kriging standard deviation of each node.

    The rows of ``observations`` and of ``earlier`` nodes may have repeats and -1 anywhere.
    """
    twin, counts = np.empty((2, len(nodes)), dtype=np.int64)
    neighbours = np.full((len(nodes), observations.shape[1] + earlier.shape[1] + 1), -1, np.int32)
    _gather(observations, earlier, heap.nodes, neighbours, counts, np.full(_REMEMBERED, -1))
    size = int(counts.max())
    _find_twins(
        heap.place, heap.time, heap.drift, nodes, neighbours, counts, twin, np.full(_REMEMBERED, -1)
    )
    weights, variance = np.zeros((len(nodes), size)), np.empty(len(nodes))
    rows = size + 1 + heap.drift.shape[1]
    factor, inverse, members = np.zeros((rows, rows)), np.zeros(rows), np.full(rows, -1)
    work = (factor, inverse, members, new_scratch(size + 1))
    stride = math.ceil(_OPERATIONS / (rows**3 / 6))
    for start in range(0, len(nodes), stride):
        checkpoint()
        steps = (start, min(start + stride, len(nodes)))
        _solve(heap, nodes, neighbours, counts, twin, steps, *work, weights, variance)
    return neighbours, weights, np.sqrt(np.maximum(variance, 0))


@kernel
def _gather(
    observations: np.ndarray,
    earlier: np.ndarray,
    nodes: int,
    neighbours: np.ndarray,
    counts: np.ndarray,
    seen: np.ndarray,
) -> None:
    """List each step's points from the front of its row, observations first and none twice."""
    width = observations.shape[1]
    for step in range(len(neighbours)):
        count = 0
        for k in range(width + earlier.shape[1]):
            point = observations[step, k] if k < width else earlier[step, k - width]
            if point < 0:
                continue
            point += nodes if k < width else 0
            mark, slot = point * len(neighbours) + step, point & (_REMEMBERED - 1)
            if seen[slot] != mark:
                seen[slot], neighbours[step, count] = mark, point
                count += 1
        if count % 2:  # `_factorise` takes two at a time, and gives a repeat no weight
            neighbours[step, count] = neighbours[step, count - 1]
        counts[step] = count + count % 2


@kernel
def _find_twins(
    place: np.ndarray,
    time: np.ndarray,
    drift: np.ndarray,
    nodes: np.ndarray,
    neighbours: np.ndarray,
    counts: np.ndarray,
    twin: np.ndarray,
    remembered: np.ndarray,
) -> None:
    """For each step, the first with the same system: the same places at the same time lags."""
    for step in range(len(nodes)):
        node, count = nodes[step], counts[step]
        key = np.int64(place[node])
        for k in range(count):
            point = neighbours[step, k]
            lag = np.int64((time[point] - time[node]) * 1009 + 0.37)
            key = (key * 31 + place[point] * 7 + lag) & 0xFFFFFFFF
        slot = (key ^ key >> 12) & (_REMEMBERED - 1)
        first = remembered[slot]
        same = first >= 0 and counts[first] == count
        k = 0
        while same and k <= count:
            ours = neighbours[step, k] if k < count else node
            theirs = neighbours[first, k] if k < count else nodes[first]
            shift = time[ours] - time[node] - (time[theirs] - time[nodes[first]])
            same = place[ours] == place[theirs] and abs(shift) < SAME_TIME / 10
            for term in range(drift.shape[1]):
                same &= drift[ours, term] == drift[theirs, term]
            k += 1
        twin[step] = remembered[slot] = first if same else step


@kernel
def _solve(
    heap: Heap,
    nodes: np.ndarray,
    neighbours: np.ndarray,
    counts: np.ndarray,
    twin: np.ndarray,
    steps: tuple[int, int],
    factor: np.ndarray,
    inverse: np.ndarray,
    members: np.ndarray,
    scratch: Scratch,
    weights: np.ndarray,
    variance: np.ndarray,
) -> None:
    """``factor`` has a row for each neighbour, for the node and for each drift term."""
    for step in range(steps[0], steps[1]):
        count = counts[step]
        if twin[step] != step:
            variance[step] = variance[twin[step]]
            for k in range(count):
                weights[step, k] = weights[twin[step], k]
            continue
        kept = 0  # rows that the last system left in place, as when every node uses all the data
        while kept < count and members[kept] == neighbours[step, kept]:
            kept += 1
        kept -= kept % 2
        for k in range(len(members)):
            members[k] = neighbours[step, k] if k < count else -1
        members[count] = nodes[step]
        fill_system(heap, members, kept, count + 1, factor, scratch)
        members[count] = -1
        _factorise(factor, inverse, kept, count, count + 1 + len(heap.precision))
        variance[step] = _explain(factor, heap.precision, count)
        node = np.uint64(count)
        for column in range(count - 2, -1, -2):
            i, j = np.uint64(column), np.uint64(column + 1)
            second = factor[node, j] * inverse[j]
            first = (factor[node, i] - second * factor[j, i]) * inverse[i]
            weights[step, i], weights[step, j] = first, second
            for k in range(i):
                factor[node, k] -= first * factor[i, k] + second * factor[j, k]


@inner
def _factorise(factor: np.ndarray, inverse: np.ndarray, kept: int, count: int, rows: int) -> None:
    """Cholesky on the first ``count`` columns, which also forward-solves the rows below them.

    A neighbour that the others determine gets a zero column, and so no weight. That is the rule
    for a node on an observation, and for the corners of a rectangle under the sum model.
    Two columns by three rows at a time halve the time; ``count`` and ``kept`` are even.
    """
    last = rows - 1  # stands in for rows beyond it
    for column in range(0, count, 2):
        i, j = np.uint64(column), np.uint64(column + 1)
        if column >= kept:
            ii, ij, jj = factor[i, i], factor[j, i], factor[j, j]
            for k in range(i):
                ii -= factor[i, k] * factor[i, k]
                ij -= factor[j, k] * factor[i, k]
                jj -= factor[j, k] * factor[j, k]
            inverse[i] = 1 / math.sqrt(ii) if ii > _REDUNDANT * factor[i, i] else 0.0
            factor[j, i] = ij * inverse[i]
            jj -= factor[j, i] ** 2
            inverse[j] = 1 / math.sqrt(jj) if jj > _REDUNDANT * factor[j, j] else 0.0
        link, by_i, by_j = factor[j, i], inverse[i], inverse[j]
        for row in range(max(column + 2, kept), rows, 3):
            a, b, c = np.uint64(row), np.uint64(min(row + 1, last)), np.uint64(min(row + 2, last))
            ai, bi, ci = factor[a, i], factor[b, i], factor[c, i]
            aj, bj, cj = factor[a, j], factor[b, j], factor[c, j]
            for k in range(i):
                ai -= factor[a, k] * factor[i, k]
                bi -= factor[b, k] * factor[i, k]
                ci -= factor[c, k] * factor[i, k]
                aj -= factor[a, k] * factor[j, k]
                bj -= factor[b, k] * factor[j, k]
                cj -= factor[c, k] * factor[j, k]
            factor[a, i], factor[a, j] = ai * by_i, (aj - ai * by_i * link) * by_j
            factor[b, i], factor[b, j] = bi * by_i, (bj - bi * by_i * link) * by_j
            factor[c, i], factor[c, j] = ci * by_i, (cj - ci * by_i * link) * by_j


@inner
def _explain(factor: np.ndarray, precision: np.ndarray, count: int) -> float:
    """The kriging variance. The node's row is corrected for the drift, one term at a time.

    This is modified Gram-Schmidt on the whitened drift, with the terms' prior precisions as
    further columns. An unknown coefficient, of precision zero, gives the usual constraint.
    """
    terms = len(precision)
    variance = factor[count, count]
    for k in range(count):
        variance -= factor[count, k] ** 2
    for term in range(terms):
        row = count + 1 + term
        for k in range(count):
            factor[row, count] -= factor[row, k] * factor[count, k]
        for other in range(terms):
            factor[row, count + 1 + other] = math.sqrt(precision[term]) * (other == term)
    for row in range(count + 1, count + 1 + terms):
        norm = 0.0
        for k in range(count + 1 + terms):
            norm += factor[row, k] ** 2 if k != count else 0.0
        if norm == 0:
            continue
        variance += factor[row, count] ** 2 / norm
        for k in range(count):
            factor[count, k] += factor[row, k] * factor[row, count] / norm
        for later in range(row + 1, count + 1 + terms):
            overlap = 0.0
            for k in range(count + 1 + terms):
                overlap += factor[row, k] * factor[later, k] if k != count else 0.0
            for k in range(count + 1 + terms):
                factor[later, k] -= overlap / norm * factor[row, k]
    return variance
