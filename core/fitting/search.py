"""The last stage of a fit: all parameters together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..errors import ChronoKrigeError
from ..model.model import Model
from ..runtime.feedback import Feedback
from .assembly import Assembly, Guess, Scales
from .cube import Cube
from .expected import ClassLags
from .outline import Outline

_NEAR_BOUND = 2e-3
EXACT = 1e-12  # a mean squared relative misfit that is no misfit


@dataclass(frozen=True)
class Fit:
    model: Model
    misfit: float  # the weighted sum of squares
    outline: Outline
    guess: Guess  # the model again, to start another search from
    unknowns: tuple[tuple[str, float], ...]  # each with its share of its interval


@dataclass(frozen=True, eq=False)
class Search:
    """Minimises the weighted squared differences between a model and the classes."""

    family: str
    scales: Scales
    lags: ClassLags
    gamma: np.ndarray
    weights: np.ndarray
    feedback: Feedback

    def best_of(self, outline: Outline, guesses: Sequence[Guess]) -> Guess:
        models = (self._assembly(outline, guess).model() for guess in guesses)
        return guesses[int(np.argmin([self._misfit(model) for model in models]))]

    def refine(self, outline: Outline, guess: Guess, tolerance: float = 1e-4) -> Fit:
        """Search from a guess until the misfit falls by less than ``tolerance`` of itself."""

        def residuals(point: np.ndarray) -> np.ndarray:
            self.feedback.check()
            return self._residuals(self._assembly(outline, guess, point).model())

        start = self._assembly(outline, guess)
        start.model()
        point = np.array(start.cube.point)
        if len(point):
            limits = {"ftol": tolerance, "xtol": 1e-10, "gtol": 1e-4 * tolerance, "max_nfev": 100}
            point = least_squares(residuals, point, bounds=(0, 1), **limits).x
        end = self._assembly(outline, guess, self._snap(outline, guess, point))
        model = end.model()
        numbers = ("global_sill", "space_per_time", "interaction", "noise")
        found = {key: getattr(model, key) or 0.0 for key in numbers} | end.shared
        guess = replace(guess, space=model.space, time=model.time, joint=model.joint, **found)
        unknowns = tuple(zip(end.cube.names, end.cube.point))
        return Fit(model, self._misfit(model), outline, guess, unknowns)

    def _snap(self, outline: Outline, guess: Guess, point: np.ndarray) -> np.ndarray:
        """Move onto the bounds that the search approaches but never reaches, such as no nugget."""
        allowed = self._misfit(self._assembly(outline, guess, point).model()) * 1.0001 + EXACT
        for index in np.flatnonzero(np.minimum(point, 1 - point) < _NEAR_BOUND):
            trial = point.copy()
            trial[index] = round(point[index])
            try:
                misfit = self._misfit(self._assembly(outline, guess, trial).model())
            except ChronoKrigeError:  # the corner where a sum has no variance left
                continue
            point = trial if misfit <= allowed else point
        return point

    def _assembly(
        self, outline: Outline, guess: Guess, point: np.ndarray | None = None
    ) -> Assembly:
        cube = Cube(None if point is None else point.tolist())
        return Assembly(self.family, outline, self.scales, guess, cube)

    def _residuals(self, model: Model) -> np.ndarray:
        return np.sqrt(self.weights) * (self.lags.gamma(model) - self.gamma)

    def _misfit(self, model: Model) -> float:
        return float(np.sum(self._residuals(model) ** 2))
