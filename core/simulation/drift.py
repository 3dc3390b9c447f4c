"""The mean of the field: a line through all the data, which each node may then correct."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..kriging.drift import Drift
from .nodes import Nodes


@dataclass(frozen=True, eq=False)
class PriorDrift:
    """The least-squares mean, and the terms of the local drift, at the nodes and then the data.

    The local constant is unknown, as in ordinary kriging. A local slope has a prior variance
    around the least-squares one, as in Bayesian kriging. Without it, a covariate that hardly varies
    among a few close nodes would give a wild slope, and every later node would inherit it.
    """

    mean: np.ndarray
    terms: np.ndarray
    precision: np.ndarray

    def select(self, observations: np.ndarray) -> PriorDrift:
        """At all the nodes, and at the observations of a mask."""
        rows = np.append(np.ones(len(self.mean) - len(observations), bool), observations)
        return PriorDrift(self.mean[rows], self.terms[rows], self.precision)


def no_drift(points: int) -> PriorDrift:
    """For simple kriging about zero."""
    return PriorDrift(np.zeros(points), np.empty((points, 0)), np.empty(0))


def fit_drift(observations: Observations, nodes: Nodes, drift: Drift, sill: float) -> PriorDrift:
    """A slope's prior lets one standard deviation of its term, or one class, be worth √sill."""
    if not len(drift):
        return no_drift(len(nodes) + len(observations))
    terms = np.ones((len(nodes) + len(observations), len(drift)))
    at_nodes, at_data = terms[: len(nodes)], terms[len(nodes) :]
    polynomial, covariates = slice(len(drift.powers)), slice(len(drift.powers), None)
    if len(drift.powers) > 1:
        points = np.column_stack([observations.positions, observations.time])
        centre = points.mean(axis=0)
        at_data[:, polynomial] = drift.polynomial(points - centre).T
        points = np.column_stack([nodes.positions[nodes.place], nodes.time])
        at_nodes[:, polynomial] = drift.polynomial(points - centre).T
    if len(drift.columns):
        at_data[:, covariates] = drift.covariates(observations.covariates)
        at_nodes[:, covariates] = np.nan_to_num(drift.covariates(nodes.covariates))
    spread = at_data.std(axis=0)
    classes = [observations.covariate_columns[i].category is not None for i in drift.columns]
    spread[covariates] = np.where(classes, 1.0, spread[covariates])
    terms[:, 1:] -= at_data[:, 1:].mean(axis=0)
    terms[:, 1:] /= np.where(spread[1:] > 0, spread[1:], np.inf)
    coefficients = np.linalg.lstsq(at_data, observations.value, rcond=None)[0]
    precision = np.append(0.0, np.full(len(drift) - 1, 1 / sill))
    return PriorDrift(terms @ coefficients, terms, precision)
