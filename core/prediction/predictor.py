"""From readings to estimates: transform, take off the trend, krige, and undo both."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..kriging.engines import make_engine
from ..kriging.estimates import Estimates, Query, report_faults
from ..kriging.network import Network
from ..kriging.patches import Patches
from ..kriging.plan import plan_kriging
from ..kriging.series.engine import WholeSeries
from ..model import transforms
from ..model.effects import columns_of
from ..model.model import Model
from ..model.settings import Settings
from ..model.validity import warn_of_long_lags, warn_of_other_trend, warn_of_weaknesses
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from ..trend.trend import Trend
from .censoring import imputable, impute
from .chain import Chain
from .distribution import Distribution
from .effects import Effects


class Estimator(Protocol):
    """Kriging or inverse distance weighting, as maps and point tables call them."""

    observations: Observations

    @property
    def is_fast(self) -> bool:
        """Whether all places share their neighbours, so that large blocks pay."""

    @property
    def shares_out(self) -> bool:
        """Whether one block fills all cores, and each further block repeats some work."""

    def predict(
        self, query: Query, mean: np.ndarray | None = None, intervals: bool = False
    ) -> Estimates: ...


class Predictor:
    """Kriging with everything that a model file records. Threads and workers can share it.

    With a ``threshold``, in the units of the values, the intervals come with `exceedance`.
    """

    def __init__(
        self,
        observations: Observations,
        model: Model,
        settings: Settings | None = None,
        trend: Trend | None = None,
        feedback: Feedback | None = None,
        threshold: float | None = None,
    ) -> None:
        if threshold is not None and not math.isfinite(threshold):
            raise ChronoKrigeError(f"THRESHOLD is {threshold}; give a finite number.")
        feedback, self.threshold = feedback or Feedback(), threshold
        self.observations, self.model = observations, model.for_observations(observations)
        _check_use(observations, model, trend, feedback)
        self.plan = plan_kriging(observations, self.model, settings or Settings(), feedback)
        simple = self.plan.method == "simple"
        self.effects = Effects(observations, model.effects, self.model)
        self.chain = Chain(
            observations if simple else replace(observations, mean=None),
            model.transform,
            self.model.cycles,
            trend,
            mean=self.plan.mean if simple else None,
            centre=simple,
            effects=self.effects.at_readings(),
            feedback=feedback,
        )
        self.residuals = self._imputed()
        self.engine = make_engine(self.residuals, self.plan)

    @property
    def is_fast(self) -> bool:
        return self.plan.neighbourhood.is_global or self.plan.whole_series

    @property
    def shares_out(self) -> bool:
        return self.plan.whole_series

    @property
    def needs_covariates(self) -> bool:
        return bool(self.plan.drift.names) or self.effects.needs_covariates

    @property
    def windowed(self) -> Network | Patches[Network]:
        """The engine, or the windows that stand in for it where weights are listed."""
        return self.engine.windowed if isinstance(self.engine, WholeSeries) else self.engine

    def _imputed(self) -> Observations:
        """The values to krige, in which each censored one follows its neighbours."""
        residuals, limits = self.chain.residuals, imputable(self.observations)
        if limits is None or self.model.transform.zeros:
            return residuals
        engine = make_engine(residuals, self.plan)
        bounds = self.chain.residuals_of(limits[0]), self.chain.residuals_of(limits[1])
        values = impute(residuals.value, bounds, engine.leave_out)
        return residuals.with_values(values)

    def check_times(self, times: np.ndarray, feedback: Feedback) -> None:
        """Warn where a stored model that records its short memory is asked to forecast."""
        first, last = self.observations.times[[0, -1]]
        if max(first - times.min(), times.max() - last) > 1.5 * (self.observations.step or 0):
            harm = (
                "the intervals of longer forecasts are too narrow; selectmodel makes a better one"
            )
            warn_of_long_lags(self.model, harm, feedback)

    def check_targets(self, targets: Targets, has_rasters: bool, feedback: Feedback) -> None:
        """Refuse targets that were not given a covariate, and count those that lack one."""
        self.check_times(targets.time, feedback)
        columns = self.observations.covariate_columns
        used = columns_of(self.model.effects, columns)
        falls_back = {column for effect, column in used.items() if effect.widening is not None}
        for column in sorted({*used.values(), *self.plan.drift.columns}):
            name, unknown = columns[column], np.isnan(targets.covariates[:, column]).sum()
            if unknown == len(targets) and not (has_rasters and column in falls_back):
                raise ChronoKrigeError(
                    f"The covariate {name} is unknown at the targets; give them a field of that "
                    "name, or give its raster in COVARIATE_RASTERS."
                )
            if unknown:
                outcome = "a wider interval" if column in falls_back else "no estimate"
                feedback.warn(f"{unknown:,} targets lack the covariate {name} and get {outcome}.")

    def predict(
        self, query: Query, mean: np.ndarray | None = None, intervals: bool = False
    ) -> Estimates:
        """Fields `estimate` and `variance`; with ``intervals`` `median`, `lower_95`, `upper_95`.

        ``mean`` is the known mean at the targets, where it varies.
        """
        return self.restore(self.engine.krige(query), query, mean, intervals)

    def restore(
        self, estimates: Estimates, query: Query, mean: np.ndarray | None, intervals: bool
    ) -> Estimates:
        """Turn what the engine kriged for a query into the fields of `predict`, in place."""
        if self.model.effects:
            self.effects.at(query).apply(estimates, self.model.sill)
        trend = self.chain.trend_at(query)
        record, times = self.chain.record, query.times[:, None] if query.crossed else query.times
        wetness = record.at(times) if record else None
        estimates = self.chain.restore(estimates, self.model, trend, mean, intervals, wetness)
        if intervals and self.threshold is not None:
            distribution = Distribution.of(estimates, self.model)
            estimates.fields["exceedance"] = distribution.exceedance(self.threshold)
        return estimates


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
    chunks = in_chunks(order, estimator.is_fast, estimator.shares_out)
    for rows, part in run_chunks(task, chunks, feedback):
        estimates.insert(rows, part)
    report_faults(estimates.faults, feedback)
    return estimates


def in_chunks(rows: np.ndarray, is_fast: bool, shares_out: bool = False) -> list[np.ndarray]:
    """Even runs of rows, the last first, as the smoother likes them.

    They do not depend on the number of threads, so results do not either.
    """
    size = 1_000_000 if shares_out else 16_000 if is_fast else 2_000
    return np.array_split(rows, math.ceil(len(rows) / size))[::-1] if len(rows) else []


def _check_use(
    observations: Observations, model: Model, trend: Trend | None, feedback: Feedback
) -> None:
    warn_of_weaknesses(model, feedback)
    warn_of_other_trend(model, trend.recipe.method if trend else None, feedback)
    if not model.transform.zeros:
        harm = "this model treats them as any other value; one from selectmodel keeps them zero"
        transforms.warn_of_zeros(observations, harm, feedback)
    if model.station_noise and (model.noise_factors(observations) == 1).all():
        feedback.warn(
            f"The model gives noise levels to stations such as {model.station_noise[0][0]}, and "
            "none is among these readings; if they are the same stations, use the same "
            "STATION_FIELD as when the model was made."
        )
    if observations.secondary and not any(effect.model for effect in model.effects):
        name = observations.secondary.observations.name
        if name not in [effect.name for effect in model.effects]:
            feedback.warn(
                f"The model was chosen without the second variable {name}, so that is not used; "
                "give it to selectmodel too."
            )
    for column in columns_of(model.effects, observations.covariate_columns).values():
        if unknown := np.isnan(observations.covariates[:, column]).sum():
            feedback.warn(
                f"The covariate {observations.covariate_columns[column]} has no value for "
                f"{unknown:,} observations, so there it is kriged from the other stations."
            )
    given = set(observations.covariate_names)
    given |= set(map(str, observations.covariate_columns))
    if given and model.covariates and not given & set(model.covariates):
        feedback.warn(
            f"The model was fitted with the covariates {', '.join(model.covariates)}, and is now "
            f"used with {', '.join(sorted(given))}; check that they are the same quantities."
        )
