"""Kriging from the whole series of a set of stations, through the Kalman smoother.

In a separable term, a place without a station is the kriged mean of the stations' states at the
same time, plus a part that no reading can tell. So every target is a combination of the state and
of that time's noise: its *loadings*. As on the fast path, many places share the loadings of their
spatial covariances φ, and the variance is a quadratic form in φ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..data.observations import Observations
from ..model import covariance
from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint
from .adaptation import Volatility, learn_covariances
from .algebra import whiten_each
from .cache import Cache
from .estimates import REGULARISED, Estimates, Holdout, Query, Support
from .kalman import Kalman, State
from .plan import Plan
from .statespace import StateSpace, components

_CELLS_AT_ONCE = 1024  # their features and one product stay in the processor's cache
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

    means: np.ndarray
    covariances: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.covariances.nbytes


class Smoother:
    """Offers `Network`'s `krige` and `leave_out`, from all readings and for points only."""

    def __init__(self, observations: Observations, plan: Plan, cache: Cache | None = None) -> None:
        self.observations, self.plan, self._cache = observations, plan, cache or Cache()
        self._sites, self._station = np.unique(observations.site, return_inverse=True)
        self._points = np.pad(observations.sites.positions[self._sites], ((0, 0), (0, 1)))
        self._origin = np.append(self._points[:, :3].mean(axis=0), observations.time.mean())
        self._factors = plan.model.noise_factors(observations)[self._sites]
        self._modelled = StateSpace.of(plan.model, self._points[:, :3], self._factors)
        self._kept = Cache(0)  # the last two: the values themselves, and a jack-knife's

    def krige(self, query: Query) -> Estimates:
        solved, station = self._solve(), self._station_at(query.positions)
        estimates = Estimates(query.shape)
        if query.crossed and np.count_nonzero(station < 0) > len(self._spatial[0]):
            estimates = self._map(solved, query)
            chosen = np.flatnonzero(station >= 0)
            estimates.insert((slice(None), chosen), self.krige(query.select(chosen)))
        elif len(station):
            listed = query.flattened()
            times, time = np.unique(listed.times, return_inverse=True)
            states = solved.kalman.states(times)
            estimates = self._at_points(solved, listed, time, states).reshaped(query.shape)
        estimates.faults[REGULARISED] = solved.kalman.is_regularised * int(np.prod(query.shape))
        return estimates

    def forecast(self, query: Query, origins: np.ndarray) -> Estimates:
        """Krige listed targets, each from the readings up to its origin, an observed time."""
        solved = self._solve()
        kalman = solved.kalman
        cases, case = np.unique(
            np.column_stack([origins, query.times]), axis=0, return_inverse=True
        )
        known = kalman.filtered(np.searchsorted(kalman.times, cases[:, 0], side="right"))
        states = (
            (number, State(kalman.moved(moments, time - origin), None, None))
            for number, ((origin, time), moments) in enumerate(zip(cases, known))
        )
        return self._at_points(solved, query, case.ravel(), states)

    def leave_out(self, holdout: Holdout) -> Estimates:
        """Leave out single readings or whole times, as `closed_form` does, but not stations."""
        solved, chosen = self._solve(holdout.values), holdout.chosen
        kalman, folds = solved.kalman, len(holdout.values)
        steps = np.searchsorted(kalman.first, chosen, side="right") - 1
        fields = {name: np.empty(len(chosen)) for name in ("estimate", "variance")}
        for smoothed in kalman.backwards(steps[-1]):
            if smoothed.step < steps[0]:
                break
            some = slice(*np.searchsorted(steps, [smoothed.step, smoothed.step + 1]))
            rows, fold = chosen[some] - kalman.first[smoothed.step], holdout.fold[chosen[some]]
            drift = smoothed.duals[:, folds:] @ solved.whitener.T
            block = smoothed.precision - drift @ drift.T
            spread = (
                linalg.pinvh(block) if holdout.scheme == "time" else np.diag(1 / np.diag(block))
            )
            errors = (spread @ smoothed.duals @ solved.contrasts)[rows, fold]
            fields["estimate"][some] = holdout.values[fold, chosen[some]] - errors
            scale = self._scale(solved, kalman.times[smoothed.step])
            fields["variance"][some] = scale * spread[rows, rows]
        return Estimates(chosen.shape, fields)

    def _solve(self, values: np.ndarray | None = None) -> _Solved:
        """The solution for the observations' own values, or for the folds of a jack-knife."""
        own = self.observations.value[None]
        if values is not None and not np.array_equal(values, own):
            system = self._solve().kalman.system
            return self._kept.get(values.tobytes(), lambda: self._filter(system, values))

        def build() -> _Solved:
            solved = self._filter(self._modelled, own)
            if not (self.plan.model.adapts and self.observations.is_panel):
                return solved
            return self._filter(learn_covariances(solved.kalman, solved.contrasts[:, 0]), own)

        return self._kept.get(None, build)

    def _filter(self, system: StateSpace, values: np.ndarray) -> _Solved:
        observations, folds = self.observations, len(values)
        drift = self._drift(observations.positions, observations.time, observations.covariates)
        columns = np.column_stack([values.T, drift])
        kalman = Kalman(system, self._station, observations.time, columns, self._cache)
        products = matmul(kalman.innovations[:, folds:].T, kalman.innovations)
        whitener = whiten_each(products[None, :, folds:])[0][0]
        return _Solved(kalman, whitener, (whitener @ products[:, :folds]).T @ whitener)

    def _drift(self, positions: np.ndarray, times: np.ndarray, known: np.ndarray) -> np.ndarray:
        points = np.column_stack([positions, np.broadcast_to(times, len(positions))])
        polynomial = self.plan.drift.polynomial(points - self._origin)
        return np.hstack([polynomial.T, self.plan.drift.covariates(known)])

    def _station_at(self, positions: np.ndarray) -> np.ndarray:
        """The number of the station whose nuggets each target shares, or −1."""
        site = self.observations.sites.at(positions)
        station = np.searchsorted(self._sites, site).clip(max=len(self._sites) - 1)
        return np.where((self._sites[station] == site) & self.plan.is_exact(Support()), station, -1)

    def _scale(self, solved: _Solved, time: float, is_forecast: bool = False) -> float:
        """The factor on a variance among the stations.

        A model that adapts needs no calibration there, so the one that follows is taken off.
        """
        if not self.plan.model.adapts:
            return 1.0
        local = solved.volatility.overall if is_forecast else solved.volatility.at(time)
        return local / self.plan.model.variance_scale

    @cached_property
    def _spatial(self) -> tuple[np.ndarray, np.ndarray]:
        """The loadings of φ, and the quadratic form in φ of the variance that they hold."""
        parts, system = components(self.plan.model) or {}, self._modelled
        stations, size = system.design.shape
        units = list(self.plan.spatial_shapes)
        loadings = np.zeros((len(units) * stations + 1, size + stations))
        held = np.zeros((len(loadings),) * 2)
        starts = [size] + [span.start for span in system.spans[1:]]
        for terms, matrix, start in zip(parts.values(), system.covariances, starts):
            shares = np.zeros(len(units))
            for term in terms:
                for structure in term.space.structures if term.space else ():
                    shares[units.index(structure.unit)] += term.weight * structure.sill
            towards = np.zeros((len(loadings), len(matrix)))
            towards[:-1] = np.kron(shares[:, None], np.eye(stations, len(matrix)))
            towards[-1] = sum(term.weight for term in terms if not term.space)
            weights = matmul(towards, linalg.pinvh(matrix, rtol=_RANK))
            loadings[:, start : start + len(matrix)] = weights
            held += matmul(weights, towards.T)
        return loadings, held

    def _features(self, positions: np.ndarray) -> np.ndarray:
        """φ for each position, as columns."""
        targets = np.pad(positions, ((0, 0), (0, 1)))
        shapes = self.plan.spatial_shapes.values()
        rows = [covariance.between(packed, self._points, targets) for packed in shapes]
        return np.vstack([*rows, np.ones(len(positions))])

    def _at_points(
        self, solved: _Solved, query: Query, case: np.ndarray, states: Iterator[tuple[int, State]]
    ) -> Estimates:
        """Listed targets, each with the number of its state."""
        design, station = solved.kalman.system.design, self._station_at(query.positions)
        own = np.hstack([design, np.eye(len(design))])
        order = np.argsort(case, kind="stable")
        cuts = np.searchsorted(case[order], np.arange(case.max() + 2))
        means, variance = np.empty((len(case), solved.kalman.columns.shape[1])), np.zeros(len(case))
        for number, state in states:
            rows = order[cuts[number] : cuts[number + 1]]
            loadings, elsewhere = own[station[rows]], station[rows] < 0
            if elsewhere.any():
                features, (spread, held) = self._features(query.positions[rows]), self._spatial
                loadings[elsewhere] = matmul(features.T[elsewhere], spread)
                rest = self.plan.model.sill - _products(features, matmul(held, features))
                variance[rows] = rest * elsewhere
            means[rows], errors = _posterior(solved.kalman.system, state, loadings, _products)
            is_forecast = state.later is None
            variance[rows] += self._scale(solved, query.times[rows[0]], is_forecast) * errors
        drift = self._drift(query.positions, query.times, query.covariates)
        return Estimates(query.shape, _with_drift(solved, means, variance, drift))

    def _map(self, solved: _Solved, query: Query) -> Estimates:
        """Every position at every time, as if none were at a station."""
        loadings, held = self._spatial

        def prepare() -> _Forms:
            shape = (len(query.times), len(loadings))
            columns = solved.kalman.columns.shape[1]
            forms = _Forms(np.empty((*shape, columns)), np.empty((*shape, len(loadings))))
            order = np.argsort(query.times)
            for number, state in solved.kalman.states(query.times[order]):
                band, system = order[number], solved.kalman.system
                forms.means[band], errors = _posterior(system, state, loadings, _all_products)
                scale = self._scale(solved, query.times[band], state.later is None)
                forms.covariances[band] = scale * errors - held
            return forms

        forms = self._cache.get((id(self), query.times.tobytes()), prepare)
        estimates = Estimates(query.shape)
        for start in range(0, len(query.positions), _CELLS_AT_ONCE):
            cells = slice(start, start + _CELLS_AT_ONCE)
            features = self._features(query.positions[cells])
            for band, time in enumerate(query.times):
                checkpoint()
                known = query.covariates[band if len(query.covariates) > 1 else 0, cells]
                drift = self._drift(query.positions[cells], time, known)
                variance = _products(features, matmul(forms.covariances[band], features))
                means = matmul(forms.means[band].T, features).T
                fields = _with_drift(solved, means, variance + self.plan.model.sill, drift)
                estimates.insert((band, cells), Estimates((), fields))
        return estimates


def _posterior(
    system: StateSpace,
    state: State,
    loadings: np.ndarray,
    products: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The kriged columns of each row of loadings, and the ``products`` of their errors."""
    (mean, spread), size = state.earlier, len(system.prior)
    on_state, on_noise = loadings[:, :size].T, loadings[:, size:].T
    with_state, with_noise = matmul(spread, on_state), matmul(system.covariances[0], on_noise)
    means = on_state.T @ mean
    errors = products(on_state, with_state) + products(on_noise, with_noise)
    if (now := state.now) is not None:
        shared = matmul(now.gain, on_state) + matmul(now.whitener, with_noise[now.stations])
        means += shared.T @ now.innovations
        errors -= products(shared, shared)
        with_state -= matmul(now.gain.T, shared)
    if state.later is not None:
        means += with_state.T @ state.later[0]
        errors -= products(with_state, matmul(state.later[1], with_state))
    return means, errors


def _with_drift(
    solved: _Solved, means: np.ndarray, variance: np.ndarray, drift: np.ndarray
) -> dict[str, np.ndarray]:
    """Universal kriging, from simple kriging of the values and of the drift's columns."""
    misfit = drift - means[:, 1:]
    doubt = np.square(misfit @ solved.whitener.T).sum(axis=1)
    return {"estimate": means[:, 0] + misfit @ solved.slopes[0], "variance": variance + doubt}


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)


def _all_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return matmul(first.T, second)
