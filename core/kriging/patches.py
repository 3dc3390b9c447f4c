"""Large networks: overlapping patches of stations, each on the fast path, blended without seams.

The stations are split into compact clusters, and a patch is the stations nearest to a cluster's
centre. A patch's weight falls smoothly from 1, where its centre is the nearest, to 0 a short way
beyond. The blend of the variances is at least the variance of the blended estimate's error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..data.clusters import bisect
from ..data.observations import Observations
from ..runtime.parallel import share_out
from .estimates import Estimates, Holdout, Query
from .network import Network
from .series.smoother import Smoother

_CANDIDATES = 16  # centres that may have weight at one place
_UNBLENDED = ("nearest_station", "nearest_distance")

Share = tuple[int, np.ndarray, np.ndarray]  # a patch, the places that it serves, and its weights
Engine = TypeVar("Engine", Network, Smoother)


class Sizes(NamedTuple):
    cluster: int  # the most stations in one
    patch: int  # the stations nearest to a cluster's centre
    blend: float  # the fall of a patch's weight, in distances to the nearest other centre


FOR_WINDOWS = Sizes(cluster=32, patch=160, blend=0.5)


class Patches(Generic[Engine]):
    """Offers what an engine does, for thousands of stations."""

    def __init__(
        self,
        observations: Observations,
        make: Callable[[Observations], Engine],
        sizes: Sizes,
    ) -> None:
        self.observations = observations
        sites = np.unique(observations.site)
        positions = observations.sites.positions[sites]
        centres = np.array(
            [positions[rows].mean(axis=0) for rows in bisect(positions, sizes.cluster)]
        )
        self._centres = cKDTree(centres)
        self._widths = sizes.blend * self._centres.query(centres, k=2)[0][:, 1]
        nearest = cKDTree(positions).query(centres, k=min(sizes.patch, len(sites)))[1]
        served = {patch: places for patch, places, _ in self.shares(positions)}
        self.members: list[np.ndarray] = []
        self.networks: list[Engine] = []
        for patch, stations in enumerate(nearest):
            # Every station that a patch has weight at is in it, which keeps the blend exact.
            inside = np.zeros(len(observations.sites), dtype=bool)
            inside[sites[stations]] = inside[sites[served.get(patch, stations)]] = True
            self.members.append(np.flatnonzero(inside[observations.site]))
            self.networks.append(make(observations.select(self.members[-1])))
        self.plan = self.networks[0].plan

    def krige(self, query: Query) -> Estimates:
        def krige(share: Share) -> Estimates:
            return self.networks[share[0]].krige(query.select(share[1]))

        return _blend(query.shape, share_out(krige, self.shares(query.positions)))

    def leave_out(self, holdout: Holdout) -> Estimates:
        return self._held_out(holdout, lambda network, part: network.leave_out(part))

    def factors_without_station(self: Patches[Smoother], holdout: Holdout) -> Estimates:
        return self._held_out(holdout, Smoother.factors_without_station)

    def _held_out(self, holdout: Holdout, ask: Callable[[Engine, Holdout], Estimates]) -> Estimates:
        def leave_out(share: Share) -> Estimates:
            patch, places, _ = share
            members = self.members[patch]
            part = replace(
                holdout,
                keys=holdout.keys[members],
                chosen=np.searchsorted(members, holdout.chosen[places]),
                values=holdout.values[:, members],
                fold=holdout.fold[members],
            )
            return ask(self.networks[patch], part)

        positions = self.observations.sites.positions[self.observations.site[holdout.chosen]]
        return _blend(holdout.chosen.shape, share_out(leave_out, self.shares(positions)))

    def weights(self: Patches[Network], query: Query) -> sparse.csr_matrix:
        total = sparse.csr_matrix((len(query.times), len(self.observations)))
        for patch, places, shares in self.shares(query.positions):
            part = self.networks[patch].weights(query.select(places)).tocoo()
            where = (places[part.row], self.members[patch][part.col])
            total += sparse.csr_matrix((part.data * shares[part.row], where), total.shape)
        return total

    def shares(self, positions: np.ndarray) -> Iterator[Share]:
        """Each patch that has weight at some positions, those positions, and its weights."""
        distances, patches = self._centres.query(positions, k=min(_CANDIDATES, self._centres.n))
        beyond = distances - distances[:, :1]
        # The last candidate has no weight, so none is felt as it drops out of the list.
        widths = np.minimum(self._widths[patches], beyond[:, -1:]) + 1e-9
        closeness = np.clip(1 - beyond / widths, 0, 1)
        weights = closeness**2 * (3 - 2 * closeness)
        weights /= weights.sum(axis=1, keepdims=True)
        place, rank = np.nonzero(weights > 1e-12)
        patch = patches[place, rank]
        order = np.argsort(patch, kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(patch[order])) + 1):
            yield int(patch[run[0]]), place[run], weights[place[run], rank[run]]


def _blend(shape: tuple[int, ...], parts: Iterable[tuple[Share, Estimates]]) -> Estimates:
    total = Estimates(shape[::-1])  # with the places first, each one's times lie together
    for (_, places, shares), part in parts:
        for name, values in part.fields.items():
            if name not in _UNBLENDED:
                if name not in total.fields:
                    total.fields[name] = np.zeros(total.shape)
                total[name][places] += (shares * values).T
        if "nearest_distance" in part.fields:
            nearer = ~(total.allocate("nearest_distance")[places] <= part["nearest_distance"].T)
            for name in _UNBLENDED:
                kept = total.allocate(name)
                kept[places] = np.where(nearer, part[name].T, kept[places])
        for fault, count in part.faults.items():
            total.faults[fault] += int(np.ceil(count * shares.mean()))
    return Estimates(shape, {k: v.T.copy() for k, v in total.fields.items()}, total.faults)
