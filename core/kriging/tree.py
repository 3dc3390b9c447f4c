"""A k-d tree over stations, searched within a window of time.

scipy's tree gives the order of the items. The search is our own, because it must skip stations
that are silent in the window or held out, and keep to a sector.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ..runtime.jit import inner, kernel, with_twin
from . import plain_tree

_LEAF = 32
_SLACK = 1.25
ANY_SECTOR = -1


def build_tree(
    positions: np.ndarray, first: np.ndarray, last: np.ndarray, space_per_time: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order of the items, the start of each leaf in that order, and each node's box.

    Items last from ``first`` to ``last``, and ``space_per_time`` sets time against space in the
    splits. Node n has the children 2n and 2n + 1, and the root is 1. A box is four minima, four
    maxima.
    """
    middle = np.column_stack([positions, (first + last) / 2 * space_per_time])
    order = cKDTree(middle, leafsize=_LEAF // 2, compact_nodes=False).indices
    starts = np.array([0, len(order)])
    while np.diff(starts).max() > _LEAF:
        starts = np.sort(np.concatenate([starts, (starts[:-1] + starts[1:]) // 2]))
    low = np.minimum.reduceat(np.column_stack([positions, first])[order], starts[:-1])
    high = np.maximum.reduceat(np.column_stack([positions, last])[order], starts[:-1])
    levels = [np.hstack([low, high])]
    while len(low) > 1:
        low, high = np.minimum(low[::2], low[1::2]), np.maximum(high[::2], high[1::2])
        levels.append(np.hstack([low, high]))
    return order, starts, np.vstack([np.zeros((1, 8)), *reversed(levels)])


@with_twin(plain_tree.find_neighbours)
@kernel
def find_neighbours(
    tree: tuple[np.ndarray, np.ndarray, np.ndarray],
    readings: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    limits: tuple[int, int, int, float, float],
    targets: np.ndarray,
    excluded: np.ndarray,
    found: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill a row of ``found`` with each target's observations.

    ``tree`` is (leaf starts, boxes, item rows of position and first and last time).
    ``readings`` is (each item's start among them, their times, keys, observation indexes).
    ``limits`` is (items in all, items in a sector or 0, readings of an item or 0, radius,
    space_per_time). A row of ``targets`` is position, time, and the window's first and last time.
    Readings whose key is the target's ``excluded`` are passed over. A row of ``counts`` gets the
    readings and the items found. Of items equally far, the earlier is taken.
    """
    most, per_sector, per_item, radius, space_per_time = limits
    starts, times, keys, indexes = readings
    distances, items = np.empty(most), np.empty(most, np.int64)
    heap = (
        (np.empty(per_sector), np.empty(per_sector, np.int64)) if per_sector else (distances, items)
    )
    stack, bound = np.empty(128, np.int64), math.inf
    for row in range(len(targets)):
        target, key, size = targets[row], excluded[row], np.int64(0)
        sector = 0 if per_sector else ANY_SECTOR
        while sector < 4:
            held = _nearest(
                tree, readings, target, key, sector, (bound, radius, space_per_time), heap, stack
            )
            if per_sector:
                for i in range(held):
                    size = _offer(distances, items, size, heap[0][i], heap[1][i])
                sector += 1
            elif held < most and bound < math.inf:
                bound = math.inf
            else:
                # The next target is likely to find its neighbours within about this distance.
                size, bound = held, (_SLACK * distances[0] if held == most else math.inf)
                break
        count = 0
        for i in range(size):
            first, end = _span(
                times, keys, starts[items[i]], starts[items[i] + 1], target, key, per_item
            )
            for at in range(first, end):
                if keys[at] != key:
                    found[row, count] = indexes[at]
                    count += 1
        counts[row, 0], counts[row, 1] = count, size


@inner
def _nearest(
    tree: tuple[np.ndarray, np.ndarray, np.ndarray],
    readings: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    target: np.ndarray,
    key: int,
    sector: int,
    limits: tuple[float, float, float],
    heap: tuple[np.ndarray, np.ndarray],
    stack: np.ndarray,
) -> int:
    """Fill the heap with the nearest usable items, and return their number.

    ``limits`` is (a bound on the squared distance, radius, space_per_time).
    """
    bound, radius, space_per_time = limits
    leaves, boxes, rows = tree
    starts, times, keys, _ = readings
    distances, items = heap
    x, y, z, t, since, until = target[0], target[1], target[2], target[3], target[4], target[5]
    size, depth = np.int64(0), 1
    stack[0] = 1
    while depth:
        depth -= 1
        node = stack[depth]
        ground, total = _box_distances(boxes, node, x, y, z, t, space_per_time)
        if total > bound or ground > radius * radius:
            continue
        if boxes[node, 3] > until or boxes[node, 7] < since:
            continue
        if sector != ANY_SECTOR and not (
            (boxes[node, 0] < x if sector & 1 else boxes[node, 4] >= x)
            and (boxes[node, 1] < y if sector & 2 else boxes[node, 5] >= y)
        ):
            continue
        leaf = node - (len(leaves) - 1)
        if leaf < 0:
            left = _box_distances(boxes, 2 * node, x, y, z, t, space_per_time)[1]
            right = _box_distances(boxes, 2 * node + 1, x, y, z, t, space_per_time)[1]
            stack[depth] = 2 * node + (1 if left <= right else 0)
            stack[depth + 1] = stack[depth] ^ 1
            depth += 2
            continue
        for item in range(leaves[leaf], leaves[leaf + 1]):
            east, north, up = rows[item, 0] - x, rows[item, 1] - y, rows[item, 2] - z
            ground = east * east + north * north + up * up
            total = (
                ground + (space_per_time * max(max(rows[item, 3] - t, t - rows[item, 4]), 0.0)) ** 2
            )
            if total > bound or ground > radius * radius:
                continue
            if sector != ANY_SECTOR and sector != (east < 0) + 2 * (north < 0):
                continue
            first, end = _span(
                times, keys, starts[item], starts[item + 1], target, key, np.int64(1)
            )
            at = first if end == first or keys[first] != key else end - 1
            if end == first or keys[at] == key:
                continue
            total = ground + (space_per_time * (times[at] - t)) ** 2
            if total <= bound:
                size = _offer(distances, items, size, total, item)
                bound = distances[0] if size == len(distances) else bound
    return size


@inner
def _box_distances(
    boxes: np.ndarray, node: int, x: float, y: float, z: float, t: float, space_per_time: float
) -> tuple[float, float]:
    """The squared distance to a node on the ground, and with time added."""
    east = max(max(boxes[node, 0] - x, x - boxes[node, 4]), 0.0)
    north = max(max(boxes[node, 1] - y, y - boxes[node, 5]), 0.0)
    up = max(max(boxes[node, 2] - z, z - boxes[node, 6]), 0.0)
    later = max(max(boxes[node, 3] - t, t - boxes[node, 7]), 0.0) * space_per_time
    ground = east * east + north * north + up * up
    return ground, ground + later * later


@inner
def _span(
    times: np.ndarray,
    keys: np.ndarray,
    low: int,
    high: int,
    target: np.ndarray,
    key: int,
    most: int,
) -> tuple[int, int]:
    """The run of an item's readings that holds the ``most`` usable ones nearest in time.

    It grows from the target's time, within the window. With ``most`` at 0 it takes them all.
    """
    t, since, until = target[3], target[4], target[5]
    first = end = _first_from(times, low, high, min(max(t, since), until))
    taken = 0
    while taken < most or not most:
        earlier = first > low and times[first - 1] >= since
        later = end < high and times[end] <= until
        if earlier and (not later or t - times[first - 1] <= times[end] - t):
            first -= 1
            taken += keys[first] != key
        elif later:
            taken += keys[end] != key
            end += 1
        else:
            break
    return first, end


@inner
def _first_from(times: np.ndarray, low: int, high: int, time: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _before(distance: float, item: int, other_distance: float, other: int) -> bool:
    return (distance < other_distance) | ((distance == other_distance) & (item < other))


@inner
def _offer(distances: np.ndarray, items: np.ndarray, size: int, distance: float, item: int) -> int:
    """Add to a heap that keeps the nearest items, the farthest on top. Returns its new size."""
    if size < len(distances):
        at = size
        size += 1
        while at and _before(distances[(at - 1) >> 1], items[(at - 1) >> 1], distance, item):
            distances[at], items[at] = distances[(at - 1) >> 1], items[(at - 1) >> 1]
            at = (at - 1) >> 1
    elif _before(distance, item, distances[0], items[0]):
        at, child = 0, 1
        while child < size:
            if child + 1 < size:
                child += _before(
                    distances[child], items[child], distances[child + 1], items[child + 1]
                )
            if _before(distances[child], items[child], distance, item):
                break
            distances[at], items[at] = distances[child], items[child]
            at, child = child, 2 * child + 1
    else:
        return size
    distances[at], items[at] = distance, item
    return size
