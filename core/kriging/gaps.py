"""The inverses of a matrix that lacks some rows, from the inverse of the whole matrix.

Let Q be the whole inverse, and Q[M, M] = L·Lᵀ for the missing slots M. Without them the inverse is
Q − Rᵀ·R, where R = L⁻¹·Q[M, :], and the determinant gains the factor |Q[M, M]|. So many windows,
each with gaps of its own, share one Q.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint
from .algebra import whiten_each

_ALIKE = 4  # windows that differ by fewer gaps are taken together, to save calls
_ENTRIES_AT_ONCE = 1 << 18  # of a stack of R, so that it stays in the processor's cache


@dataclass(frozen=True, eq=False)
class _Group:
    """Windows with about as many empty slots, and L⁻¹ for each.

    A window with fewer is padded with slots that are filled, whose rows of L⁻¹ are zero.
    """

    windows: np.ndarray
    slots: np.ndarray  # (windows, gaps)
    whiteners: np.ndarray  # (windows, gaps, gaps)


class Inverses:
    """The inverse for each window, from that of the ``whole`` matrix and a mask of empty slots."""

    def __init__(self, whole: np.ndarray, absent: np.ndarray) -> None:
        self.whole, self.absent = whole, absent  # absent is (windows, slots)
        self.ever_absent = absent.any(axis=0)
        counts, gaps_first = absent.sum(axis=1), np.argsort(~absent, axis=1, kind="stable")
        padding = np.where(counts > _ALIKE, -counts % _ALIKE, 0)
        widths = np.minimum(counts + padding, len(whole))
        self._groups = []
        for width in np.unique(widths):
            checkpoint()
            windows = np.flatnonzero(widths == width)
            slots = gaps_first[windows, :width]
            whiteners, _ = whiten_each(whole.take(self._places(slots)), floor=0.0)
            whiteners[np.arange(width) >= counts[windows, None]] = 0
            self._groups.append(_Group(windows, slots, whiteners))

    @property
    def nbytes(self) -> int:
        return sum(group.whiteners.nbytes for group in self._groups)

    def divide(self, rows: np.ndarray) -> np.ndarray:
        """Each window's (windows, rows, slots) times that window's inverse."""
        slots = len(self.whole)
        solved = matmul(rows.reshape(-1, slots), self.whole).reshape(rows.shape)
        if not self.ever_absent.any():
            return solved
        excess = np.zeros_like(solved)
        for group in self._groups:
            where = (group.windows[:, None], slice(None), group.slots)
            whitened = matmul(group.whiteners, solved[where])
            excess[where] = matmul(group.whiteners.transpose(0, 2, 1), whitened)
        solved -= matmul(excess.reshape(-1, slots), self.whole).reshape(rows.shape)
        return solved * ~self.absent[:, None]  # type: ignore[no-any-return]

    def corrections(
        self, product: np.ndarray | None = None, room: int = 0
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Runs of windows, each with its stack of R.

        Given the rows of some ``product`` Q·B at the slots that are `ever_absent`, it is R·B, in
        the precision of that product. The caller needs so much more ``room`` for each window.
        """
        rows = self.whole[self.ever_absent] if product is None else product
        row_of = np.cumsum(self.ever_absent) - 1
        for group in self._groups:
            each = group.slots.shape[1] * rows.shape[1] + room
            step = max(1, _ENTRIES_AT_ONCE // max(each, 1))
            for start in range(0, len(group.windows), step):
                checkpoint()
                some = slice(start, start + step)
                whiteners = group.whiteners[some].astype(rows.dtype, copy=False)
                yield group.windows[some], matmul(whiteners, rows[row_of[group.slots[some]]])

    def diagonals(self) -> np.ndarray:
        """(windows, slots): the diagonal of each inverse."""
        diagonals = np.tile(self.whole.diagonal(), (len(self.absent), 1))
        for windows, correction in self.corrections():
            diagonals[windows] -= np.einsum("wgs,wgs->ws", correction, correction)
        return diagonals

    def total(self) -> np.ndarray:
        """The sum of all the inverses."""
        total, size = len(self.absent) * self.whole, len(self.whole)
        if self.ever_absent.any():
            where = np.concatenate([self._places(one.slots).ravel() for one in self._groups])
            middles = [matmul(g.whiteners.transpose(0, 2, 1), g.whiteners) for g in self._groups]
            lost = np.bincount(where, np.concatenate(middles, axis=None), size * size)
            total -= matmul(matmul(self.whole, lost.reshape(size, size)), self.whole)
        return total

    def log_determinant(self) -> float:
        """What the gaps add to the log determinants of all windows. Infinite if one is singular."""
        diagonals = [np.einsum("wii->wi", group.whiteners) for group in self._groups]
        pivots = np.concatenate(diagonals, axis=None)
        if np.count_nonzero(pivots) < np.count_nonzero(self.absent):
            return np.inf
        return float(-2 * np.log(pivots[pivots > 0]).sum())

    def cancellation(self) -> float:
        """How many times the square of a term in L⁻¹·w may exceed the square of the result.

        It is large where gaps say much of each other, such as twin stations without a nugget.
        """
        worst = 0.0
        for group in self._groups:
            variances = np.einsum("wij,wij->wj", group.whiteners, group.whiteners)
            worst = (variances * self.whole.diagonal()[group.slots]).max(initial=worst)
        return float(worst)

    def _places(self, slots: np.ndarray) -> np.ndarray:
        """Where each window's Q[M, M] lies in the flattened Q."""
        return slots[:, :, None] * len(self.whole) + slots[:, None, :]  # type: ignore[no-any-return]
