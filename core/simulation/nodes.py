"""The places and times that are simulated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..data.clock import SAME_TIME
from ..data.frame import SAME_PLACE
from ..data.observations import Observations, Targets
from ..kriging.estimates import Query

# Targets that fill this share of their places by their times become a lattice, whose nodes are at
# least five times as quick to draw as scattered ones.
_FULLNESS = 0.2
_AT_ONCE = 200_000  # nodes whose temporary arrays take megabytes, and a fraction of a second


@dataclass(frozen=True, eq=False)
class Nodes:
    """Distinct pairs of a place and a time, sorted by place and then by time.

    A *lattice* has every time at every place. Nodes that are not ``wanted`` only complete it:
    they are simulated, and then left out of every result.
    """

    positions: np.ndarray  # (places, 3)
    times: np.ndarray  # ascending
    place: np.ndarray  # each node's index into positions
    moment: np.ndarray  # each node's index into times
    wanted: np.ndarray
    covariates: np.ndarray  # (nodes, covariate columns); NaN where not wanted
    mean: np.ndarray | None = None  # a known mean for each node

    def __len__(self) -> int:
        return len(self.place)

    @property
    def lattice_size(self) -> int:
        return len(self.positions) * len(self.times)

    @property
    def is_lattice(self) -> bool:
        return len(self) == self.lattice_size

    @property
    def time(self) -> np.ndarray:
        """The time of every node."""
        return self.times[self.moment]

    @cached_property
    def first_of_place(self) -> np.ndarray:
        """The first node of each place, and last the number of nodes."""
        return np.searchsorted(self.place, np.arange(len(self.positions) + 1))

    def in_chunks(self) -> list[slice]:
        return [slice(start, start + _AT_ONCE) for start in range(0, len(self), _AT_ONCE)]

    def query(self, some: np.ndarray | slice) -> Query:
        """Some nodes as targets of a search."""
        positions, times = self.positions[self.place[some]], self.times[self.moment[some]]
        return Query(positions, times, self.covariates[some])

    def place_of(self, positions: np.ndarray) -> np.ndarray:
        """The place at each of some positions, or -1."""
        distance, place = cKDTree(self.positions, balanced_tree=False).query(positions)
        return np.where(distance <= SAME_PLACE, place, -1)

    def observed(self, observations: Observations) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that have an observation on them, ascending, and those observations."""
        place = self.place_of(observations.sites.positions)
        moment = np.searchsorted(self.times, observations.time - SAME_TIME)
        moment = np.minimum(moment, len(self.times) - 1)
        on_time = np.abs(self.times[moment] - observations.time) <= SAME_TIME
        rows = np.flatnonzero((place >= 0)[observations.site] & on_time)
        sought = place[observations.site[rows]] * len(self.times) + moment[rows]
        if self.is_lattice:
            nodes = sought
        else:
            keys = self.place.astype(np.int64) * len(self.times) + self.moment
            nodes = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
            nodes, rows = nodes[keys[nodes] == sought], rows[keys[nodes] == sought]
        nodes, first = np.unique(nodes, return_index=True)
        return nodes, rows[first]


def lattice(
    positions: np.ndarray,
    times: np.ndarray,
    covariates: np.ndarray | None = None,
    mean: np.ndarray | None = None,
) -> Nodes:
    """Every time at every position. Nodes whose covariates or mean are unknown are not wanted."""
    place, moment = np.indices((len(positions), len(times)), dtype=np.int32).reshape(2, -1)
    covariates = np.empty((len(place), 0)) if covariates is None else covariates
    return Nodes(positions, times, place, moment, _known(covariates, mean), covariates, mean)


def nodes_at(targets: Targets) -> tuple[Nodes, np.ndarray]:
    """The nodes for some targets, and the node of each target. Equal targets share a node."""
    positions, place = np.unique(targets.positions, axis=0, return_inverse=True)
    times, moment = np.unique(targets.time, return_inverse=True)
    key = place.ravel() * len(times) + moment
    keys = np.unique(key)
    if len(keys) >= _FULLNESS * len(positions) * len(times):
        keys = np.arange(len(positions) * len(times))
    node = np.searchsorted(keys, key)
    known = _known(targets.covariates, targets.mean)

    def spread(values: np.ndarray) -> np.ndarray:
        at_nodes = np.full((len(keys), *values.shape[1:]), np.nan)
        at_nodes[node[known]] = values[known]
        return at_nodes

    place, moment = np.array(np.divmod(keys, len(times)), dtype=np.int32)
    wanted = np.isfinite(spread(targets.time))
    mean = None if targets.mean is None else spread(targets.mean)
    return Nodes(positions, times, place, moment, wanted, spread(targets.covariates), mean), node


def _known(covariates: np.ndarray, mean: np.ndarray | None) -> np.ndarray:
    known = np.isfinite(covariates).all(axis=1)
    return known if mean is None else known & np.isfinite(mean)
