"""The neighbourhood diagnostics of a whole grid at once, where all places share their stations."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..data.observations import Observations
from .estimates import Estimates, Query
from .neighbourhood import Neighbourhood


def describe_crossed(observations: Observations, rules: Neighbourhood, query: Query) -> Estimates:
    """What `Search.describe` gives, for a global neighbourhood and a crossed query."""
    windows = rules.windows(observations.times, query.times, query.support.times)
    spans = np.searchsorted(observations.time, windows)
    sites, column = np.unique(observations.site[spans.min() : spans.max()], return_inverse=True)
    distances = cdist(observations.sites.positions[sites], query.positions)
    closest = distances.argmin(axis=0)
    cells, described = np.arange(len(closest)), Estimates(query.shape)
    for row, (first, end) in enumerate(spans.T):
        counts = np.bincount(column[first - spans.min() : end - spans.min()], minlength=len(sites))
        present = np.flatnonzero(counts)
        described.allocate("neighbours")[row] = len(present)
        nearest, silent = closest.copy(), counts[closest] == 0
        nearest[silent] = present[distances[:, silent][present].argmin(axis=0)]
        fields = {
            "nearest_station": sites[nearest] + 1,
            "nearest_distance": distances[nearest, cells],
            "mean_distance": counts @ distances / counts.sum(),
        }
        for name, values in zip(observations.covariate_columns, observations.covariates.T):
            fields[f"mean_{name}"] = values[first:end].mean()
        for key, value in fields.items():
            described.allocate(key)[row] = value if len(present) >= rules.least else np.nan
    return described
