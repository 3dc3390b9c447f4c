"""The fast path: where all places share their neighbours, kriging is matrix products.

The covariances between a template's slots and a target are B·φ. In a separable model, φ holds
the target's spatial covariances to the stations and a 1, and B is the same for every place. In
other models φ holds the covariances themselves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..model import covariance, packing
from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint
from .algebra import dots
from .cache import Sized
from .estimates import DRIFT_DROPPED, REGULARISED, TOO_FEW, Estimates, Query, Support
from .gls import Solution
from .systems import Batch, Systems

_CELLS_AT_ONCE = 1024
_TIMES_AT_ONCE = 32
_MILD = 100  # a cancellation that leaves the last digit of single precision in doubt


@dataclass(frozen=True, eq=False)
class _Loadings:
    """A solved batch, in terms of the features φ and the targets' drift."""

    batch: Batch
    solution: Solution
    sites: np.ndarray | None  # whose covariances make up φ; None for those of the slots
    linear: np.ndarray  # (windows, 1 + terms, features + terms): the estimate, the drift's misfit
    quadratic: np.ndarray  # Bᵀ·Q·B
    at_gaps: np.ndarray  # the rows of Q·B at every slot that some window lacks
    allows_single: bool  # single precision loses no digits in what the gaps add


@dataclass(frozen=True, eq=False)
class _Prepared:
    batches: list[_Loadings]

    @property
    def nbytes(self) -> int:
        arrays: list[Sized] = []
        for part in self.batches:
            arrays += [part.linear, part.quadratic, part.at_gaps, part.batch.members]
            arrays += [part.solution.drift, part.solution.duals, part.batch.system.inverse]
            arrays.append(part.solution.inverses)
        return sum({id(array): array.nbytes for array in arrays}.values())


def krige_crossed(systems: Systems, query: Query) -> Estimates:
    """Krige every position at every time."""
    model, sites = systems.plan.model, systems.observations.sites
    splits = model.is_separable and 4 * len(query.positions) > systems.observations.site_count
    estimates = _krige(systems, query, splits)
    if splits and systems.plan.is_exact(query.support):
        # φ leaves out the noise and the nuggets, which only a target at a station feels.
        at_station = np.flatnonzero(sites.at(query.positions) >= 0)
        if len(at_station):
            exact = _krige(systems, query.select(at_station), splits=False)
            estimates.insert((slice(None), at_station), Estimates(exact.shape, exact.fields))
    return estimates


def krige_listed(systems: Systems, query: Query) -> Estimates:
    """Krige targets that are listed one by one, as small crossed queries."""
    estimates = Estimates(query.shape)
    times, time = np.unique(query.times, return_inverse=True)
    order = np.argsort(time, kind="stable")
    cuts = np.searchsorted(time[order], np.arange(_TIMES_AT_ONCE, len(times), _TIMES_AT_ONCE))
    for rows in np.split(order, cuts):
        first = time[rows].min()
        described = np.hstack([query.positions[rows], query.covariates[rows]])
        places, place = np.unique(described, axis=0, return_inverse=True)
        span = times[first : first + _TIMES_AT_ONCE]
        crossed = replace(
            query, positions=places[:, :3], times=span, covariates=places[None, :, 3:], crossed=True
        )
        part = krige_crossed(systems, crossed)
        picked = (time[rows] - first, place.ravel())
        estimates.insert(
            rows, Estimates(rows.shape, {k: v[picked] for k, v in part.fields.items()})
        )
    return estimates


def count_faults(estimates: Estimates) -> Estimates:
    """Turn the fields that mark faults into counts."""
    for fault in (REGULARISED, DRIFT_DROPPED, TOO_FEW):
        if fault in estimates.fields:
            estimates.faults[fault] += np.count_nonzero(estimates.fields.pop(fault) > 0)
    return estimates


def _krige(systems: Systems, query: Query, splits: bool) -> Estimates:
    plan, support = systems.plan, query.support
    key = (id(systems), splits, query.times.tobytes(), support.times.tobytes())
    prepared = systems.cache.get(key, lambda: _prepare(systems, query.times, support, splits))
    fields = {name: np.empty(query.shape) for name in ("estimate", "variance")}
    estimates = Estimates(query.shape, fields)
    covariates, prior = plan.drift.covariates(query.covariates), plan.target_variance(support)
    for start in range(0, len(query.positions), _CELLS_AT_ONCE):
        cells = slice(start, start + _CELLS_AT_ONCE)
        spatial: dict[bytes, np.ndarray] = {}
        for part in prepared.batches:
            checkpoint()
            windows = part.batch.windows
            known = covariates[windows if len(covariates) > 1 else [0], cells]
            features = _features(systems, part, query.positions[cells], support, spatial)
            drift = _target_polynomial(systems, part, query.positions[cells], support)
            found = _evaluate(part, features, drift, known, query.single and part.allows_single)
            found["variance"] += prior
            if query.diagnose:
                found |= _diagnose(systems, part.solution, drift, known)
            estimates.insert((windows, cells), Estimates((), found))
    for part in prepared.batches:
        _mark_faults(systems, part, estimates)
    return estimates


def _prepare(systems: Systems, times: np.ndarray, support: Support, splits: bool) -> _Prepared:
    observations, plan = systems.observations, systems.plan
    windows = plan.neighbourhood.windows(observations.times, times, support.times)
    low, high = np.searchsorted(observations.times, windows)
    shifts = times - observations.times[low]
    batches = []
    for batch in systems.batches(low, high, shifts):
        solution, system = systems.solve(batch, observations.value[None]), batch.system
        rows = np.concatenate([solution.duals, -solution.drift], axis=1)
        gaps = solution.inverses.ever_absent
        sites, quadratic = None, system.inverse
        at_gaps = system.inverse[gaps]
        if splits:
            sites, loadings = _split(systems, batch, batch.shift + support.times)
            rows = (loadings @ rows.reshape(-1, len(gaps)).T).T.reshape(*rows.shape[:2], -1)
            solved = np.ascontiguousarray((loadings @ system.inverse).T)
            quadratic, at_gaps = loadings @ solved, solved[gaps]
        on_drift = np.concatenate([solution.slopes, solution.whitener], axis=1)
        linear = np.concatenate([rows, on_drift], axis=2)
        allows_single = solution.inverses.cancellation() < _MILD
        batches.append(_Loadings(batch, solution, sites, linear, quadratic, at_gaps, allows_single))
    return _Prepared(batches)


def _split(
    systems: Systems, batch: Batch, times: np.ndarray
) -> tuple[np.ndarray, sparse.csr_matrix]:
    """The stations of a template, and its Bᵀ for a target that averages over ``times``."""
    plan, system = systems.plan, batch.system
    sites, column = np.unique(system.site, return_inverse=True)
    instants = np.column_stack([np.zeros((len(times), 3)), times])
    units = list(plan.spatial_shapes)
    entries = np.zeros((len(column), len(units) + 1))  # a slot loads its own station, and the 1
    entries[:, -1] = plan.model.ceiling
    for term in plan.model.terms:
        in_time = packing.pack([replace(term, space=None)])
        shares = covariance.between(in_time, instants, system.points).mean(axis=0)
        if term.space is None:
            entries[:, -1] += shares
        for structure in term.space.structures if term.space else ():
            entries[:, units.index(structure.unit)] += shares * structure.sill
    last = len(units) * len(sites)
    features = np.minimum(column[:, None] + len(sites) * np.arange(len(units) + 1), last)
    layout = features.ravel(), np.arange(len(column) + 1) * (len(units) + 1)
    return sites, sparse.csc_matrix((entries.ravel(), *layout), (last + 1, len(column))).tocsr()


def _features(
    systems: Systems,
    part: _Loadings,
    positions: np.ndarray,
    support: Support,
    spatial: dict[bytes, np.ndarray],
) -> np.ndarray:
    """φ for each position, as columns. ``spatial`` keeps the last one for reuse."""
    plan = systems.plan
    if part.sites is None:
        targets = np.column_stack([positions, np.full(len(positions), part.batch.shift)])
        packed = plan.for_targets(plan.model.packed, support)
        slots = np.column_stack([part.batch.system.points, part.batch.system.noise_factors])
        return _averaged(packed, slots, targets, support.points)
    key = part.sites.tobytes()
    if key not in spatial:
        stations, targets, offsets = (
            np.pad(rows, ((0, 0), (0, 1)))
            for rows in (
                systems.observations.sites.positions[part.sites],
                positions,
                support.places,
            )
        )
        shapes = plan.spatial_shapes.values()
        shared = [_averaged(packed, stations, targets, offsets) for packed in shapes]
        spatial.clear()
        spatial[key] = np.vstack([*shared, np.ones(len(positions))])
    return spatial[key]


def _averaged(
    packed: np.ndarray, points: np.ndarray, targets: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    total = covariance.between(packed, points, targets + offsets[0])
    for offset in offsets[1:]:
        checkpoint()
        total += covariance.between(packed, points, targets + offset)
    return total / len(offsets) if len(offsets) > 1 else total


def _target_polynomial(
    systems: Systems, part: _Loadings, positions: np.ndarray, support: Support
) -> np.ndarray:
    drift = systems.plan.drift
    targets = np.column_stack([positions, np.full(len(positions), part.batch.shift)])
    offsets = support.points if len(drift.powers) > 1 else support.points[:1]
    total = sum(drift.polynomial(targets + offset - part.batch.system.origin) for offset in offsets)
    return np.asarray(total) / len(offsets)


def _evaluate(
    part: _Loadings,
    features: np.ndarray,
    polynomial: np.ndarray,
    covariates: np.ndarray,
    single: bool,
) -> dict[str, np.ndarray]:
    """Estimates, and variances less the prior, for (windows, cells).

    What gaps add to a variance is a sum of squares, so ``single`` precision serves a map there.
    """
    windows, rows, _ = part.linear.shape
    cells = features.shape[1]
    fixed = np.vstack([features, polynomial, *(covariates[0].T if len(covariates) == 1 else ())])
    linear = matmul(part.linear[:, :, : len(fixed)].reshape(windows * rows, -1), fixed)
    linear = linear.reshape(windows, rows, cells)
    if len(covariates) > 1:
        linear += matmul(part.linear[:, :, len(fixed) :], covariates.transpose(0, 2, 1))
    variance = np.einsum("wtc,wtc->wc", linear[:, 1:], linear[:, 1:])
    variance -= dots(matmul(part.quadratic, features), features)
    at_gaps = matmul(part.at_gaps, features).astype("f4" if single else "f8", copy=False)
    for some, lost in part.solution.inverses.corrections(at_gaps):
        if lost.size:
            variance[some] += np.einsum("wgc,wgc->wc", lost, lost)
    return {"estimate": linear[:, 0], "variance": variance}


def _diagnose(
    systems: Systems, solution: Solution, polynomial: np.ndarray, covariates: np.ndarray
) -> dict[str, np.ndarray]:
    slopes = solution.slopes[:, 0, len(polynomial) :]
    mean = matmul(solution.slopes[:, 0, : len(polynomial)], polynomial)
    mean += (covariates * slopes[:, None, :]).sum(axis=2)
    return systems.plan.drift.diagnostics(mean, slopes.T[:, :, None], covariates)


def _mark_faults(systems: Systems, part: _Loadings, estimates: Estimates) -> None:
    windows, least = part.batch.windows, systems.plan.neighbourhood.least
    if least > 1:
        too_few = windows[part.batch.station_counts() < least]
        for values in estimates.fields.values():
            values[too_few] = np.nan
        estimates.allocate(TOO_FEW)[too_few] = 1
    if part.batch.system.regularised:
        estimates.allocate(REGULARISED)[windows] = 1
    if part.solution.dropped.any():
        estimates.allocate(DRIFT_DROPPED)[windows[part.solution.dropped]] = 1
