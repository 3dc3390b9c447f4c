"""What comes before a model: removetrend and samplevariogram."""

from __future__ import annotations

from dataclasses import replace

from ..data.observations import Observations
from ..kriging.drift import with_drift
from ..model.model import Model
from ..prediction.bounds import within_bounds
from ..prediction.chain import Chain
from ..prediction.effects import effects_at_readings
from ..quality.outliers import screen
from ..reading.values.covariates import as_external_drift
from ..runtime.feedback import Feedback
from ..runtime.limits import PAIR_BUDGET
from ..trend.decomposition import Decomposition, decompose
from ..trend.fit import fit_trend
from ..trend.parsing import parse_segment
from ..trend.recipe import Recipe
from ..trend.trend import Trend
from ..variogram import sample
from ..variogram.lags import Lags


def remove_trend(
    observations: Observations, recipe: Recipe, segment: str | None, feedback: Feedback
) -> tuple[Trend, Decomposition]:
    """Fit a trend and split the values by it. ``segment`` is a length, or a list of times."""
    length, boundaries = parse_segment(segment, observations.clock)
    trend = fit_trend(
        observations, replace(recipe, segment=length, boundaries=boundaries), feedback
    )
    return trend, decompose(observations, trend)


def sample_variogram(
    observations: Observations,
    lags: Lags,
    model: Model | None,
    trend: Trend | None,
    feedback: Feedback,
    *,
    estimator: str = "classical",
    standardise: bool = False,
    max_pairs: int = PAIR_BUDGET,
) -> tuple[sample.SampleVariogram, Observations]:
    """The variogram on the scale of ``model``, or after ``trend``, and the residuals behind it."""
    if not (model and model.effects):
        observations = as_external_drift(observations, feedback)
    if model is not None:
        observations = screen(observations, model.outliers, feedback)
        observations = within_bounds(observations, model.minimum, model.maximum, feedback)
    cycles = model.on_clock(observations.clock).cycles if model else ()
    transform = model.transform if model else None
    effects = effects_at_readings(observations, model) if model else 0.0
    chain = Chain(observations, transform, cycles, trend, effects=effects, feedback=feedback)
    residuals, kind = chain.residuals, chain.transform.kind
    if model and model.effects:
        residuals = with_drift(residuals, model.effects)
    else:
        feedback.unused("MODEL does not rest on it", secondary_field=observations.secondary)
    if kind != "none":
        residuals = replace(
            residuals, name=f"{kind.replace('-root', ' root')} of {observations.name}"
        )
    if model and model.covariates and not observations.covariate_columns:
        feedback.warn(
            f"The model describes what the covariates {', '.join(model.covariates)} leave; give "
            "them in COVARIATE_FIELDS for a variogram that compares with it."
        )
    found = sample.sample_variogram(residuals, lags, estimator, feedback, standardise, max_pairs)
    method = trend.recipe.method if trend else "none"
    return replace(found, transform=chain.transform, cycles=cycles, trend=method), residuals
