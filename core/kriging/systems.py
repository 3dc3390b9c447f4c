"""One inverse for many windows of time.

Windows whose times are spaced alike share a *template*: a slot for each station and time lag
that any of them fills. Its covariance matrix is inverted once, to Q. A window that lacks some
slots then takes a solve of the size of its `gaps` only.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..model import covariance
from ..runtime.limits import MAX_NEIGHBOURS, require_within
from ..runtime.parallel import checkpoint
from ..runtime.triangular import invert
from . import gls
from .algebra import RIDGE, SINGULAR
from .cache import Cache
from .gaps import Inverses
from .plan import SMALLER, Plan
from .search import spread

_LEAST_FILL = 0.6  # with more gaps than this leaves, separate templates are cheaper
_SLOTS_AT_ONCE = 400_000


@dataclass(frozen=True, eq=False)
class System:
    """A template and the inverse of its covariance matrix."""

    site: np.ndarray
    points: np.ndarray  # (slots, 4): position, and time since the template's first
    noise_factors: np.ndarray
    inverse: np.ndarray
    regularised: bool

    @property
    def nbytes(self) -> int:
        return self.inverse.nbytes

    @property
    def origin(self) -> np.ndarray:
        """The middle of the slots, about which the polynomial drift is taken."""
        return self.points.min(axis=0) / 2 + self.points.max(axis=0) / 2  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Batch:
    """Windows that share a system. ``members`` has each slot's observation, or −1."""

    windows: np.ndarray  # their places among the windows asked for
    members: np.ndarray  # (windows, slots)
    system: System
    shift: float  # from the template's first time to the target's

    def station_counts(self) -> np.ndarray:
        order = np.argsort(self.system.site, kind="stable")
        heads = np.flatnonzero(np.diff(self.system.site[order], prepend=-1))
        return np.logical_or.reduceat(self.members[:, order] >= 0, heads, axis=1).sum(axis=1)


class Systems:
    """Groups a data set's windows into batches, and solves them."""

    def __init__(self, observations: Observations, plan: Plan, cache: Cache) -> None:
        self.observations, self.plan, self.cache = observations, plan, cache
        self._first = np.searchsorted(observations.time, np.append(observations.times, np.inf))
        self._noise_factors = plan.model.noise_factors(observations)
        self._covariates = plan.drift.covariates(observations.covariates)

    def batches(self, low: np.ndarray, high: np.ndarray, shifts: np.ndarray) -> Iterator[Batch]:
        """Batch the windows ``times[low:high]``, whose targets come ``shifts`` after their starts.

        A window at an end of the series joins those that have one more time, and counts it as gaps.
        """
        times = self.observations.times
        alike: dict[tuple[int, bytes], list[int]] = {}
        for window, (first, end, shift) in enumerate(zip(low, high, shifts.tolist())):
            alike.setdefault(_pattern(times[first:end], shift), []).append(window)
        spans = np.array([low, high, low])
        for pattern in sorted(alike, key=lambda pattern: -len(pattern[1])):
            if not (windows := alike.pop(pattern, [])):
                continue
            own, shift = times[low[windows[0]] : high[windows[0]]], float(shifts[windows[0]])
            if len(own) > 2 and len(windows) > 2:
                shorter = _pattern(own[1:], shift - (own[1] - own[0])), _pattern(own[:-1], shift)
                early, late = (
                    alike.pop(p) if 0 < len(alike.get(p, ())) <= 2 else [] for p in shorter
                )
                spans[2, early] -= 1
                windows = sorted(windows + early + late)
            for some, members, site, lag in self._fill(np.array(windows), spans):
                yield Batch(some, members, self._system(site, own[lag] - own[0]), shift)

    def solve(self, batch: Batch, values: np.ndarray) -> gls.Solution:
        """Solve a batch for each row of ``values``."""
        system, members = batch.system, batch.members
        polynomial = self.plan.drift.polynomial(system.points - system.origin)
        polynomial = np.broadcast_to(polynomial, (len(members), *polynomial.shape))
        drift = np.concatenate([polynomial, self._covariates[members].swapaxes(1, 2)], axis=1)
        inverses = Inverses(system.inverse, members < 0)
        return gls.solve(inverses, values[:, members].swapaxes(0, 1), drift)

    def _fill(self, windows: np.ndarray, spans: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Runs of windows with their members, and the station and time number of each slot.

        ``spans`` numbers each window's first time, the one past its last, and its template's first.
        """
        observations, sites = self.observations, len(self.observations.sites)
        low, high, origins = spans[:, windows]
        starts, sizes = self._first[low], self._first[high] - self._first[low]
        if len(windows) == 1 or sizes.sum() <= _SLOTS_AT_ONCE:
            row, taken = np.repeat(np.arange(len(windows)), sizes), spread(starts, sizes)
            lag = observations.time_index[taken] - origins[row]
            slots, slot = np.unique(lag * sites + observations.site[taken], return_inverse=True)
            worthwhile = sizes.mean() >= _LEAST_FILL * len(slots) and len(slots) <= MAX_NEIGHBOURS
            if len(windows) == 1 or worthwhile:
                members = np.full((len(windows), len(slots)), -1)
                members[row, slot] = taken
                yield windows, members, slots % sites, slots // sites
                return
        for half in np.array_split(windows, 2):
            yield from self._fill(half, spans)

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


def _pattern(times: np.ndarray, shift: float) -> tuple[int, bytes]:
    """What windows must share to share a template: the spacing of their times and their target."""
    return round(shift * 1e9), np.rint((times - times[0]) * 1e9).tobytes()


def _invert(packed: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, bool]:
    """The inverse covariance matrix, and whether it needed a ridge."""
    ridge = 0.0
    while True:
        matrix = covariance.lower_triangle(packed, points)
        sill = matrix.diagonal().copy()
        np.fill_diagonal(matrix, sill * (1 + ridge))
        with suppress(np.linalg.LinAlgError):
            inverse = invert(matrix)[0]
            if (inverse.diagonal() * sill).max() * SINGULAR < 1:
                return inverse, ridge > 0
        checkpoint()
        ridge = max(RIDGE, 100 * ridge)
