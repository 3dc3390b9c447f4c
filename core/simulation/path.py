"""The order in which nodes are visited, and the earlier nodes that each is conditioned on.

A term that lacks a factor never decays along that axis, so the nearest nodes in
any one space-time distance are the wrong ones. What a node needs is its own place at other times,
its own time at other places, and the corners that complete those rectangles:

    Z(s, t) ≈ Z(s', t) + Z(s, t') − Z(s', t')

A lattice of places by times therefore follows the product of two random multigrid paths, one
through the places and one through the times, on which those corners have always been visited.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.feedback import Feedback
from ..runtime.jit import kernel
from .multigrid import earlier_neighbours, multigrid_order
from .nodes import Nodes

SCREEN = 16  # a station is passed over when this many earlier places are nearer
_AXIS_WEIGHT = 1e3  # enough for a search along one axis to ignore the other


@dataclass(frozen=True, eq=False)
class LatticePath:
    """Visits the places in turn, and at each place all the times."""

    places: np.ndarray  # in the order of the visits
    times: np.ndarray
    near_places: np.ndarray  # for each place: itself, then the nearest earlier ones; -1 for none
    near_times: np.ndarray
    earlier_times: np.ndarray  # how many of those come before the time itself
    template: np.ndarray  # (place rank, time rank) of the neighbours, the most useful first
    count: int

    @property
    def time_neighbours(self) -> int:
        """The other times that a node's neighbours lie at, once there is enough to choose from."""
        return int(self.template[: self.count, 1].max())

    def visit(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of these steps, and the neighbours of each, padded with -1."""
        place, time = np.divmod(np.arange(start, stop), len(self.times))
        place, time = self.places[place], self.times[time]
        neighbours = np.full((stop - start, self.count), -1)
        _follow_template(
            place,
            time,
            self.near_places,
            self.near_times,
            self.earlier_times,
            self.template,
            neighbours,
        )
        return place * len(self.times) + time, neighbours


@dataclass(frozen=True, eq=False)
class ScatteredPath:
    """Visits points that each have their own place and time."""

    nodes: np.ndarray
    neighbours: np.ndarray

    def visit(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        nodes = self.nodes[start:stop]
        return nodes, self.neighbours[nodes].astype(np.int64)


def draw_path(
    nodes: Nodes,
    anisotropy: np.ndarray,
    count: int,
    generator: np.random.Generator,
    feedback: Feedback,
) -> LatticePath | ScatteredPath:
    """A random path on which each node has up to ``count`` neighbours."""
    if not nodes.is_lattice:
        points = np.column_stack([nodes.positions[nodes.place], nodes.time]) @ anisotropy
        return _scattered_path(points, count, generator, feedback)
    lots = generator.random(len(nodes.positions))
    places = multigrid_order(nodes.positions, generator, feedback, ranks=lots)
    # In order within a level, times meet the same few patterns of lags, and so share weights.
    times = multigrid_order(nodes.times[:, None], generator, feedback, ranks=nodes.times)
    # Cells at equal distances are chosen by lot, so that no direction is favoured.
    plane = nodes.positions @ anisotropy[:3, :3]
    plane += 1e-7 * np.ptp(plane, axis=0).max() * generator.random(plane.shape)
    # Of two times at equal lags the earlier is always taken, for the same reason.
    line = nodes.times + 1e-4 * np.square(nodes.times - nodes.times[0]) / (np.ptp(nodes.times) + 1)
    searched = max(count if len(times) < 3 else count // 2, SCREEN)
    near_places = earlier_neighbours(plane, places, searched, feedback)
    near_times = earlier_neighbours(line[:, None], times, count, feedback)
    earlier_times = (near_times >= 0).sum(axis=1) - 1
    # The first times have few before them, but at earlier places the next ones are known too.
    for step, time in enumerate(times[:count]):
        following = times[step + 1 : count + 1]
        near_times[time, step + 1 : step + 1 + len(following)] = following
    return LatticePath(
        places=places,
        times=times,
        near_places=near_places,
        near_times=near_times,
        earlier_times=earlier_times,
        template=_template(searched, count),
        count=count,
    )


def _template(places: int, times: int) -> np.ndarray:
    """Pairs of ranks in a hyperbolic cross: long along both axes, and filled in near the node.

    Times come in pairs, one on either side, and a plane needs more neighbours than a line.
    """
    place, time = np.indices((places + 1, times + 1)).reshape(2, -1)
    cost = (place + 2) * (1 + 0.9 * np.ceil(time / 2) ** 1.6)
    return np.column_stack([place, time])[np.argsort(cost, kind="stable")[1:]]


@kernel
def _follow_template(
    place: np.ndarray,
    time: np.ndarray,
    near_places: np.ndarray,
    near_times: np.ndarray,
    earlier_times: np.ndarray,
    template: np.ndarray,
    neighbours: np.ndarray,
) -> None:
    for node in range(len(place)):
        found = 0
        for pair in range(len(template)):
            if found == neighbours.shape[1]:
                break
            other_place = near_places[place[node], template[pair, 0]]
            other_time = near_times[time[node], template[pair, 1]]
            visited = template[pair, 0] > 0 or template[pair, 1] <= earlier_times[time[node]]
            if visited and other_place >= 0 and other_time >= 0:
                neighbours[node, found] = other_place * len(near_times) + other_time
                found += 1


def _scattered_path(
    points: np.ndarray, count: int, generator: np.random.Generator, feedback: Feedback
) -> ScatteredPath:
    """Half the neighbours are the nearest in space and time, a quarter the nearest in each."""
    order = multigrid_order(points, generator, feedback, ranks=generator.random(len(points)))
    quarter = count // 4
    shares = {1.0: count - 2 * quarter, 1 / _AXIS_WEIGHT: quarter, _AXIS_WEIGHT: quarter}
    found = [
        earlier_neighbours(points * [1, 1, 1, weight], order, share, feedback)[:, 1:]
        for weight, share in shares.items()
    ]
    return ScatteredPath(order, np.hstack(found))
