"""The model's covariances among readings, from readings to regions, and within regions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...data.observations import Observations
from ...model import covariance, packing
from ...runtime.parallel import checkpoint
from ..estimates import Support
from ..plan import Plan
from .regions import BESIDE, Places, Regions

_ENTRIES_AT_ONCE = 2_000_000
_MOST_KNOTS = 24  # a metric model then errs by about a thousandth of its sill at the worst
_KNOT_TOLERANCE = 1e-7  # of the covariance's whole fall


@dataclass(frozen=True, eq=False)
class Slots:
    """Readings, each as its site and its time counted from some origin."""

    site: np.ndarray
    lag: np.ndarray

    def __len__(self) -> int:
        return len(self.site)

    def select(self, chosen: slice) -> Slots:
        return Slots(self.site[chosen], self.lag[chosen])

    def equals(self, other: Slots) -> bool:
        return np.array_equal(self.site, other.site) and np.array_equal(self.lag, other.lag)

    def distinct(self) -> tuple[Slots, np.ndarray]:
        """Each slot once, and every slot's place among those."""
        lags, row = np.unique(np.round(self.lag, 9), return_inverse=True)
        sites = int(self.site.max(initial=0)) + 1
        keys, place = np.unique(row * sites + self.site, return_inverse=True)
        return Slots(keys % sites, lags[keys // sites]), place


class Covariances:
    """Every family has the same covariance at the time lags u and −u, which saves half the work."""

    def __init__(self, observations: Observations, plan: Plan) -> None:
        self._sites, self._packed = observations.sites, plan.model.packed
        self._to_targets = plan.for_targets(self._packed, Support())
        self._noise_factors = plan.model.noise_factors(observations)
        self._has_own_noise = bool(plan.model.station_noise) and plan.is_exact(Support())
        self.sill = plan.model.sill

    def among(self, first: Slots, second: Slots) -> np.ndarray:
        return covariance.between(self._packed, self._points(first), self._points(second))

    def towards(self, slots: Slots, places: Places, offsets: np.ndarray) -> np.ndarray:
        """(offsets, slots, means): from the readings to each mean over places at each time."""
        table, index = self._table(slots, places, offsets)
        return table[index]

    def towards_span(self, slots: Slots, places: Places, offsets: np.ndarray) -> np.ndarray:
        """`towards`, averaged over the offsets."""
        table, index = self._table(slots, places, offsets)
        return sum(table[row] for row in index) / len(offsets)

    def between_nodes(self, regions: Regions, lag: float) -> np.ndarray:
        """(areas, nodes, nodes) at one time lag. The nodes share no spatial nugget."""
        return covariance.evaluate(packing.off_station(self._packed), regions.lags(lag))

    def within(self, regions: Regions, lags: np.ndarray) -> np.ndarray:
        """(regions, *lags.shape): the covariance of each region's mean with itself a lag later."""
        distinct, index = np.unique(np.round(np.abs(lags), 9), return_inverse=True)
        if not regions.are_areas:
            origins = np.zeros((len(regions), 5))
            origins[:, 4] = self._noise_at(regions.nodes[:, 0])
            later = np.pad(distinct[:, None], ((0, 0), (3, 0)))
            return covariance.between(self._packed, origins, later)[:, index.reshape(lags.shape)]
        means, shares = np.empty((len(regions), len(distinct))), regions.shares
        for column, lag in enumerate(distinct):
            checkpoint()
            pairs = self.between_nodes(regions, lag)
            means[:, column] = np.einsum("rn,rn->r", np.einsum("rnm,rm->rn", pairs, shares), shares)
        return means[:, index.reshape(lags.shape)]

    def separated(self, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Knots uₖ and (knots, lags) factors βₖ, with C(h, u) = Σ C(h, uₖ)·βₖ(u) at any h.

        This is an interpolative decomposition. It is exact for a sum of products, with a knot
        for each, and lets every other model be treated as such a sum.
        """
        extent = float(np.linalg.norm(np.ptp(self._sites.positions, axis=0))) or 1.0
        distances, angles = extent * np.geomspace(1e-4, 4, 32), np.radians([0, 45, 90, 135])
        probes = np.zeros((2 + len(distances) * len(angles), 4))
        probes[1, :3] = BESIDE
        probes[2:, 0] = np.outer(distances, np.sin(angles)).ravel()
        probes[2:, 1] = np.outer(distances, np.cos(angles)).ravel()
        table = covariance.between(self._packed, probes, np.pad(lags[:, None], ((0, 0), (3, 0))))
        rest, knots = table.copy(), []
        for _ in range(_MOST_KNOTS):
            knots.append(int(np.einsum("pl,pl->l", rest, rest).argmax()))
            pivot = rest[:, knots[-1]] / np.linalg.norm(rest[:, knots[-1]])
            rest -= np.outer(pivot, pivot @ rest)
            if np.abs(rest).max() <= _KNOT_TOLERANCE * (np.ptp(table) or table.max()):
                break
        return lags[knots], linalg.lstsq(table[:, knots], table)[0]

    def _table(
        self, slots: Slots, places: Places, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Covariances for each distinct site and lag, and the row of each offset and slot."""
        lags = np.abs(slots.lag - offsets[:, None])
        pairs, index = Slots(np.tile(slots.site, len(offsets)), lags.ravel()).distinct()
        targets, points = np.pad(places.positions, ((0, 0), (0, 1))), self._points(pairs)
        table, size = np.empty((len(pairs), len(places))), max(_ENTRIES_AT_ONCE // len(targets), 1)
        for start in range(0, len(pairs), size):
            checkpoint()
            part = covariance.between(self._to_targets, points[start : start + size], targets)
            table[start : start + size] = (places.shares @ part.T).T
        return table, index.reshape(lags.shape)

    def _points(self, slots: Slots) -> np.ndarray:
        site = slots.site
        return np.column_stack([self._sites.positions[site], slots.lag, self._noise_factors[site]])

    def _noise_at(self, positions: np.ndarray) -> np.ndarray | float:
        """A point at a station has that station's noise factor."""
        if not self._has_own_noise:
            return 1.0
        return np.append(self._noise_factors, 1.0)[self._sites.at(positions)]
