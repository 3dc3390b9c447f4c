"""The inverse of a matrix that lacks some rows, from that of the whole matrix.

Let Q be the whole inverse. Without the slots M, the inverse is Q − Q[:, M]·Q[M, M]⁻¹·Q[M, :], and
the determinant gains the factor |Q[M, M]|. So many windows, each with gaps of its own, share one Q.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint
from .algebra import whiten_each

_ALIKE = 4  # windows that differ by fewer gaps are taken together, to save calls


@dataclass(frozen=True, eq=False)
class Gaps:
    """Windows with about as many empty slots, and L⁻¹ for each Q[M, M] = L·Lᵀ.

    A window with fewer is padded with slots that are filled, whose rows of L⁻¹ are zero.
    """

    windows: np.ndarray
    slots: np.ndarray  # (windows, gaps)
    whiteners: np.ndarray  # (windows, gaps, gaps)

    def cancellation(self, inverse: np.ndarray) -> float:
        """How many times the square of a term in L⁻¹·w may exceed the square of the result.

        It is large where gaps say much of each other, such as twin stations without a nugget.
        """
        variances = np.einsum("wij,wij->wj", self.whiteners, self.whiteners)
        return float((variances * inverse.diagonal()[self.slots]).max(initial=0))


def find_gaps(inverse: np.ndarray, absent: np.ndarray) -> list[Gaps]:
    """The gaps that a (windows, slots) mask marks."""
    counts, found = absent.sum(axis=1), []
    widths = np.minimum(counts + -counts % _ALIKE * (counts > _ALIKE), absent.shape[1])
    gaps_first = np.argsort(~absent, axis=1, kind="stable")
    for width in np.unique(widths):
        checkpoint()
        windows = np.flatnonzero(widths == width)
        slots = gaps_first[windows, :width]
        whiteners, _ = whiten_each(inverse.take(places(slots, len(inverse))), floor=0.0)
        whiteners[np.arange(width) >= counts[windows, None]] = 0
        found.append(Gaps(windows, slots, whiteners))
    return found


def places(slots: np.ndarray, size: int) -> np.ndarray:
    """Where each window's Q[M, M] lies in the flattened Q."""
    return slots[:, :, None] * size + slots[:, None, :]  # type: ignore[no-any-return]


def divide(rows: np.ndarray, inverse: np.ndarray, gaps: list[Gaps]) -> np.ndarray:
    """Each window's (windows, rows, slots) times the inverse of that window's own matrix."""
    slots = len(inverse)
    solved = matmul(rows.reshape(-1, slots), inverse).reshape(rows.shape)
    if not any(group.slots.size for group in gaps):
        return solved
    excess = np.zeros_like(solved)
    for group in gaps:
        where = (group.windows[:, None], slice(None), group.slots)
        excess[where] = matmul(
            group.whiteners.transpose(0, 2, 1), matmul(group.whiteners, solved[where])
        )
    return solved - matmul(excess.reshape(-1, slots), inverse).reshape(rows.shape)
