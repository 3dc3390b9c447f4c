"""The restricted likelihood of subsets of observations, and its gradient.

For a subset with covariance σ²K, drift X and values y (Patterson and Thompson 1971),

    −2 log L = log|K| + log|XᵀK⁻¹X| + yᵀQy/σ² + (n − p) log σ²,
    Q = K⁻¹ − K⁻¹X (XᵀK⁻¹X)⁻¹ XᵀK⁻¹.

The subsets are taken as independent, and σ² is replaced by its best value. The derivative with
respect to K is the matrix Q − Qy(Qy)ᵀ/σ², so one pass serves any number of parameters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kriging import gls
from ...kriging.gaps import Inverses
from ...runtime.triangular import add_gram, invert
from .subsets import Layout, Subsets

_LEAST_SCALE = 1e-3  # of about 1; a subset in which nothing changes would otherwise count for all


@dataclass(frozen=True, eq=False)
class Deviance:
    """−2 log L for each degree of freedom, up to a constant."""

    value: float
    gradient: np.ndarray  # with respect to the covariance at each lag
    scale: float  # σ²
    freedom: int


@dataclass(frozen=True, eq=False)
class _Solution:
    """The subsets of one layout. Their Q is the K of `gls.Solution`."""

    kriging: gls.Solution
    residuals: np.ndarray  # Qy, (subsets, size)
    log_determinant: float
    squares: np.ndarray  # yᵀQy of each subset
    freedom: np.ndarray


def deviance(
    subsets: Subsets, values: np.ndarray, covariances: np.ndarray, robust: bool = False
) -> Deviance:
    """The deviance of ``values``, given the covariance at each of the subsets' lags.

    With ``robust``, each subset has a σ² of its own, so that a stormy hour or a restless well does
    not decide the correlations. Raises `numpy.linalg.LinAlgError` if a matrix is singular.
    """
    parts = [_solve(layout, values, covariances) for layout in subsets.layouts]
    freedom, scale = _scale(parts)
    value, weights = 0.0, []
    for part in parts:
        scales = np.abs(part.squares) / part.freedom + _LEAST_SCALE if robust else np.array([scale])
        value += part.log_determinant + float((part.freedom * np.log(scales)).sum())
        weights.append(_weights(part, scales[:, None]).ravel())
    pairs = np.concatenate([layout.pairs.ravel() for layout in subsets.layouts])
    gradient = np.bincount(pairs, np.concatenate(weights), len(covariances))
    return Deviance(value / freedom, gradient / freedom, scale, freedom)


def leave_one_out(
    subsets: Subsets, values: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each member's number, and its error Qy/diag Q and variance σ²/diag Q within its subset."""
    parts = [_solve(layout, values, covariances) for layout in subsets.layouts]
    members = np.concatenate([layout.members.ravel() for layout in subsets.layouts])
    residuals = np.concatenate([part.residuals.ravel() for part in parts])
    diagonal = np.concatenate([part.kriging.diagonals().ravel() for part in parts])
    known = (members >= 0) & (diagonal > 1e-9 / covariances.max())
    return members[known], residuals[known] / diagonal[known], _scale(parts)[1] / diagonal[known]


def _scale(parts: list[_Solution]) -> tuple[int, float]:
    freedom = sum(int(part.freedom.sum()) for part in parts)
    return freedom, max(sum(float(part.squares.sum()) for part in parts) / freedom, 1e-12)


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


def _weights(part: _Solution, scale: np.ndarray) -> np.ndarray:
    """The sum over the subsets of Q − Qy(Qy)ᵀ/σ²."""
    drift = part.kriging.drift.reshape(-1, part.residuals.shape[1])
    low_rank = np.concatenate([drift, part.residuals / np.sqrt(scale)])
    return add_gram(part.kriging.inverses.total(), low_rank, -1.0)
