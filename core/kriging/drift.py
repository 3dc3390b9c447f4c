"""The terms of the unknown mean: a constant, covariates, and a polynomial in x, y and t."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..choices import DRIFT_TERMS
from ..data.collinearity import orthogonalise
from ..data.observations import Observations
from ..model.effects import Effect, columns_of
from ..runtime.feedback import Feedback
from ..runtime.jit import kernel


@dataclass(frozen=True, eq=False)
class Drift:
    """The constant comes first, then the polynomial, then the covariates.

    Simple kriging has no terms at all. The polynomial holds every factor of its terms, so it
    may be centred anywhere without changing an estimate.
    """

    powers: np.ndarray  # (terms, 4): the exponents of east, north, up and time
    columns: np.ndarray  # the covariate columns in use
    centres: np.ndarray  # their means, taken off to keep the systems well conditioned
    names: tuple[str, ...]
    effects: tuple[Effect, ...] = ()  # if the model has them, one for each column in use

    def __len__(self) -> int:
        return len(self.powers) + len(self.columns)

    def covariates(self, covariates: np.ndarray) -> np.ndarray:
        """The columns in use, centred. The last axis holds the columns."""
        used = covariates[..., self.columns] - self.centres
        for number, effect in enumerate(self.effects):
            # Under a cloud only the effect's own slope counts, and no departure from it.
            used[..., number] = np.nan_to_num(effect.centred(used[..., number]))
        return np.ascontiguousarray(used)

    def polynomial(self, points: np.ndarray) -> np.ndarray:
        """The (terms, points) values at rows of (east, north, up, time) about any one origin."""
        return monomials(self.powers, points)

    def diagnostics(
        self, mean: np.ndarray, slopes: Iterable[np.ndarray], covariates: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The local mean and its line against the targets' ``covariates``, which are centred."""
        fields = {"local_mean": mean}
        intercept = mean
        for column, (name, slope) in enumerate(zip(self.names, slopes)):
            intercept = intercept - slope * (covariates[..., column] + self.centres[column])
            fields |= {"intercept": intercept, f"slope_{name}": slope}
        return fields


def plan_drift(
    observations: Observations,
    method: str,
    terms: Iterable[str],
    effects: tuple[Effect, ...],
    feedback: Feedback,
) -> Drift:
    """The drift of a method. Covariates that add nothing are named and left out.

    A model with ``effects`` takes only the covariates whose effect varies.
    """
    terms = set(terms) | set("".join(terms)) if method == "universal" else set()
    spelt = [""] * (method != "simple") + [term for term in DRIFT_TERMS if term in terms]
    powers = np.array([[term.count(axis) for axis in "xyzt"] for term in spelt], dtype=np.int64)
    columns: list[int] = []
    varying: dict[Effect, int] = {}
    if method in ("external-drift", "universal"):
        found = columns_of(effects, observations.covariate_columns)
        varying = {effect: column for effect, column in found.items() if effect.varies}
        columns = list(varying.values()) if effects else _useful_columns(observations, feedback)
    return Drift(
        powers.reshape(-1, 4),
        np.array(columns, dtype=np.int64),
        np.zeros(len(columns)) if effects else observations.covariates[:, columns].mean(axis=0),
        tuple(str(observations.covariate_columns[column]) for column in columns),
        tuple(varying),
    )


def with_drift(observations: Observations, effects: tuple[Effect, ...]) -> Observations:
    """The observations with just the covariates whose slopes kriging leaves free."""
    drift = plan_drift(observations, "external-drift", (), effects, Feedback())
    kept = observations.with_covariates(drift.columns.tolist())
    return replace(kept, covariates=drift.covariates(observations.covariates))


def _useful_columns(observations: Observations, feedback: Feedback) -> list[int]:
    faults = orthogonalise(observations.covariate_columns, observations.covariates)[1]
    for fault in faults.values():
        feedback.warn(f"{fault}; it is left out of the drift.")
    return [column for column in range(observations.covariates.shape[1]) if column not in faults]


def monomials(powers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The (terms, ...) values at (..., 4) points: `fill_polynomial` in numpy."""
    values = np.ones((len(powers), *points.shape[:-1]))
    for term, axis in zip(*np.nonzero(powers)):
        values[term] *= points[..., axis] ** powers[term, axis]
    return values


@kernel
def fill_polynomial(powers: np.ndarray, points: np.ndarray, count: int, values: np.ndarray) -> None:
    """Fill a row of ``values`` for each term, from the first ``count`` columns of ``points``."""
    for term in range(len(powers)):
        for i in range(count):
            values[term, i] = 1.0
        for axis in range(4):
            for _ in range(powers[term, axis]):
                for i in range(count):
                    values[term, i] *= points[axis, i]
