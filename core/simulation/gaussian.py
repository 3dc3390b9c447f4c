"""Settles which scale is simulated and with which model, and brings the readings onto it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..fitting.least_squares import fit_model
from ..model import transforms
from ..model.model import Model
from ..model.recipe import NORMAL_SCORE, Transform
from ..model.validity import warn_of_long_lags, warn_of_other_trend
from ..runtime.feedback import Feedback
from ..trend.field import TrendField
from ..trend.fit import fit_cycles
from ..trend.trend import Trend
from ..validation.jackknife import jackknife
from ..variogram.residuals import residuals
from ..variogram.sample import sample_variogram
from .declustering import declustering_weights, even_spacing
from .options import Options
from .scores import NormalScores, normal_scores, tail_bounds

_FEWEST_FOR_SCORES = 10
_CALIBRATION_VALUES = {True: 10_000, False: 2_000}  # for station data, and for other data


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The readings on the scale that is simulated, and the model that belongs to that scale."""

    observations: Observations
    model: Model
    trend: TrendField | None
    scores: NormalScores | None = None
    weights: np.ndarray | None = None  # of declustering


def uses_scores(model: Model | None, options: Options) -> bool:
    """Whether to simulate normal scores. Unless told, the model decides."""
    belongs_to_scores = model is None or model.transform.kind == NORMAL_SCORE
    if model is not None and belongs_to_scores and options.transform == "none":
        raise ChronoKrigeError(
            "The model belongs to normal scores, but TRANSFORM is none; leave TRANSFORM empty, "
            "or give a model of the values."
        )
    return belongs_to_scores if options.transform is None else options.transform == NORMAL_SCORE


def to_gaussian(
    observations: Observations,
    model: Model | None,
    trend: Trend | None,
    options: Options,
    feedback: Feedback,
) -> Gaussian:
    """Take off the known mean and the trend, transform, and fit a model if there is none."""
    scored = uses_scores(model, options)
    _check_use(observations, model, trend, options, scored)
    if model is not None:
        harm = "the realisations may vary too little in time; leave MODEL empty to fit one for them"
        warn_of_long_lags(model, harm, feedback)
        warn_of_other_trend(model, trend.recipe.method if trend else None, feedback)
    transform = Transform() if scored or model is None else model.transform
    values = transforms.forward(transform, observations.value)
    if observations.mean is not None:
        values = values - transforms.forward(transform, observations.mean)
    rest = replace(observations, value=values, mean=None)
    if trend is None and model is not None and model.cycles:
        trend = fit_cycles(rest, model.cycles)
    field = None if trend is None else TrendField(trend, rest, feedback)
    rest = rest if field is None else field.residuals
    if not scored:
        kind = "" if transform.kind == "none" else f" on their {transform.kind} scale"
        feedback.info(f"The values are simulated{kind}, with no normal-score transform.")
        harm = "only normal scores reproduce that share; leave MODEL and TRANSFORM empty"
        transforms.warn_of_zeros(observations, harm, feedback)
        return Gaussian(rest, model or _fit(rest, feedback), field)
    weights = _decluster(observations, options, feedback)
    is_whole = field is None and observations.mean is None
    bounds = tail_bounds(rest.value, *((options.minimum, options.maximum) if is_whole else ()))
    feedback.info(
        f"The normal scores of the {'values' if is_whole else 'residuals'} are simulated; "
        f"their tails end at {bounds[0]:.6g} and {bounds[1]:.6g}."
    )
    scores = normal_scores(rest, weights, bounds, feedback)
    rest = rest.with_values(scores.scores)
    return Gaussian(rest, _model_of_scores(rest, model, options, feedback), field, scores, weights)


def _check_use(
    observations: Observations,
    model: Model | None,
    trend: Trend | None,
    options: Options,
    scored: bool,
) -> None:
    if scored and len(observations) < _FEWEST_FOR_SCORES:
        raise ChronoKrigeError(
            f"{len(observations)} values are too few for a histogram; give at least "
            f"{_FEWEST_FOR_SCORES}, or give a MODEL of the values and leave TRANSFORM empty."
        )
    own = model is not None and (model.transform.kind not in ("none", NORMAL_SCORE) or model.cycles)
    if trend is not None and own:
        raise ChronoKrigeError(
            "The model records its own transform or cycles, so it does not describe the residuals "
            "of TREND; leave out TREND or MODEL."
        )
    low, high = observations.value.min(), observations.value.max()
    if options.minimum is not None and low < options.minimum:
        raise ChronoKrigeError(f"The data go down to {low:g}, below MINIMUM; lower it, or omit it.")
    if options.maximum is not None and high > options.maximum:
        raise ChronoKrigeError(f"The data go up to {high:g}, above MAXIMUM; raise it, or omit it.")


def _decluster(observations: Observations, options: Options, feedback: Feedback) -> np.ndarray:
    size = even_spacing(observations) if options.decluster_size is None else options.decluster_size
    weights = declustering_weights(observations, size)
    if size > 0:
        feedback.info(
            f"The histogram is declustered in cells of {size:,.0f} m, which moves its mean from "
            f"{observations.value.mean():.4g} to {weights @ observations.value:.4g}."
        )
    return weights


def _model_of_scores(
    scores: Observations, model: Model | None, options: Options, feedback: Feedback
) -> Model:
    """A model that belongs to the scores. Another scale's model lends them its shape alone."""
    variance = float(residuals(scores, feedback.quiet()).var())
    if model is None:
        model = _fit(scores, feedback)
        # With no data to hold them, realisations have the histogram only if they have the sill.
        scale = (
            _calibrate(scores, model, feedback) if options.conditional else variance / model.sill
        )
    elif model.transform.kind != NORMAL_SCORE:
        scale = variance / model.sill
        feedback.warn(
            f"The model was not fitted to normal scores. Its shape is kept, and its sill of "
            f"{model.sill:.4g} is scaled to their variance, {variance:.3g}; leave MODEL empty to "
            "fit one to the scores."
        )
    else:
        sill = model.sill * model.variance_scale
        if not math.isclose(sill, variance, rel_tol=0.6 if options.conditional else 0.1):
            feedback.warn(
                f"The model's sill is {sill:.3g}, but the normal scores have a variance of "
                f"{variance:.3g}, so the realisations may miss the histogram; leave MODEL empty "
                "to fit one to these scores."
            )
        return model
    return replace(model, transform=Transform(NORMAL_SCORE), variance_scale=scale, minimum=None)


def _fit(observations: Observations, feedback: Feedback) -> Model:
    """Realisations must have the variogram at all lags, which least squares weighs and the
    likelihood of short blocks does not."""
    quiet = feedback.quiet()
    model = fit_model(sample_variogram(observations, feedback=quiet), feedback=quiet)
    for note in quiet.notes:
        if note.warning:
            feedback.warn(note.text)
    feedback.info(f"No MODEL was given, so a {model.family} model was fitted on that scale.")
    return replace(model, covariates=observations.covariate_names)


def _calibrate(scores: Observations, model: Model, feedback: Feedback) -> float:
    """The factor that makes the kriging variance match the errors at left-out stations."""
    if scores.site_count < _FEWEST_FOR_SCORES:
        return 1.0
    stride = math.ceil(len(scores) / _CALIBRATION_VALUES[scores.is_panel])
    chosen = (scores.time_index if scores.is_panel else np.arange(len(scores))) % stride == 0
    z = jackknife(scores, model, feedback=feedback.quiet(), chosen=chosen).z
    if not np.isfinite(z).any():
        return 1.0
    scale = float(np.clip(np.mean(np.square(z[np.isfinite(z)])), 0.5, 2.0))
    feedback.info(
        f"Its variance is multiplied by {scale:.3g}, to fit the errors at left-out stations."
    )
    return scale


def value_bounds(
    observations: Observations | None, gaussian: Gaussian | None, model: Model, options: Options
) -> tuple[float, float]:
    """Limits on the simulated values. With normal scores, non-negative data stay non-negative."""
    low = model.minimum if options.minimum is None else options.minimum
    scored = gaussian is not None and gaussian.scores is not None
    if low is None and scored and observations is not None and observations.value.min() >= 0:
        low = 0.0
    high = math.inf if options.maximum is None else options.maximum
    return -math.inf if low is None else low, high
