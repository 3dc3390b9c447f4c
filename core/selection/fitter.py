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
from ..fitting.reml.parameters import scaled
from ..fitting.reml.subsets import Blocks, cut_blocks
from ..fitting.specification import MarginalSpec, ModelSpec, StructureSpec
from ..model.model import Model
from ..model.recipe import Transform
from ..model.settings import Settings
from ..model.structures import Marginal
from ..model.transforms import backward, forward
from ..model.validity import PARTS
from ..runtime.feedback import Feedback
from ..trend.field import TrendField
from ..trend.fit import fit_cycles
from ..variogram.sample import SampleVariogram, sample_variogram
from .candidates import EACH_TIME_ALONE, NO_STRUCTURE, TWO_STAGE, Candidate
from .overrides import Overrides
from .starts import start_for
from .tuning import tune_space

_PAIRS = 5_000_000  # enough for a start and a plot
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
    def blocks(self) -> Blocks:
        return cut_blocks(self.observations)

    @cached_property
    def single_times(self) -> Blocks:
        return cut_blocks(self.observations, each_time_alone=True)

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
        values = forward(candidate.transform, self.observations.value)
        observations = replace(self.observations, value=values, mean=None)
        if not candidate.cycles:
            return observations
        return TrendField(fit_cycles(observations, candidate.cycles), observations).residuals

    def sample(self, candidate: Candidate) -> SampleVariogram:
        name = self.observations.name
        name = name if candidate.transform.kind == "none" else f"transformed {name}"
        residuals = replace(self.residuals(candidate), name=name)
        return sample_variogram(residuals, feedback=self.feedback, max_pairs=_PAIRS)

    def box_cox_power(self, model: Model, shift: float) -> float:
        """The most likely power from 0 to 1, given the correlations of a model."""
        blocks, values = self.blocks, self.observations.value
        covariances = lag_covariances(model.for_observations(self.observations), blocks)
        members = np.concatenate([layout.members[layout.members >= 0] for layout in blocks.layouts])
        shifted = values[members] + shift
        logs = float(np.log(shifted[shifted > 0]).mean())

        def objective(power: float) -> float:
            self.feedback.check()
            transformed = forward(Transform("box-cox", power, shift), values)
            transformed = (transformed - transformed.mean()) / np.exp((power - 1) * logs)
            return deviance(blocks, transformed / values.std(), covariances).value

        options = {"xatol": 0.04}
        best = optimize.minimize_scalar(objective, bounds=(0, 1), method="bounded", options=options)
        return max(round(float(best.x) * 20) / 20, 0.05)

    def _settings(self, candidate: Candidate) -> Settings:
        observations, window = self.observations, None
        if candidate.window is not None:
            window = observations.clock.duration(candidate.window * (observations.step or 0.0))
        method = "external-drift" if observations.covariate_columns else "ordinary"
        given = self.overrides.settings
        return Settings(window=window).over(given.over(Settings(method)))

    def _fit(self, candidate: Candidate, like: Model | None) -> Model:
        residuals = self.residuals(candidate)
        if candidate.family == NO_STRUCTURE:
            return self._fit_noise(residuals)
        if candidate.fitting == "least-squares":
            return self._fit_least_squares(candidate)
        alone = candidate.family == EACH_TIME_ALONE
        blocks = self.single_times if alone else self.blocks
        starts = [start_for(candidate, blocks, residuals.clock.unit, m) for m in (like, None)]
        if like is not None and like.fit.get("method") != "restricted likelihood":
            # Least squares may end at a range so short that the likelihood has no slope there.
            starts.sort(key=lambda start: start_deviance(residuals, start, blocks))
        if candidate.fitting in TWO_STAGE and self.single_times.layouts:
            return self._fit_in_stages(candidate, residuals, starts[0], blocks)
        noise = self.overrides.noise and not alone
        return fit_likelihood(residuals, starts[0], noise, self.feedback, blocks)

    def _fit_noise(self, residuals: Observations) -> Model:
        unit, values = Model("sum", noise=1.0, time_unit=residuals.clock.unit), residuals.value
        spread = float(values.std()) if np.ptp(values) else 0.0
        if not spread or not self.blocks.layouts:
            return scaled(unit, spread**2 or 1e-12)
        standard = (values - values.mean()) / spread
        scale = deviance(self.blocks, standard, lag_covariances(unit, self.blocks)).scale
        return scaled(unit, scale * spread**2)

    def _fit_least_squares(self, candidate: Candidate) -> Model:
        alone = candidate.family == EACH_TIME_ALONE
        family = "product" if alone else candidate.family
        space = MarginalSpec((StructureSpec(candidate.space_structure),))
        time = MarginalSpec(() if alone else (StructureSpec(candidate.time_structure),))
        axes: dict[str, Any] = {key: time if key == "time" else space for key in PARTS[family][0]}
        return fit_model(self.sample(candidate), family, ModelSpec(**axes), self.feedback)

    def _fit_in_stages(
        self, candidate: Candidate, residuals: Observations, start: Model, blocks: Blocks
    ) -> Model:
        """Settle the shape of the spatial variogram on single times, then fit the rest."""
        alone = replace(candidate, family=EACH_TIME_ALONE, cycles=())
        if candidate.fitting == "space-first":
            space = self.model(replace(alone, fitting="likelihood"), start).space
        elif candidate == alone:
            space = self._tune(candidate, start.space)
        else:
            space = self.model(alone, start).space
        start = replace(scaled(start, space.sill / start.space.sill), space=space)
        model = fit_likelihood(residuals, start, False, self.feedback, blocks, hold_space=True)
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
