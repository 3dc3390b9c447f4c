"""FITTING=jack-knife: tunes the spatial variogram to the errors of left-out stations.

Only the nugget and the range are tuned, so that little can be fitted to chance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from ..fitting.reml.deviance import Deviance
from ..fitting.reml.subsets import Subsets
from ..model.model import Model
from ..model.structures import Marginal
from ..runtime.feedback import Feedback

_NUGGETS = (np.log(0.01), np.log(30.0))
_EVALUATIONS = 30


def tune_space(
    space: Marginal, subsets: Subsets, values: np.ndarray, feedback: Feedback
) -> Marginal:
    """The variogram of unit sill and the same type that best estimates each station of a time.

    ``subsets`` hold one time each. The nugget is measured against the rise of the structure over a
    middling distance, which keeps it apart from the range however long that is.
    """
    structure, usual = space.structures[0], subsets.space.usual

    def marginal(vector: np.ndarray) -> Marginal:
        unit = replace(structure, sill=1.0, range=usual * float(np.exp(vector[1])))
        rise = float(Model("sum", Marginal(0.0, (unit,))).variogram(usual, 0.0))
        nugget = rise * float(np.exp(vector[0]))
        return Marginal(nugget / (1 + nugget), (replace(unit, sill=1 / (1 + nugget)),))

    def objective(vector: np.ndarray) -> float:
        feedback.check()
        covariances = subsets.lags.covariances(Model("sum", marginal(vector)))
        return float(np.square(Deviance(subsets, values, covariances).left_out_errors()).sum())

    ranges = np.log(np.array([subsets.space.shortest, subsets.space.longest]) / usual)
    simplex = [[-1.0, 1.0], [0.0, 1.0], [-1.0, 2.0]]
    best = optimize.minimize(
        objective,
        simplex[0],
        method="Nelder-Mead",
        bounds=[_NUGGETS, tuple(ranges)],
        options={"initial_simplex": simplex, "maxfev": _EVALUATIONS, "xatol": 0.2, "fatol": np.inf},
    )
    return marginal(best.x)
