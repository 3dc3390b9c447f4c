"""Judges a model, and summarises maps: crossvalidate and aggregate."""

from __future__ import annotations

from ..data.clock import Duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.model import Model
from ..prediction.idw import Weighting
from ..rasters import aggregation
from ..rasters.period import read_step
from ..rasters.stack import StoredStack
from ..runtime.feedback import Feedback
from ..validation.jackknife import jackknife, jackknife_idw, split_at
from ..validation.scores import Validation
from .automatic import automatic_kriging
from .inputs import Idw, Kriging, OpenStack


def cross_validate(
    observations: Observations,
    method: Kriging | Idw,
    scheme: str,
    cutoff: str | None,
    feedback: Feedback,
) -> Validation:
    """Jack-knife kriging, or inverse distance weighting. A forecast starts after ``cutoff``."""
    how = (scheme, method.trend, cutoff, feedback)
    if isinstance(method, Idw):
        settings = method.weighting.settings
        feedback.unused(
            "METHOD is idw",
            covariate_fields=observations.covariate_columns,
            secondary_field=observations.secondary,
            mean=settings.mean,
            mean_field=observations.mean is not None,
            drift_terms=settings.drift,
            filter_nugget=settings.filter_nugget,
        )
        return jackknife_idw(observations, method.weighting, *how, diagnose=True)
    observations = method.admit(observations, feedback)
    validation = jackknife(observations, method.model, method.settings, *how, diagnose=True)
    validation.scores.warn_of_narrow_intervals(feedback)
    return validation


def choose_method(
    observations: Observations,
    model: Model | None,
    idw: Idw,
    feedback: Feedback,
    *,
    by_idw: bool,
    scheme: str,
    cutoff: str | None,
) -> Kriging | Idw:
    """``idw``, or else kriging with its settings and trend.

    Without a model one is chosen, for a forecast from what was known at the cut-off.
    """
    check_cutoff(scheme, cutoff)
    if by_idw:
        feedback.unused("METHOD is idw", model=model)
        return idw
    feedback.unused("METHOD is not idw", power=idw.weighting.power != Weighting.power)
    settings, trend = idw.weighting.settings, idw.trend
    if model is None:
        feedback.info("No MODEL was given, so one is chosen as selectmodel would.")
        if scheme == "forecast":
            observations, _, trend = split_at(observations, cutoff, trend, None, feedback)
        model = automatic_kriging(observations, settings, trend, feedback).model
    return Kriging(model, settings, idw.trend)


def check_cutoff(scheme: str, cutoff: str | None) -> None:
    if cutoff is not None and scheme != "forecast":
        raise ChronoKrigeError("CUTOFF needs SCHEME=forecast; set that, or clear CUTOFF.")


def aggregate(
    stack: StoredStack,
    step: str | None,
    summary: aggregation.Summary,
    open_stack: OpenStack,
    feedback: Feedback,
) -> None:
    """Summarise a stack in calendar steps, or as one map where ``step`` is None or "all"."""
    counting = summary.statistic == "count-above"
    if not counting:
        feedback.unused("STATISTIC is not count-above", threshold=summary.threshold)
    aggregation.warn_of_uncertainties(stack, summary, feedback)
    grid = aggregation.plan_steps(stack, parse_step(step), feedback)
    ramp = "count" if counting else "estimate"
    if output := open_stack("estimate", grid, summary.label(stack.name), ramp):
        aggregation.aggregate(stack, grid, summary, output, feedback)


def parse_step(text: str | None) -> Duration | None:
    return None if text is None or text.lower() == "all" else read_step(text)
