"""Weighted least squares over all the parameters of a model together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..errors import ChronoKrigeError
from ..model.model import Model
from ..runtime.feedback import Feedback
from .expected import ClassLags
from .parameter_vector import ParameterVector
from .parametrisation import InitialValues, Parametrisation, SampleExtent
from .specification import AXES, ModelSpec

_NEAR_BOUND = 2e-3  # of an interval; the search keeps inside its bounds, and stalls about here
EXACT = 1e-12  # a mean squared relative misfit that is no misfit


@dataclass(frozen=True)
class Fit:
    model: Model
    misfit: float  # the weighted sum of squares
    spec: ModelSpec
    start: InitialValues  # the model again, to start another search from
    unknowns: tuple[tuple[str, float], ...]  # each with its share of its interval


@dataclass(frozen=True, eq=False)
class WeightedLeastSquares:
    """Minimises the weighted squared differences between a model and the classes."""

    family: str
    extent: SampleExtent
    lags: ClassLags
    gamma: np.ndarray
    weights: np.ndarray
    feedback: Feedback

    def best_of(self, spec: ModelSpec, starts: Sequence[InitialValues]) -> InitialValues:
        models = (self._parametrisation(spec, start).model() for start in starts)
        return starts[int(np.argmin([self._misfit(model) for model in models]))]

    def refine(self, spec: ModelSpec, start: InitialValues, tolerance: float = 1e-4) -> Fit:
        """Search from a start until the misfit falls by less than ``tolerance`` of itself."""

        def residuals(point: np.ndarray) -> np.ndarray:
            self.feedback.check()
            return self._residuals(self._parametrisation(spec, start, point).model())

        first = self._parametrisation(spec, start)
        first.model()
        point = np.array(first.vector.point)
        if len(point):
            limits = {"ftol": tolerance, "xtol": 1e-10, "gtol": 1e-4 * tolerance, "max_nfev": 100}
            point = least_squares(residuals, point, bounds=(0, 1), **limits).x
        end = self._parametrisation(spec, start, self._snap(spec, start, point))
        model = end.model()
        numbers = ("global_sill", "space_per_time", "interaction", "noise")
        found: dict[str, Any] = {key: getattr(model, key) or 0.0 for key in (*AXES, *numbers)}
        start = replace(start, terms=model.nested, **found | end.shared)
        unknowns = tuple(zip(end.vector.names, end.vector.point))
        return Fit(model, self._misfit(model), spec, start, unknowns)

    def _snap(self, spec: ModelSpec, start: InitialValues, point: np.ndarray) -> np.ndarray:
        """Move onto the bounds that the search approaches but never reaches, such as no nugget."""
        allowed = self._misfit(self._parametrisation(spec, start, point).model()) * 1.0001 + EXACT
        for index in np.flatnonzero(np.minimum(point, 1 - point) < _NEAR_BOUND):
            trial = point.copy()
            trial[index] = round(point[index])
            try:
                misfit = self._misfit(self._parametrisation(spec, start, trial).model())
            except ChronoKrigeError:  # the corner where a sum has no variance left
                continue
            point = trial if misfit <= allowed else point
        return point

    def _parametrisation(
        self, spec: ModelSpec, start: InitialValues, point: np.ndarray | None = None
    ) -> Parametrisation:
        vector = ParameterVector(None if point is None else point.tolist())
        return Parametrisation(self.family, spec, self.extent, start, vector)

    def _residuals(self, model: Model) -> np.ndarray:
        return np.sqrt(self.weights) * (self.lags.gamma(model) - self.gamma)

    def _misfit(self, model: Model) -> float:
        return float(np.sum(self._residuals(model) ** 2))
