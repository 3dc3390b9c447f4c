"""Holds readings and results between the least and the greatest value that is possible."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from ..reading.table import counted
from ..runtime.feedback import Feedback


def clip(values: np.ndarray, minimum: float | None, maximum: float | None) -> np.ndarray:
    """No-data stays as it is, and so does the precision."""
    if minimum is None and maximum is None:
        return values
    return np.asarray(np.clip(values, minimum, maximum))


def within_bounds(
    observations: Observations, minimum: float | None, maximum: float | None, feedback: Feedback
) -> Observations:
    """The observations with any reading beyond a bound put on that bound, with a warning."""
    values = observations.value
    held = clip(values, minimum, maximum)
    if (low := values < held).any():
        feedback.warn(
            f"Raised {counted(int(low.sum()), 'reading')} to {minimum:g}, the least possible "
            f"value. The lowest was {values.min():g}, which may be a code for a trace. If such "
            "values are real, choose the model with ALLOW_NEGATIVE or a lower MINIMUM."
        )
    if (high := values > held).any():
        feedback.warn(
            f"Lowered {counted(int(high.sum()), 'reading')} to {maximum:g}, the greatest possible "
            f"value. The highest was {values.max():g}. If such values are real, choose the model "
            "with a higher MAXIMUM."
        )
    return observations.with_values(held) if low.any() or high.any() else observations
