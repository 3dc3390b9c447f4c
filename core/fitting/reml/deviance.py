"""The restricted likelihood of subsets of observations, and its gradient.

For a subset with covariance σ²K, drift X and values y (Patterson and Thompson 1971),

    −2 log L = log|K| + log|XᵀK⁻¹X| + yᵀQy/σ² + (n − p) log σ²,
    Q = K⁻¹ − K⁻¹X (XᵀK⁻¹X)⁻¹ XᵀK⁻¹.

The subsets are taken as independent, and each gets its own best σ², so that a stormy hour or a
restless well does not decide the correlations. That fills the gaps of low-cost sensors 7 % better.

With r = Qy, a change A of K has the slope trace(QA) − rᵀAr/σ². The curvature for two changes A and
B is about (Ar)ᵀQ(Br)/σ², which is called the average information (Gilmour, Thompson and Cullis
1995).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kriging import gls
from ...kriging.gaps import Inverses
from ...runtime.blas import matmul
from ...runtime.triangular import add_gram, invert
from .subsets import Layout, Subsets

_LEAST_SCALE = (
    1e-3  # of the mean σ²; a subset in which nothing changes would otherwise count for all
)


@dataclass(frozen=True, eq=False)
class _Solution:
    """The subsets of one layout. Their Q is the K of `gls.Solution`."""

    kriging: gls.Solution
    residuals: np.ndarray  # Qy, (subsets, size)
    log_determinant: float
    squares: np.ndarray  # yᵀQy of each subset
    freedom: np.ndarray


class Deviance:
    """The deviance of ``values``, given the covariance at each of the subsets' lags.

    ``value`` is −2 log L for each degree of freedom, up to a constant. ``scale`` is the mean σ².
    Raises `numpy.linalg.LinAlgError` if a matrix is singular.
    """

    def __init__(self, subsets: Subsets, values: np.ndarray, covariances: np.ndarray) -> None:
        self._layouts, self._least = subsets.layouts, 1e-9 / covariances.max()
        self._parts = parts = [_solve(layout, values, covariances) for layout in subsets.layouts]
        self.freedom = sum(int(part.freedom.sum()) for part in parts)
        self.scale = max(sum(float(part.squares.sum()) for part in parts) / self.freedom, 1e-12)
        self._scales = [np.abs(p.squares) / p.freedom + _LEAST_SCALE * self.scale for p in parts]
        sums = (p.log_determinant + p.freedom @ np.log(s) for p, s in zip(parts, self._scales))
        self.value = float(sum(sums)) / self.freedom

    def derivatives(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the curvature of the value, for rows of changes in the covariances."""
        count = len(changes)
        slope, curvature = np.zeros(count), np.zeros((count, count))
        # A subset's squares count in its own σ², and through the least σ² in that of all others.
        pairs = zip(self._parts, self._scales)
        shared = _LEAST_SCALE * sum(p.freedom @ (1 / s) for p, s in pairs) / self.freedom
        for layout, part, scale in zip(self._layouts, self._parts, self._scales):
            kriging, residuals = part.kriging, part.residuals * np.sqrt(1 / scale + shared)[:, None]
            size = residuals.shape[1]
            matrices = changes.take(layout.pairs, axis=1)
            total = add_gram(kriging.inverses.total(), kriging.drift.reshape(-1, size), -1.0)
            moved = matmul(residuals, matrices.reshape(-1, size).T).reshape(-1, count, size)
            own = np.einsum("scn,sn->sc", moved, residuals)
            slope += matmul(matrices.reshape(count, -1), total.reshape(-1, 1))[:, 0] - own.sum(
                axis=0
            )
            explained = matmul(moved, kriging.drift.swapaxes(1, 2))
            curvature += matmul(kriging.inverses.divide(moved), moved.swapaxes(1, 2)).sum(axis=0)
            curvature -= matmul(explained, explained.swapaxes(1, 2)).sum(axis=0)
            # Each σ² follows any change, which takes away this part of the curvature.
            curvature -= own.T @ (own / (part.freedom * (1 + shared * scale))[:, None])
        return slope / self.freedom, curvature / self.freedom

    def left_out_errors(self) -> np.ndarray:
        """The error r/diag Q of each member, when it is estimated from the rest of its subset."""
        members = np.concatenate([layout.members.ravel() for layout in self._layouts])
        residuals = np.concatenate([part.residuals.ravel() for part in self._parts])
        diagonal = np.concatenate([part.kriging.diagonals().ravel() for part in self._parts])
        known = (members >= 0) & (diagonal > self._least)
        return np.asarray(residuals[known] / diagonal[known])


def _solve(layout: Layout, values: np.ndarray, covariances: np.ndarray) -> _Solution:
    observed, used = layout.members >= 0, layout.drift.any(axis=1)
    inverse, log_determinant = invert(covariances[layout.pairs])
    inverses, data = Inverses(inverse, ~observed), values[layout.members]
    kriging = gls.solve(inverses, data[:, None], layout.drift.swapaxes(1, 2), floor=0.0)
    pivots = np.einsum("nii->ni", kriging.whitener)[used]
    log_determinant = len(data) * log_determinant + inverses.log_determinant()
    if not (pivots.all() and np.isfinite(log_determinant)):
        raise np.linalg.LinAlgError("the covariance matrix is singular")
    log_determinant -= 2 * np.log(pivots).sum()
    residuals, freedom = kriging.duals[:, 0], observed.sum(axis=1) - used.sum(axis=1)
    return _Solution(kriging, residuals, log_determinant, (residuals * data).sum(axis=1), freedom)
