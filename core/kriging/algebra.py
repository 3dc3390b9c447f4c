"""Compiled factorisations and solves for the many small systems of local kriging.

Matrices are the leading ``size`` rows and columns of larger work arrays, and only their lower
triangles are read or written.
"""

from __future__ import annotations

import math

import numpy as np

from ..jit import kernel

SINGULAR = 1e-8  # a pivot below this share of its diagonal has lost too many digits
RIDGE = 1e-6  # the share of the sill first added to the diagonal of a singular system
COLLINEAR = 1e-10  # a drift term that adds less than this share is dropped


@kernel
def cholesky(matrix: np.ndarray, size: int) -> bool:
    """Replace a matrix by its factor L. Returns False, with the matrix spoilt, if singular."""
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        if not pivot > SINGULAR * matrix[j, j]:
            return False
        matrix[j, j] = math.sqrt(pivot)
        scale = 1.0 / matrix[j, j]
        for i in range(j + 1, size):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest * scale
    return True


@kernel
def forward(factor: np.ndarray, size: int, vector: np.ndarray) -> None:
    """Replace b by the x of L·x = b."""
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]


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
    """`whiten` for a stack of matrices: their T, and whether each dropped a term."""
    results, dropped = np.empty(grams.shape), np.empty(len(grams), dtype=bool)
    _whiten_each(np.ascontiguousarray(grams), results, floor, dropped)
    return results, dropped


@kernel
def _whiten_each(grams: np.ndarray, results: np.ndarray, floor: float, dropped: np.ndarray) -> None:
    for i in range(len(grams)):
        dropped[i] = whiten(grams[i], results[i], floor) > 0
