"""What a simulation starts from, and the kriging method that it gets by default."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.plan import choose_method
from ..model.model import Model
from ..model.recipe import NORMAL_SCORE
from ..model.settings import Settings
from ..runtime.feedback import Feedback
from ..trend.trend import Trend
from .options import Options


@dataclass(frozen=True, eq=False)
class Request:
    """What a simulation starts from. Without observations it is unconditional."""

    observations: Observations | None
    model: Model | None = None
    settings: Settings = Settings()
    trend: Trend | None = None
    options: Options = Options()

    @property
    def uses_covariates(self) -> bool:
        method = self.settings.over(recorded_settings(self.model)).method
        has_slopes = self.model is not None and any(one.slope for one in self.model.effects)
        return has_slopes or method not in ("simple", "ordinary")


def uses_scores(model: Model | None, options: Options) -> bool:
    """Whether to simulate normal scores. Unless told, the model decides."""
    belongs_to_scores = model is None or model.transform.kind == NORMAL_SCORE
    if model is not None and belongs_to_scores and options.transform == "none":
        raise ChronoKrigeError(
            "The model belongs to normal scores, but TRANSFORM is none; leave TRANSFORM empty, "
            "or give a model of the values."
        )
    return belongs_to_scores if options.transform is None else options.transform == NORMAL_SCORE


def check_request(has_observations: bool, model: Model | None, options: Options) -> None:
    """Catch what shows before any data are read."""
    if model is not None and not model.is_bounded:
        raise ChronoKrigeError(
            "Simulation needs a sill, which power and linear structures lack; use a structure "
            "with a long range in their place, or leave MODEL empty."
        )
    scored = uses_scores(model, options)
    if has_observations:
        return
    if model is None:
        raise ChronoKrigeError("There is nothing to simulate from; give INPUT, or a MODEL.")
    if scored or model.cycles:
        needed = "histogram for its normal scores" if scored else "cycles"
        raise ChronoKrigeError(
            f"The simulation takes the {needed} from observations; give INPUT, and switch "
            "CONDITIONAL off if they are not to be honoured."
        )


def recorded_settings(model: Model | None) -> Settings:
    """The model's settings, less a neighbourhood that only kriging's shared systems can afford."""
    settings = Settings() if model is None else model.settings
    window = settings.window if settings.window and math.isfinite(settings.window.amount) else None
    return replace(settings, neighbours=settings.neighbours or None, window=window)


def settle_method(
    request: Request, observations: Observations, feedback: Feedback
) -> tuple[Observations, Settings]:
    """The settings with kriging's choice of method, and the observations less what it leaves out.

    Normal scores have a known mean, and so have unconditional fields.
    """
    settings = request.settings.over(recorded_settings(request.model))
    method = choose_method(observations, request.model, settings, feedback)
    scored = uses_scores(request.model, request.options)
    if not settings.method and method == "ordinary" and (scored or not request.options.conditional):
        method = "simple"
    if not replace(request, settings=replace(settings, method=method)).uses_covariates:
        observations = observations.with_covariates()
    if scored and settings.mean is not None:
        feedback.warn("MEAN is not used: normal scores have a mean of 0, and keep the data's mean.")
    mean = settings.mean if method == "simple" and not scored else None
    observations = observations if method == "simple" else replace(observations, mean=None)
    return observations, replace(settings, method=method, mean=mean)
