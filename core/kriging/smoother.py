"""Kriging from the whole series of a set of stations, through the Kalman smoother.

In a separable term, a place without a station is the kriged mean of the stations' states at the
same time, plus a part that no reading can tell. So every target is a combination of the state and
of that time's noise: its *loadings*. As on the fast path, many places share the loadings of their
spatial covariances φ, and the variance is a quadratic form in φ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..data.clusters import bisect
from ..data.observations import Observations
from ..model import covariance
from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint, share_out
from .adaptation import Volatility, learn_covariances, lessons, optimism
from .algebra import whiten_each
from .cache import Cache
from .estimates import REGULARISED, Estimates, Holdout, Query, Support
from .kalman import Hindsight, Kalman, Moments, Slab
from .plan import Plan
from .quadratic import QuadraticForms, dots
from .statespace import StateSpace, components

_CELLS_AT_ONCE = 1024  # their features and one product stay in the processor's cache
_TOLERANCE = 2e-7  # of a mapped variance: a step of its root in single precision
_OWN_CACHE = 400_000_000  # bytes; they hold the filter of 200 stations with six states each
_RANK = 1e-12  # of the largest eigenvalue; smaller ones are rounding


@dataclass(frozen=True, eq=False)
class _Solved:
    """The filter of some rows of values, and the drift that generalised least squares gives."""

    kalman: Kalman
    whitener: np.ndarray  # T, with T·Fᵀ·C⁻¹·F·Tᵀ the identity
    slopes: np.ndarray  # (folds, terms)

    @property
    def contrasts(self) -> np.ndarray:
        """(columns, folds): what turns the filter's columns into each fold's residuals."""
        return np.vstack([np.eye(len(self.slopes)), -self.slopes.T])

    @cached_property
    def volatility(self) -> Volatility:
        return Volatility(self.kalman, self.contrasts[:, 0])

    @property
    def nbytes(self) -> int:
        return 2 * self.kalman.innovations.nbytes


class _Forms(NamedTuple):
    """For each time, the kriged columns of φ and the covariance matrix of their errors."""

    means: np.ndarray  # (columns, times, features)
    covariances: QuadraticForms

    @property
    def nbytes(self) -> int:
        return self.covariances.nbytes


class Smoother:
    """Offers `Network`'s `krige` and `leave_out`, from all readings and for points only."""

    def __init__(self, observations: Observations, plan: Plan, cache: Cache | None = None) -> None:
        self.observations, self.plan = observations, plan
        self._cache = cache or Cache(_OWN_CACHE)
        self._sites, self._station = np.unique(observations.site, return_inverse=True)
        self._points = np.pad(observations.sites.positions[self._sites], ((0, 0), (0, 1)))
        self._origin = np.append(self._points[:, :3].mean(axis=0), observations.time.mean())
        self._factors = plan.model.noise_factors(observations)[self._sites]
        self._modelled = StateSpace.of(plan.model, self._points[:, :3], self._factors)
        self._kept = Cache(0)  # the last two: the values themselves, and a jack-knife's

    def krige(self, query: Query) -> Estimates:
        solved, station = self._solve(), self._station_at(query.positions)
        estimates = Estimates(query.shape)
        if query.crossed and np.count_nonzero(station < 0) > len(self._spatial[1]):
            estimates = self._map(solved, query)
            chosen = np.flatnonzero(station >= 0)
            estimates.insert((slice(None), chosen), self.krige(query.select(chosen)))
        elif len(station):
            listed = query.flattened()
            estimates, numbers = Estimates(listed.shape), solved.kalman.slab_at(listed.times)
            for number, slab, (later, *_) in solved.kalman.backwards(numbers):
                rows = np.flatnonzero(numbers == number)
                for some in np.array_split(rows, -(-len(rows) // _CELLS_AT_ONCE)):
                    estimates.insert(
                        some, self._at_points(solved, slab, later, listed.select(some))
                    )
            estimates = estimates.reshaped(query.shape)
        estimates.faults[REGULARISED] = solved.kalman.is_regularised * int(np.prod(query.shape))
        return estimates

    def forecast(self, query: Query, origins: np.ndarray) -> Estimates:
        """Krige listed targets, each from the readings up to its origin."""
        solved, estimates = self._solve(), Estimates(query.shape)
        for origin in np.unique(origins):
            rows, slab = origins == origin, solved.kalman.slab(int(solved.kalman.slab_at(origin)))
            estimates.insert(rows, self._at_points(solved, slab, origin, query.select(rows)))
        return estimates

    def leave_out(self, holdout: Holdout) -> Estimates:
        """Leave out single readings or whole times, as `closed_form` does, but not stations."""
        solved, chosen, time = self._solve(holdout.values), holdout.chosen, self.observations.time
        estimates, numbers = Estimates(chosen.shape), solved.kalman.slab_at(time[chosen])
        for number, slab, (_, duals, precision, _) in solved.kalman.backwards(numbers):
            drift, keys = (
                duals[:, len(holdout.values) :] @ solved.whitener.T,
                holdout.keys[slab.rows],
            )
            spread = linalg.inv((precision - drift @ drift.T) * (keys[:, None] == keys))
            held = chosen[numbers == number]
            rows, fold = held - slab.rows.start, holdout.fold[held]
            errors = (spread @ (duals @ solved.contrasts))[rows, fold]
            variance = self._scale(solved, time[held]) * spread[rows, rows]
            fields = {"estimate": holdout.values[fold, held] - errors, "variance": variance}
            estimates.insert(numbers == number, Estimates((), fields))
        return estimates

    def _solve(self, values: np.ndarray | None = None) -> _Solved:
        """The solution for the observations' own values, or for the folds of a jack-knife."""
        own = self.observations.value[None]
        if values is not None and not np.array_equal(values, own):
            system = self._solve().kalman.system
            return self._kept.get(values.tobytes(), lambda: self._filter(system, values))

        def build() -> _Solved:
            system = self._modelled
            if self.plan.model.adapts and self.observations.is_panel:
                first = self._filter(system, own, lessons(self.observations))
                system = learn_covariances(first.kalman, first.contrasts[:, 0])
            return self._filter(system, own)

        return self._kept.get(None, build)

    def _filter(
        self, system: StateSpace, values: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> _Solved:
        observations, folds = self.observations, len(values)
        drift = self._drift(observations.positions, observations.time, observations.covariates)
        columns = np.vstack([values, drift]).T.copy()
        kalman = Kalman(
            system, self._station[rows], observations.time[rows], columns[rows], self._cache
        )
        products = matmul(kalman.innovations[:, folds:].T, kalman.innovations)
        whitener = whiten_each(products[None, :, folds:])[0][0]
        return _Solved(kalman, whitener, (whitener @ products[:, :folds]).T @ whitener)

    def _drift(self, positions: np.ndarray, times: np.ndarray, known: np.ndarray) -> np.ndarray:
        """(terms, *targets), for ``times`` and ``known`` covariates that broadcast to positions."""
        drift, origin = self.plan.drift, self._origin
        in_space = drift.polynomial(
            np.column_stack([positions - origin[:3], np.ones(len(positions))])
        )
        in_time = np.power.outer(times - origin[3], drift.powers[:, 3])
        terms = [space * time for space, time in zip(in_space, np.moveaxis(in_time, -1, 0))]
        terms += list(np.moveaxis(drift.covariates(known), -1, 0))
        shape = np.broadcast_shapes(times.shape, (len(positions),))
        return np.array([np.broadcast_to(term, shape) for term in terms]).reshape(
            len(terms), *shape
        )

    def _station_at(self, positions: np.ndarray) -> np.ndarray:
        """The number of the station whose nuggets each target shares, or −1."""
        site = self.observations.sites.at(positions)
        station = np.searchsorted(self._sites, site).clip(max=len(self._sites) - 1)
        return np.where((self._sites[station] == site) & self.plan.is_exact(Support()), station, -1)

    def _scale(self, solved: _Solved, times: np.ndarray) -> np.ndarray:
        """The factor on a variance among the stations.

        A model that adapts needs no calibration there, so the one that follows is taken off.
        """
        observations, model = self.observations, self.plan.model
        if not model.adapts:
            return np.ones(len(times))
        learnt = optimism(len(self._sites), len(observations.times)) if observations.is_panel else 1
        return learnt * solved.volatility.at(times) / model.variance_scale

    @cached_property
    def _spatial(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The loadings of φ, and the quadratic form in φ of the variance that they hold."""
        parts, units = components(self.plan.model) or {}, list(self.plan.spatial_shapes)
        size, loadings = len(units) * len(self._sites) + 1, []
        held = np.zeros((size, size))
        for terms, matrix in zip(parts.values(), self._modelled.covariances):
            shares, towards = np.zeros(len(units)), np.zeros((size, len(matrix)))
            for term in terms:
                for structure in term.space.structures if term.space else ():
                    shares[units.index(structure.unit)] += term.weight * structure.sill
            towards[:-1] = np.kron(shares[:, None], np.eye(len(self._sites), len(matrix)))
            towards[-1] = sum(term.weight for term in terms if not term.space)
            loadings.append(matmul(linalg.pinvh(matrix, rtol=_RANK), towards.T))
            held += matmul(towards, loadings[-1])
        return loadings, held

    def _features(self, positions: np.ndarray) -> np.ndarray:
        """φ for each position, as columns."""
        targets = np.pad(positions, ((0, 0), (0, 1)))
        shapes = self.plan.spatial_shapes.values()
        rows = [covariance.between(packed, self._points, targets) for packed in shapes]
        return np.vstack([*rows, np.ones(len(positions))])

    def _untold(self, features: np.ndarray) -> np.ndarray:
        """The variance at each column of φ that would remain if the stations' states were known."""
        return self.plan.model.sill - dots(matmul(self._spatial[1], features), features)

    def _at_points(
        self, solved: _Solved, slab: Slab, later: Moments | float, query: Query
    ) -> Estimates:
        """Listed targets in one slab, or with a time for ``later`` forecasts from it."""
        system, station = solved.kalman.system, self._station_at(query.positions)
        points, rest = system.readings(station.clip(min=0), query.times), np.zeros(len(station))
        if (elsewhere := station < 0).any():
            features = self._features(query.positions[elsewhere])
            loadings = [matrix.copy() for matrix in points.loadings]
            for matrix, weights in zip(loadings, self._spatial[0]):
                matrix[:, elsewhere] = matmul(weights, features)
            points = system.combinations(loadings, query.times)
            rest[elsewhere] = self._untold(features)
        means, errors = solved.kalman.krige(slab, later, points)
        # A forecast from an earlier origin may not know the variance of its own time.
        times = query.times if isinstance(later, Moments) else np.full(len(rest), np.inf)
        variance = rest + self._scale(solved, times) * errors
        drift = self._drift(query.positions, query.times, query.covariates)
        return Estimates(query.shape, _with_drift(solved, means.T, variance, drift))

    def _map(self, solved: _Solved, query: Query) -> Estimates:
        """Every position at every time, as if none were at a station."""
        key, estimates = (id(self), query.times.tobytes()), Estimates(query.shape)
        forms = self._cache.get(key, lambda: self._forms(solved, query.times))
        for cells in bisect(query.positions, _CELLS_AT_ONCE):
            checkpoint()
            positions = query.positions[cells]
            features = self._features(positions)
            rest = self._untold(features)
            tolerances = _TOLERANCE * np.maximum(rest, _RANK * self.plan.model.sill)
            variance = rest + forms.covariances.at(features, tolerances)
            means = matmul(forms.means.reshape(-1, len(features)), features)
            drift = self._drift(positions, query.times[:, None], query.covariates[:, cells])
            fields = _with_drift(solved, means.reshape(-1, *variance.shape), variance, drift)
            estimates.insert((slice(None), cells), Estimates((), fields))
        return estimates

    def _forms(self, solved: _Solved, times: np.ndarray) -> _Forms:
        kalman, (loadings, held) = solved.kalman, self._spatial
        means = np.empty((kalman.columns.shape[1], len(times), len(held)))
        covariances = np.empty((len(times), *held.shape))
        numbers, scales = kalman.slab_at(times), self._scale(solved, times)
        points = kalman.system.combinations(loadings, times[:1])

        def fill(step: tuple[int, Slab, Hindsight]) -> None:
            number, slab, hindsight = step
            bands = np.flatnonzero(numbers == number)
            found = kalman.krige_jointly(slab, hindsight.later, points, times[bands])
            for band, (columns, errors) in zip(bands, found):
                means[:, band], covariances[band] = columns.T, scales[band] * errors

        for _ in share_out(fill, kalman.backwards(numbers)):
            pass
        return _Forms(means, QuadraticForms(covariances))


def _with_drift(
    solved: _Solved, means: np.ndarray, variance: np.ndarray, drift: np.ndarray
) -> dict[str, np.ndarray]:
    """Universal kriging, from simple kriging of the values and of the drift's columns."""
    misfit = (drift - means[1:]).reshape(len(drift), variance.size)
    whitened = np.einsum("st,tn->sn", solved.whitener, misfit)  # keeps NaN, unlike some BLAS
    return {
        "estimate": means[0]
        + np.einsum("t,tn->n", solved.slopes[0], misfit).reshape(variance.shape),
        "variance": variance + dots(whitened, whitened).reshape(variance.shape),
    }
