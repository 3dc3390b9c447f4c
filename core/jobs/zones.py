"""Means over polygons: krigezones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.estimates import Estimates
from ..model.model import Model
from ..model.settings import Settings
from ..prediction.means.steps import tell_meaning
from ..prediction.means.zones import lay_zones, predict_zones
from ..rasters.covariates import CovariateRasters
from ..rasters.extent import Mask, same_crs
from ..rasters.period import Period
from ..rasters.source import Raster
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_POINTS, require_within
from ..trend.trend import Trend
from .automatic import automatic_kriging
from .inputs import Inputs, Kriging


@dataclass(frozen=True, eq=False)
class ZoneRequest:
    """The means that are wanted. A polygon is None for a row that has none.

    ``weights`` holds an amount for each cell, such as its inhabitants. With ``over_step``, each
    mean spans its step too. A ``threshold``, in the units of the values, adds `exceedance`.
    """

    polygons: Sequence[Mask | None]
    period: Period
    weights: Raster | None = None
    over_step: bool = False
    threshold: float | None = None


@dataclass(frozen=True, eq=False)
class ZoneMeans:
    """``estimates`` has (times, polygons) fields."""

    request: ZoneRequest
    estimates: Estimates
    observations: Observations
    model: Model

    def columns(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """A table, zone after zone: each row's polygon, its time, and the results."""
        fields = {**self.estimates.fields, "stddev": np.sqrt(self.estimates["variance"])}
        names = ("estimate", "stddev", "lower_95", "upper_95", "median", "exceedance")
        columns = {name: fields[name].T.ravel() for name in names if name in fields}
        times, count = self.request.period.times, len(self.request.polygons)
        return np.repeat(np.arange(count), len(times)), np.tile(times, count), columns


def krige_zones(
    inputs: Inputs,
    model: Model | None,
    settings: Settings,
    trend: Trend | None,
    request: ZoneRequest,
    feedback: Feedback,
) -> ZoneMeans:
    """Estimate each polygon's mean at each time. Without a ``model``, one is chosen."""
    observations, period = inputs.observations, request.period
    remedy = "use fewer zones, a shorter period or a longer STEP"
    require_within(len(request.polygons) * len(period), MAX_POINTS, "The result", "rows", remedy)
    request = _placed(request, observations.frame.crs, feedback)
    tell_meaning(observations, period.step, request.over_step, feedback)
    chosen = 0.6 * (model is None)
    if model is None:
        inputs.covariates.follow(period, feedback)  # so that a refusal precedes the long selection
        kriging = automatic_kriging(observations, settings, trend, feedback.part(0, chosen))
    else:
        kriging = Kriging(model, settings, trend)
    predictor = kriging.predictor(observations, feedback, request.threshold)
    predictor.check_times(period.times, feedback)
    rasters = (
        inputs.covariates if predictor.needs_covariates else CovariateRasters(),
        inputs.mean if predictor.chain.mean_varies else CovariateRasters(),
    )
    for some in rasters:
        some.follow(period, feedback)
    laid, polygons = 0.9 * chosen + 0.1, request.polygons
    zones = lay_zones(
        polygons, observations, request.weights, rasters, period, feedback.part(chosen, laid)
    )
    estimates = predict_zones(
        predictor, zones, len(polygons), rasters, period, request.over_step, feedback.part(laid, 1)
    )
    return ZoneMeans(request, estimates, predictor.observations, kriging.model)


def _placed(request: ZoneRequest, crs: str | None, feedback: Feedback) -> ZoneRequest:
    """The request, with the observations' CRS for whatever has none."""
    polygons, weights = request.polygons, request.weights
    if not any(polygons):
        raise ChronoKrigeError("ZONES has no polygons; choose a polygon layer with features.")
    if weights is not None and weights.bands > 1:
        raise ChronoKrigeError(
            f"WEIGHTS has {weights.bands} bands; give a raster with one, such as a population grid."
        )
    lacking = ["ZONES"] * any(one and one.crs is None for one in polygons)
    lacking += ["WEIGHTS"] * bool(weights and weights.crs is None)
    for name in lacking if crs else ():
        feedback.warn(f"{name} has no CRS; it is taken to be in that of the observations.")
    if crs is None and "ZONES" not in lacking:
        feedback.warn("The observations have no CRS; they are taken to be in that of ZONES.")
        crs = next(one.crs for one in polygons if one)
        if weights is not None and not same_crs(weights.crs, crs):
            raise ChronoKrigeError(
                "ZONES and WEIGHTS differ in CRS, and the observations have none; set INPUT_CRS."
            )
    return replace(
        request,
        polygons=[one and replace(one, crs=one.crs or crs) for one in polygons],
        weights=weights and replace(weights, crs=weights.crs or crs),
    )
