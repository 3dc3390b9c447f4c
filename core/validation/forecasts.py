"""Forecasts from many origins, at the price of one pass through the series."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.clock import SAME_TIME
from ..data.observations import Observations
from ..kriging.estimates import Query
from ..kriging.series.smoother import Caches, Smoother
from ..model import transforms
from ..model.model import Model
from ..prediction.censoring import substitute
from ..prediction.effects import effects_at_readings
from ..prediction.predictor import Predictor
from ..runtime.feedback import Feedback
from .jackknife import validation_of
from .scores import Validation

_ORIGINS = 24


def rolling_forecasts(
    observations: Observations, used: np.ndarray, model: Model, lead: float, feedback: Feedback
) -> Validation:
    """Forecast the ``used`` readings from origins in the later half of their times, up to ``lead``.

    No reading after an origin has a part in its forecasts. The cycles and the width of the
    intervals come from before the first origin, and the mean from before each. The covariances
    are the model's own. The model must take the whole series, and have no second variable.
    """
    part = observations.select(used)
    places = np.linspace((len(part.times) - 1) // 2, len(part.times) - 1, _ORIGINS)
    origins = part.times[np.unique(places.astype(int))]
    origin = origins[np.maximum(np.searchsorted(origins, part.time) - 1, 0)]
    rows = np.flatnonzero((part.time > origin) & (part.time <= origin + lead + SAME_TIME))

    earlier = observations.select(observations.time <= origins[0])
    predictor = Predictor(earlier, replace(model, learns=False), feedback=feedback)
    query = Query(part.positions, part.time, part.covariates)
    trend = predictor.chain.trend_at(query)
    values = transforms.forward(model.transform, substitute(part).value)
    values = values - effects_at_readings(part, model)
    residuals = part.with_values(values - (trend[0] if trend else 0))
    found = Smoother(residuals, predictor.plan, Caches()).forecast(query.select(rows), origin[rows])
    before = Smoother(residuals.select(part.time <= origins[0]), predictor.plan, Caches())
    found.fields["variance"] *= before.station_factors(np.array([np.inf]))
    estimates = predictor.restore(found, query.select(rows), None, intervals=True)
    return validation_of(part, model, rows, estimates)
