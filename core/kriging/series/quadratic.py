"""Many quadratic forms in the features of many cells.

Neighbouring cells have nearly the same covariances to all but the nearest stations, so their
features span few directions. The forms are taken in those directions alone, which are counted anew
for each group of cells so that the results stay within a given tolerance.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ...runtime.blas import matmul
from ..algebra import dots

_FEWEST_FORMS = 8  # with fewer, finding the directions costs more than it saves
_POWER_STEPS = 5
_FORMS_AT_ONCE, _PAIRS_AT_ONCE = 32, 256  # so that their products stay in the processor's cache


class QuadraticForms:
    """φᵀ·M·φ for a stack of symmetric, positive semi-definite matrices M."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices, self._root = matrices, None
        if len(matrices) >= _FEWEST_FORMS:
            # In these coordinates the mean form is the squared length, so length measures errors.
            values, vectors = linalg.eigh(matrices.mean(axis=0))
            lengths = np.sqrt(np.maximum(values, 1e-16 * values[-1]) + np.finfo(float).tiny)
            self._root, self._inverse = (vectors * lengths).T, vectors / lengths
            self._largest = _largest_eigenvalue(matrices, self._inverse)

    def at(self, features: np.ndarray, tolerances: np.ndarray, single: bool = False) -> np.ndarray:
        """(forms, cells), for columns of features that each have a positive tolerance.

        The last sums cancel little, so they may be in ``single`` precision.
        """
        if self._root is None:
            return np.array([dots(matmul(one, features), features) for one in self.matrices])
        basis, coordinates = self._directions(matmul(self._root, features), tolerances)
        first, second = np.triu_indices(len(coordinates))
        entries, (size, count) = np.empty((len(self.matrices), len(first))), basis.shape
        for start in range(0, len(entries), _FORMS_AT_ONCE):
            forms = self.matrices[start : start + _FORMS_AT_ONCE]
            halves = matmul(basis.T, forms.reshape(-1, size).T).reshape(-1, size)
            whole = matmul(halves, basis).reshape(count, len(forms), count)
            entries[start : start + _FORMS_AT_ONCE] = whole[first, :, second].T
        entries *= np.where(first == second, 1, 2)
        kind = np.float32 if single else np.float64
        entries, coordinates = (
            entries.astype(kind, copy=False),
            coordinates.astype(kind, copy=False),
        )
        total = np.zeros((len(entries), features.shape[1]), kind)
        for start in range(0, len(first), _PAIRS_AT_ONCE):
            some = slice(start, start + _PAIRS_AT_ONCE)
            total += matmul(entries[:, some], coordinates[first[some]] * coordinates[second[some]])
        return total

    def _directions(self, scaled: np.ndarray, tolerances: np.ndarray) -> tuple[np.ndarray, ...]:
        """The principal directions of the features, and the features' coordinates in them.

        Leaving out a part r of u changes a form by at most about 2·λ·|u|·|r|, where λ is its
        largest eigenvalue.
        """
        weights = 2 * self._largest * np.sqrt(dots(scaled, scaled)) / tolerances
        weighted = scaled * weights
        vectors = linalg.eigh(matmul(weighted, weighted.T), driver="evd")[1]  # the least first
        coordinates = matmul(vectors.T, scaled)
        omitted = np.cumsum(np.square(coordinates * weights), axis=0).max(axis=1)
        first = min(np.count_nonzero(omitted <= 1), len(omitted) - 1)
        return matmul(self._inverse, vectors[:, first:]), coordinates[first:]


def _largest_eigenvalue(matrices: np.ndarray, basis: np.ndarray) -> float:
    """That of any Bᵀ·M·B, roughly, by the power method."""
    vectors = np.random.default_rng(0).normal(size=(len(basis), len(matrices)))
    for _ in range(_POWER_STEPS):
        vectors /= np.sqrt(dots(vectors, vectors)) + np.finfo(float).tiny
        vectors = matmul(basis.T, np.einsum("nij,nj->in", matrices, matmul(vectors.T, basis.T)))
    return float(np.sqrt(dots(vectors, vectors)).max())
