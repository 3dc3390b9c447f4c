"""Adds and removes stations one at a time, by what each does to the mean kriging variance.

Every station is taken to read at the same time, and that time is kriged alone. No step solves a
new system. Where E is the covariance of the errors, a new station at k lowers the variance at i by
E(i, k)² / E(k, k). Where λ is a station's weight at i and K the kriging matrix, its loss raises the
variance by λ² / K⁻¹(station, station).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..model.covariance import between
from ..model.model import Model
from ..model.packing import off_station
from ..runtime.blas import matmul
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks

_ROWS = 1_000  # candidates whose errors are worked on at once
_NIL = 1e-9  # of the usual variance; a place with less is as good as read already


class Spots(NamedTuple):
    """Places as (east, north, up, 0), and the terms of the drift at each."""

    points: np.ndarray
    drift: np.ndarray

    def select(self, chosen: np.ndarray | slice) -> Spots:
        return Spots(self.points[chosen], self.drift[chosen])


@dataclass(frozen=True, eq=False)
class Step:
    """The candidate or the station that was chosen, and the variance at each node afterwards."""

    index: int
    variance: np.ndarray


class Siting:
    """``nodes`` stand for the area, each with its share. None of them counts as at a station."""

    def __init__(self, model: Model, stations: Spots, nodes: Spots, shares: np.ndarray) -> None:
        self._model, self._stations, self._nodes, self._shares = model, stations, nodes, shares
        terms = stations.drift.shape[1]
        among = between(model.packed, stations.points, stations.points)
        self._unit = float(np.mean(among.diagonal()[:, None] - among)) or model.sill
        among[np.diag_indices_from(among)] += _NIL * self._unit / 100
        drift = self._unit * stations.drift  # in the size of the covariances, for a sound inverse
        self._inverse = linalg.inv(np.block([[among, drift], [drift.T, np.zeros((terms, terms))]]))
        towards = self._towards(nodes, off_station(model.packed))
        self._weights = matmul(self._inverse, towards)
        self.variance: np.ndarray = model.sill - np.einsum("sn,sn->n", self._weights, towards)

    def add(self, candidates: Spots, feedback: Feedback) -> Iterator[Step]:
        """The best candidate, then the best beside it, and so on while any is left."""
        packed, count = self._model.packed, len(candidates.points)
        towards = self._towards(candidates, packed)
        weights = matmul(self._inverse, towards)
        own = self._model.sill - np.einsum("sc,sc->c", weights, towards)
        errors, variance = np.empty((count, len(self._shares))), self.variance
        strips = [slice(start, start + _ROWS) for start in range(0, count, _ROWS)]
        at_candidates, at_nodes = [np.zeros(count)], np.zeros(len(self._shares))

        def start(rows: slice) -> None:
            errors[rows] = between(off_station(packed), candidates.points[rows], self._nodes.points)
            errors[rows] -= matmul(towards[:, rows].T, self._weights)

        def update(rows: slice) -> np.ndarray:
            errors[rows] -= np.outer(at_candidates[-1][rows], at_nodes)
            return np.einsum("cn,cn,n->c", errors[rows], errors[rows], self._shares)  # type: ignore[no-any-return]

        list(run_chunks(start, strips, feedback.quiet()))
        while (is_free := own > _NIL * self._unit).any():
            squares = np.empty(count)
            for rows, part in run_chunks(update, strips, feedback.quiet()):
                squares[rows] = part
            best = int(np.argmax(np.where(is_free, squares / np.where(is_free, own, 1), -1)))
            column = between(packed, candidates.points, candidates.points[[best]])[:, 0]
            column -= matmul(towards.T, weights[:, [best]])[:, 0]
            column -= sum(earlier * earlier[best] for earlier in at_candidates)
            at_candidates.append(column / np.sqrt(own[best]))
            at_nodes = errors[best] / np.sqrt(own[best])
            own, variance = own - at_candidates[-1] ** 2, variance - at_nodes**2
            yield Step(best, variance)

    def remove(self) -> Iterator[Step]:
        """The station that is missed the least, then the next, and so on through all of them.

        The variance is infinite once too few are left to give the mean.
        """
        inverse, weights, variance = self._inverse.copy(), self._weights.copy(), self.variance
        left = np.arange(len(self._stations.points))
        while len(left):
            precision = inverse.diagonal()[left]
            is_free = precision > _NIL / self._unit
            if not is_free.any():
                break
            squares = np.einsum("sn,sn,n->s", weights[left], weights[left], self._shares)
            best = left[
                np.argmin(np.where(is_free, squares / np.where(is_free, precision, 1), np.inf))
            ]
            variance = variance + weights[best] ** 2 / inverse[best, best]
            column = inverse[:, best] / inverse[best, best]
            weights -= np.outer(column, weights[best])
            inverse -= np.outer(column, inverse[best])
            left = left[left != best]
            yield Step(int(best), variance)
        yield from (Step(int(station), np.full(len(variance), np.inf)) for station in left)

    def _towards(self, spots: Spots, packed: np.ndarray) -> np.ndarray:
        """The right-hand sides of the kriging system, in columns."""
        covariances = between(packed, self._stations.points, spots.points)
        return np.vstack([covariances, self._unit * spots.drift.T])
