"""One inverse for many windows of time.

Windows whose times are spaced alike share a *template*: a slot for each station and time lag
that any of them fills. Its covariance matrix is inverted once, to Q. A window that lacks the
slots M then has the inverse Q − Q[:, M]·Q[M, M]⁻¹·Q[M, :], which takes a solve of the size of
its gaps only.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..data.observations import Observations
from ..model import covariance
from ..runtime.blas import matmul
from ..runtime.limits import MAX_NEIGHBOURS, require_within
from ..runtime.parallel import checkpoint
from .algebra import RIDGE, SINGULAR, whiten_each
from .cache import Cache
from .plan import SMALLER, Plan
from .search import spread

_LEAST_FILL = 0.6  # with more gaps than this leaves, separate templates are cheaper
_SLOTS_AT_ONCE = 400_000


@dataclass(frozen=True, eq=False)
class System:
    """A template and the inverse of its covariance matrix."""

    site: np.ndarray
    points: np.ndarray  # (slots, 4): position, and time since the window's first
    noise_factors: np.ndarray
    inverse: np.ndarray
    regularised: bool

    @property
    def nbytes(self) -> int:
        return self.inverse.nbytes


@dataclass(frozen=True, eq=False)
class Gaps:
    """Windows with the same number of empty slots, and L⁻¹ for each Q[M, M] = L·Lᵀ."""

    windows: np.ndarray
    slots: np.ndarray  # (windows, gaps)
    whiteners: np.ndarray  # (windows, gaps, gaps)


@dataclass(frozen=True, eq=False)
class Batch:
    """Windows that share a system. ``members`` has each slot's observation, or −1."""

    windows: np.ndarray  # their places among the windows asked for
    members: np.ndarray  # (windows, slots)
    system: System

    def station_counts(self) -> np.ndarray:
        order = np.argsort(self.system.site, kind="stable")
        heads = np.flatnonzero(np.diff(self.system.site[order], prepend=-1))
        return np.logical_or.reduceat(self.members[:, order] >= 0, heads, axis=1).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Solution:
    """Generalised least squares in each window, with values z, drift F and covariances C."""

    gaps: list[Gaps]
    origin: np.ndarray  # of the polynomial drift
    whitener: np.ndarray  # (windows, terms, terms): T, with T·F·C⁻¹·Fᵀ·Tᵀ the identity
    drift: np.ndarray  # (windows, terms, slots): T·F·C⁻¹
    slopes: np.ndarray  # (windows, folds, terms): β
    duals: np.ndarray  # (windows, folds, slots): (z − β·F)·C⁻¹
    dropped: np.ndarray  # whether a window lost a drift term


class Systems:
    """Groups a data set's windows into batches, and solves them."""

    def __init__(self, observations: Observations, plan: Plan, cache: Cache) -> None:
        self.observations, self.plan, self.cache = observations, plan, cache
        self._first = np.searchsorted(observations.time, np.append(observations.times, np.inf))
        self._noise_factors = plan.model.noise_factors(observations)
        self._covariates = plan.drift.covariates(observations.covariates)

    def batches(self, low: np.ndarray, high: np.ndarray, tags: np.ndarray) -> Iterator[Batch]:
        """Batch the windows ``times[low:high]``, keeping those with different tags apart."""
        times = self.observations.times
        alike: dict[tuple[float, bytes], list[int]] = {}
        for window, (first, end, tag) in enumerate(zip(low, high, np.round(tags, 9).tolist())):
            spacing = np.rint((times[first:end] - times[first]) * 1e9)
            alike.setdefault((tag, spacing.tobytes()), []).append(window)
        for windows in alike.values():
            yield from self._fill(np.array(windows), low, high)

    def solve(self, batch: Batch, values: np.ndarray) -> Solution:
        """Solve a batch for each row of ``values``."""
        system, members, folds = batch.system, batch.members, len(values)
        present = (members >= 0)[:, None, :]
        origin = system.points.min(axis=0) / 2 + system.points.max(axis=0) / 2
        polynomial = self.plan.drift.polynomial(system.points - origin)
        known = present * np.concatenate(
            [
                values[:, members].transpose(1, 0, 2),
                np.broadcast_to(polynomial, (len(members), *polynomial.shape)),
                self._covariates[members].transpose(0, 2, 1),
            ],
            axis=1,
        )
        gaps = list(_gaps(system.inverse, members < 0))
        solved = _divide(known, system.inverse, gaps) * present
        products = matmul(solved[:, folds:], known.transpose(0, 2, 1))
        whitener, dropped = whiten_each(products[:, :, folds:])
        drift = matmul(whitener, solved[:, folds:])
        shares = (matmul(whitener, products[:, :, :folds])).transpose(0, 2, 1)
        duals = solved[:, :folds] - matmul(shares, drift)
        return Solution(gaps, origin, whitener, drift, matmul(shares, whitener), duals, dropped)

    def _fill(self, windows: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[Batch]:
        observations, sites = self.observations, len(self.observations.sites)
        starts = self._first[low[windows]]
        sizes = self._first[high[windows]] - starts
        if len(windows) == 1 or sizes.sum() <= _SLOTS_AT_ONCE:
            row, taken = np.repeat(np.arange(len(windows)), sizes), spread(starts, sizes)
            lag = observations.time_index[taken] - low[windows][row]
            slots, slot = np.unique(lag * sites + observations.site[taken], return_inverse=True)
            worthwhile = sizes.mean() >= _LEAST_FILL * len(slots) and len(slots) <= MAX_NEIGHBOURS
            if len(windows) == 1 or worthwhile:
                members = np.full((len(windows), len(slots)), -1)
                members[row, slot] = taken
                times = observations.times[low[windows[0]] + slots // sites]
                yield Batch(windows, members, self._system(slots % sites, times - times[0]))
                return
        for half in np.array_split(windows, 2):
            yield from self._fill(half, low, high)

    def _system(self, site: np.ndarray, time: np.ndarray) -> System:
        require_within(len(site), MAX_NEIGHBOURS, "A kriging system", "observations", SMALLER)
        checkpoint()
        time = np.round(time, 9)
        points = np.column_stack([self.observations.sites.positions[site], time])
        factors = self._noise_factors[site]
        rows = np.column_stack([points, factors])
        return self.cache.get(
            (site.tobytes(), time.tobytes()),
            lambda: System(site, points, factors, *_invert(self.plan.model.packed, rows)),
        )


def _invert(packed: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, bool]:
    """The inverse covariance matrix, and whether it needed a ridge."""
    ridge = 0.0
    while True:
        matrix = covariance.between(packed, points, points)
        sill = matrix.diagonal().copy()
        np.fill_diagonal(matrix, sill * (1 + ridge))
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        checkpoint()
        if not failed:
            inverse = lapack.dpotri(factor, overwrite_c=True)[0].T
            if (inverse.diagonal() * sill).max() * SINGULAR < 1:
                break
        ridge = max(RIDGE, 100 * ridge)
    for start in range(0, len(inverse), 256):  # mirror in strips, without a second whole copy
        strip = slice(start, start + 256)
        inverse[strip, start:] += np.triu(inverse[start:, strip].T, 1)
    return inverse, ridge > 0


def _gaps(inverse: np.ndarray, absent: np.ndarray) -> Iterator[Gaps]:
    counts = absent.sum(axis=1)
    for count in np.unique(counts):
        checkpoint()
        windows = np.flatnonzero(counts == count)
        slots = np.nonzero(absent[windows])[1].reshape(len(windows), count)
        whiteners, _ = whiten_each(inverse[slots[:, :, None], slots[:, None, :]], floor=0.0)
        yield Gaps(windows, slots, whiteners)


def _divide(rows: np.ndarray, inverse: np.ndarray, gaps: list[Gaps]) -> np.ndarray:
    """Each window's (windows, rows, slots) times the inverse of that window's own matrix."""
    slots = len(inverse)
    solved = (matmul(rows.reshape(-1, slots), inverse)).reshape(rows.shape)
    excess = np.zeros_like(solved)
    for group in gaps:
        where = (group.windows[:, None], slice(None), group.slots)
        excess[where] = matmul(
            group.whiteners.transpose(0, 2, 1), matmul(group.whiteners, solved[where])
        )
    return solved - (matmul(excess.reshape(-1, slots), inverse)).reshape(rows.shape)
