"""The first stage of a fit: one marginal variogram on its own, without starting values."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ..model.model import Model
from ..model.structures import UNBOUNDED, Marginal, Structure
from .outline import Term

_PERIODIC = ("hole-effect", "dampened-hole")


def fit_marginal(
    lags: np.ndarray,
    gamma: np.ndarray,
    weights: np.ndarray,
    terms: tuple[Term, ...],
    extent: tuple[float, float],
) -> Marginal:
    """The nugget, sills and ranges that fit best, the ranges being taken from a ladder.

    For given ranges the best sills solve a non-negative least-squares problem. Each range in
    turn is tried on every rung, which finds the right valley even for periodic structures.
    """
    ladders = [_ladder(term, extent) for term in terms]
    scale = float(gamma.max()) or 1.0
    root = np.sqrt(weights / weights.sum())
    curves = [
        root * _unit_variogram(t, lags / ladder[:, None]) for t, ladder in zip(terms, ladders)
    ]

    def solve(rungs: list[int]) -> tuple[np.ndarray, float]:
        design = np.column_stack([root, *(curve[rung] for curve, rung in zip(curves, rungs))])
        # A slight ridge settles the sills of curves that cannot be told apart.
        ridged = np.vstack([design, 1e-4 * np.eye(design.shape[1])])
        target = np.r_[root * gamma / scale, np.zeros(design.shape[1])]
        return nnls(ridged, target, maxiter=100 * design.shape[1])

    rungs = [len(ladder) * (i + 1) // (len(terms) + 1) for i, ladder in enumerate(ladders)]
    for _ in range(min(len(terms), 3)):
        for i, ladder in enumerate(ladders):
            misfits = [solve([*rungs[:i], r, *rungs[i + 1 :]])[1] for r in range(len(ladder))]
            rungs[i] = int(np.argmin(misfits))
    nugget, *sills = (solve(rungs)[0] * scale).tolist()
    # A structure that starts without a sill would never feel its range.
    structures = (
        Structure(term.type, max(sill, 0.02 * scale), float(ladder[rung]), term.shape)
        for term, sill, ladder, rung in zip(terms, sills, ladders, rungs)
    )
    return Marginal(nugget if terms else nugget or scale, tuple(structures))


def _ladder(term: Term, extent: tuple[float, float]) -> np.ndarray:
    shortest, longest = extent
    if term.range is not None or term.type in UNBOUNDED:
        return np.array([term.range or longest])
    if term.type in _PERIODIC:
        return 1 / np.linspace(0.5 / longest, 1 / shortest, int(min(8 * longest / shortest, 400)))
    return np.geomspace(shortest, 4 * longest, 20)


def _unit_variogram(term: Term, lags: np.ndarray) -> np.ndarray:
    structure = Structure(term.type, 1.0, 1.0, term.shape)
    return Model("sum", time=Marginal(0.0, (structure,))).variogram(0.0, lags)
