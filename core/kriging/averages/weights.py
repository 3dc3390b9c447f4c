"""The kriging weights of means over places, on each of the engine's paths."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...runtime.blas import matmul
from ...runtime.parallel import checkpoint
from ..estimates import Query, Support
from ..network import Network
from ..patches import Patches
from .covariances import Covariances, Slots
from .regions import Places

_INSTANT = np.zeros(1)
# Times whose weights are averaged. They sample the stations' gaps, and on the general path each
# costs as much as a map.
_SAMPLED_TIMES = {True: 64, False: 4}


@dataclass(frozen=True, eq=False)
class Weights:
    """A (means, slots) matrix. The slots' times count from that of the target."""

    slots: Slots
    matrix: np.ndarray

    def later(self, lag: float) -> Weights:
        return Weights(Slots(self.slots.site, self.slots.lag + lag), self.matrix)


@dataclass(frozen=True, eq=False)
class _Batch:
    """Windows that share a template. In the notation of `kriging.systems`, a window's weights are
    Q·c − Rᵀ·R·c + Dᵀ·T·f, where the rows R remove its gaps and its drift D from Q."""

    windows: np.ndarray
    slots: Slots
    absent: np.ndarray  # (windows, slots)
    origin: np.ndarray  # of the polynomial drift
    inverse: np.ndarray  # Q
    removed: list[np.ndarray]  # each window's R
    whitener: np.ndarray  # each window's T
    lifted: np.ndarray  # each window's Tᵀ·D

    @cached_property
    def summed(self) -> np.ndarray:
        """Q − Rᵀ·R, added up over the windows."""
        rows = np.vstack(self.removed)
        return len(self.removed) * self.inverse - matmul(rows.T, rows)


@dataclass(frozen=True, eq=False)
class _Solved:
    batches: list[_Batch]

    @property
    def nbytes(self) -> int:
        inverses = {id(batch.inverse): 2 * batch.inverse.nbytes for batch in self.batches}
        return sum(inverses.values()) + sum(r.nbytes for one in self.batches for r in one.removed)


class Weigher:
    """Gives the weights with which ``engine`` kriges its observations."""

    def __init__(self, engine: Network | Patches[Network]) -> None:
        self.engine = engine
        self.covariances = Covariances(engine.observations, engine.plan)

    def at_each(
        self, places: Places, times: np.ndarray, span: np.ndarray = _INSTANT
    ) -> list[Weights]:
        """The weights at each time, or those of block kriging over a ``span`` of offsets."""
        return self._weigh(places, times, span, pooled=False)

    def explained(self, places: Places, times: np.ndarray) -> np.ndarray | None:
        """(times, means): the prior variance less the kriging variance, without the weights.

        None unless one system serves all places, as only then is a mean itself kriged.
        """
        network = self.engine
        if isinstance(network, Patches) or not network.plan.neighbourhood.is_global:
            return None
        result = np.empty((len(times), len(places)))
        for batch in _batches(network, times, _INSTANT):
            checkpoint()
            right = self.covariances.towards_span(batch.slots, places, _INSTANT)
            drift = _drift(network, places.at(batch.windows), _INSTANT, batch.origin)
            drift, sizes = drift.transpose(0, 2, 1), [len(rows) for rows in batch.removed]
            squares = np.square(matmul(np.vstack(batch.removed), right))
            ends = np.cumsum([0, *sizes])
            by_window = sparse.csr_matrix(
                (np.ones(ends[-1]), np.arange(ends[-1]), ends), (len(sizes), ends[-1])
            )
            result[batch.windows] = (
                np.einsum("sm,sm->m", matmul(batch.inverse, right), right)
                - by_window @ squares
                + (2 * drift * matmul(batch.lifted, right)).sum(axis=1)
                - np.square(batch.whitener @ drift).sum(axis=1)
            )
        return result

    def typical(self, places: Places, times: np.ndarray) -> Weights:
        """The weights of each site and lag, averaged over the times with the usual window."""
        observed, rules = self.engine.observations.times, self.engine.plan.neighbourhood
        low, high = np.searchsorted(observed, rules.windows(observed, times, _INSTANT))
        shapes = np.round(observed[low] - times, 9) + 1j * (high - low)
        _, shape, counts = np.unique(shapes, return_inverse=True, return_counts=True)
        usual = np.flatnonzero(counts[shape] == counts.max())
        usual = np.flatnonzero(shape == shape[usual[len(usual) // 2]])
        count = min(len(usual), _SAMPLED_TIMES[rules.is_global])
        usual = usual[((np.arange(count) + 0.5) * len(usual) / count).astype(int)]
        return self._weigh(places.at(usual), times[usual], _INSTANT, pooled=True)[0]

    def _weigh(
        self, places: Places, times: np.ndarray, span: np.ndarray, pooled: bool
    ) -> list[Weights]:
        parts: list[list[tuple[np.ndarray, Weights]]] = [[] for _ in times[: 1 if pooled else None]]
        for network, rows, served in self._networks(places):
            if network.plan.neighbourhood.is_global:
                found = self._factorised(network, served, times, span, pooled)
            else:
                found = _searched(network, served, times, span, 1 / len(times) if pooled else 1)
            for time, weights in found:
                parts[0 if pooled else time].append((rows, weights))
        return [merge(some, len(places)) for some in parts]

    def _networks(self, places: Places) -> Iterator[tuple[Network, np.ndarray, Places]]:
        """Each network that serves some of the means, those means, and its part in them."""
        if not isinstance(self.engine, Patches):
            yield self.engine, np.arange(len(places)), places
            return
        for patch, served, blend in self.engine.shares(places.positions):
            shares = (places.shares[:, served] @ sparse.diags(blend)).tocsr()
            rows = np.flatnonzero(np.diff(shares.indptr))
            if len(rows):
                part = Places(places.positions[served], places.covariates[:, served], shares[rows])
                yield self.engine.networks[patch], rows, part

    def _factorised(
        self, network: Network, places: Places, times: np.ndarray, span: np.ndarray, pooled: bool
    ) -> Iterator[tuple[int, Weights]]:
        for batch in _batches(network, times, span):
            right = self.covariances.towards_span(batch.slots, places, span).T
            drift = _drift(network, places.at(batch.windows), span, batch.origin)
            if pooled:
                total = matmul(right, batch.summed)
                total += matmul(drift.mean(axis=0), batch.lifted.sum(axis=0))
                yield 0, Weights(batch.slots, total / len(times))
                continue
            whole = matmul(right, batch.inverse)
            for window, rows in enumerate(batch.removed):
                checkpoint()
                matrix = whole - matmul(matmul(right, rows.T), rows)
                matrix += matmul(drift[window % len(drift)], batch.lifted[window])
                matrix[:, batch.absent[window]] = 0  # where rounding leaves a trace
                yield batch.windows[window], Weights(batch.slots, matrix)


def merge(parts: Sequence[tuple[np.ndarray, Weights]], count: int) -> Weights:
    """The sum of weights that each belong to some rows of ``count`` means."""
    if len(parts) == 1 and len(parts[0][0]) == count:
        return parts[0][1]
    slots, columns = united([weights for _, weights in parts])
    matrix = np.zeros((count, len(slots)))
    for (rows, weights), column in zip(parts, columns):
        matrix[np.ix_(rows, column)] += weights.matrix
    return Weights(slots, matrix)


def united(parts: Sequence[Weights]) -> tuple[Slots, list[np.ndarray]]:
    """The slots that any of the parts has, and the places among them of each part's own."""
    sites, lags = [part.slots.site for part in parts], [part.slots.lag for part in parts]
    slots, place = Slots(np.concatenate(sites), np.concatenate(lags)).distinct()
    return slots, np.split(place, np.cumsum([len(site) for site in sites])[:-1])


def _batches(network: Network, times: np.ndarray, span: np.ndarray) -> list[_Batch]:
    key = (id(network), "weights", times.tobytes(), span.tobytes())
    return network.systems.cache.get(key, lambda: _solve(network, times, span)).batches


def _solve(network: Network, times: np.ndarray, span: np.ndarray) -> _Solved:
    systems, observed, batches = network.systems, network.observations.times, []
    low, high = np.searchsorted(observed, network.plan.neighbourhood.windows(observed, times, span))
    shifts = times - observed[low]
    for batch in systems.batches(low, high, shifts):
        system, shift = batch.system, batch.shift
        solution = systems.solve(batch, network.observations.value[None])
        removed = list(solution.drift)
        for windows, corrections in solution.inverses.corrections():
            for window, correction in zip(windows, corrections):
                removed[window] = np.vstack([correction, removed[window]])
        batches.append(
            _Batch(
                windows=batch.windows,
                slots=Slots(system.site, system.points[:, 3] - shift),
                absent=batch.members < 0,
                origin=system.origin - [0, 0, 0, shift],
                inverse=system.inverse,
                removed=removed,
                whitener=solution.whitener,
                lifted=solution.whitener.transpose(0, 2, 1) @ solution.drift,
            )
        )
    return _Solved(batches)


def _drift(network: Network, places: Places, times: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(1 or windows, means, terms): the mean of each drift term."""
    drift, points = network.plan.drift, np.pad(places.positions, ((0, 0), (0, 1))) - origin
    times = times if drift.powers[:, 3].any() else times[:1]
    polynomial = sum(drift.polynomial(points + [0, 0, 0, time]) for time in times) / len(times)
    known = drift.covariates(places.covariates)
    return np.array([places.shares @ np.hstack([polynomial.T, some]) for some in known])


def _searched(
    network: Network, places: Places, times: np.ndarray, span: np.ndarray, factor: float
) -> Iterator[tuple[int, Weights]]:
    observations, support = network.observations, Support(times=span)
    for number, time in enumerate(times):
        known = places.covariates[number % len(places.covariates)]
        query = Query(places.positions, np.full(len(known), time), known, support=support)
        matrix = places.shares @ network.weights(replace(query, covariates=np.nan_to_num(known)))
        used = np.unique(matrix.indices)
        slots = Slots(observations.site[used], observations.time[used] - time)
        yield number, Weights(slots, factor * matrix[:, used].toarray())
