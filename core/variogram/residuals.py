"""The values whose differences a variogram measures."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from ..runtime.feedback import Feedback


def residuals(observations: Observations, feedback: Feedback) -> np.ndarray:
    """The values less any known mean, and less their least-squares line on the covariates.

    They sum to zero, which keeps sums of squares precise, and are all zero for constant data.
    """
    values = observations.value
    if observations.mean is not None:
        values = values - observations.mean
    rest = values - values.mean()
    basis: list[np.ndarray] = []
    for name, column in zip(observations.covariate_columns, observations.covariates.T):
        unexplained = column - column.mean()
        for direction in basis:
            unexplained -= (direction @ unexplained) * direction
        length = np.linalg.norm(unexplained)
        if length <= 1e-10 * np.linalg.norm(column):
            feedback.warn(
                f"The covariate {name} is constant or follows from the others, so it explains "
                "nothing; leave it out of COVARIATE_FIELDS."
            )
            continue
        basis.append(unexplained / length)
        rest -= (basis[-1] @ rest) * basis[-1]
    if basis and values.var() > 0:
        feedback.info(
            f"The covariates explain {1 - rest.var() / values.var():.1%} of the variance; the "
            "variogram is that of what they leave."
        )
    return rest if rest.std() > 1e-13 * np.abs(values).max() else np.zeros_like(rest)
