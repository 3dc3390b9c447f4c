"""The normal-score transform, which gives any histogram the shape of a standard normal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr, ndtri

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback

_LARGEST_SCORE = 8.0  # its probability is the last that a double can tell from 1
_STEPS_PER_SCORE = 1024  # a step then spans under 0.04 % of the data
_TAIL = 0.1  # by default each tail reaches this share of the data's range beyond them
_SURROUNDINGS = 16  # observations whose values break a tie: a ring in space and time
_QUERIES = 50_000  # ties broken in the fraction of a second between two checks for cancellation


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The scores of a data set, and the way back from any score to a value."""

    scores: np.ndarray  # of each observation
    table: np.ndarray  # the values at evenly spaced scores, from the lower bound to the upper

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Back-transform. Even spacing makes this a look-up, where `np.interp` would search."""
        place = (np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE) + _LARGEST_SCORE).astype("f4")
        place *= _STEPS_PER_SCORE
        below = np.floor(place)
        place -= below
        index = below.astype(np.intp)
        place *= np.diff(self.table, append=self.table[-1]).take(index, mode="clip")
        place += self.table.take(index, mode="clip")
        return place


def normal_scores(
    observations: Observations,
    weights: np.ndarray,
    bounds: tuple[float, float],
    feedback: Feedback,
) -> NormalScores:
    """Give each value the standard normal quantile of its weighted rank.

    Between the data the way back is linear in probability, and so are the tails, which end at
    ``bounds`` (Deutsch and Journel 1998).
    """
    order = _ranking(observations, feedback)
    probability = np.cumsum(weights[order]) - weights[order] / 2
    scores = np.empty(len(order))
    scores[order] = ndtri(probability)
    steps = round(2 * _LARGEST_SCORE * _STEPS_PER_SCORE)
    table = np.interp(
        ndtr(np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, steps + 1)),
        np.concatenate([[0], probability, [1]]),
        np.concatenate([bounds[:1], observations.value[order], bounds[1:]]),
    )
    return NormalScores(scores, table.astype("f4"))


def tail_bounds(
    values: np.ndarray, minimum: float | None = None, maximum: float | None = None
) -> tuple[float, float]:
    """Where the tails end. Unless a minimum is given, non-negative data stay non-negative."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise ChronoKrigeError(
            f"Every value is {low:g}, so there is no spread to simulate; check VALUE_FIELD."
        )
    margin = _TAIL * (high - low)
    if minimum is None:
        minimum = max(low - margin, 0.0) if low >= 0 else low - margin
    return minimum, high + margin if maximum is None else maximum


def _ranking(observations: Observations, feedback: Feedback) -> np.ndarray:
    """The observations in ascending order, with ties despiked (Verly 1984).

    Of equal values, the one amid higher values ranks higher: a dry day beside a wet one is nearer
    to rain than one in a drought. Breaking ties at random would add a false nugget, and one score
    for all of them would leave the scores far from normal.
    """
    _, level, counts = np.unique(observations.value, return_inverse=True, return_counts=True)
    tied = np.flatnonzero(counts[level] > 1)
    if not len(tied):
        return np.argsort(level)
    feedback.info(
        f"{len(tied):,} observations share their value with another; "
        "such ties were ranked by the values around them."
    )
    rank = (np.cumsum(counts) - counts / 2)[level]
    points = _in_spacings(observations)
    tree, around = cKDTree(points), np.zeros(len(level))
    for start in range(0, len(tied), _QUERIES):
        feedback.check()
        some = tied[start : start + _QUERIES]
        distance, near = tree.query(points[some], min(_SURROUNDINGS + 1, len(level)))
        around[some] = np.average(rank[near], axis=1, weights=1 / (1 + distance))
    moment = observations.time_index
    at_that_time = (np.bincount(moment, rank) / np.bincount(moment))[moment]
    lot = np.random.default_rng(0).random(len(level))
    return np.lexsort((lot, at_that_time, around.round(6), level))


def _in_spacings(observations: Observations) -> np.ndarray:
    """Coordinates in which the next site and the next time are about one unit away."""
    if not observations.design.shares_times:
        points = np.column_stack([observations.positions, observations.time])
        width, length = np.ptp(points[:, :3], axis=0).max(), np.ptp(points[:, 3])
        return points / np.repeat([width or 1, length or 1], [3, 1]) * len(points) ** (1 / 3)
    sites = observations.sites.positions
    spacing = np.median(cKDTree(sites).query(sites, 2)[0][:, 1])
    return np.column_stack([observations.positions / (spacing or 1), observations.time_index])
