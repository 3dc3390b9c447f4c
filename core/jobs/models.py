"""Ways to a model: selectmodel."""

from __future__ import annotations

from ..data.observations import Observations
from ..runtime.feedback import Feedback
from ..selection import select
from ..selection.overrides import Overrides


def select_model(
    observations: Observations, overrides: Overrides, feedback: Feedback
) -> select.Selection:
    """Choose the model that best estimates left-out stations."""
    return select.select_model(observations, overrides, feedback)
