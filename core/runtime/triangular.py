"""Factorisations and products that need only half of a matrix, and leave other threads running."""

from __future__ import annotations

import numpy as np

from .blas import call, integer_type, laid_out
from .parallel import checkpoint

_STRIP = 128  # rows that are mirrored at once, within the processor's cache
_ABOVE = ~np.tri(_STRIP, dtype=bool)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Overwrite the lower triangle of a positive definite matrix with L, where L·Lᵀ is the matrix.

    The rest is neither read nor changed. Raises `numpy.linalg.LinAlgError` for any other matrix.
    """
    factor, size = np.ascontiguousarray(matrix, float), len(matrix)
    failed = np.zeros(1, integer_type())
    call("potrf", factor.dtype, b"U", size, factor, size, failed)  # Fortran sees the transpose
    if failed[0]:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def whitener_of(matrix: np.ndarray) -> np.ndarray:
    """L⁻¹ of `cholesky`. The pivots are the inverse squares of its diagonal."""
    factor, size = cholesky(np.tril(matrix)), len(matrix)
    call("trtri", factor.dtype, b"U", b"N", size, factor, size, np.zeros(1, integer_type()))
    return factor


def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and log determinant of a positive definite matrix, which is overwritten."""
    factor, size = cholesky(matrix), len(matrix)
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    checkpoint()
    call("potri", factor.dtype, b"U", size, factor, size, np.zeros(1, integer_type()))
    return _mirrored(factor), log_determinant


def lower_times(lower: np.ndarray, matrix: np.ndarray, transposed: bool = False) -> np.ndarray:
    """The lower triangle of a square, or that triangle ``transposed``, times a matrix."""
    return _apply("trmm", lower, matrix, transposed)


def lower_solve(lower: np.ndarray, matrix: np.ndarray, transposed: bool = False) -> np.ndarray:
    """The inverse of `lower_times`."""
    return _apply("trsm", lower, matrix, transposed)


def add_gram(total: np.ndarray, rows: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """Add ``factor`` · rowsᵀ·rows to a contiguous symmetric matrix, and return that."""
    if not total.flags.c_contiguous:
        raise ValueError("The sum must be contiguous.")
    rows, is_turned, step = laid_out(rows.astype(total.dtype, copy=False))
    turn, (count, size) = b"T" if is_turned else b"N", rows.shape
    call("syrk", total.dtype, b"U", turn, size, count, factor, rows, step, 1.0, total, size)
    return _mirrored(total)


def _apply(routine: str, lower: np.ndarray, matrix: np.ndarray, transposed: bool) -> np.ndarray:
    result, is_turned, step = laid_out(matrix.astype(lower.dtype, order="K"))
    if result.size:
        lower, (rows, columns) = np.ascontiguousarray(lower), result.shape
        side, shape = (b"L", (rows, columns)) if is_turned else (b"R", (columns, rows))
        turn = b"T" if transposed != is_turned else b"N"
        call(routine, lower.dtype, side, b"U", turn, b"N", *shape, 1.0, lower, rows, result, step)
    return result


def _mirrored(matrix: np.ndarray) -> np.ndarray:
    """Copy the lower triangle over the upper one."""
    for start in range(0, len(matrix), _STRIP):
        end = min(start + _STRIP, len(matrix))
        corner = matrix[start:end, start:end]
        np.copyto(corner, corner.T, where=_ABOVE[: end - start, : end - start])
        matrix[:start, start:end] = matrix[start:end, :start].T
    return matrix
