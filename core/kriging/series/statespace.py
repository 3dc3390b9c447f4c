"""A separable model as a state-space model of its stations.

An exponential covariance in time is that of a first-order autoregression, and a dampened hole or a
Matérn of shape 1.5 that of a pair of them. So each such structure is a *component*, with one or
two states for each station and the term's covariance in space among them. A permanent term is a
component that never changes, and a nugget in time is noise that the stations may share.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import linalg, sparse

from ...data.clock import SAME_TIME
from ...model import covariance, packing
from ...model.model import Model
from ...model.structures import Marginal, Term
from ...runtime.blas import matmul
from ..algebra import products_within

_MATERN_REACH = 4.743864518390577  # where (1 + x)·exp(−x), the Matérn of shape 1.5, is 0.05
_FEW_TIMES = 100  # up to which a plain product is quicker than Fourier transforms
_KEPT, _KEPT_LAGS = 200, 400  # results of functions of the lags, and the most lags for one

Result = TypeVar("Result")


@dataclass(frozen=True)
class Dynamics:
    """How a component moves: its rate of decay and its angular frequency, per unit of time."""

    rate: float
    turn: float = 0.0
    is_smooth: bool = False  # a Matérn of shape 1.5, whose second state is the slope

    @property
    def order(self) -> int:
        """Its states for each station. Noise has none."""
        return 0 if math.isinf(self.rate) else 1 + bool(self.turn or self.is_smooth)


WHITE, PERMANENT = Dynamics(math.inf), Dynamics(0.0)
CONSTANT, COVARIATES = slice(1), slice(1, None)  # among the regressors of `Readings`


def terms_by_dynamics(model: Model) -> dict[Dynamics, list[Term]] | None:
    """The terms in space that belong to each dynamics. None if the model is not Markovian."""
    if not (model.is_separable and model.is_bounded):
        return None
    found: dict[Dynamics, list[Term]] = {WHITE: [Term(Marginal(model.white_noise))]}
    for term in model.terms:
        for dynamics, share in _shares(term.time):
            if dynamics is None:
                return None
            if share:
                found.setdefault(dynamics, []).append(Term(term.space, None, term.weight * share))
    return found if len(found) > 1 else None


def _shares(time: Marginal | None) -> Iterator[tuple[Dynamics | None, float]]:
    yield (WHITE, time.nugget) if time else (PERMANENT, 1.0)
    for structure in time.structures if time else ():
        rate, turn = 3 / structure.range, math.pi / structure.range
        known = {
            "exponential": Dynamics(rate),
            "hole-effect": Dynamics(0.0, turn),
            "dampened-hole": Dynamics(rate / (structure.shape or 1), turn),
        }
        if structure.shape == 1.5:
            known["matern"] = Dynamics(_MATERN_REACH / structure.range, is_smooth=True)
        yield known.get(structure.type), structure.sill


class Readings(NamedTuple):
    """Where and when values were read, in order of time."""

    station: np.ndarray
    time: np.ndarray
    regressors: np.ndarray  # a row for each reading: a 1, then its covariates

    def select(self, rows: np.ndarray | slice) -> Readings:
        return Readings(self.station[rows], self.time[rows], self.regressors[rows])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct times, and each reading's place among them."""
        is_new = np.ones(len(self.time), dtype=bool)
        is_new[1:] = self.time[1:] != self.time[:-1]
        return self.time[is_new], is_new.cumsum() - 1


@dataclass(frozen=True, eq=False)
class Component:
    """Values that move in time by the same ``dynamics``, with a ``covariance`` among them.

    There is one value for each station, or else a coefficient for each of some ``regressors``:
    the level of the whole region, or the slopes of the covariates.
    """

    dynamics: Dynamics
    covariance: np.ndarray
    regressors: slice | None = None
    terms: tuple[Term, ...] = ()  # of the model, in space

    def __len__(self) -> int:
        return len(self.covariance)

    def by_time(self, readings: Readings, rows: np.ndarray) -> np.ndarray:
        """(times, values, columns): each time's ``rows``, summed as they load on the values."""
        times, moment = readings.moments()
        if self.regressors is None:
            sums = np.zeros((len(times), len(self), rows.shape[1]))
            sums[moment, readings.station] = rows
            return sums
        loadings = np.zeros((len(times), len(self), len(moment)))
        loadings[moment, :, np.arange(len(moment))] = readings.regressors[:, self.regressors]
        return matmul(loadings.reshape(-1, len(moment)), rows).reshape(len(times), len(self), -1)


class Points(NamedTuple):
    """Linear combinations of the components' values, at one time each or summed over times."""

    times: np.ndarray  # ascending
    weights: np.ndarray  # the number of each point's time, or (times, points) weights
    loadings: list[np.ndarray]  # (values, points) for each component
    covariances: list[np.ndarray]  # the component's matrix times those

    def weigh(self, factors: np.ndarray) -> np.ndarray:
        """From (..., times) to (..., points)."""
        if self.weights.ndim == 1:
            return factors.take(self.weights, axis=-1)
        return matmul(factors, self.weights)

    def during(self, chosen: np.ndarray) -> Points:
        """The parts of sums that belong to a mask of the times."""
        if chosen.all():
            return self
        return self._replace(times=self.times[chosen], weights=self.weights[chosen])


def _kept(
    method: Callable[[StateSpace, np.ndarray], Result],
) -> Callable[[StateSpace, Any], Result]:
    """A regular series asks for the same few lags at every step, so the results are kept."""

    @wraps(method)
    def kept(system: StateSpace, lags: Any) -> Result:
        lags = np.asarray(lags, dtype=float)
        key = method, lags.shape, lags.tobytes()
        if (found := system.kept.get(key)) is None:
            found = method(system, lags)
            if len(system.kept) < _KEPT and lags.size <= _KEPT_LAGS:
                system.kept[key] = found
        return found

    return kept


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The state holds each component's values, then its second states if it has any."""

    components: tuple[Component, ...]
    kept: dict[object, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, model: Model, positions: np.ndarray, noise_factors: np.ndarray) -> StateSpace:
        points, components = np.column_stack([positions, 0 * noise_factors, noise_factors]), []
        for dynamics, terms in (terms_by_dynamics(model) or {}).items():
            regressors = None if any(term.space for term in terms) else CONSTANT
            some = points[:1] if regressors else points
            matrix = covariance.between(packing.pack(terms), some, some)
            components.append(Component(dynamics, matrix, regressors, tuple(terms)))
        return cls(tuple(components))

    def with_covariances(self, matrices: list[np.ndarray]) -> StateSpace:
        pairs = zip(self.components, matrices)
        return StateSpace(tuple(replace(one, covariance=matrix) for one, matrix in pairs))

    @cached_property
    def spans(self) -> list[slice]:
        """Where each component lies in the state."""
        ends = np.cumsum([0, *(one.dynamics.order * len(one) for one in self.components)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    @property
    def has_slopes(self) -> bool:
        return any(component.regressors == COVARIATES for component in self.components)

    def at_readings(self, readings: Readings) -> Points:
        """Readings as points, without their loadings; `design` stands in for those."""
        covariances = [
            one.covariance @ readings.regressors[:, one.regressors].T
            if one.regressors
            else one.covariance.take(readings.station, axis=1)
            for one in self.components
        ]
        times, moment = readings.moments()
        return Points(times, moment, [], covariances)

    def towards(self, readings: Readings, points: Points) -> np.ndarray:
        """(readings, points): the covariances between them."""
        times, row = readings.moments()
        in_time = points.weigh(self.correlations(times[:, None] - points.times))
        count = points.covariances[0].shape[1]
        total = np.zeros((len(row), count))
        by_regressor = np.zeros((readings.regressors.shape[1], len(times), count))
        for component, matrix, factors in zip(self.components, points.covariances, in_time):
            if component.regressors:
                by_regressor[component.regressors] += matrix[:, None] * factors
            elif factors.any():
                part = matrix.take(readings.station, axis=0)
                part *= factors.take(row, axis=0)
                total += part
        for regressor, matrix in zip(readings.regressors.T, by_regressor):
            total += regressor[:, None] * matrix[row]
        return total

    def among(self, points: Points, size: int) -> np.ndarray:
        """(groups, size, size): the covariances within each group of so many consecutive points."""
        if not size:
            return np.zeros((0, 0, 0))
        times, weights = points.times, points.weights
        in_time: Iterable[Any]
        if weights.ndim == 1:
            own = times[weights].reshape(-1, size)
            in_time = self.correlations(own[:, :, None] - own[:, None]) if size > 1 else repeat(1)
        else:
            spread = self.correlate(times, weights)
            in_time = (products_within(weights, one, min(size, weights.shape[1])) for one in spread)
        parts = zip(points.loadings, points.covariances, in_time)
        return sum(products_within(own, matrix, size) * factors for own, matrix, factors in parts)  # type: ignore[return-value]

    def correlate(self, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each component's correlation matrix at evenly spaced times, times some ``weights``."""
        if len(times) <= _FEW_TIMES:
            return matmul(self.correlations(times[:, None] - times), weights)
        by_lag = self.correlations(times - times[0])
        return np.array([linalg.matmul_toeplitz(row, weights) for row in by_lag])

    def design(self, readings: Readings) -> sparse.csr_matrix:
        """`from_state` for readings, as (readings, state). Each needs its own station alone."""
        block, first, regressor, is_station = self._entries
        columns = (first + is_station * readings.station[:, None]).astype(np.intc)
        times, moment = readings.moments()
        factors = self._carried(times)[block].T[moment] * readings.regressors[:, regressor]
        starts = np.arange(len(columns) + 1, dtype=np.intc) * len(block)
        shape = len(columns), self.size
        return sparse.csr_matrix((factors.ravel(), columns.ravel(), starts), shape)

    @_kept
    def moves(self, lags: np.ndarray) -> np.ndarray:
        """(components, 2, 2, *lags): what their states are multiplied by over lags of zero or more.

        A component with one state uses the first entry alone, and noise none.
        """
        rate, turn, is_smooth = self._laws.reshape(3, -1, *[1] * lags.ndim)
        decay, angle = rate * lags, turn * lags
        cosine, sine, slope = np.cos(angle), np.sin(angle), is_smooth * decay
        entries = np.array([[cosine + slope, sine + slope], [-sine - slope, cosine - slope]])
        return (entries * np.exp(-decay)).swapaxes(1, 2).swapaxes(0, 1)

    @_kept
    def correlations(self, lags: np.ndarray) -> np.ndarray:
        """(components, *lags), for lags of either sign."""
        rate, turn, is_smooth = self._laws.reshape(3, -1, *[1] * lags.ndim)
        decay = rate * np.abs(lags)
        found = (np.cos(turn * lags) + is_smooth * decay) * np.exp(-decay)
        found[~self._is_state[:, 0]] = np.abs(lags) <= SAME_TIME
        return found

    def from_state(self, points: Points) -> np.ndarray:
        """(state, points): how each point's expectation follows from the state at time zero."""
        return self._spread(points.weigh(self._carried(points.times)), points.loadings)

    def times_repeated(self, points: Points, matrix: np.ndarray) -> np.ndarray:
        """``matrix`` times `from_state`, for points that repeat the same columns at each time.

        Each block of the state is multiplied once. The times only weigh the blocks differently.
        """
        repeats = len(points.times)
        count = len(points.weights) // repeats
        by_block = np.empty((len(self._blocks), len(matrix), count))
        for part, (block, component) in zip(by_block, self._blocks):
            matmul(matrix[:, block], points.loadings[component][:, :count], out=part)
        by_time = matmul(self._carried(points.times).T, by_block.reshape(len(by_block), -1))
        return by_time.reshape(repeats, len(matrix), count).swapaxes(0, 1).reshape(len(matrix), -1)

    def with_state(self, points: Points, time: float) -> np.ndarray:
        """(state, points): each point's covariances with the state at a later time."""
        factors = self.moves(np.maximum(time - points.times, 0))[:, :, 0][self._is_state]
        return self._spread(points.weigh(factors), points.covariances)

    @_kept
    def transition(self, lag: np.ndarray) -> sparse.csr_matrix:
        """What the state is multiplied by over a lag."""
        used, pattern = self._is_state[:, :, None] & self._is_state[:, None], self._pattern
        entries = self.moves(lag)[used][pattern.data - 1]
        return sparse.csr_matrix((entries, pattern.indices, pattern.indptr), pattern.shape)

    @_kept
    def _carried(self, lags: np.ndarray) -> np.ndarray:
        """(blocks, lags): what each block of the state adds to a value so much later."""
        return self.moves(np.maximum(lags, 0))[:, 0][self._is_state]

    def _spread(self, factors: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        spread = np.empty((self.size, matrices[0].shape[1]))
        for factor, (block, component) in zip(factors, self._blocks):
            np.multiply(factor, matrices[component], out=spread[block])
        return spread

    @cached_property
    def _blocks(self) -> list[tuple[slice, int]]:
        """The parts of the state with one number for each value of a component, and its number."""
        return [
            (slice(start, start + len(component)), number)
            for number, (span, component) in enumerate(zip(self.spans, self.components))
            for start in range(span.start, span.stop, len(component))
        ]

    @cached_property
    def _entries(self) -> np.ndarray:
        """For each entry in a row of `design`: its block, its column for the first station, the
        regressor that multiplies it, and whether its column moves on with the station."""
        entries = []
        for number, (block, component) in enumerate(self._blocks):
            if regressors := self.components[component].regressors:
                columns = enumerate(range(block.start, block.stop), regressors.start or 0)
                entries += [(number, column, regressor, 0) for regressor, column in columns]
            else:
                entries.append((number, block.start, 0, 1))
        return np.array(entries).T

    @cached_property
    def _laws(self) -> np.ndarray:
        """Rows of the components' rates, turns and smoothness. Noise stands still here."""
        laws = (component.dynamics for component in self.components)
        return np.array([(d.rate if d.order else 0, d.turn, d.is_smooth) for d in laws]).T

    @cached_property
    def _is_state(self) -> np.ndarray:
        """(components, 2): which of their two states they have."""
        return np.array([one.dynamics.order for one in self.components])[:, None] > np.arange(2)

    @cached_property
    def _pattern(self) -> sparse.csr_matrix:
        """The transition, with the number of each entry among those of the components."""
        blocks, count = [], 1
        for component in self.components:
            if order := component.dynamics.order:
                numbers = count + np.arange(order**2).reshape(order, order)
                blocks.append(sparse.kron(numbers, sparse.eye(len(component), dtype=int), "csr"))
                count += numbers.size
        return sparse.block_diag(blocks, "csr")
