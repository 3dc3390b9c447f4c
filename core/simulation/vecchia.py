"""Correlates white noise along one axis: the places, or the times.

Points are visited from coarse to fine in compact groups. Each group is drawn jointly, given the
nearest earlier points of its members. This is sequential Gaussian simulation by groups, or the
grouped form of Vecchia's approximation (Guinness 2018).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from ..kriging.algebra import RIDGE
from ..model.covariance import lower_triangle
from ..model.packing import pack
from ..model.structures import Marginal, Term
from ..runtime.blas import matmul
from ..runtime.feedback import Feedback
from ..runtime.parallel import checkpoint, run_chunks
from ..runtime.triangular import cholesky, lower_solve
from .multigrid import earlier_neighbours, multigrid_order

_FIRST_GROUP = 256  # the coarsest points carry the long ranges, and are drawn exactly
_GROUP = 64  # about as many as their neighbours, where the cost for each point is least
_GROUPS_AT_ONCE = 512  # their factors take about 25 MB
_GROUPS_FOR_A_THREAD = 16  # some milliseconds of work, which repays handing it over
_COLUMNS = 800  # values of one place in a product: enough to repay reading the factor


@dataclass(frozen=True, eq=False)
class Group:
    """``members`` are the earlier points that a group is conditioned on, then its own ``size``."""

    members: np.ndarray
    size: int

    def factor(self, packed: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The kriging weights of the earlier points, beside the factor of the kriging errors.

        ``points`` has rows of east, north, up and time.
        """
        known, own = len(self.members) - self.size, points[self.members, :4]
        covariances = lower_triangle(packed, own)
        covariances.flat[:: len(own) + 1] *= 1 + RIDGE
        lower = cholesky(covariances)
        factor = np.tril(lower[known:], known).astype(np.float32)
        factor[:, :known] = lower_solve(lower[:known, :known], lower[known:, :known].T, True).T
        return factor

    def draw(self, factor: np.ndarray, values: np.ndarray) -> None:
        """Replace the group's rows of independent standard normal ``values`` by the field's."""
        rows = values[self.members].reshape(len(self.members), -1)
        values[self.members[-self.size :]] = matmul(factor, rows).reshape(-1, *values.shape[1:])


class GroupedPath:
    """The groups in which ``places`` are drawn."""

    def __init__(self, places: np.ndarray, groups: list[Group]) -> None:
        self._places, self._runs = places, _cut(groups, _GROUPS_AT_ONCE)
        self._last: dict[tuple[Marginal, int], list[np.ndarray]] = {}

    def correlate(self, space: Marginal, values: np.ndarray, feedback: Feedback) -> None:
        """Give independent rows of ``values`` (places, times, realisations) a covariance."""
        step, count = math.ceil(_COLUMNS / values.shape[2]), len(self._runs)

        def draw(groups: list[Group], factors: list[np.ndarray], time: int) -> None:
            for group, factor in zip(groups, factors):
                checkpoint()
                group.draw(factor, values[:, time : time + step])

        for run, groups in enumerate(self._runs):
            factors = self._factors(space, run, feedback.quiet())
            times, part = (
                range(0, values.shape[1], step),
                feedback.part(run / count, (run + 1) / count),
            )
            for _ in run_chunks(partial(draw, groups, factors), times, part):
                pass

    def _factors(self, space: Marginal, run: int, feedback: Feedback) -> list[np.ndarray]:
        """The last are kept, since terms often share their variogram in space."""
        if (space, run) not in self._last:
            packed = pack([Term(space)])

            def factorise(groups: list[Group]) -> list[np.ndarray]:
                return [group.factor(packed, self._places) for group in groups]

            found = run_chunks(factorise, _cut(self._runs[run], _GROUPS_FOR_A_THREAD), feedback)
            self._last = {(space, run): [factor for _, factors in found for factor in factors]}
        return self._last[space, run]


def draw_groups(
    points: np.ndarray,
    stages: list[np.ndarray],
    count: int,
    generator: np.random.Generator,
    feedback: Feedback,
) -> list[list[Group]]:
    """The groups of each stage of a random path, with ``count`` neighbours for each point.

    ``stages`` lists indexes into ``points``. One stage is complete before the next begins.
    """
    orders = []
    for stage in stages:
        # The leaves of a tree list near points together.
        ranks = np.argsort(cKDTree(points[stage]).indices) if len(stage) else stage
        orders.append(stage[multigrid_order(points[stage], generator, feedback, ranks=ranks)])
    path = np.concatenate(orders)
    near = earlier_neighbours(points[path], np.arange(len(path)), count, feedback)

    def group(start: int, stop: int) -> Group:
        found = np.unique(near[start:stop])
        steps = np.append(found[(found >= 0) & (found < start)], np.arange(start, stop))
        return Group(path[steps], stop - start)

    groups, start = [], 0
    for order in orders:
        stop = start + len(order)
        edges = [start, *range(start + _FIRST_GROUP, stop, _GROUP), stop]
        groups.append([group(*span) for span in zip(edges, edges[1:]) if len(order)])
        start = stop
    return groups


def _cut(groups: list[Group], size: int) -> list[list[Group]]:
    return [groups[start : start + size] for start in range(0, len(groups), size)]
