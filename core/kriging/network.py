"""Kriging from one set of stations, by whichever path suits the neighbourhood."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..data.observations import Observations
from . import closed_form, factorised
from .cache import Cache
from .estimates import Estimates, Holdout, Query
from .local import LocalKriging
from .plan import Plan
from .search import Neighbours, NeighbourSearch
from .summary import describe_crossed
from .systems import Systems


class Network:
    """Kriges the values of ``observations``; in simple kriging their mean is taken as zero."""

    def __init__(self, observations: Observations, plan: Plan, cache: Cache | None = None) -> None:
        self.observations, self.plan = observations, plan
        self.systems = Systems(observations, plan, cache or Cache())

    @cached_property
    def _search(self) -> NeighbourSearch:
        return NeighbourSearch(self.observations, self.plan.neighbourhood)

    @cached_property
    def _local(self) -> LocalKriging:
        return LocalKriging(self.observations, self.plan)

    def krige(self, query: Query) -> Estimates:
        if not self.plan.neighbourhood.is_global or self._has_scattered_times(query):
            return self.krige_locally(query)
        path = factorised.krige_crossed if query.crossed else factorised.krige_listed
        estimates = factorised.count_faults(path(self.systems, query))
        self._add_station_noise(estimates, query)
        if query.diagnose and query.crossed:
            rules = self.plan.neighbourhood
            estimates.fields |= describe_crossed(self.observations, rules, query).fields
        elif query.diagnose:
            estimates.fields |= self._describe(query, self._search.around(query)).fields
        return estimates

    def krige_locally(self, query: Query) -> Estimates:
        """Krige on the general path, which serves any neighbourhood."""
        listed, values = query.flattened(), self.observations.value[None]
        return self._solve(listed, self._search.around(listed), values).reshaped(query.shape)

    def leave_out(self, holdout: Holdout) -> Estimates:
        estimates, rest = Estimates(holdout.chosen.shape), np.arange(len(holdout.chosen))
        if self.plan.neighbourhood.is_global:
            # The closed form holds for a target that shares the nugget of its own station.
            if not self.plan.filter_nugget or holdout.scheme == "station":
                estimates = factorised.count_faults(closed_form.leave_out(self.systems, holdout))
                rest = np.flatnonzero(np.isnan(estimates["estimate"]))
            if holdout.diagnose:
                found = self._search.without(holdout)
                estimates.fields |= self._describe(holdout.query(self.observations), found).fields
        if len(rest):
            part = replace(holdout, chosen=holdout.chosen[rest])
            found, fold = self._search.without(part), part.fold[part.chosen]
            estimates.insert(
                rest, self._solve(part.query(self.observations), found, part.values, fold)
            )
        if holdout.scheme == "station":  # which nothing tells of its own noise level
            self._add_station_noise(estimates, holdout.query(self.observations), -1)
        return estimates

    def weights(self, query: Query) -> sparse.csr_matrix:
        """The kriging weights of listed targets: a row for each, a column for each observation."""
        parts = []
        for neighbours in self._search.around(query):
            weights = np.zeros(neighbours.found.shape)
            self._local.solve(query, neighbours, self.observations.value[None], weights=weights)
            used = neighbours.found >= 0
            entries = (weights[used], (np.nonzero(used)[0], neighbours.found[used]))
            parts.append(sparse.csr_matrix(entries, (len(used), len(self.observations))))
        return sparse.vstack(parts, format="csr")

    def _has_scattered_times(self, query: Query) -> bool:
        """Whether the targets share so few time lags that batching them would cost more."""
        if query.crossed:
            return False
        observed = self.observations.times
        lags = query.times - observed[np.searchsorted(observed, query.times) - 1]
        return len(np.unique(np.round(lags, 9))) > max(32, len(lags) / 16)

    def _solve(
        self,
        query: Query,
        found: Iterable[Neighbours],
        values: np.ndarray,
        fold: np.ndarray | None = None,
    ) -> Estimates:
        estimates = Estimates(query.shape)
        for neighbours in found:
            part = self._local.solve(query, neighbours, values, fold)
            if query.diagnose:
                part.fields |= self._search.describe(neighbours, query.positions)
            estimates.insert(neighbours.targets, part)
        self._add_station_noise(estimates, query)
        return estimates

    def _add_station_noise(self, estimates: Estimates, query: Query, sign: int = 1) -> None:
        """Both paths take the prior variance of a usual place, which a station may exceed."""
        plan, support = self.plan, query.support
        if plan.model.station_noise and plan.is_exact(support):
            factors = np.append(plan.model.noise_factors(self.observations), 1.0)
            local = plan.target_variance(support) - plan.target_variance(support, 0.0)
            variance = estimates.allocate("variance")
            variance += sign * local * (factors[self.observations.sites.at(query.positions)] - 1)

    def _describe(self, query: Query, found: Iterable[Neighbours]) -> Estimates:
        estimates = Estimates(query.shape)
        for neighbours in found:
            fields = self._search.describe(neighbours, query.positions)
            estimates.insert(neighbours.targets, Estimates((), fields))
        return estimates
