"""Correlates white noise along one axis: the places, or the times.

Points are visited from coarse to fine in compact groups. Each group is drawn jointly, given the
nearest earlier points of its members. This is sequential Gaussian simulation by groups, or the
grouped form of Vecchia's approximation (Guinness 2018).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import cKDTree

from ..kriging.algebra import RIDGE
from ..model.covariance import between
from ..runtime.blas import matmul
from ..runtime.feedback import Feedback
from .multigrid import earlier_neighbours, multigrid_order

_FIRST_GROUP = 256  # the coarsest points carry the long ranges, and are drawn exactly
_GROUP = 64  # about as many as their neighbours, where the cost for each point is least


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
        covariances = between(packed, own, own)
        covariances.flat[:: len(own) + 1] *= 1 + RIDGE
        lower = cholesky(covariances.T, lower=True, overwrite_a=True, check_finite=False)
        if known:
            lower[known:, :known] = solve_triangular(
                lower[:known, :known], lower[known:, :known].T, "T", lower=True, check_finite=False
            ).T
        return lower[known:].astype(np.float32, order="C")

    def draw(self, factor: np.ndarray, values: np.ndarray) -> None:
        """Replace the group's rows of independent standard normal ``values`` by the field's."""
        rows = values[self.members].reshape(len(self.members), -1)
        values[self.members[-self.size :]] = matmul(factor, rows).reshape(-1, *values.shape[1:])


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
