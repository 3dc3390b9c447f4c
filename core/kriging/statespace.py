"""A separable model as a state-space model of its stations.

An exponential covariance in time is that of a first-order autoregression, and a dampened hole or a
Matérn of shape 1.5 that of a pair of them. So each such structure is a *component*, with one or
two states for each station and the term's covariance in space among them. A permanent term is a
component that never changes, and a nugget in time is noise that the stations may share.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..model import covariance
from ..model.model import Model
from ..model.structures import Marginal, Term

_MATERN_REACH = 4.743864518390577  # where (1 + x)·exp(−x), the Matérn of shape 1.5, is 0.05


@dataclass(frozen=True)
class Dynamics:
    """How a component moves: its rate of decay and its angular frequency, per unit of time."""

    rate: float
    turn: float = 0.0
    is_smooth: bool = False  # a Matérn of shape 1.5, whose second state is the slope

    def transition(self, lag: float) -> np.ndarray:
        """What its one or two states are multiplied by over a lag."""
        decay, angle = self.rate * lag, self.turn * lag
        cosine, sine = math.cos(angle), math.sin(angle)
        matrix = [[cosine, sine], [-sine, cosine]] if self.turn else [[1.0]]
        matrix = [[1 + decay, decay], [-decay, 1 - decay]] if self.is_smooth else matrix
        return math.exp(-decay) * np.array(matrix)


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


@dataclass(frozen=True, eq=False)
class StateSpace:
    """``covariances`` holds a matrix among the stations for each of ``dynamics``.

    The first is that of `WHITE`, which is no part of the state. A component that moves all
    stations alike has a matrix of one entry.
    """

    dynamics: tuple[Dynamics, ...]
    covariances: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, model: Model, positions: np.ndarray, noise_factors: np.ndarray) -> StateSpace:
        parts, matrices = components(model) or {}, []
        points = np.column_stack([positions, np.zeros(len(positions)), noise_factors])
        for dynamics, terms in parts.items():
            packed = covariance.pack(terms, model.white_noise * (dynamics == WHITE))
            some = points if dynamics == WHITE or any(t.space for t in terms) else points[:1]
            matrices.append(covariance.between(packed, some, some))
        return cls(tuple(parts), tuple(matrices))

    @cached_property
    def spans(self) -> list[slice]:
        """Where each component lies in the state: its values, then any second states."""
        sizes = [len(d.transition(0)) * len(c) for d, c in zip(*self._moving)]
        ends = np.cumsum([0, 0, *sizes]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def design(self) -> np.ndarray:
        """Z: how the state adds up to each station's value."""
        matrix = np.zeros((len(self.covariances[0]), self.spans[-1].stop))
        for span, part in zip(self.spans[1:], self.covariances[1:]):
            matrix[:, span.start : span.start + len(part)] = np.eye(len(part))
        return matrix

    @cached_property
    def prior(self) -> np.ndarray:
        """The covariance matrix of the state."""
        return linalg.block_diag(*(c for d, c in zip(*self._moving) for _ in d.transition(0)))

    def transition(self, lag: float) -> sparse.csr_matrix:
        """What the state is multiplied by over a lag."""
        entries = np.concatenate([d.transition(lag).ravel() for d in self.dynamics[1:]])
        pattern = self._pattern
        return sparse.csr_matrix((entries[pattern.data - 1], pattern.indices, pattern.indptr))

    @property
    def _moving(self) -> tuple[tuple[Dynamics, ...], tuple[np.ndarray, ...]]:
        return self.dynamics[1:], self.covariances[1:]

    @cached_property
    def _pattern(self) -> sparse.csr_matrix:
        """The transition, with the number of each entry among those of the components."""
        blocks, count = [], 1
        for dynamics, part in zip(*self._moving):
            order = len(dynamics.transition(0))
            numbers = count + np.arange(order**2).reshape(order, order)
            blocks.append(np.kron(numbers, np.eye(len(part), dtype=int)))
            count += order**2
        return sparse.csr_matrix(linalg.block_diag(*blocks))
