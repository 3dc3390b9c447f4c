"""What the jobs start from: observations with their rasters, and the way to krige them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Optional

from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..model.model import Model
from ..model.settings import Settings
from ..prediction.bounds import within_bounds
from ..prediction.chain import Chain
from ..prediction.effects import effects_at_readings
from ..prediction.idw import Weighting
from ..prediction.means.steps import tell_meaning
from ..prediction.predictor import Predictor
from ..quality.outliers import screen
from ..rasters.covariates import CovariateRasters
from ..rasters.grid import Grid
from ..rasters.period import snapshots
from ..rasters.planning import GridRequest, plan_grid
from ..rasters.stack import Writable
from ..reading.values.covariates import as_external_drift
from ..runtime.feedback import Feedback
from ..trend.trend import Trend
from ..variogram.residuals import residuals
from .scale import warn_of_other_scale

# A job offers each stack that it can make, with its key, grid, label and colour ramp. The caller
# answers with a place to write it, or with None.
OpenStack = Callable[[str, Grid, str, str], Optional[Writable]]


@dataclass(frozen=True, eq=False)
class Inputs:
    """Observations, and the rasters that give their covariates and known mean elsewhere."""

    observations: Observations
    covariates: CovariateRasters = field(default_factory=CovariateRasters)
    mean: CovariateRasters = field(default_factory=CovariateRasters)

    @classmethod
    def attach(
        cls,
        observations: Observations,
        covariates: CovariateRasters,
        mean: CovariateRasters,
        feedback: Feedback,
    ) -> Inputs:
        """Read the rasters at the observations."""
        observations = mean.attach(covariates.attach(observations, feedback), feedback)
        return cls(observations, covariates, mean)

    def at_targets(self, targets: Targets, feedback: Feedback) -> Targets:
        """The targets, with the rasters' values wherever their own fields give none."""
        return self.mean.at_targets(self.covariates.at_targets(targets, feedback), feedback)


@dataclass(frozen=True, eq=False)
class Kriging:
    """A model that a job was handed, with the settings and the trend to use it with."""

    model: Model
    settings: Settings = Settings()
    trend: Trend | None = None

    def __post_init__(self) -> None:
        """METHOD=external-drift fits every slope freely, whatever the model has pooled."""
        if self.settings.method == "external-drift" and self.model.covariates:
            second = tuple(effect for effect in self.model.effects if effect.model and effect.slope)
            if second:
                raise ChronoKrigeError(
                    f"METHOD=external-drift cannot take the second variable {second[0].name}; "
                    "leave METHOD empty."
                )
            object.__setattr__(self, "model", replace(self.model, effects=()))

    def admit(self, observations: Observations, feedback: Feedback) -> Observations:
        """The observations to krige. Every job pairs its data with a given model here."""
        if self.settings.mean is not None and observations.mean is not None:
            raise ChronoKrigeError("MEAN is given beside a mean that varies; keep one of them.")
        if not self.model.effects:
            observations = as_external_drift(observations, feedback)
        observations = screen(observations, self.model.outliers, feedback)
        observations = within_bounds(observations, self.model.minimum, self.model.maximum, feedback)
        self._check_scale(observations, feedback)
        return observations

    def predictor(
        self, observations: Observations, feedback: Feedback, threshold: float | None = None
    ) -> Predictor:
        admitted = self.admit(observations, feedback)
        return Predictor(admitted, self.model, self.settings, self.trend, feedback, threshold)

    def _check_scale(self, observations: Observations, feedback: Feedback) -> None:
        model, quiet = self.model.on_clock(observations.clock), feedback.quiet()
        method = self.settings.over(model.settings).method
        if method not in (None, "simple"):
            observations = replace(observations, mean=None)
        effects = effects_at_readings(observations, model)
        rest = Chain(
            observations, model.transform, model.cycles, self.trend, effects=effects
        ).residuals
        if method not in ("simple", "ordinary") and not model.effects:
            rest = rest.with_values(residuals(rest, quiet))
        warn_of_other_scale(rest, model, feedback)


@dataclass(frozen=True, eq=False)
class Idw:
    """Inverse distance weighting, of the residuals where there is a trend."""

    weighting: Weighting
    trend: Trend | None = None
    model: None = None  # as reports ask any method for its model


def plan_maps(
    observations: Observations | None,
    request: GridRequest,
    feedback: Feedback,
    over_step: bool = False,
) -> Grid:
    """The grid, with bands that last as long as their values hold."""
    grid = plan_grid(observations, request, feedback)
    if observations is None:
        return grid
    if request.step is not None:
        tell_meaning(observations, grid.period.step, over_step, feedback)
    if over_step:
        return grid
    return replace(grid, period=snapshots(grid.period, observations, request.step is not None))


def warn_of_unused_cells(request: GridRequest, feedback: Feedback) -> None:
    feedback.unused(
        "only target points are estimated",
        extent=request.extent,
        pixel_size=request.pixel_size,
        mask=request.mask,
        template=request.template,
        target_crs=request.crs,
    )
