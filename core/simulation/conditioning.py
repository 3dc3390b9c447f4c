"""Finds the observations that each node is conditioned on."""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..kriging.search import NeighbourSearch
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from .nodes import Nodes
from .path import SCREEN, LatticePath, ScatteredPath
from .weights import Points, find_weights, nodes_at_once

_CORNER_SCREEN = 6  # as SCREEN, for a station's readings at the times of a node's neighbours
_CORNER_STATIONS = 16  # the most at each of those times, which bounds the size of a system


@dataclass(frozen=True, eq=False)
class ConditioningData:
    """The observations that realisations honour, and how those around a node are found."""

    values: np.ndarray
    search: NeighbourSearch
    most: int  # observations in the largest neighbourhood
    nearest: np.ndarray  # metres from each place to its nearest station

    def around(
        self, nodes: Nodes, some: np.ndarray, path: LatticePath | ScatteredPath
    ) -> np.ndarray:
        """The observations that serve some nodes, padded with -1.

        On a lattice, stations compete with the earlier places. A station that has many of those
        in front of it is passed over, since they already carry what it knows.
        """
        if isinstance(path, ScatteredPath):
            return self.within(nodes, some, np.full(len(some), np.inf))
        places, place = np.unique(nodes.place[some], return_inverse=True)
        near = path.near_places[places, : SCREEN + 1]
        offsets = nodes.positions[near] - nodes.positions[places, None]
        distances = np.where(near < 0, np.inf, np.linalg.norm(offsets, axis=2))
        found = self.within(nodes, some, distances.max(axis=1)[place])
        if self.search.observations.design.shares_times and math.isfinite(
            self.search.neighbourhood.window
        ):
            close = distances[:, : _CORNER_SCREEN + 1].max(axis=1)[place]
            found = np.hstack([found, self._corners(nodes, some, path, close)])
        return found

    def _corners(
        self, nodes: Nodes, some: np.ndarray, path: LatticePath, reach: np.ndarray
    ) -> np.ndarray:
        """The close stations' readings at the times of a node's own neighbours.

        A node's earlier values tell how its place differs from the stations only if those
        stations' values at the same times are there to compare them with. Those times are this
        place's other nodes, so each is searched once.
        """
        moments = path.near_times[nodes.moment[some], 1 : path.time_neighbours + 1]
        used = (moments >= 0) & (self.nearest[nodes.place[some]] <= reach)[:, None]
        others = ((some - nodes.moment[some])[:, None] + moments)[used]
        others, first, which = np.unique(others, return_index=True, return_inverse=True)
        stations = min(self.search.neighbourhood.stations or _CORNER_STATIONS, _CORNER_STATIONS)
        reach = reach[np.nonzero(used)[0][first]]
        readings = self.within(nodes, others, reach, window=0.0, stations=stations)
        corners = np.full((*moments.shape, readings.shape[1]), -1)
        corners[used] = readings[which]
        return corners.reshape(len(some), -1)

    def within(
        self, nodes: Nodes, some: np.ndarray, reach: np.ndarray, **changes: Any
    ) -> np.ndarray:
        """The neighbours of some nodes that lie within the ``reach`` of each."""
        rows = np.flatnonzero(self.nearest[nodes.place[some]] <= reach)
        if not len(rows):
            return np.empty((len(some), 0), dtype=np.int64)
        search, rules = copy(self.search), self.search.neighbourhood
        radius = min(rules.radius, reach[rows].max())
        search.neighbourhood = replace(rules, radius=radius, least=1, **changes)
        query = nodes.query(some[rows])
        runs = list(search.around(query))
        found = np.full((len(some), max(run.found.shape[1] for run in runs)), -1)
        for run in runs:
            near = search.distances(run, query.positions) <= reach[rows[run.targets], None]
            # In one order, successive systems begin alike and share that part of their factor.
            found[rows[run.targets], : near.shape[1]] = np.sort(np.where(near, run.found, -1))
        return found


@dataclass(frozen=True, eq=False)
class LocalConditioning:
    """Kriges each node of a `TermwiseField` from its own nearest stations."""

    nodes: Nodes
    points: Points
    data: ConditioningData

    def add_estimates(self, values: np.ndarray, field: np.ndarray, feedback: Feedback) -> None:
        nodes, size, values = self.nodes, nodes_at_once(self.data.most), values.astype("f4")

        def add(start: int) -> None:
            some = np.arange(start, min(start + size, len(nodes)))
            found = self.data.within(nodes, some, np.full(len(some), np.inf))
            neighbours, weights, _ = find_weights(self.points, some, found, found[:, :0])
            columns = np.maximum(neighbours[:, : weights.shape[1]] - len(nodes), 0)
            layout = columns.ravel(), np.arange(len(some) + 1) * weights.shape[1]
            matrix = csr_matrix((weights.astype("f4").ravel(), *layout), (len(some), len(values)))
            field.reshape(len(nodes), -1)[start : start + size] += matrix @ values

        for _ in run_chunks(add, range(0, len(nodes), size), feedback):
            pass
