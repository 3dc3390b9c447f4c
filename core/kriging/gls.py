"""Generalised least squares, which turns simple kriging into kriging with an unknown mean.

With values z, drift F and covariances C, the slopes are β = (F·C⁻¹·Fᵀ)⁻¹·F·C⁻¹·z. Every array has
a first axis for the windows that are solved side by side, and z may have several rows, the *folds*.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..runtime.blas import matmul
from .algebra import COLLINEAR, whiten_each
from .gaps import Inverses


@dataclass(frozen=True, eq=False)
class Regression:
    whitener: np.ndarray  # (windows, terms, terms): T, with T·F·C⁻¹·Fᵀ·Tᵀ the identity
    shares: np.ndarray  # (windows, folds, terms): the slopes of the whitened terms T·F
    dropped: np.ndarray  # whether a window lost a drift term

    @cached_property
    def slopes(self) -> np.ndarray:
        """(windows, folds, terms): β."""
        return matmul(self.shares, self.whitener)


@dataclass(frozen=True, eq=False)
class Solution(Regression):
    """The kriging system of each window, solved. K = C⁻¹ − driftᵀ·drift is blind to the drift."""

    inverses: Inverses
    drift: np.ndarray  # (windows, terms, slots): T·F·C⁻¹
    duals: np.ndarray  # (windows, folds, slots): z·K, or (z − β·F)·C⁻¹

    def diagonals(self) -> np.ndarray:
        """(windows, slots): the diagonal of K. Its inverse is the variance of a left-out value."""
        return self.inverses.diagonals() - np.square(self.drift).sum(axis=1)  # type: ignore[no-any-return]


def regress(products: np.ndarray, floor: float = COLLINEAR) -> Regression:
    """``products`` is F·C⁻¹ times the columns of the folds, and then those of the drift."""
    folds = products.shape[2] - products.shape[1]
    whitener, dropped = whiten_each(products[:, :, folds:], floor)
    return Regression(whitener, matmul(whitener, products[:, :, :folds]).swapaxes(1, 2), dropped)


def solve(
    inverses: Inverses, values: np.ndarray, drift: np.ndarray, floor: float = COLLINEAR
) -> Solution:
    """For (windows, folds, slots) ``values`` and the (windows, terms, slots) ``drift``."""
    known = np.concatenate([values, drift], axis=1) * ~inverses.absent[:, None]
    solved, folds = inverses.divide(known), values.shape[1]
    found = regress(matmul(solved[:, folds:], known.swapaxes(1, 2)), floor)
    whitened = matmul(found.whitener, solved[:, folds:])
    duals = solved[:, :folds] - matmul(found.shares, whitened)
    return Solution(found.whitener, found.shares, found.dropped, inverses, whitened, duals)
