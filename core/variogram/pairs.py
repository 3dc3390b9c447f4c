"""Sums over pairs for any data and any estimator, one pair at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data.frame import SAME_PLACE
from ..data.observations import Observations
from ..runtime.feedback import Feedback
from ..runtime.jit import kernel, with_twin
from ..runtime.limits import MAX_PAIRS, require_within
from ..runtime.parallel import run_chunks
from .candidates import Candidates, find_candidates
from .classes import Classes
from .estimators import (
    DISTANCE,
    DURATION,
    HEAD,
    HEAD_SQUARED,
    MEASURE,
    PAIRS,
    SUMS,
    TAIL,
    TAIL_SQUARED,
)

_PAIRS_PER_BLOCK = 4_000_000  # a fraction of a second, so that a job cancels promptly
_PAIRS_AT_ONCE = 100_000  # in numpy, whose temporaries then stay within the cache


def sum_by_pairs(
    observations: Observations, classes: Classes, power: float, budget: int, feedback: Feedback
) -> np.ndarray:
    """The sums of every class, from about ``budget`` pairs at most; 0 visits every pair."""
    candidates = find_candidates(observations, classes)
    running = np.cumsum(candidates.counts())
    stride = max(math.ceil(running[-1] / budget), 1) if budget else 1
    require_within(
        running[-1] / stride,
        MAX_PAIRS,
        "The sample variogram",
        "pairs",
        "shorten the lags, or set MAX_PAIRS so that a sample of the pairs is used",
    )
    if stride > 1:
        feedback.info(
            f"Of {running[-1]:,} pairs near enough to be tried, a random one in {stride:,} was "
            "used, and the pair counts are those of that sample; MAX_PAIRS=0 uses them all."
        )
    cuts = np.searchsorted(running, np.arange(0, running[-1], stride * _PAIRS_PER_BLOCK)[1:])
    ends = np.unique([0, *cuts, len(running)]).astype(int)
    points = np.column_stack([observations.positions, observations.time, observations.value])
    loop = _Loop(points[candidates.order], candidates, classes, power, stride)
    sums = np.zeros((*classes.shape, SUMS))
    for _, block_sums in run_chunks(loop.sum_block, list(map(slice, ends, ends[1:])), feedback):
        sums += block_sums
    return sums


@dataclass(frozen=True, eq=False)
class _Loop:
    points: np.ndarray  # east, north, up, time and value, in the order of the candidates
    candidates: Candidates
    classes: Classes
    power: float
    stride: int

    def sum_block(self, tails: slice) -> np.ndarray:
        starts, stops = self.candidates.runs(tails)
        # A random first head in each run gives every pair the same chance.
        starts += np.random.default_rng(tails.start).integers(self.stride, size=starts.shape)
        classes = self.classes
        sums = np.zeros((*classes.shape, SUMS))
        edges = classes.space_edges, classes.time_edges, classes.sectors
        lags = float(classes.space_lag), float(classes.time_lag)
        runs = int(tails.start), starts, stops, self.stride
        _add_pairs(self.points, runs, edges, lags, self.power, sums)
        return sums


def _plain_add_pairs(
    points: np.ndarray,
    runs: tuple[int, np.ndarray, np.ndarray, int],
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    lags: tuple[float, float],
    power: float,
    sums: np.ndarray,
) -> None:
    space, time, sectors = edges
    for tails, heads in _listed(*runs):
        tail, head = points[tails], points[heads]
        near = np.square(head[:, :3] - tail[:, :3]).sum(axis=1) <= space[-1, 1] ** 2
        east, north, up, duration, change = (head[near] - tail[near]).T
        tail, head, flat = tail[near, 4], head[near, 4], east * east + north * north
        distance = np.sqrt(flat + up * up)
        terms = {PAIRS: np.ones(len(tail)), DISTANCE: distance, DURATION: duration}
        terms[MEASURE] = np.abs(change) ** power if power else tail * head
        if power == 0:
            terms |= {TAIL: tail, HEAD: head, TAIL_SQUARED: tail**2, HEAD_SQUARED: head**2}
        rings, steps = _memberships(distance, space), _memberships(duration, time)
        for total, (x, y, share, width) in zip(sums, sectors):
            across = np.abs(east * y - north * x)
            inside = (across**2 <= share**2 * flat) & (across <= width) | (distance <= SAME_PLACE)
            for (ring, in_ring), (lag, in_lag) in itertools.product(rings, steps):
                chosen = np.flatnonzero(inside & in_ring & in_lag)
                place = lag[chosen] * len(space) + ring[chosen]
                for name, values in terms.items():
                    added = np.bincount(place, values[chosen], len(time) * len(space))
                    total[..., name] += added.reshape(len(time), len(space))


def _listed(
    first_tail: int, starts: np.ndarray, stops: np.ndarray, stride: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The tail and the head of every pair in some runs, a part at a time."""
    lengths = np.maximum(-((starts - stops) // stride), 0).ravel()
    ends = np.cumsum(lengths)
    for first in range(0, lengths.sum(), _PAIRS_AT_ONCE):
        pair = np.arange(first, min(first + _PAIRS_AT_ONCE, ends[-1]))
        run = np.searchsorted(ends, pair, side="right")
        heads = starts.ravel()[run] + (pair - ends[run] + lengths[run]) * stride
        yield first_tail + run % starts.shape[1], heads


def _memberships(lags: np.ndarray, edges: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each lag's first class, its second where classes overlap and so on; and which have one."""
    first, end = np.searchsorted(edges[:, 1], lags), np.searchsorted(edges[:, 0], lags)
    return [(first + more, first + more < end) for more in range((end - first).max(initial=0))]


@with_twin(_plain_add_pairs)
@kernel
def _add_pairs(
    points: np.ndarray,
    runs: tuple[int, np.ndarray, np.ndarray, int],
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    lags: tuple[float, float],
    power: float,
    sums: np.ndarray,
) -> None:
    first_tail, starts, stops, stride = runs
    space, time, sectors = edges
    reach = space[-1, 1] ** 2
    per_metre, per_time = 1 / lags[0], 1 / lags[1]
    for run in range(starts.size):
        column, cell = divmod(run, 9)
        i = first_tail + column
        tail = points[i, 4]
        for j in range(starts[cell, column], stops[cell, column], stride):
            east, north = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            flat = east * east + north * north
            squared = flat + (points[j, 2] - points[i, 2]) ** 2
            if squared > reach:
                continue
            distance, duration, head = math.sqrt(squared), points[j, 3] - points[i, 3], points[j, 4]
            measure = _measure(tail, head, power)
            # The first classes whose upper ends are not passed; those after them may overlap.
            first_ring = 0
            if squared > SAME_PLACE**2:
                first_ring = max(math.ceil((distance - space[1, 1]) * per_metre), 0) + 1
            first_lag = max(math.ceil((duration - time[0, 1]) * per_time), 0)
            for sector in range(len(sectors)):
                across = abs(east * sectors[sector, 1] - north * sectors[sector, 0])
                outside = across**2 > sectors[sector, 2] ** 2 * flat or across > sectors[sector, 3]
                if outside and first_ring:
                    continue
                for lag in range(first_lag, len(time)):
                    if duration <= time[lag, 0]:
                        break
                    for ring in range(first_ring, len(space)):
                        if distance <= space[ring, 0]:
                            break
                        sums[sector, lag, ring, PAIRS] += 1
                        sums[sector, lag, ring, DISTANCE] += distance
                        sums[sector, lag, ring, DURATION] += duration
                        sums[sector, lag, ring, MEASURE] += measure
                        if power == 0:
                            sums[sector, lag, ring, TAIL] += tail
                            sums[sector, lag, ring, HEAD] += head
                            sums[sector, lag, ring, TAIL_SQUARED] += tail * tail
                            sums[sector, lag, ring, HEAD_SQUARED] += head * head


@kernel
def _measure(tail: float, head: float, power: float) -> float:
    difference = abs(head - tail)
    if power == 2:
        return difference * difference
    if power == 1:
        return difference
    return math.sqrt(difference) if power else tail * head
