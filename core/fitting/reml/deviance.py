"""The restricted likelihood of blocks of observations, and its gradient.

For a block with covariance σ²K, drift X and values y (Patterson and Thompson 1971),

    −2 log L = log|K| + log|XᵀK⁻¹X| + yᵀQy/σ² + (n − p) log σ²,
    Q = K⁻¹ − K⁻¹X (XᵀK⁻¹X)⁻¹ XᵀK⁻¹.

The blocks are taken as independent, and σ² is replaced by its best value. The derivative with
respect to K is the matrix Q − Qy(Qy)ᵀ/σ², so one pass serves any number of parameters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .subsets import Blocks, Layout


@dataclass(frozen=True, eq=False)
class Deviance:
    """−2 log L for each degree of freedom, up to a constant."""

    value: float
    gradient: np.ndarray  # with respect to the covariance at each lag
    scale: float  # σ²
    freedom: int


@dataclass(frozen=True, eq=False)
class _Solution:
    """One layout's Q for each block, as P − P·(its gaps' correction)·P − drift·driftᵀ."""

    inverse: np.ndarray  # P, the inverse of the matrix without gaps
    gaps: list[tuple[int, np.ndarray, np.ndarray]]  # a block, its gaps M, and P[M, M]⁻¹
    drift: np.ndarray  # (blocks, terms, size)
    residuals: np.ndarray  # Qy, (blocks, size)
    log_determinant: float
    squares: float  # Σ yᵀQy
    freedom: int


def deviance(blocks: Blocks, values: np.ndarray, covariances: np.ndarray) -> Deviance:
    """The deviance of ``values``, given the covariance at each of the blocks' lags.

    Raises `numpy.linalg.LinAlgError` if a covariance matrix is singular.
    """
    parts = [_solve(layout, values, covariances) for layout in blocks.layouts]
    freedom, scale = _scale(parts)
    gradient = np.bincount(
        np.concatenate([layout.pairs.ravel() for layout in blocks.layouts]),
        np.concatenate([_weights(part, scale).ravel() for part in parts]),
        len(covariances),
    )
    value = sum(part.log_determinant for part in parts) / freedom + np.log(scale)
    return Deviance(float(value), gradient / freedom, scale, freedom)


def leave_one_out(
    blocks: Blocks, values: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each member's number, and its error Qy/diag Q and variance σ²/diag Q within its block."""
    parts = [_solve(layout, values, covariances) for layout in blocks.layouts]
    members = np.concatenate([layout.members.ravel() for layout in blocks.layouts])
    residuals = np.concatenate([part.residuals.ravel() for part in parts])
    diagonal = np.concatenate([_diagonal(part).ravel() for part in parts])
    known = (members >= 0) & (diagonal > 1e-9 / covariances.max())
    return members[known], residuals[known] / diagonal[known], _scale(parts)[1] / diagonal[known]


def _scale(parts: list[_Solution]) -> tuple[int, float]:
    freedom = sum(part.freedom for part in parts)
    return freedom, max(sum(part.squares for part in parts) / freedom, 1e-12)


def _solve(layout: Layout, values: np.ndarray, covariances: np.ndarray) -> _Solution:
    """Without the rows M, the inverse is P − P[:, M] P[M, M]⁻¹ P[M, :], and |K| gains |P[M, M]|."""
    count, size, terms = layout.drift.shape
    observed = layout.members >= 0
    inverse, log_determinant = _invert(covariances[layout.pairs])
    log_determinant *= count
    data = np.where(observed, values[layout.members], 0.0)
    columns = np.concatenate([layout.drift.transpose(0, 2, 1), data[:, None]], axis=1)
    solved = (columns.reshape(-1, size) @ inverse).reshape(columns.shape)
    gaps = []
    for block, missing in layout.gaps:
        middle, gain = _invert(inverse.take(missing, axis=0).take(missing, axis=1))
        columns[block][:, missing] = -solved[block][:, missing] @ middle
        log_determinant += gain
        gaps.append((block, missing, middle))
    if gaps:
        solved = (columns.reshape(-1, size) @ inverse).reshape(columns.shape)
    used = layout.drift.any(axis=1)
    factor = np.linalg.cholesky(solved[:, :terms] @ layout.drift + np.eye(terms) * ~used[:, None])
    drift = np.linalg.inv(factor) @ solved[:, :terms]
    residuals = solved[:, terms] - ((drift @ data[..., None]) * drift).sum(axis=1)
    log_determinant += 2 * np.log(np.diagonal(factor, axis1=1, axis2=2)).sum()
    squares, freedom = float((residuals * data).sum()), int(observed.sum() - used.sum())
    return _Solution(inverse, gaps, drift, residuals, log_determinant, squares, freedom)


def _weights(part: _Solution, scale: float) -> np.ndarray:
    """The sum over the blocks of Q − Qy(Qy)ᵀ/σ²."""
    count, size = part.residuals.shape
    low_rank = np.concatenate([part.drift.reshape(-1, size), part.residuals / np.sqrt(scale)])
    weights = count * part.inverse - low_rank.T @ low_rank
    if part.gaps:
        lost = np.zeros(size * size)
        for _, missing, middle in part.gaps:
            lost[missing[:, None] * size + missing] += middle
        weights -= part.inverse @ lost.reshape(size, size) @ part.inverse
    return weights


def _diagonal(part: _Solution) -> np.ndarray:
    diagonal = part.inverse.diagonal() - np.square(part.drift).sum(axis=1)
    for block, missing, middle in part.gaps:
        rows = part.inverse[missing]
        diagonal[block] -= (middle @ rows * rows).sum(axis=0)
    return diagonal


def _invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and log determinant of a positive definite matrix."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance matrix is singular")
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    root, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    return root.T @ root, log_determinant
