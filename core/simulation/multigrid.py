"""Orders any set of points from coarse to fine, and finds each point's nearest forerunners."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from ..model.model import Model
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks

_QUERIES = 1_000  # points searched at once: some milliseconds of work for a thread
_LEVELS = 15  # four axes of this many bits fit one integer


def anisotropy_matrix(model: Model, metres_per_time: float) -> np.ndarray:
    """Takes rows of (east, north, up, time) to where the nearest are the best correlated.

    In space it undoes the geometric anisotropy of the structure with the largest variance.
    """
    matrix, largest = np.diag([1.0, 1.0, 1.0, metres_per_time]), 0.0
    for term in model.terms:
        for structure in term.space.structures if term.space else ():
            variance = term.variance * structure.sill / term.factors[0].sill
            if variance > largest and not structure.zonal:
                angle, largest = math.radians(structure.azimuth), variance
                along, across = (
                    (math.sin(angle), math.cos(angle)),
                    (math.cos(angle), -math.sin(angle)),
                )
                matrix[:2, 0], matrix[:2, 1] = along, np.divide(across, structure.ratio)
    return matrix


def multigrid_order(
    points: np.ndarray, generator: np.random.Generator, feedback: Feedback, ranks: np.ndarray
) -> np.ndarray:
    """The points from coarse to fine, and within each level in the order of their ``ranks``.

    A level takes the point nearest to each crossing of a grid, which starts at a random point and
    halves until it has the spacing of the points. Long ranges are settled first, by few nodes.
    """
    level = np.zeros(len(points))
    if len(points) > 2:
        feedback.check()
        sample = points[:: max(1, len(points) // 1000)]
        finest = np.median(cKDTree(points, balanced_tree=False).query(sample, 2)[0][:, 1])
        extent = np.ptp(points, axis=0).max()
        finest = max(finest, extent / 2**_LEVELS, np.finfo(float).tiny)
        scaled = (points - points[generator.integers(len(points))]) / finest
        chosen = np.arange(len(points))
        while len(chosen) > 1 and level.max() <= _LEVELS:
            feedback.check()
            scaled = scaled / 2
            kept = _nearest_to_crossings(scaled)
            chosen, scaled = chosen[kept], scaled[kept]
            level[chosen] += 1
    return np.lexsort((ranks, -level))


def earlier_neighbours(
    points: np.ndarray, order: np.ndarray, count: int, feedback: Feedback
) -> np.ndarray:
    """For each point a row of itself and the ``count`` nearest that come before it in ``order``.

    Rows are padded with -1. Each tree holds a beginning of the path, of which most comes before
    the points that are looked up in it.
    """
    ordered = points[order]
    found = np.full((len(order), count + 1), -1, dtype=np.int32)
    edges = [0]
    while edges[-1] < len(order):
        edges.append(min(max(edges[-1] * 3 // 2, 4 * count + 4), len(order)))
    tree = lru_cache(2)(lambda stop: cKDTree(ordered[:stop], balanced_tree=False))

    def search(part: tuple[int, np.ndarray]) -> np.ndarray:
        near = _earlier_in(tree(part[0]), part[1], count, 3 * count // 2 + 2)
        return np.where(near < 0, -1, order[near])

    parts = [
        (stop, steps)
        for start, stop in zip(edges, edges[1:])
        for steps in np.array_split(np.arange(start, stop), math.ceil((stop - start) / _QUERIES))
    ]
    for (_, steps), near in run_chunks(search, parts, feedback.quiet()):
        found[order[steps], 1:] = near
    found[:, 0] = np.arange(len(order))
    return found


def _earlier_in(tree: cKDTree, steps: np.ndarray, count: int, asked: int) -> np.ndarray:
    near = tree.query(tree.data[steps], asked)[1]
    earlier = near < steps[:, None]
    first = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
    found = np.take_along_axis(np.where(earlier, near, -1), first, axis=1)
    short = earlier.sum(axis=1) < np.minimum(count, steps)
    if short.any():
        found[short] = _earlier_in(tree, steps[short], count, 2 * asked)
    return found


def _nearest_to_crossings(points: np.ndarray) -> np.ndarray:
    """Of the points around each crossing of the unit grid, the nearest."""
    crossing = np.floor(points + 0.499)
    whole = (crossing - crossing.min(axis=0)).astype(np.int64)
    key = np.ravel_multi_index(tuple(whole.T), tuple(whole.max(axis=0) + 1))
    by_distance = np.argsort(np.square(points - crossing).sum(axis=1), kind="stable")
    return by_distance[np.unique(key[by_distance], return_index=True)[1]]
