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

from ...kriging.algebra import whiten_each
from ...kriging.gaps import Gaps, divide, find_gaps, places
from ...runtime.blas import matmul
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
    """One layout's Q for each subset, as P − P·(its gaps' correction)·P − drift·driftᵀ."""

    inverse: np.ndarray  # P, the inverse of the matrix without gaps
    gaps: list[Gaps]
    drift: np.ndarray  # (subsets, terms, size)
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
    diagonal = np.concatenate([_diagonal(part).ravel() for part in parts])
    known = (members >= 0) & (diagonal > 1e-9 / covariances.max())
    return members[known], residuals[known] / diagonal[known], _scale(parts)[1] / diagonal[known]


def _scale(parts: list[_Solution]) -> tuple[int, float]:
    freedom = sum(int(part.freedom.sum()) for part in parts)
    return freedom, max(sum(float(part.squares.sum()) for part in parts) / freedom, 1e-12)


def _solve(layout: Layout, values: np.ndarray, covariances: np.ndarray) -> _Solution:
    count, _, terms = layout.drift.shape
    observed = layout.members >= 0
    inverse, log_determinant = invert(covariances[layout.pairs])
    gaps = find_gaps(inverse, ~observed) if not observed.all() else []
    data = np.where(observed, values[layout.members], 0.0)
    columns = np.concatenate([layout.drift.transpose(0, 2, 1), data[:, None]], axis=1)
    solved = divide(columns, inverse, gaps)
    used = layout.drift.any(axis=1)
    grams = matmul(solved[:, :terms], layout.drift) + np.eye(terms) * ~used[:, None]
    whiteners = whiten_each(grams, floor=0.0)[0]
    drift = matmul(whiteners, solved[:, :terms])
    residuals = solved[:, terms] - (matmul(drift, data[..., None]) * drift).sum(axis=1)
    stacks = whiteners, *(group.whiteners for group in gaps)
    pivots = np.concatenate([np.einsum("nii->ni", stack).ravel() for stack in stacks])
    if np.count_nonzero(pivots) < count * terms + np.count_nonzero(~observed):
        raise np.linalg.LinAlgError("the covariance matrix is singular")
    log_determinant = count * log_determinant - 2 * np.log(pivots[pivots > 0]).sum()
    squares, freedom = (residuals * data).sum(axis=1), observed.sum(axis=1) - used.sum(axis=1)
    return _Solution(inverse, gaps, drift, residuals, log_determinant, squares, freedom)


def _weights(part: _Solution, scale: np.ndarray) -> np.ndarray:
    """The sum over the subsets of Q − Qy(Qy)ᵀ/σ²."""
    count, size = part.residuals.shape
    low_rank = np.concatenate([part.drift.reshape(-1, size), part.residuals / np.sqrt(scale)])
    weights = add_gram(count * part.inverse, low_rank, -1.0)
    if part.gaps:
        where = np.concatenate([places(group.slots, size).ravel() for group in part.gaps])
        middles = [matmul(g.whiteners.transpose(0, 2, 1), g.whiteners).ravel() for g in part.gaps]
        lost = np.bincount(where, np.concatenate(middles), size * size).reshape(size, size)
        weights -= matmul(matmul(part.inverse, lost), part.inverse)
    return weights


def _diagonal(part: _Solution) -> np.ndarray:
    diagonal = part.inverse.diagonal() - np.square(part.drift).sum(axis=1)
    for group in part.gaps:
        lost = matmul(group.whiteners, part.inverse[group.slots])
        diagonal[group.windows] -= np.square(lost).sum(axis=1)
    return diagonal
