"""Regression whose slopes are shrunk, down to zero, by as much as left-out folds say.

The penalty is the elastic net (Zou and Hastie 2005). Its lasso part drops a useless column, and
its ridge part shares a slope out among columns that are alike.
"""

from __future__ import annotations

import numpy as np

# As correlations with the target that a column must pass to get a slope. The first leaves none.
_PENALTIES = np.append(np.geomspace(1, 0.003, 18), 0)
_RIDGE = 3.0  # times the penalty
_SWEEPS = 60
_STANDARD_ERRORS = 2.0  # without this test, five random columns cost a small network up to 5 %


class Lasso:
    """The regression of ``target`` on the columns of ``design``, whose rows lie in ``folds``.

    A ``doubted`` column is the same throughout a fold, so it has few chances to prove wrong. It
    takes part only if the folds tell its agreement with the target from chance.
    """

    def __init__(
        self, design: np.ndarray, target: np.ndarray, folds: np.ndarray, doubted: np.ndarray
    ) -> None:
        table = np.column_stack([design, target])
        norms = np.linalg.norm(table, axis=0)
        norms[norms == 0] = 1
        parts = [table[folds == fold] / norms for fold in np.unique(folds)]
        self._products, self._total = np.array([part.T @ part for part in parts]), norms[-1] ** 2
        self._doubted = doubted
        self._penalty = _PENALTIES[[self._squares(self._products, _PENALTIES).argmin()]]
        found = descend(self._sums(self._products, np.ones((1, len(parts)))), self._penalty)
        self.slopes: np.ndarray = found[0, 0] * norms[-1] / norms[:-1]

    def left_out_squares(self, dropped: np.ndarray | None = None) -> float:
        """The sum of squares in folds that are left out, without any ``dropped`` columns."""
        kept = np.ones(len(self.slopes) + 1) if dropped is None else np.append(~dropped, True)
        products = self._products * np.outer(kept, kept)
        return float(self._total * self._squares(products, self._penalty)[0])

    def _squares(self, products: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """For each penalty, the sum of each fold's squares under the slopes of all the others."""
        slopes = descend(self._sums(products, 1 - np.eye(len(products))), penalties)
        contrasts = np.concatenate([-slopes, np.ones((*slopes.shape[:2], 1))], axis=2)
        return np.asarray(np.einsum("pfi,fij,pfj->p", contrasts, products, contrasts).clip(min=0))

    def _sums(self, products: np.ndarray, used: np.ndarray) -> np.ndarray:
        """For each row of ``used`` folds, the sum of their products, less the columns in doubt."""
        shared, own = products[:, -1, :-1], np.einsum("fcc->fc", products)[:, :-1]
        scatter = used @ (np.square(shared) / own.clip(min=1e-300)) / (used @ (own > 0)).clip(min=1)
        is_clear = np.square(used @ shared) > _STANDARD_ERRORS**2 * (used @ own) * scatter
        kept = np.pad(is_clear | ~self._doubted, ((0, 0), (0, 1)), constant_values=True)
        return np.asarray(np.tensordot(used, products, 1) * kept[:, :, None] * kept[:, None])


def descend(products: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """(penalties, problems, columns): the penalised slopes, by coordinate descent.

    Each problem is a matrix of the products of its columns, of which the last is the target.
    """
    count, penalty = products.shape[1] - 1, penalties[:, None]
    slopes = np.zeros((len(penalties), len(products), count))
    for _ in range(_SWEEPS):
        for column in range(count):
            row, slopes[:, :, column] = products[:, column], 0
            pull = row[:, -1] - np.einsum("pfc,fc->pf", slopes, row[:, :-1])
            shrunk = np.sign(pull) * np.maximum(np.abs(pull) - penalty, 0)
            slopes[:, :, column] = shrunk / (row[:, column] + _RIDGE * penalty).clip(min=1e-12)
    return slopes
