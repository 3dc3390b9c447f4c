"""Evaluates one model after another at the same lags, as a fit does.

The lags between readings hold few distinct distances and few distinct delays. A term that is a
product is evaluated at those alone, and a variogram that has not changed is not evaluated again.
"""

from __future__ import annotations

from functools import cache, lru_cache
from itertools import zip_longest

import numpy as np

from ...model import covariance, packing
from ...model.model import Model
from ...model.structures import Term

_JITTER = 1e-9  # of the sill; keeps stations a millimetre apart from making a singular matrix


class Lags:
    """``vectors`` is (4, lags): east, north and up in metres, and time."""

    def __init__(self, vectors: np.ndarray) -> None:
        self.vectors, self._zero = vectors, np.flatnonzero(~vectors.any(axis=0))
        self._places, self._place = _distinct(vectors * [[1], [1], [1], [0]])
        self._delays, self._delay = _distinct(np.abs(vectors) * [[0], [0], [0], [1]])
        self._in_space = lru_cache(lambda space: _evaluate(Term(space), self._places))
        self._in_time = lru_cache(lambda time: _evaluate(Term(None, time), self._delays))

    def covariances(self, model: Model) -> np.ndarray:
        """The model's covariance at each lag."""
        total = sum(map(self._of_term, model.terms), np.full(len(self._place), model.ceiling))
        total[self._zero] = (total[self._zero] + model.white_noise) * (1 + _JITTER)
        return total

    def changes(self, model: Model, others: list[Model]) -> np.ndarray:
        """For each of some ``others``, its covariances less the model's, up to a constant."""
        changes, own = np.zeros((len(others), len(self._place))), cache(self._of_term)
        for change, other in zip(changes, others):
            for old, new in zip_longest(model.terms, other.terms):
                if old != new:
                    change += self._of_term(new) - own(old)
            change[self._zero] += other.white_noise - model.white_noise
        return changes

    def _of_term(self, term: Term | None) -> np.ndarray:
        if term is None:
            return np.zeros(1)
        if not term.is_separable:
            return _evaluate(term, self.vectors)
        in_space = term.weight * self._in_space(term.space)
        return in_space.take(self._place) * self._in_time(term.time).take(self._delay)


def _evaluate(term: Term, lags: np.ndarray) -> np.ndarray:
    return covariance.evaluate(packing.pack([term]), lags)


def _distinct(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns, and each column's place among them."""
    order = np.lexsort(vectors)
    is_new = np.diff(vectors[:, order], prepend=np.nan).any(axis=0)
    place = np.empty(len(order), dtype=np.intp)
    place[order] = is_new.cumsum() - 1
    return vectors[:, order[is_new]], place
