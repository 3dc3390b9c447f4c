"""The jack-knife without new solves (Dubrule 1983).

Let K be a window's inverse covariance matrix with the drift projected out. Leaving out the
slots H gives the errors K[H, H]⁻¹·(K·z)[H], and their covariance is K[H, H]⁻¹.
"""

from __future__ import annotations

import numpy as np

from ..runtime.blas import matmul
from .algebra import whiten_each
from .estimates import DRIFT_DROPPED, REGULARISED, Estimates, Holdout
from .gls import Solution
from .systems import Batch, Systems

_LEAST_LEFT = 1e-7  # of Q's diagonal; below it, the drift cannot be fitted without the slots


def leave_out(systems: Systems, holdout: Holdout) -> Estimates:
    """Estimate the chosen observations. Those that need a solve of their own are left NaN.

    They are the ones whose window would move, or whose neighbours alone cannot fit the drift.
    """
    observations, rules = systems.observations, systems.plan.neighbourhood
    chosen, times = holdout.chosen, observations.times
    own = np.searchsorted(times, rules.windows(times, times, np.zeros(1)))
    own = own[:, observations.time_index[chosen]]
    without = rules.windows_without(observations.time, holdout.keys, chosen)
    closed = np.flatnonzero((np.searchsorted(times, without) == own).all(axis=0))
    spans, window = np.unique(
        own[0, closed] * (len(times) + 1) + own[1, closed], return_inverse=True
    )
    window_of, place_of = np.full((2, len(observations) + 1), -1)
    window_of[chosen[closed]], place_of[chosen] = window, np.arange(len(chosen))

    estimates = Estimates(chosen.shape, {"estimate": np.full(len(chosen), np.nan)})
    low, high = np.divmod(spans, len(times) + 1)
    for batch in systems.batches(low, high, np.zeros(len(spans))):
        solution = systems.solve(batch, holdout.values)
        is_target = window_of[batch.members] == batch.windows[:, None]
        sets, set_of = _sets(systems, batch, holdout.scheme)
        if rules.least > 1:
            is_target &= (batch.station_counts() - sets.shape[1] >= rules.least)[:, None]
        for windows, lost in solution.inverses.corrections(room=sets.shape[1] * sets.size):
            explained = np.concatenate([lost, solution.drift[windows]], axis=1)
            row, slot = np.nonzero(is_target[windows])
            targets = (windows, row, slot, sets, set_of[slot])
            part = _estimate(systems, holdout, batch, solution, explained, *targets)
            estimates.insert(place_of[batch.members[windows[row], slot]], part)
    return estimates


def _sets(systems: Systems, batch: Batch, scheme: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the slots that leave together, padded with −1, and each slot's row."""
    system = batch.system
    keys = {
        "station": systems.observations.sites.groups[system.site],
        "observation": np.arange(len(system.site)),
        "time": system.points[:, 3],
    }[scheme]
    _, set_of, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    sets = np.full((len(sizes), sizes.max()), -1)
    sets[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(set_of, kind="stable")
    return sets, set_of


def _estimate(
    systems: Systems,
    holdout: Holdout,
    batch: Batch,
    solution: Solution,
    explained: np.ndarray,
    windows: np.ndarray,
    row: np.ndarray,
    slot: np.ndarray,
    sets: np.ndarray,
    target_set: np.ndarray,
) -> Estimates:
    """The targets at ``slot`` of ``windows[row]``, where K = Q − explainedᵀ·explained."""
    inverse = batch.system.inverse
    cases, case = np.unique(row * len(sets) + target_set, return_inverse=True)
    case_row, held = cases // len(sets), sets[cases % len(sets)]
    present = (held >= 0) & (batch.members[windows[case_row, None], held] >= 0)
    parts = explained[case_row[:, None], :, held]
    block = inverse[held[:, :, None], held[:, None, :]] - matmul(parts, parts.transpose(0, 2, 1))
    block = np.where(present[:, :, None] & present[:, None, :], block, np.eye(held.shape[1]))
    whiteners, failed = whiten_each(block, floor=0.0)
    spread = matmul(whiteners.transpose(0, 2, 1), whiteners)
    strain = np.einsum("chh->ch", spread) * inverse.diagonal()[held] * present
    failed |= strain.max(axis=1) * _LEAST_LEFT > 1

    window, target = windows[row], batch.members[windows[row], slot]
    fold, place = holdout.fold[target], (held[case] == slot[:, None]).argmax(axis=1)
    duals = solution.duals[window[:, None], fold[:, None], held[case]] * present[case]
    fields = {
        "estimate": holdout.values[fold, target] - (spread[case, place] * duals).sum(axis=1),
        "variance": spread[case, place, place],
        REGULARISED: np.full(len(slot), float(batch.system.regularised)),
        DRIFT_DROPPED: solution.dropped[window].astype(float),
    }
    if holdout.diagnose:
        drift = systems.plan.drift
        terms = parts[:, :, parts.shape[2] - len(drift) :]
        pull = matmul(
            matmul(duals[:, None, :], (matmul(spread, terms))[case]), solution.whitener[window]
        )
        slopes = solution.slopes[window, fold] - pull[:, 0]
        covariates = drift.covariates(systems.observations.covariates[target])
        polynomial = drift.polynomial(batch.system.points[slot] - batch.system.origin)
        mean = (slopes * np.hstack([polynomial.T, covariates])).sum(axis=1)
        fields |= drift.diagnostics(mean, slopes.T[len(polynomial) :], covariates)
    return Estimates(slot.shape, {k: np.where(failed[case], np.nan, v) for k, v in fields.items()})
