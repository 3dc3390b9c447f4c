"""The values whose differences a variogram measures."""

from __future__ import annotations

import numpy as np

from ..data.collinearity import orthogonalise
from ..data.observations import Observations
from ..runtime.feedback import Feedback


def residuals(observations: Observations, feedback: Feedback) -> np.ndarray:
    """The values less any known mean, and less their least-squares line on the covariates.

    They sum to zero, which keeps sums of squares precise, and are all zero for constant data.
    """
    values = observations.value
    if observations.mean is not None:
        values = values - observations.mean
    basis, faults = orthogonalise(observations.covariate_columns, observations.covariates)
    for fault in faults.values():
        feedback.warn(f"{fault}; leave it out of COVARIATE_FIELDS.")
    rest = values - values.mean()
    rest -= basis @ (basis.T @ rest)
    if basis.size and values.var() > 0:
        feedback.info(
            f"The covariates explain {1 - rest.var() / values.var():.1%} of the variance; the "
            "variogram is that of what they leave."
        )
    return rest if rest.std() > 1e-13 * np.abs(values).max() else np.zeros_like(rest)
