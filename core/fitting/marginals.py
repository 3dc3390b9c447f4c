"""The first stage of a fit: one marginal variogram on its own, without starting values."""

from __future__ import annotations

from itertools import groupby
from typing import Optional

import numpy as np
from scipy.optimize import nnls

from ..model.correlations import UNBOUNDED
from ..model.model import Model
from ..model.structures import Marginal, Structure
from .specification import StructureSpec

_PERIODIC = ("hole-effect", "dampened-hole")
_DAMPINGS = (0.5, 4.0, 40.0)  # a wave that dies within one period, in a few, and hardly at all
Rung = tuple[float, Optional[float]]  # a range and a shape


def fit_marginal(
    lags: np.ndarray,
    gamma: np.ndarray,
    weights: np.ndarray,
    structures: tuple[StructureSpec, ...],
    extent: tuple[float, float],
) -> Marginal:
    """The nugget, partial sills and ranges that fit best, the ranges being taken from a ladder.

    For given ranges the best sills solve a non-negative least-squares problem. Each range in
    turn is tried on every rung, which finds the right valley even for periodic structures.
    """
    ladders = [_ladder(structure, extent) for structure in structures]
    scale = float(gamma.max()) or 1.0
    root = np.sqrt(weights / weights.sum())
    curves = [root * _unit_variograms(s, ladder, lags) for s, ladder in zip(structures, ladders)]

    def solve(rungs: list[int]) -> tuple[np.ndarray, float]:
        design = np.column_stack([root, *(curve[rung] for curve, rung in zip(curves, rungs))])
        # A slight ridge settles the sills of curves that cannot be told apart.
        ridged = np.vstack([design, 1e-4 * np.eye(design.shape[1])])
        target = np.r_[root * gamma / scale, np.zeros(design.shape[1])]
        return nnls(ridged, target, maxiter=100 * design.shape[1])

    rungs = [len(ladder) * (i + 1) // (len(structures) + 1) for i, ladder in enumerate(ladders)]
    for _ in range(min(len(structures), 3)):
        for i, ladder in enumerate(ladders):
            misfits = [solve([*rungs[:i], r, *rungs[i + 1 :]])[1] for r in range(len(ladder))]
            rungs[i] = int(np.argmin(misfits))
    nugget, *sills = (solve(rungs)[0] * scale).tolist()
    # A structure that starts without a sill would never feel its range.
    found = (
        Structure(structure.type, max(sill, 0.02 * scale), *ladder[rung])
        for structure, sill, ladder, rung in zip(structures, sills, ladders, rungs)
    )
    return Marginal(nugget if structures else nugget or scale, tuple(found))


def _ladder(structure: StructureSpec, extent: tuple[float, float]) -> list[Rung]:
    shortest, longest = extent
    ranges = np.geomspace(shortest, 4 * longest, 20)
    if structure.range is not None or structure.type in UNBOUNDED:
        ranges = np.array([structure.range or longest])
    elif structure.type in _PERIODIC:
        rungs = int(min(6 * longest / shortest, 300))
        ranges = 1 / np.linspace(0.5 / longest, 1 / shortest, rungs)
    damped = structure.type == "dampened-hole" and structure.shape is None
    shapes = _DAMPINGS if damped else (structure.shape,)
    return [(length, shape) for shape in shapes for length in ranges.tolist()]


def _unit_variograms(structure: StructureSpec, ladder: list[Rung], lags: np.ndarray) -> np.ndarray:
    """A row of γ at ``lags`` for each rung, with a sill of 1."""
    rows = []
    for shape, rungs in groupby(ladder, key=lambda rung: rung[1]):
        model = Model("sum", time=Marginal(0.0, (Structure(structure.type, 1.0, 1.0, shape),)))
        rows.append(model.variogram(0.0, lags / np.array([[length] for length, _ in rungs])))
    return np.vstack(rows)
