"""The columns of the tables that estimates, weights and scores are delivered in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from ..data.observations import Sites, Targets
from ..kriging.estimates import Estimates, Query
from ..prediction.predictor import Predictor
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_POINTS, require_within
from ..runtime.parallel import run_chunks
from ..validation.scores import Validation

_ORDER = (
    "estimate",
    "variance",
    "stddev",
    "lower_95",
    "upper_95",
    "median",
    "exceedance",
    "trend",
    "residual",
)
_INTERNAL = ("centre", "spread")
_TARGETS_AT_ONCE = 200  # few, so that a table over the limit is refused early


def estimate_columns(estimates: Estimates, sites: Sites) -> dict[str, np.ndarray]:
    """The estimate, its uncertainty if it has one, and then the diagnostics."""
    fields = {"estimate": estimates["estimate"], **estimates.fields}
    if "variance" in fields:
        fields["stddev"] = np.sqrt(fields["variance"])
    first = {name: fields.pop(name) for name in _ORDER if name in fields}
    return first | _diagnostics(fields, sites)


def validation_columns(validation: Validation) -> dict[str, np.ndarray]:
    """A row for each observation that was held out."""
    columns = {
        "observed": validation.observations.value,
        "estimate": validation.estimate,
        "error": validation.error,
        "stddev": validation.stddev,
        "lower_95": validation.lower,
        "upper_95": validation.upper,
        "z_score": np.where(np.isfinite(validation.z), validation.z, np.nan),
        **({} if validation.median is None else {"median": validation.median}),
        **_diagnostics(validation.diagnostics, validation.observations.sites),
    }
    return {name: values[validation.held] for name, values in columns.items()}


def station_columns(validation: Validation) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The coordinates of the scored sites, and their scores."""
    scores, sites = validation.by_station(), validation.observations.sites
    rows = [asdict(score) for score in scores.values()]
    columns = {name: np.array([row[name] for row in rows]) for name in asdict(validation.scores)}
    return sites.coordinates[list(scores)], {"station": sites.names[list(scores)], **columns}


def weight_table(
    predictor: Predictor, targets: Targets, feedback: Feedback
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A row for each neighbour of each target: the target's index, and the columns.

    The weights apply to what was kriged: the transformed values, less any trend or known mean.
    """
    if predictor.plan.whole_series:
        feedback.warn(
            "The weights are those of each target's window of time, while the estimates use "
            "the whole series; give WINDOW to make the two agree."
        )
    query = Query(targets.positions, targets.time, targets.covariates)
    starts = range(0, len(targets), _TARGETS_AT_ONCE)
    parts, rows = [], 0
    for start, part in run_chunks(
        lambda start: predictor.windowed.weights(
            query.select(slice(start, start + _TARGETS_AT_ONCE))
        ).tocoo(),
        starts,
        feedback,
    ):
        parts.append((part.row + start, part.col, part.data))
        rows += part.nnz
        expected = rows * len(targets) / (start + part.shape[0])
        remedy = "ask for the weights of fewer targets or times"
        require_within(expected, MAX_POINTS, "The table of weights", "rows", remedy)
    target, reading, weight = map(np.concatenate, zip(*parts))
    neighbours = predictor.observations.select(reading)
    columns = {
        "target": target + 1,
        "station": neighbours.sites.names[neighbours.site],
        "distance": np.linalg.norm(neighbours.positions - targets.positions[target], axis=1),
        "time_lag": neighbours.time - targets.time[target],
        "observed": neighbours.value,
        "weight": weight,
    }
    return target, columns


def _diagnostics(fields: Mapping[str, np.ndarray], sites: Sites) -> dict[str, np.ndarray]:
    columns = {name: values for name, values in fields.items() if name not in _INTERNAL}
    if "nearest_station" in columns:
        names = np.concatenate([np.array([None]), sites.names])
        columns["nearest_station"] = names[np.nan_to_num(columns["nearest_station"]).astype(int)]
    return columns
