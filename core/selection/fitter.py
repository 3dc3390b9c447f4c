"""Turns candidates into fitted models."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from ..data.observations import Observations
from ..fitting.least_squares import fit_model
from ..fitting.reml.deviance import deviance
from ..fitting.reml.likelihood import fit_likelihood, lag_covariances, start_deviance
from ..fitting.reml.nested import fit_nested
from ..fitting.reml.subsets import Subsets, cut_subsets
from ..fitting.specification import MarginalSpec, ModelSpec, StructureSpec
from ..model.model import Model
from ..model.recipe import Transform
from ..model.settings import Settings
from ..model.structures import Marginal
from ..model.transforms import backward, forward
from ..model.validity import PARTS
from ..prediction.chain import Chain
from ..runtime.feedback import Feedback
from ..variogram.lags import Lags
from ..variogram.sample import SampleVariogram, sample_variogram
from .candidates import EACH_TIME_ALONE, NESTED, NO_STRUCTURE, TWO_STAGE, Candidate
from .nesting import spatial_variogram, with_spatial_variogram
from .overrides import Overrides
from .starts import start_for
from .tuning import tune_space

_PAIRS = 5_000_000  # enough for a start and a plot
_LONG_LAGS = 36  # steps: past a month of days, a day of hours or a year of months
_STAGES = {
    "space-first": "restricted likelihood, first in space alone",
    "jack-knife": "jack-knife in space, then restricted likelihood",
}


class Fitter:
    """Fits the candidates of one data set. Those that differ in their window share a fit."""

    def __init__(self, observations: Observations, overrides: Overrides, feedback: Feedback):
        self.observations, self.overrides, self.feedback = observations, overrides, feedback.quiet()
        self._fits: dict[Candidate, Model] = {}

    @cached_property
    def subsets(self) -> Subsets:
        return cut_subsets(self.observations)

    @cached_property
    def single_times(self) -> Subsets:
        return cut_subsets(self.observations, each_time_alone=True)

    def model(self, candidate: Candidate, like: Model | None = None) -> Model:
        """The candidate's model, with every choice recorded. The fit starts near ``like``."""
        key = replace(candidate, window=None)
        if key not in self._fits:
            self._fits[key] = self._fit(key, like)
        observations = self.observations
        floored = observations.value.min() >= 0 and not self.overrides.allow_negative
        return replace(
            self._fits[key],
            transform=candidate.transform,
            cycles=candidate.cycles,
            settings=self._settings(candidate),
            minimum=0.0 if floored else None,
            trend="none",
            covariates=observations.covariate_names,
        )

    def residuals(self, candidate: Candidate) -> Observations:
        """The values that a candidate's variogram describes."""
        residuals = Chain(self.observations, candidate.transform, candidate.cycles).residuals
        if not candidate.slopes:
            return residuals
        plane = np.column_stack([np.ones(len(residuals)), residuals.positions[:, :2]])
        plane[:, 1:] -= plane[:, 1:].mean(axis=0)
        fitted = plane @ np.linalg.lstsq(plane, residuals.value, rcond=None)[0]
        return residuals.with_values(residuals.value - fitted)

    def sample(self, candidate: Candidate) -> SampleVariogram:
        name = self.observations.name
        name = name if candidate.transform.kind == "none" else f"transformed {name}"
        residuals = replace(self.residuals(candidate), name=name)
        long = candidate.family == NESTED and residuals.step
        lags = Lags(time_lags=min(_LONG_LAGS, len(residuals.times) // 2)) if long else Lags()
        return sample_variogram(residuals, lags, feedback=self.feedback, max_pairs=_PAIRS)

    def box_cox_power(self, model: Model, shift: float) -> float:
        """The most likely power from 0 to 1, given the correlations of a model."""
        subsets, values = self.subsets, self.observations.value
        covariances = lag_covariances(model.for_observations(self.observations), subsets)
        members = np.concatenate(
            [layout.members[layout.members >= 0] for layout in subsets.layouts]
        )
        shifted = values[members] + shift
        logs = float(np.log(shifted[shifted > 0]).mean())

        def objective(power: float) -> float:
            self.feedback.check()
            transformed = forward(Transform("box-cox", power, shift), values)
            transformed = (transformed - transformed.mean()) / np.exp((power - 1) * logs)
            return deviance(subsets, transformed / values.std(), covariances).value

        options = {"xatol": 0.04}
        best = optimize.minimize_scalar(objective, bounds=(0, 1), method="bounded", options=options)
        return max(round(float(best.x) * 20) / 20, 0.05)

    def _settings(self, candidate: Candidate) -> Settings:
        observations, window = self.observations, None
        if candidate.window is not None:
            window = observations.clock.duration(candidate.window * (observations.step or 0.0))
        method = "external-drift" if observations.covariate_columns else "ordinary"
        method, given = "universal" if candidate.slopes else method, self.overrides.settings
        if candidate.family == NESTED and given.window is not None:
            # A window alone would leave the model free to take the whole series.
            given = given.over(Settings(min_neighbours=1))
        return Settings(window=window).over(given.over(Settings(method)))

    def _fit(self, candidate: Candidate, like: Model | None) -> Model:
        residuals = self.residuals(candidate)
        if candidate.family == NO_STRUCTURE:
            return self._fit_noise(residuals)
        if candidate.family == NESTED and like is not None:
            return self._fit_nested(candidate, residuals, like)
        if candidate.fitting == "least-squares":
            return self._fit_least_squares(candidate)
        alone = candidate.family == EACH_TIME_ALONE
        subsets = self.single_times if alone else self.subsets
        starts = [start_for(candidate, subsets, residuals.clock.unit, m) for m in (like, None)]
        if like is not None and like.fit.get("method") != "restricted likelihood":
            # Least squares may end at a range so short that the likelihood has no slope there.
            starts.sort(key=lambda start: start_deviance(residuals, start, subsets))
        if candidate.fitting in TWO_STAGE and not (alone and candidate.fitting == "space-first"):
            return self._fit_in_stages(candidate, residuals, starts[0], subsets)
        noise = self.overrides.noise and not alone
        return fit_likelihood(residuals, starts[0], noise, self.feedback, subsets)

    def _fit_nested(self, candidate: Candidate, residuals: Observations, like: Model) -> Model:
        """Spread the spatial variogram of ``like`` over the scales of time."""
        extent = float(np.linalg.norm(np.ptp(residuals.positions, axis=0)))
        free = residuals.design.shares_times and not self.overrides.space_structure
        space = spatial_variogram(like, extent if free else None)
        periods = [residuals.clock.length(period) for period in candidate.own_cycles]
        model = fit_nested(
            residuals, space.structures[0], periods, self.overrides.noise, self.feedback
        )
        method = f"{like.fit['method']}; then over long lags, {model.fit['method']}"
        return replace(with_spatial_variogram(model, space), fit={**model.fit, "method": method})

    def _fit_noise(self, residuals: Observations) -> Model:
        unit, values = Model("sum", noise=1.0, time_unit=residuals.clock.unit), residuals.value
        spread = float(values.std()) if np.ptp(values) else 0.0
        if not spread or not self.subsets.layouts:
            return unit.scaled(spread**2 or 1e-12)
        standard = (values - values.mean()) / spread
        scale = deviance(self.subsets, standard, lag_covariances(unit, self.subsets)).scale
        return unit.scaled(scale * spread**2)

    def _fit_least_squares(self, candidate: Candidate) -> Model:
        alone = candidate.family == EACH_TIME_ALONE
        family = "product" if alone else candidate.family
        space = MarginalSpec((StructureSpec(candidate.space_structure),))
        time = MarginalSpec(() if alone else (StructureSpec(candidate.time_structure),))
        axes: dict[str, Any] = {key: time if key == "time" else space for key in PARTS[family][0]}
        return fit_model(self.sample(candidate), family, ModelSpec(**axes), self.feedback)

    def _fit_in_stages(
        self, candidate: Candidate, residuals: Observations, start: Model, subsets: Subsets
    ) -> Model:
        """Settle the shape of the spatial variogram on single times, then fit the rest."""
        alone = replace(candidate, family=EACH_TIME_ALONE, cycles=())
        if candidate.fitting == "space-first":
            space = self.model(replace(alone, fitting="likelihood"), start).space
        elif candidate == alone:
            space = self._tune(candidate, start.space)
        else:
            space = self.model(alone, start).space
        start = replace(start.scaled(space.sill / start.space.sill), space=space)
        model = fit_likelihood(residuals, start, False, self.feedback, subsets, hold_space=True)
        return replace(model, fit={**model.fit, "method": _STAGES[candidate.fitting]})

    def _tune(self, candidate: Candidate, space: Marginal) -> Marginal:
        """The spatial variogram that gives the least error in the values' own unit."""
        observed = self.observations.value
        transformed = forward(candidate.transform, observed)
        spread = float(transformed.std())

        def loss(rows: np.ndarray, error: np.ndarray, variance: np.ndarray) -> float:
            mean = transformed[rows] - spread * error
            estimate, _ = backward(candidate.transform, mean, spread**2 * variance)
            return float(np.square(observed[rows] - estimate).sum())

        values = (transformed - transformed.mean()) / spread
        return tune_space(space, self.single_times, values, loss, self.feedback)
