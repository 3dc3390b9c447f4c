"""Covariances of the errors of kriging from the whole series, for means over places and times.

A mean over places is one column of features, so the smoother gives its errors as it does a point's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...model import covariance
from ...model.packing import off_station
from ...runtime.blas import matmul
from ...runtime.parallel import share_out
from ..algebra import dots
from ..patches import Patches
from ..series.engine import WholeSeries
from ..series.features import Located
from ..series.smoother import Smoother
from .regions import Places, Regions

_LEAST_REMAINDER = 1e-9  # of the sill; gives errors a memory even where there is no remainder


class _Patch(NamedTuple):
    rows: np.ndarray  # the regions that it has a part in
    means: _Means
    blend: np.ndarray  # its weight at each of their nodes
    covered: np.ndarray  # 1 at the nodes whose nearest station it has


class SeriesErrors:
    """The `MeanErrors` of the whole series.

    In a large network, each patch gives the covariance of its own part of a region with the part
    that its stations cover. That is close to exact, since errors at far places are independent.

    In a change, all times take their mean factor on the variance. With a factor each, an error that
    never changes would fail to cancel.
    """

    def __init__(self, engine: WholeSeries, is_change: bool) -> None:
        self._series, self._is_change = engine.series, is_change

    def across_nodes(self, regions: Regions, places: Places, time: float) -> np.ndarray:
        total = np.zeros((*regions.shares.shape, regions.shares.shape[1]))
        patches = self._patches(regions, places)
        for patch, part in share_out(lambda one: one.means.across_nodes(time), patches):
            weights = patch.blend[:, :, None] * patch.covered[:, None]
            total[patch.rows] += (weights + weights.swapaxes(1, 2)) / 2 * part
        return total

    def across_times(
        self, regions: Regions, places: Places, starts: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        found = self._blended(regions, places, lambda means, _: means.across_times(starts, offsets))
        return found.swapaxes(0, 1)

    def by_lag(self, regions: Regions, places: Places, times: np.ndarray, count: int) -> np.ndarray:
        """That of the remainder, which is most of the error between stations."""
        lags = times[:count] - times[0]
        found = self._blended(regions, places, lambda means, _: means.autocovariance(lags))
        return found / found[:, :1]  # type: ignore[no-any-return]

    def of_sum(
        self, regions: Regions, places: Places, times: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        def of_sum(means: _Means, rows: np.ndarray) -> np.ndarray:
            return means.of_sum(times, (factors[rows] if len(factors) > 1 else factors).T)

        return self._blended(regions, places, of_sum)

    def _patches(self, regions: Regions, places: Places) -> list[_Patch]:
        shape, series = regions.shares.shape, self._series
        known = places.covariates.reshape(
            len(places.covariates), *shape, places.covariates.shape[2]
        )
        if not isinstance(series, Patches):
            whole = np.ones(shape)
            return [
                _Patch(
                    np.arange(len(regions)),
                    _Means(series, regions, known, self._is_change),
                    whole,
                    whole,
                )
            ]
        sites, found = np.unique(series.observations.site), []
        tree = cKDTree(series.observations.sites.positions[sites])
        nearest = sites[tree.query(regions.nodes)[1]]
        for patch, nodes, weights in series.shares(places.positions):
            smoother, rows = series.networks[patch], np.unique(nodes // shape[1])
            blend = np.bincount(nodes, weights, regions.shares.size).reshape(shape)[rows]
            covered = np.isin(nearest[rows], smoother.features.site_numbers) | (blend > 0)
            means = _Means(smoother, regions.select(rows), known[:, rows], self._is_change)
            found.append(_Patch(rows, means, blend, covered.astype(float)))
        return found

    def _blended(
        self, regions: Regions, places: Places, find: Callable[[_Means, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Add up the patches' covariances, whose first axis holds the regions."""

        def own_part(patch: _Patch) -> np.ndarray:
            rows, means, blend, covered = patch
            if (blend == blend[:, :1]).all():
                return (blend[:, 0] * find(means, rows).T).T  # type: ignore[no-any-return]
            # The covariance of two means, from the variances of their sum and their difference.
            more, less = (find(means.weighted(covered + sign * blend), rows) for sign in (1, -1))
            return (more - less) / 4  # type: ignore[no-any-return]

        total = np.zeros(0)
        for patch, part in share_out(own_part, self._patches(regions, places)):
            total = total if total.size else np.zeros((len(regions), *part.shape[1:]))
            total[patch.rows] += part
        return total


@dataclass(frozen=True, eq=False)
class _Means:
    """The means over some regions, as one smoother kriges them."""

    smoother: Smoother
    regions: Regions
    covariates: np.ndarray  # (1 or times, regions, nodes, columns)
    is_change: bool

    def weighted(self, factors: np.ndarray) -> _Means:
        return replace(self, regions=replace(self.regions, shares=self.regions.shares * factors))

    def across_nodes(self, time: float) -> np.ndarray:
        smoother, times, features = self.smoother, np.array([time]), self._of_nodes()
        known = np.nan_to_num(smoother.features.scaled(self.covariates[0]))
        features[:, smoother.features.covariates] = known.swapaxes(1, 2)
        model, factor = smoother.plan.model, smoother.remainder_factors(times)[0]
        prior = covariance.evaluate(off_station(model.packed), self.regions.lags(0.0))
        errors = factor * (prior - smoother.features.explained_among(features))
        count = smoother.features.count(with_stations=False)
        form, features = smoother.forms(count, times).covariances.matrices[0], features[:, :count]
        errors += matmul(features.swapaxes(1, 2), matmul(form, features))
        variance = np.einsum("rnn->rn", errors) + factor * (model.sill - prior[0, 0, 0])
        scale = 1 / np.sqrt(np.maximum(variance, 1e-12 * model.sill))
        return np.clip(errors * scale[:, :, None] * scale[:, None], -1, 1)  # type: ignore[no-any-return]

    def across_times(self, starts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(regions, steps, offsets, offsets)."""
        smoother, (features, remainders) = self.smoother, self._located()
        times, count, known = starts[:, None] + offsets, len(offsets), self._known()
        if count == 1:
            located, groups = Located(features, remainders.sum(axis=0)), [np.arange(len(known[0]))]
            at_station = bool(features[smoother.features.stations].any())
            found = smoother.crossed(located.select, groups, known, times.ravel(), at_station)
            return found["variance"].T[:, :, None, None]
        known = np.broadcast_to(known, (times.size, *known.shape[1:])).reshape(*times.shape, -1)
        spans, each_time = [], np.tile(np.eye(count), len(self.regions))
        for own, covariates in zip(times, known):
            columns = features.repeat(count, axis=1)
            by_column = covariates.reshape(count, len(self.regions), -1).T
            columns[smoother.features.covariates] = by_column.reshape(-1, columns.shape[1])
            spans.append((columns, own, each_time))
        at_stations = np.array(smoother.posterior.sums(spans, count))
        in_time = smoother.features.system.correlations(offsets[:, None] - offsets)
        elsewhere = np.einsum("cr,cop->rop", remainders, in_time)
        total = at_stations * _paired(self._roots(smoother.station_factors, times))
        return (
            total + elsewhere * _paired(self._roots(smoother.remainder_factors, times))
        ).swapaxes(0, 1)  # type: ignore[no-any-return]

    def autocovariance(self, lags: np.ndarray) -> np.ndarray:
        """(regions, lags) of the remainder. A point at a station takes that of its surroundings."""
        remainders = np.maximum(self._located(beside=True)[1], 0)
        remainders += _LEAST_REMAINDER * self.smoother.plan.model.sill
        return matmul(remainders.T, self.smoother.features.system.correlations(lags))

    def of_sum(self, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """With (times, 1 or regions) weights."""
        smoother, (features, remainders) = self.smoother, self._located()
        used = weights.any(axis=1)
        own = weights * self._roots(smoother.remainder_factors, times, used)[:, None]
        in_time = (own * smoother.features.system.correlate(times, own)).sum(axis=1)
        weights = weights * self._roots(smoother.station_factors, times, used)[:, None]
        return (remainders * in_time).sum(axis=0) + self._at_stations(features, times, weights)  # type: ignore[no-any-return]

    def _roots(
        self,
        factors: Callable[[np.ndarray], np.ndarray],
        times: np.ndarray,
        used: np.ndarray | None = None,
    ) -> np.ndarray:
        """What factors on the variances do to the errors at some times, of which some are used."""
        found = factors(times.ravel()).reshape(times.shape)
        if self.is_change:
            found = np.full(
                times.shape, found.mean() if used is None or not used.any() else found[used].mean()
            )
        return np.sqrt(found)  # type: ignore[no-any-return]

    def _at_stations(
        self, features: np.ndarray, times: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The variance of the sums, as far as it comes from the stations' values."""
        smoother, known, count = self.smoother, self._known(), len(self.regions)
        covariates = smoother.features.covariates
        if len(known) > 1 and known.size:
            # A covariate that changes is a column of its own, whose weights carry its values.
            units = np.eye(len(features))[:, None, covariates].repeat(count, axis=1)
            columns = np.concatenate([features[:, :, None], units], axis=2)
            weights = weights[:, :, None] * np.insert(known, 0, 1, axis=2)
            span = columns.reshape(len(features), -1), times, weights.reshape(len(times), -1)
            return smoother.posterior.sums([span], columns.shape[2])[0].sum(axis=(1, 2))  # type: ignore[no-any-return]
        features[covariates] = known[0].T
        if weights.shape[1] > 1:
            return smoother.posterior.sums([(features, times, weights)], 1)[0].ravel()
        used = smoother.features.count(bool(features[smoother.features.stations].any()))
        form = smoother.form_of_sum(used, times, weights)
        return dots(matmul(form, features[:used]), features[:used])

    def _located(self, beside: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The features of the means, and their remainders by component."""
        features, shares = self.smoother.features, self.regions.shares
        shapes = self.smoother.plan.spatial_shapes.values()
        pairs = (covariance.evaluate(packed, self.regions.lags(0.0)) for packed in shapes)
        within = [np.einsum("rn,rnm,rm->r", shares, one, shares) for one in pairs]
        if beside or self.regions.are_areas:
            columns = np.einsum("rfn,rn->fr", self._of_nodes(), shares)
        else:
            columns = features.locate(self.regions.nodes[:, 0]).features
        local = np.full(len(shares), float(not self.regions.are_areas))
        return columns, features.remainders(columns, np.array([*within, local]))

    def _known(self) -> np.ndarray:
        """(1 or times, regions, columns): the mean covariates, as features."""
        known = np.nan_to_num(self.smoother.features.scaled(self.covariates))
        return np.einsum("trnc,rn->trc", known, self.regions.shares)  # type: ignore[no-any-return]

    def _of_nodes(self) -> np.ndarray:
        """(regions, features, nodes)."""
        features = self.smoother.features.apart(self.regions.nodes.reshape(-1, 3))
        return features.reshape(-1, *self.regions.shares.shape).swapaxes(0, 1)


def _paired(roots: np.ndarray) -> np.ndarray:
    """(steps, 1, offsets, offsets): what factors on the errors do to the covariances."""
    return roots[:, None, :, None] * roots[:, None, None]  # type: ignore[no-any-return]
