"""From readings to estimates: transform, take off the trend, krige, and undo both."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..kriging.estimates import Estimates, Query, report_faults
from ..kriging.network import Network
from ..kriging.patches import Patches
from ..kriging.plan import plan_kriging
from ..model import transforms
from ..model.model import Model
from ..model.settings import Settings
from ..model.validity import warn_of_long_lags, warn_of_other_trend, warn_of_weaknesses
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from ..trend.field import TrendField
from ..trend.fit import fit_cycles
from ..trend.trend import Trend

Z_95 = float(ndtri(0.975))


class Estimator(Protocol):
    """Kriging or inverse distance weighting, as maps and point tables call them."""

    observations: Observations

    @property
    def is_fast(self) -> bool:
        """Whether all places share their neighbours, so that large blocks pay."""

    def predict(
        self, query: Query, mean: np.ndarray | None = None, intervals: bool = False
    ) -> Estimates: ...


class Predictor:
    """Kriging with everything that a model file records. It can be pickled and shared by threads.

    ``scaled`` holds the values that the model describes before any trend is taken off: they are
    transformed, and less the known mean of simple kriging.
    """

    def __init__(
        self,
        observations: Observations,
        model: Model,
        settings: Settings | None = None,
        trend: Trend | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        feedback = feedback or Feedback()
        self.observations, self.model = observations, model.for_observations(observations)
        _check_use(observations, model, trend, feedback)
        self.plan = plan_kriging(observations, self.model, settings or Settings(), feedback)
        values = transforms.forward(model.transform, observations.value)
        is_simple = self.plan.method == "simple"
        self._varying_mean = is_simple and observations.mean is not None
        self.guesses_mean = is_simple and self.plan.mean is None and not self._varying_mean
        self.guesses_mean &= trend is None and not model.cycles
        self._mean = 0.0
        if is_simple and observations.mean is not None:
            values = values - transforms.forward(model.transform, observations.mean)
        elif is_simple and self.plan.mean is not None:
            self._mean = float(transforms.forward(model.transform, [self.plan.mean])[0])
        elif self.guesses_mean:
            self._mean = float(values.mean())
            feedback.info(f"No MEAN was given, so that of the data is used: {self._mean:.6g}.")
        self.scaled = observations.with_values(values - self._mean)
        self.trend = fit_cycles(self.scaled, self.model.cycles) if model.cycles else trend
        self._field = self.trend and TrendField(self.trend, self.scaled, feedback)

    @property
    def is_fast(self) -> bool:
        return self.plan.neighbourhood.is_global

    @cached_property
    def engine(self) -> Network | Patches:
        residuals = self._field.residuals if self._field else self.scaled
        return (Patches if self.plan.in_patches else Network)(residuals, self.plan)

    def check_times(self, times: np.ndarray, feedback: Feedback) -> None:
        """Warn where a model that was chosen for maps is asked to forecast."""
        first, last = self.observations.times[[0, -1]]
        if max(first - times.min(), times.max() - last) > 1.5 * (self.observations.step or 0):
            harm = "the intervals of longer forecasts are too narrow; fitmodel suits those better"
            warn_of_long_lags(self.model, harm, feedback)

    def check_targets(self, targets: Targets, feedback: Feedback) -> None:
        """Refuse targets that lack a covariate of the drift, and count those that some lack."""
        self.check_times(targets.time, feedback)
        drift = self.plan.drift
        for name, values in zip(drift.names, drift.covariates(targets.covariates).T):
            unknown = np.count_nonzero(np.isnan(values))
            if unknown == len(targets):
                raise ChronoKrigeError(
                    f"The covariate {name} is unknown at the targets; give them a field of that "
                    "name, or give its raster in COVARIATE_RASTERS."
                )
            if unknown:
                feedback.warn(f"{unknown:,} targets lack the covariate {name} and get no estimate.")

    def predict(
        self, query: Query, mean: np.ndarray | None = None, intervals: bool = False
    ) -> Estimates:
        """Fields `estimate` and `variance`; `lower_95` and `upper_95` with ``intervals``.

        ``mean`` is the known mean at the targets, where it varies.
        """
        if len(query.support.points) > 1 and self.model.transform.kind != "none":
            raise ChronoKrigeError(
                f"A block's mean cannot be recovered from its {self.model.transform.kind} "
                "transform; use a model without a transform, or krige points and aggregate them."
            )
        estimates = self.engine.krige(query)
        trend = trend_at(self._field, query) if self._field else None
        return self.restore(estimates, trend, mean, intervals)

    def restore(
        self,
        estimates: Estimates,
        trend: tuple[np.ndarray, np.ndarray] | None,
        mean: np.ndarray | None,
        intervals: bool,
    ) -> Estimates:
        """Bring kriged residuals back to the scale of the values. ``trend`` has its variance.

        With ``intervals``, `centre` and `spread` keep the Gaussian on the model's scale.
        """
        model, fields = self.model, estimates.fields
        centre, variance = estimates["estimate"], estimates["variance"]
        np.maximum(variance, 0, out=variance)
        level: float | np.ndarray = self._mean
        if self._varying_mean:
            if mean is None:
                raise ChronoKrigeError(
                    "The mean of MEAN_FIELD is known only at the stations; give it for the "
                    "targets too, as MEAN_RASTER or as a field of TARGETS with the same name."
                )
            level = transforms.forward(model.transform, mean)
        if trend is not None:
            level = level + trend[0]
            variance += trend[1]
            fields["trend"] = np.broadcast_to(trend[0], centre.shape)
        if np.any(level):
            centre += level
            variance[np.isnan(centre)] = np.nan
            if "local_mean" in fields:
                fields["local_mean"] += level
        if model.variance_scale != 1:
            variance *= model.variance_scale
        fields["estimate"], fields["variance"] = transforms.backward(
            model.transform, centre, variance
        )
        if intervals:
            spread = np.sqrt(variance)
            fields |= {"centre": centre, "spread": spread}
            fields["lower_95"] = transforms.invert(model.transform, centre - Z_95 * spread)
            fields["upper_95"] = transforms.invert(model.transform, centre + Z_95 * spread)
        for name in ("estimate", "lower_95", "upper_95") if model.minimum is not None else ():
            if name in fields:
                fields[name] = np.maximum(fields[name], model.minimum)
        return estimates


def trend_at(field: TrendField, query: Query) -> tuple[np.ndarray, np.ndarray]:
    """A trend and its variance at a query's targets, averaged over their time span.

    Over a cell the trend is taken at the centre.
    """
    at = field.at_cells if query.crossed else field.at_points
    value, variance = at(query.positions, query.times + query.support.times[0])
    for offset in query.support.times[1:]:
        value = value + at(query.positions, query.times + offset)[0]
    return value / len(query.support.times), variance


def predict_targets(
    estimator: Estimator, targets: Targets, feedback: Feedback, diagnose: bool = False
) -> Estimates:
    """Estimate listed targets on all cores, with their intervals."""
    query = Query(targets.positions, targets.time, targets.covariates, diagnose=diagnose)

    def task(rows: np.ndarray) -> Estimates:
        mean = None if targets.mean is None else targets.mean[rows]
        return estimator.predict(query.select(rows), mean, intervals=True)

    estimates = Estimates(query.shape)
    order = np.argsort(targets.time, kind="stable")
    for rows, part in run_chunks(task, in_chunks(order, estimator.is_fast), feedback):
        estimates.insert(rows, part)
    report_faults(estimates.faults, feedback)
    return estimates


def in_chunks(rows: np.ndarray, is_fast: bool) -> list[np.ndarray]:
    """Even runs of rows. They do not depend on the number of threads, so results do not either."""
    size = 16_000 if is_fast else 2_000
    return np.array_split(rows, math.ceil(len(rows) / size)) if len(rows) else []


def _check_use(
    observations: Observations, model: Model, trend: Trend | None, feedback: Feedback
) -> None:
    if trend is not None and (model.transform.kind != "none" or model.cycles):
        raise ChronoKrigeError(
            "The model records its own transform or cycles, so it does not describe the residuals "
            "of TREND; leave TREND out, or fit a model to a sample variogram made with it."
        )
    warn_of_weaknesses(model, feedback)
    warn_of_other_trend(model, trend.recipe.method if trend else None, feedback)
    harm = (
        "an estimate is a mean, which seldom is: the maps show too few zeros, and their intervals "
        "are too wide at low values and too narrow at high ones; to count wet days or "
        "exceedances, use simulate"
    )
    transforms.warn_of_zeros(observations, harm, feedback)
    given = set(observations.covariate_names)
    given |= set(map(str, observations.covariate_columns))
    if given and model.covariates and not given & set(model.covariates):
        feedback.warn(
            f"The model was fitted with the covariates {', '.join(model.covariates)}, and is now "
            f"used with {', '.join(sorted(given))}; check that they are the same quantities."
        )
