"""Checks readings and completes series: checkdata and fillgaps."""

from __future__ import annotations

from ..data.clock import Duration
from ..data.durations import parse_duration
from ..data.observations import Observations
from ..kriging.estimates import Estimates
from ..model.model import Model
from ..prediction.predictor import Predictor, predict_targets
from ..quality.checks import Check, check_observations
from ..quality.gaps import Filled, find_gaps, join
from ..quality.outliers import screen
from ..rasters.period import Period
from ..reading.values.covariates import as_external_drift
from ..runtime.feedback import Feedback
from ..selection.select import choose_model
from .inputs import Inputs, Kriging


def check_data(observations: Observations, model: Model | None, feedback: Feedback) -> Check:
    """Flag spikes, stuck sensors and level shifts. No model is needed, so none is chosen."""
    if model is None:
        feedback.unused(
            "MODEL is empty",
            covariate_fields=observations.covariate_columns,
            secondary_field=observations.secondary,
        )
    elif not (observations.design.has_series and observations.sites.groups.any()):
        feedback.unused("there are no series at several stations", model=model)
        model = None
    if model is not None and not model.effects:
        observations = as_external_drift(observations, feedback)
    check = check_observations(observations, model, feedback)
    feedback.info(check.summary())
    return check


def fill_gaps(
    inputs: Inputs, model: Model | None, period: Period, max_gap: str | None, feedback: Feedback
) -> Filled:
    """Krige each step of the ``period`` at which a station has no reading.

    Gaps longer than the duration ``max_gap`` stay open. Without a ``model``, one is chosen.
    """
    observations = inputs.observations
    gaps = find_gaps(observations, period, parse_max_gap(max_gap), feedback)
    estimates = Estimates((0,))
    if len(gaps):
        targets = inputs.at_targets(gaps.targets(observations), feedback)
        chosen = 0.5 if model is None else 0.0
        if model is None:
            sound = screen(observations, "exclude", feedback)
            choice = choose_model(sound, feedback=feedback.part(0, chosen))
            predictor = Predictor(choice.observations, choice.model, feedback=feedback)
        else:
            predictor = Kriging(model).predictor(observations, feedback)
        if len(predictor.observations) < len(observations):
            feedback.info("Gross errors stay in the output as they were read, but fill no gap.")
        predictor.check_targets(targets, bool(inputs.covariates), feedback)
        estimates = predict_targets(predictor, targets, feedback.part(chosen, 1))
    filled = join(observations, period, gaps, estimates)
    feedback.info(filled.summary())
    return filled


def parse_max_gap(text: str | None) -> Duration | None:
    return None if text is None else parse_duration(text, "MAX_GAP")
