"""Compiled factorisations and solves for the many small systems of local kriging.

Matrices are the leading ``size`` rows and columns of larger work arrays, and only their lower
triangles are read or written.
"""

from __future__ import annotations

import math

import numpy as np

from ..jit import kernel

SINGULAR = 1e-10  # a pivot below this share of its diagonal has lost too many digits
RIDGE = 1e-8  # the share of the sill first added to the diagonal of a singular system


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
def whiten(gram: np.ndarray, result: np.ndarray) -> int:
    """Fill ``result`` with the T that makes T·gram·Tᵀ the identity, by Gram-Schmidt.

    A drift term that the earlier ones explain gets a row of zeros, which drops it from the
    system. Returns the number dropped.
    """
    terms, dropped = len(gram), 0
    for j in range(terms):
        for k in range(terms):
            result[j, k] = 1.0 if k == j else 0.0
        pivot = gram[j, j]
        for i in range(j):
            share = 0.0
            for k in range(i + 1):
                share += result[i, k] * gram[j, k]
            pivot -= share * share
            for k in range(i + 1):
                result[j, k] -= share * result[i, k]
        usable = pivot > SINGULAR * gram[j, j] and gram[j, j] > 0
        dropped += 0 if usable else 1
        for k in range(j + 1):
            result[j, k] = result[j, k] / math.sqrt(pivot) if usable else 0.0
    return dropped
