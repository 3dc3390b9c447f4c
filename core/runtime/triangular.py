"""Factorisations and products that need only half of a matrix, and leave other threads running."""

from __future__ import annotations

import numpy as np

from .blas import call, laid_out
from .parallel import checkpoint

_STRIP = 128  # rows that are mirrored at once, within the processor's cache
_ABOVE = ~np.tri(_STRIP, dtype=bool)


def whitener_of(matrix: np.ndarray) -> np.ndarray:
    """L⁻¹, where L·Lᵀ is a positive definite matrix. Raises `numpy.linalg.LinAlgError` otherwise.

    The pivots are the inverse squares of its diagonal.
    """
    factor, size = _factorise(np.tril(matrix)), len(matrix)
    call("trtri", factor.dtype, b"U", b"N", size, factor, size, np.zeros(1, np.intc))
    return factor


def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and log determinant of a positive definite matrix, which is overwritten."""
    factor, size = _factorise(matrix), len(matrix)
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    checkpoint()
    call("potri", factor.dtype, b"U", size, factor, size, np.zeros(1, np.intc))
    return _mirrored(factor), log_determinant


def lower_times(lower: np.ndarray, matrix: np.ndarray, transposed: bool = False) -> np.ndarray:
    """The lower triangle of a square, or that triangle ``transposed``, times a matrix."""
    product, is_turned, step = laid_out(matrix.astype(lower.dtype, order="K"))
    if product.size:
        lower, (rows, columns) = np.ascontiguousarray(lower), product.shape
        side, shape = (b"L", (rows, columns)) if is_turned else (b"R", (columns, rows))
        turn = b"T" if transposed != is_turned else b"N"
        call("trmm", lower.dtype, side, b"U", turn, b"N", *shape, 1.0, lower, rows, product, step)
    return product


def add_gram(total: np.ndarray, rows: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """Add ``factor`` · rowsᵀ·rows to a contiguous symmetric matrix, and return that."""
    if not total.flags.c_contiguous:
        raise ValueError("The sum must be contiguous.")
    rows, is_turned, step = laid_out(rows.astype(total.dtype, copy=False))
    turn, (count, size) = b"T" if is_turned else b"N", rows.shape
    call("syrk", total.dtype, b"U", turn, size, count, factor, rows, step, 1.0, total, size)
    return _mirrored(total)


def _factorise(matrix: np.ndarray) -> np.ndarray:
    """Put Cholesky's factor in the lower triangle, which is the upper one to Fortran."""
    factor, size, failed = np.ascontiguousarray(matrix, float), len(matrix), np.zeros(1, np.intc)
    call("potrf", factor.dtype, b"U", size, factor, size, failed)
    if failed[0]:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def _mirrored(matrix: np.ndarray) -> np.ndarray:
    """Copy the lower triangle over the upper one."""
    for start in range(0, len(matrix), _STRIP):
        end = min(start + _STRIP, len(matrix))
        corner = matrix[start:end, start:end]
        np.copyto(corner, corner.T, where=_ABOVE[: end - start, : end - start])
        matrix[:start, start:end] = matrix[start:end, :start].T
    return matrix
