"""What a simulation starts from, and the method and neighbourhood that it gets by default."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.model import Model
from ..model.settings import Settings
from ..runtime.feedback import Feedback
from ..trend.trend import Trend
from .gaussian import uses_scores
from .options import Options

_STATIONS = 16  # by default; twice as many where places are read only once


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
        return method not in ("simple", "ordinary")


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


def choose_settings(
    observations: Observations,
    model: Model | None,
    settings: Settings,
    options: Options,
    feedback: Feedback,
) -> tuple[Observations, Settings]:
    """The method and neighbourhood, and the observations without what the method does not use."""
    scored = uses_scores(model, options)
    knows_mean = scored or settings.mean is not None or observations.mean is not None
    method = "simple" if knows_mean or not options.conditional else "ordinary"
    method = "external-drift" if observations.covariate_columns else method
    method = settings.method or ("universal" if settings.drift else method)
    if observations.covariate_columns and method in ("simple", "ordinary"):
        feedback.warn(f"The {method} method does not use the covariates; external-drift does.")
        bare = observations.covariates[:, :0]
        observations = replace(observations, covariates=bare, covariate_columns=())
    if observations.mean is not None and method != "simple":
        feedback.warn(f"The {method} method does not use the given mean; METHOD=simple does.")
        observations = replace(observations, mean=None)
    if scored and settings.mean is not None:
        feedback.warn("MEAN is not used: normal scores have a mean of 0, and keep the data's mean.")
        settings = replace(settings, mean=None)
    if settings.neighbours is None:
        revisited = observations.is_panel or observations.is_revisited
        count = _STATIONS if revisited else 2 * _STATIONS
        settings = replace(settings, neighbours=max(count, settings.min_neighbours or 0))
    return observations, replace(settings, method=method)
