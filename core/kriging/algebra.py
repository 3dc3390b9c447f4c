"""Factorisations, solves and products for many small matrices.

In the compiled ones, matrices are the leading ``size`` rows and columns of larger work arrays, and
only their lower triangles are read or written.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from ..runtime.blas import matmul
from ..runtime.jit import kernel

SINGULAR = 1e-8  # a pivot below this share of its diagonal has lost too many digits
RIDGE = 1e-6  # the share of the sill first added to the diagonal of a singular system
_SMALL = 8  # only many matrices of up to so many rows are quicker side by side than in LAPACK
COLLINEAR = 1e-10  # a drift term that adds less than this share is dropped


@kernel
def cholesky(matrix: np.ndarray, size: int) -> bool:
    """Replace a matrix by its factor L. Returns False, with the matrix spoilt, if singular.

    It works on two rows by two columns at once, which is five times as fast as one by one.
    """
    for j in range(0, size, 2):
        next_j = min(j + 1, size - 1)
        first, between, second = matrix[j, j], matrix[next_j, j], matrix[next_j, next_j]
        for k in range(j):
            first -= matrix[j, k] * matrix[j, k]
            between -= matrix[next_j, k] * matrix[j, k]
            second -= matrix[next_j, k] * matrix[next_j, k]
        if not first > SINGULAR * matrix[j, j]:
            return False
        matrix[j, j] = math.sqrt(first)
        if next_j == j:
            break
        between /= matrix[j, j]
        second -= between * between
        if not second > SINGULAR * matrix[next_j, next_j]:
            return False
        matrix[next_j, j], matrix[next_j, next_j] = between, math.sqrt(second)
        left_scale, right_scale = 1.0 / matrix[j, j], 1.0 / matrix[next_j, next_j]
        for i in range(j + 2, size, 2):
            next_i = min(i + 1, size - 1)
            upper_left, upper_right = matrix[i, j], matrix[i, next_j]
            lower_left, lower_right = matrix[next_i, j], matrix[next_i, next_j]
            for k in range(j):
                upper_left -= matrix[i, k] * matrix[j, k]
                upper_right -= matrix[i, k] * matrix[next_j, k]
                lower_left -= matrix[next_i, k] * matrix[j, k]
                lower_right -= matrix[next_i, k] * matrix[next_j, k]
            matrix[i, j], matrix[next_i, j] = upper_left * left_scale, lower_left * left_scale
            matrix[i, next_j] = (upper_right - matrix[i, j] * between) * right_scale
            matrix[next_i, next_j] = (lower_right - matrix[next_i, j] * between) * right_scale
    return True


@kernel
def forward(factor: np.ndarray, size: int, vector: np.ndarray) -> None:
    """Replace b by the x of L·x = b, two rows at once."""
    for i in range(0, size, 2):
        next_i = min(i + 1, size - 1)
        first, second = vector[i], vector[next_i]
        for k in range(i):
            first -= factor[i, k] * vector[k]
            second -= factor[next_i, k] * vector[k]
        first /= factor[i, i]
        vector[next_i] = (second - factor[next_i, i] * first) / factor[next_i, next_i]
        vector[i] = first


@kernel
def backward(factor: np.ndarray, size: int, vector: np.ndarray) -> None:
    """Replace b by the x of Lᵀ·x = b."""
    for i in range(size - 1, -1, -1):
        solved = vector[i] / factor[i, i]
        vector[i] = solved
        for k in range(i):
            vector[k] -= factor[i, k] * solved


@kernel
def whiten(gram: np.ndarray, result: np.ndarray, floor: float) -> int:
    """Fill ``result`` with the lower triangular T that makes T·gram·Tᵀ the identity.

    A term that the earlier ones explain to all but ``floor`` gets a row of zeros, which drops it
    from the system. Returns the number dropped.
    """
    terms, dropped = len(gram), 0
    for j in range(terms):
        for k in range(terms):
            result[j, k] = 1.0 if k == j else 0.0
        pivot, row = gram[j, j], result[j]
        for i in range(j):
            share, earlier = 0.0, result[i]
            for k in range(i + 1):
                share += earlier[k] * gram[j, k]
            pivot -= share * share
            for k in range(i + 1):
                row[k] -= share * earlier[k]
        usable = pivot > floor * gram[j, j] and pivot > 0
        scale = 1.0 / math.sqrt(pivot) if usable else 0.0
        dropped += 0 if usable else 1
        for k in range(j + 1):
            row[k] *= scale
    return dropped


def whiten_each(grams: np.ndarray, floor: float = COLLINEAR) -> tuple[np.ndarray, np.ndarray]:
    """`whiten` in numpy, for a stack of matrices: their T, and whether each dropped a term."""
    if grams.size and (grams.shape[1] > _SMALL or len(grams) < _SMALL):
        factors = [lapack.dpotrf(gram, lower=True) for gram in grams]
        pivots = np.array([factor.diagonal() * (not failed) for factor, failed in factors]) ** 2
        if (pivots > floor * np.einsum("nii->ni", grams)).all():
            inverses = [
                lapack.dtrtri(factor, lower=True, overwrite_c=True)[0] for factor, _ in factors
            ]
            return np.array(inverses), np.zeros(len(grams), dtype=bool)
    results = np.zeros(grams.shape)
    for j in range(grams.shape[1]):
        earlier, own = results[:, :j, :j], grams[:, j, j]
        shares = np.einsum("nik,nk->ni", earlier, grams[:, j, :j])
        pivot = own - np.einsum("ni,ni->n", shares, shares)
        usable = (pivot > floor * own) & (pivot > 0)
        results[:, j, j] = scale = usable / np.sqrt(np.where(usable, pivot, 1))
        results[:, j, :j] = np.einsum("ni,nik->nk", shares, earlier) * -scale[:, None]
    return results, (np.einsum("nii->ni", results) == 0).any(axis=1)


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The scalar product of each pair of columns."""
    return np.einsum("ij,ij->j", first, second)  # type: ignore[no-any-return]


def products_within(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """(groups, size, size): firstᵀ·second, within each group of so many consecutive columns."""
    if size < 2:
        return dots(first, second)[:, None, None] if size else np.zeros((0, 0, 0))
    shape = len(first), first.shape[1] // size, size
    return matmul(first.reshape(shape).transpose(1, 2, 0), second.reshape(shape).swapaxes(0, 1))
