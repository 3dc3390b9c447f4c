"""A separable model as a state-space model of its stations.

An exponential covariance in time is that of a first-order autoregression, and a dampened hole or a
Matérn of shape 1.5 that of a pair of them. So each such structure is a *component*, with one or
two states for each station and the term's covariance in space among them. A permanent term is a
component that never changes, and a nugget in time is noise that the stations may share.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..data.clock import SAME_TIME
from ..model import covariance, packing
from ..model.model import Model
from ..model.structures import Marginal, Term
from ..runtime.blas import matmul

_MATERN_REACH = 4.743864518390577  # where (1 + x)·exp(−x), the Matérn of shape 1.5, is 0.05
_KEPT_TRANSITIONS = 32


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


def components(model: Model) -> dict[Dynamics, list[Term]] | None:
    """The terms in space that belong to each dynamics, `WHITE` first. None if not Markovian."""
    if not (model.is_separable and model.is_bounded):
        return None
    found: dict[Dynamics, list[Term]] = {WHITE: []}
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


class Points(NamedTuple):
    """Values that are each a combination of the stations' components at one time."""

    time: np.ndarray  # of each, or one for all
    loadings: list[np.ndarray]  # (stations, points) for each component
    covariances: list[np.ndarray]  # the component's matrix times those


@dataclass(frozen=True, eq=False)
class StateSpace:
    """``covariances`` holds a matrix among the stations for each of ``dynamics``.

    The first is that of `WHITE`, which is no part of the state. A component that moves all
    stations alike has a matrix of one entry.
    """

    dynamics: tuple[Dynamics, ...]
    covariances: tuple[np.ndarray, ...]
    _transitions: dict[float, sparse.csr_matrix] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, model: Model, positions: np.ndarray, noise_factors: np.ndarray) -> StateSpace:
        parts, matrices = components(model) or {}, []
        points = np.column_stack([positions, np.zeros(len(positions)), noise_factors])
        for dynamics, terms in parts.items():
            packed = packing.pack(terms, model.white_noise * (dynamics == WHITE))
            some = points if dynamics == WHITE or any(t.space for t in terms) else points[:1]
            matrices.append(covariance.between(packed, some, some))
        return cls(tuple(parts), tuple(matrices))

    @cached_property
    def spans(self) -> list[slice]:
        """Where each component lies in the state: its values, then any second states."""
        sizes = [d.order * len(matrix) for d, matrix in zip(self.dynamics, self.covariances)]
        ends = np.cumsum([0, *sizes]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def blocks(self) -> list[tuple[slice, int]]:
        """The parts of the state that hold one number for each station, and their components."""
        return [
            (slice(start, start + len(matrix)), component)
            for component, (span, matrix) in enumerate(zip(self.spans, self.covariances))
            for start in range(span.start, span.stop, len(matrix))
        ]

    @property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    def readings(self, station: np.ndarray, time: np.ndarray) -> Points:
        """The values of numbered stations."""
        columns = [station % len(matrix) for matrix in self.covariances]
        sizes = {len(matrix) for matrix in self.covariances}
        own = {size: np.eye(size).take(station % size, axis=1) for size in sizes}
        loadings = [own[len(matrix)] for matrix in self.covariances]
        return Points(
            time, loadings, [m.take(c, axis=1) for m, c in zip(self.covariances, columns)]
        )

    def combinations(self, loadings: list[np.ndarray], time: np.ndarray) -> Points:
        return Points(time, loadings, list(map(matmul, self.covariances, loadings)))

    def towards(self, station: np.ndarray, time: np.ndarray, points: Points) -> np.ndarray:
        """(readings, points): the covariances between them."""
        (first, row), (second, column) = (
            np.unique(t, return_inverse=True) for t in (time, points.time)
        )
        total, lags = np.zeros((len(time), len(points.loadings[0].T))), first[:, None] - second
        shared = np.zeros((len(first), total.shape[1]))
        for matrix, in_time in zip(
            points.covariances, self.correlations(lags).take(column, axis=2)
        ):
            if len(matrix) == 1:
                shared += matrix * in_time
            elif in_time.any():
                total += matrix[station] * in_time[row]
        total += shared[row]
        return total

    def design(self, station: np.ndarray, time: np.ndarray, start: float) -> sparse.csr_matrix:
        """`from_state` for readings, as (readings, state). Each needs its own station alone."""
        starts, stops = np.array([(block.start, block.stop) for block, _ in self.blocks]).T
        columns = (starts + station[:, None] % (stops - starts)).astype(np.intc)
        layout = columns.ravel(), np.arange(len(time) + 1, dtype=np.intc) * len(starts)
        factors = self.carried(time - start).T
        return sparse.csr_matrix((factors.ravel(), *layout), (len(time), self.size))

    def moves(self, lags: ArrayLike) -> np.ndarray:
        """(components, 2, 2, *lags): what their states are multiplied by over lags of zero or more.

        A component with one state uses the first entry alone, and noise none.
        """
        rate, turn, is_smooth = self._laws.reshape(3, -1, *[1] * np.ndim(lags))
        decay, angle = rate * lags, turn * lags
        cosine, sine, slope = np.cos(angle), np.sin(angle), is_smooth * decay
        entries = np.array([[cosine + slope, sine + slope], [-sine - slope, cosine - slope]])
        return np.moveaxis(entries * np.exp(-decay), 2, 0)

    def correlations(self, lags: np.ndarray) -> np.ndarray:
        """(components, *lags), for lags of either sign."""
        found = self.moves(np.abs(lags))[:, 0, 0]
        found[0] = np.abs(lags) <= SAME_TIME
        return found

    def carried(self, lags: np.ndarray) -> np.ndarray:
        """(blocks, lags): what each block of the state adds to a value so much later."""
        return self.moves(np.maximum(lags, 0))[:, 0][self._is_state]

    def from_state(self, points: Points, time: float) -> np.ndarray:
        """(state, points): how each point's expectation follows from the state at a time before."""
        return self._spread(self.carried(points.time - time), points.loadings)

    def with_state(self, points: Points, time: float) -> np.ndarray:
        """(state, points): each point's covariances with the state at a later time."""
        factors = self.moves(np.maximum(time - points.time, 0))[:, :, 0][self._is_state]
        return self._spread(factors, points.covariances)

    def transition(self, lag: float) -> sparse.csr_matrix:
        """What the state is multiplied by over a lag. Regular series ask for the same few."""
        if (found := self._transitions.get(lag)) is None:
            used, pattern = self._is_state[:, :, None] & self._is_state[:, None], self._pattern
            entries = self.moves(lag)[used][pattern.data - 1]
            found = sparse.csr_matrix((entries, pattern.indices, pattern.indptr), pattern.shape)
            if len(self._transitions) < _KEPT_TRANSITIONS:
                self._transitions[lag] = found
        return found

    def _spread(self, factors: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        spread = np.empty((self.size, matrices[0].shape[1]))
        for factor, (block, component) in zip(factors, self.blocks):
            np.multiply(factor, matrices[component], out=spread[block])
        return spread

    @cached_property
    def _laws(self) -> np.ndarray:
        """Rows of the components' rates, turns and smoothness. Noise stands still here."""
        return np.array([(d.rate if d.order else 0, d.turn, d.is_smooth) for d in self.dynamics]).T

    @cached_property
    def _is_state(self) -> np.ndarray:
        """(components, 2): which of their two states they have."""
        return np.array([[dynamics.order > 0, dynamics.order > 1] for dynamics in self.dynamics])

    @cached_property
    def _pattern(self) -> sparse.csr_matrix:
        """The transition, with the number of each entry among those of the components."""
        blocks, count = [], 1
        for dynamics, matrix in zip(self.dynamics[1:], self.covariances[1:]):
            numbers = count + np.arange(dynamics.order**2).reshape(dynamics.order, -1)
            blocks.append(sparse.kron(numbers, sparse.eye(len(matrix), dtype=int), "csr"))
            count += numbers.size
        return sparse.block_diag(blocks, "csr")
