"""Kriging with a model that is chosen on the spot, for jobs that were given none."""

from __future__ import annotations

from dataclasses import replace

from ..data.observations import Observations
from ..model.settings import Settings
from ..prediction.chain import Chain
from ..quality.outliers import screen
from ..runtime.feedback import Feedback
from ..selection.overrides import Overrides
from ..trend.trend import Trend
from .inputs import Kriging
from .models import select_model


def automatic_kriging(
    observations: Observations, settings: Settings, trend: Trend | None, feedback: Feedback
) -> Kriging:
    """The model that selectmodel would choose, or with a trend one for its residuals."""
    if trend is None:
        return Kriging(select_model(observations, Overrides(), feedback).model, settings)
    kept = screen(observations, "exclude", feedback)
    residuals = Chain(kept, trend=trend, feedback=feedback).residuals
    plain = Overrides(transform="none", cycles=(), allow_negative=True)
    model = select_model(residuals, plain, feedback, "keep").model
    return Kriging(replace(model, trend=trend.recipe.method, outliers="exclude"), settings, trend)
