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
from ..model.settings import Settings
from ..model.validity import warn_of_long_lags, warn_of_other_trend
from ..prediction.chain import Chain
from ..prediction.effects import Effects
from ..runtime.feedback import Feedback
from ..selection.notes import count_stations
from ..selection.overrides import Overrides
from ..selection.select import FEWEST_PLACES, choose_model
from ..variogram.residuals import residuals
from ..variogram.sample import sample_variogram
from .declustering import declustering_weights, even_spacing
from .options import Options
from .request import Request, uses_scores
from .scores import NormalScores, normal_scores, tail_bounds

_FEWEST_FOR_SCORES = 10  # with fewer, the tails would hold over a tenth of the probability


@dataclass(frozen=True, eq=False)
class GaussianData:
    """The readings on the scale that is simulated, and the model that belongs to that scale.

    ``chain`` leads from the readings to the values that are scored, or to the simulated ones.
    ``cycles`` takes the model's cycles off the scores, or off values that it was chosen for.
    """

    observations: Observations
    model: Model
    chain: Chain
    cycles: Chain
    scores: NormalScores | None = None
    weights: np.ndarray | None = None  # of declustering
    effects: Effects | None = None  # which ``chain`` has taken off


def to_gaussian(observations: Observations, request: Request, feedback: Feedback) -> GaussianData:
    """Take off the known mean and the trend, transform, and choose a model if there is none."""
    model, trend, options = request.model, request.trend, request.options
    scored = uses_scores(model, options)
    _check_use(observations, options, scored)
    if model is not None:
        harm = "the realisations may vary too little in time; leave MODEL empty to fit one for them"
        warn_of_long_lags(model, harm, feedback)
        warn_of_other_trend(model, trend.recipe.method if trend else None, feedback)
    transform = Transform() if scored or model is None else model.transform
    of_values = model is not None and model.transform.kind != NORMAL_SCORE
    effects = Effects(observations, model.effects, model) if model and model.effects else None
    chain = Chain(
        observations,
        transform,
        model.cycles if model and of_values else (),
        trend,
        mean=request.settings.mean,
        centre=request.settings.method == "simple" and not scored,
        effects=effects.at_readings() if effects else 0.0,
        feedback=feedback,
    )
    rest, scores, weights = chain.residuals, None, None
    if scored:
        weights = _decluster(observations, options, feedback)
        is_whole = chain.field is None and not chain.mean_varies
        bounds = tail_bounds(rest.value, *((options.minimum, options.maximum) if is_whole else ()))
        feedback.info(
            f"The normal scores of the {'values' if is_whole else 'residuals'} are simulated; "
            f"their tails end at {bounds[0]:.6g} and {bounds[1]:.6g}."
        )
        scores = normal_scores(rest, weights, bounds, feedback)
        rest = rest.with_values(scores.scores)
    else:
        kind = "" if transform.kind == "none" else f" on their {transform.kind} scale"
        feedback.info(f"The values are simulated{kind}, with no normal-score transform.")
        harm = "only normal scores reproduce that share; leave MODEL and TRANSFORM empty"
        transforms.warn_of_zeros(observations, harm, feedback)
    model = model or _choose_model(rest, feedback, seeks_cycles=trend is None)
    cycles = Chain(rest, cycles=() if of_values else model.cycles)
    if scored:
        model = _model_of_scores(cycles.residuals, model, request, feedback)
    return GaussianData(cycles.residuals, model, chain, cycles, scores, weights, effects)


def _check_use(observations: Observations, options: Options, scored: bool) -> None:
    if scored and len(observations) < _FEWEST_FOR_SCORES:
        raise ChronoKrigeError(
            f"{len(observations)} values are too few for a histogram; give at least "
            f"{_FEWEST_FOR_SCORES}, or give a MODEL of the values and leave TRANSFORM empty."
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
    scores: Observations, model: Model, request: Request, feedback: Feedback
) -> Model:
    """A model that belongs to the scores. Another scale's model lends them its shape alone."""
    variance, options = float(residuals(scores, feedback.quiet()).var()), request.options
    if request.model is None:
        # With no data to hold them, realisations have the histogram only if they have the sill.
        scale = model.variance_scale if options.conditional else variance / model.sill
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
    model = replace(model, transform=Transform(NORMAL_SCORE), minimum=None, maximum=None)
    return replace(model, variance_scale=scale)


def _choose_model(observations: Observations, feedback: Feedback, seeks_cycles: bool) -> Model:
    """The automatic model of values that are already on their scale, less its way of kriging."""
    quiet = feedback.quiet()
    if count_stations(observations) < FEWEST_PLACES:
        model = fit_model(sample_variogram(observations, feedback=quiet), feedback=quiet)
        model = replace(model, covariates=observations.covariate_names)
    else:
        cycles = None if seeks_cycles else ()
        drift = Settings("external-drift" if observations.covariate_columns else None)
        overrides = Overrides("none", cycles=cycles, allow_negative=True, settings=drift)
        chosen = choose_model(observations, overrides, quiet)
        model = replace(chosen.model, settings=Settings())
    for note in quiet.notes:
        if note.warning:
            feedback.warn(note.text)
    feedback.info(f"No MODEL was given, so a {model.family} model was chosen on that scale.")
    return model


def value_bounds(
    observations: Observations | None, gaussian: GaussianData | None, model: Model, options: Options
) -> tuple[float, float]:
    """Limits on the simulated values. With normal scores, non-negative data stay non-negative."""
    low = model.minimum if options.minimum is None else options.minimum
    scored = gaussian is not None and gaussian.scores is not None
    if low is None and scored and observations is not None and observations.value.min() >= 0:
        low = 0.0
    high = model.maximum if options.maximum is None else options.maximum
    return -math.inf if low is None else low, math.inf if high is None else high
