"""What changed between two periods, or at what rate: krigechange."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..data.clock import SAME_TIME, Duration
from ..data.labels import Label
from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..kriging.estimates import Estimates
from ..model.model import Model
from ..model.settings import Settings
from ..prediction.maps import write_maps
from ..prediction.means import contrasts
from ..prediction.means.blocks import BlockMeans, predict_at_targets
from ..prediction.predictor import Predictor
from ..rasters.period import Period
from ..rasters.planning import GridRequest, plan_grid
from ..rasters.stack import MemoryStack
from ..reading.times.instants import parse_span
from ..runtime.feedback import Feedback
from ..trend.trend import Trend
from .automatic import automatic_kriging
from .estimation import require_rasters
from .inputs import Inputs, Kriging, OpenStack

_RAMPS = {"estimate": "error", "stddev": "spread", "exceedance": "probability"}
_PER_YEAR = "slope per year"
_OUTSIDE = 0.05  # the share of a period that may lie outside the readings' without a warning


@dataclass(frozen=True)
class Question:
    """Two spans to compare, or one through which a slope is laid. ``words`` say which."""

    spans: tuple[contrasts.Span, ...]
    words: str
    threshold: float

    @property
    def is_slope(self) -> bool:
        return len(self.spans) == 1

    def period(self, observations: Observations) -> Period:
        """One band that stands for all of it."""
        start, end = observations.clock.to_instants([self.spans[0][0], self.spans[-1][1]])
        return Period(observations.clock, np.array([start]), np.array([end]))


@dataclass(frozen=True, eq=False)
class Change:
    """``maps`` and ``points`` hold the estimate, its standard deviation and the exceedance."""

    question: Question
    observations: Observations
    model: Model
    maps: dict[str, MemoryStack]
    points: Estimates | None

    def columns(self) -> dict[str, np.ndarray]:
        fields = dict(self.points.fields) if self.points else {}
        fields["stddev"] = np.sqrt(fields["variance"])
        return {n: fields[n] for n in ("estimate", "stddev", "lower_95", "upper_95", "exceedance")}


def ask(
    observations: Observations,
    periods: tuple[str | None, str | None],
    request: GridRequest,
    threshold: float,
    feedback: Feedback,
) -> Question:
    """The question that BEFORE and AFTER put, or without those the START and END of a request."""
    (before, after), clock = periods, observations.clock
    if not math.isfinite(threshold):
        raise ChronoKrigeError(f"THRESHOLD is {threshold}; give a finite number.")
    feedback.unused("a change is taken at the readings' own step", step=request.step)
    if before and after:
        feedback.unused("BEFORE and AFTER give the periods", start=request.start, end=request.end)
        spans = parse_span(before, clock, "BEFORE"), parse_span(after, clock, "AFTER")
        if spans[1][0] < spans[0][1] - SAME_TIME:
            raise ChronoKrigeError(
                f"AFTER ({after}) begins before BEFORE ({before}) has ended; give two periods "
                "that follow each other."
            )
        for key, span in zip(("BEFORE", "AFTER"), spans):
            _check_observed(observations, span, key, feedback)
        return Question(spans, f"change from {before} to {after}", threshold)
    if before or after:
        raise ChronoKrigeError(
            "Only one of BEFORE and AFTER is given; give both for a difference, or neither for a "
            "slope from START to END."
        )
    start, end = observations.times[0], observations.times[-1] + 2 * SAME_TIME
    start = start if request.start is None else parse_span(str(request.start), clock, "START")[0]
    end = end if request.end is None else parse_span(str(request.end), clock, "END")[1]
    if end - start <= 4 * SAME_TIME:
        raise ChronoKrigeError("A slope needs two times or more; give an END after START.")
    _check_observed(observations, (start, end), "The period from START to END", feedback)
    return Question(((start, end),), _PER_YEAR if clock.unit else "slope per time unit", threshold)


def krige_change(
    inputs: Inputs,
    model: Model | None,
    settings: Settings,
    trend: Trend | None,
    question: Question,
    request: GridRequest | None,
    targets: Targets | None,
    feedback: Feedback,
) -> Change:
    """Estimate a change on the grid of a ``request``, and at ``targets``, as far as they are given.

    Without a ``model``, one is chosen.
    """
    observations, grid = inputs.observations, None
    if request is not None:
        require_rasters(bool(observations.covariate_columns) and not model, bool(inputs.covariates))
        grid = plan_grid(observations, request, feedback, question.period(observations))
    chosen = 0.6 * (model is None)
    if model is None:
        kriging = automatic_kriging(observations, settings, trend, feedback.part(0, chosen))
    else:
        kriging = Kriging(model, settings, trend)
    predictor = kriging.predictor(observations, feedback, question.threshold)
    contrast, progress = _contrast(predictor, question, feedback), feedback.part(chosen, 1)
    maps, points = {}, None
    if targets is not None:
        predictor.check_targets(
            inputs.at_targets(targets, feedback), bool(inputs.covariates), feedback
        )
        means = BlockMeans.of_contrast(predictor, len(targets), contrast)
        rasters, steps = (inputs.covariates, inputs.mean), np.zeros(len(targets), dtype=int)
        points = predict_at_targets(means, targets, steps, rasters, False, progress)
    if grid is not None:
        covariates = inputs.covariates if predictor.needs_covariates else None
        mean = inputs.mean if predictor.chain.mean_varies else None
        for some in (covariates, mean):
            if some is not None:
                some.cover(grid, feedback)
        name = f"{observations.name} {question.words}"
        unit = observations.unit
        if unit and question.words == _PER_YEAR:
            unit += "/year"
        chance = f"Chance of {name} above {question.threshold:g}"
        labels = Label(name, unit), Label(f"{name}, standard deviation", unit), chance
        maps = {key: MemoryStack(grid, label) for key, label in zip(_RAMPS, labels)}
        write_maps(predictor, grid, covariates, maps, progress, mean=mean, contrast=contrast)
    return Change(question, predictor.observations, kriging.model, maps, points)


def offer_maps(change: Change, open_stack: OpenStack) -> None:
    for key, held in change.maps.items():
        if stack := open_stack(key, held.grid, held.name, _RAMPS[key]):
            held.copy_to(stack)


def _contrast(predictor: Predictor, question: Question, feedback: Feedback) -> contrasts.Contrast:
    clock, scale = predictor.observations.clock, 1.0
    if question.is_slope:
        per = clock.length(Duration(1, "year")) if clock.unit else 1.0
        contrast = contrasts.slope(predictor, question.spans[0], per)
        scale = contrast.offsets[-1] / per
        first, last = map(
            clock.label, clock.to_instants(contrast.start + contrast.offsets[[0, -1]])
        )
        feedback.info(f"The slope describes {first} to {last}. It is no forecast.")
    else:
        contrast = contrasts.difference(predictor, *question.spans)
    contrasts.warn_of_seasons(contrast, clock, scale, feedback)
    predictor.check_times(contrast.start + contrast.offsets, feedback)
    return contrast


def _check_observed(
    observations: Observations, span: contrasts.Span, name: str, feedback: Feedback
) -> None:
    first, last = observations.times[[0, -1]]
    inside = min(span[1], last + (observations.step or 0) + 2 * SAME_TIME) - max(span[0], first)
    clock = observations.clock
    period = " to ".join(map(clock.label, clock.to_instants([first, last])))
    if inside <= 2 * SAME_TIME * bool(observations.step and span[0] > last):
        raise ChronoKrigeError(
            f"{name} lies outside the period of the readings, {period}; choose one within it."
        )
    if (outside := 1 - inside / (span[1] - span[0])) > _OUTSIDE:
        feedback.warn(
            f"{name} lies outside the period of the readings ({period}) by {outside:.0%}, and that "
            "part is forecast."
        )
