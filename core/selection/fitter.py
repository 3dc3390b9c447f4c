"""The first stage: fits each candidate, by restricted likelihood unless FITTING is set."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from ..data.observations import Observations
from ..fitting.least_squares import fit_model
from ..fitting.reml.deviance import Deviance
from ..fitting.reml.likelihood import fit_likelihood
from ..fitting.reml.subsets import Subsets, cut_long_subsets, cut_subsets, has_simultaneous_readings
from ..fitting.specification import MarginalSpec, ModelSpec, StructureSpec
from ..kriging.drift import with_drift
from ..model.effects import Effect
from ..model.model import Model
from ..model.recipe import Cycle, Transform
from ..model.settings import Settings
from ..model.structures import Marginal
from ..model.transforms import forward
from ..model.validity import PARTS
from ..prediction.chain import Chain
from ..prediction.effects import Effects
from ..runtime.feedback import Feedback
from ..variogram.lags import Lags
from ..variogram.sample import SampleVariogram, sample_variogram
from .candidates import EACH_TIME_ALONE, NESTED, NO_STRUCTURE, TWO_STAGE, Candidate
from .cycles import detect_cycles, given_cycles
from .overrides import Overrides
from .starts import in_space, is_own_cycle, nested_start, plain_start, with_shape
from .tuning import tune_space

_PAIRS = 5_000_000  # enough for a plot
_LONG_LAGS = 36  # steps: past a month of days, a day of hours or a year of months
_BY_CHANCE = 15  # a fall in deviance that none of 48 fits to simulated noise reached
_MISSED = 0.002  # deviance for each value; it is worth about 0.1 % of error
_STAGES = {
    "space-first": "restricted likelihood, first in space alone",
    "jack-knife": "jack-knife in space, then restricted likelihood",
}


class Fitter:
    """Fits the candidates of one data set, whose censored readings have been substituted."""

    def __init__(self, observations: Observations, overrides: Overrides, feedback: Feedback):
        self.observations, self.overrides, self.feedback = observations, overrides, feedback.quiet()
        self._fits: dict[Candidate, Model] = {}
        self._cut, self._chain = cache(self._cut_subsets), cache(self._make_chain)
        self._cycles = cache(self._find_cycles)
        self._unit_noise = Model("sum", noise=1.0, time_unit=observations.clock.unit)

    def model(self, candidate: Candidate, like: Model | None = None) -> Model:
        """The candidate's model, with every choice recorded. The fit starts near ``like``."""
        key = replace(candidate, transform=replace(candidate.transform, zeros=None))
        if key not in self._fits:
            self._fits[key] = self._fit(key, like)
        return replace(
            self._fits[key],
            transform=candidate.transform,
            cycles=self._shared_cycles(candidate),
            settings=self._settings(candidate),
            minimum=self.overrides.minimum,
            maximum=self.overrides.maximum,
            trend="none",
            effects=candidate.effects,
            covariates=self.observations.covariate_names,
        )

    def cycles(self, candidate: Candidate) -> tuple[Cycle, ...]:
        """Those that were asked for, or else those that stand out on the candidate's scale."""
        if candidate.family in (NO_STRUCTURE, EACH_TIME_ALONE):
            return ()
        return self._cycles(replace(candidate.transform, zeros=None))

    def sample(self, candidate: Candidate) -> SampleVariogram:
        """The sample variogram of the values that the candidate describes."""
        name = self.observations.name
        name = name if candidate.transform.kind == "none" else f"transformed {name}"
        residuals = replace(self._residuals(candidate), name=name)
        long = candidate.family == NESTED and residuals.step
        lags = Lags(time_lags=min(_LONG_LAGS, len(residuals.times) // 2)) if long else Lags()
        return sample_variogram(residuals, lags, feedback=self.feedback, max_pairs=_PAIRS)

    def finds_structure(self, candidate: Candidate) -> bool:
        """Whether the values have a cycle, or a model is clearly more likely than pure noise."""
        candidate = replace(candidate, slopes=False)
        if self.cycles(candidate) or not self._subsets(candidate).layouts:
            return True
        noise, fitted = (
            self._deviance(candidate, m) for m in (self._unit_noise, self.model(candidate))
        )
        count = min(fitted.freedom, len(self.observations))
        return (noise.value - fitted.value) * count > _BY_CHANCE

    def without_idle_cycle(self, candidate: Candidate) -> Model:
        """The candidate's model, less the stations' own cycle if its likelihood does not miss it.

        That term adds two states for each station to the smoother, and a fifth to a long job.
        """
        model = self.model(candidate)
        rest = tuple(term for term in model.nested if not is_own_cycle(term))
        if rest == model.nested:
            return model
        fewer = replace(model, nested=rest)
        loss = self._deviance(candidate, fewer).value - self._deviance(candidate, model).value
        return fewer if loss < _MISSED else model

    def box_cox_power(self, candidate: Candidate) -> float:
        """The most likely power from 0 to 1, given the correlations of a candidate's model."""
        subsets, values = self._subsets(candidate), self.observations.value
        model, shift = self.model(candidate), candidate.transform.shift
        covariances = subsets.lags.covariances(model.for_observations(self.observations))
        members = np.concatenate([one.members[one.members >= 0] for one in subsets.layouts])
        shifted = values[members] + shift
        mean_log = float(np.log(shifted[shifted > 0]).mean())

        def objective(power: float) -> float:
            self.feedback.check()
            transformed = forward(Transform("box-cox", power, shift), values)
            # Dividing by the mean slope of the transform stands in for its Jacobian.
            transformed = (transformed - transformed.mean()) / np.exp((power - 1) * mean_log)
            return Deviance(subsets, transformed / values.std(), covariances).value

        options = {"xatol": 0.04}
        best = optimize.minimize_scalar(objective, bounds=(0, 1), method="bounded", options=options)
        return max(round(float(best.x) * 20) / 20, 0.05)

    def _deviance(self, candidate: Candidate, model: Model) -> Deviance:
        subsets, residuals = self._subsets(candidate), self._residuals(candidate)
        values = (residuals.value - residuals.value.mean()) / (residuals.value.std() or 1.0)
        return Deviance(
            subsets, values, subsets.lags.covariances(model.for_observations(residuals))
        )

    def _subsets(self, candidate: Candidate) -> Subsets:
        family = candidate.family if candidate.family in (NESTED, EACH_TIME_ALONE) else None
        varying = tuple(effect for effect in candidate.effects if effect.varies)
        return self._cut(family, varying or tuple(Effect(one.name) for one in candidate.effects))

    def _cut_subsets(self, family: str | None, effects: tuple[Effect, ...]) -> Subsets:
        observations = with_drift(self.observations, effects)
        if family == NESTED:
            return cut_long_subsets(observations)
        return cut_subsets(observations, each_time_alone=family == EACH_TIME_ALONE)

    def _make_chain(
        self, transform: Transform, cycles: tuple[Cycle, ...], effects: tuple[Effect, ...]
    ) -> Chain:
        # Any model's weights serve to fill in a covariate, and the first was fitted without any.
        weights = next(iter(self._fits.values()), self._unit_noise)
        added = Effects(self.observations, effects, weights).at_readings()
        return Chain(self.observations, transform, cycles, effects=added)

    def _find_cycles(self, transform: Transform) -> tuple[Cycle, ...]:
        if self.overrides.cycles is not None:
            return given_cycles(self.observations, self.overrides.cycles)
        return detect_cycles(self._chain(transform, (), ()).residuals)

    def _shared_cycles(self, candidate: Candidate) -> tuple[Cycle, ...]:
        """Where stations take turns, one cycle for all would follow the round of visits."""
        is_shared = self.overrides.cycles or not self.observations.design.is_staggered
        return self.cycles(candidate) if is_shared else ()

    def _residuals(self, candidate: Candidate) -> Observations:
        chain = self._chain(candidate.transform, self._shared_cycles(candidate), candidate.effects)
        residuals = with_drift(chain.residuals, candidate.effects)
        if not candidate.slopes:
            return residuals
        plane = np.column_stack([np.ones(len(residuals)), residuals.positions[:, :2]])
        plane[:, 1:] -= plane[:, 1:].mean(axis=0)
        fitted = plane @ np.linalg.lstsq(plane, residuals.value, rcond=None)[0]
        return residuals.with_values(residuals.value - fitted)

    def _settings(self, candidate: Candidate) -> Settings:
        observations, given = self.observations, self.overrides.settings
        drifts = any(effect.varies for effect in candidate.effects)
        method = "external-drift" if drifts else "ordinary"
        window = None
        if observations.design.shares_times and observations.step:
            # A nested model maps from the whole series. Its window serves the left-out stations,
            # to which other times add little.
            is_alone = candidate.family in (NESTED, EACH_TIME_ALONE)
            steps = 0 if is_alone and has_simultaneous_readings(observations) else 1
            window = observations.clock.duration(steps * observations.step)
        elif candidate.family == EACH_TIME_ALONE:
            window = observations.clock.duration(0)
        if candidate.family == NESTED and given.window is not None:
            # A window alone would leave the model free to take the whole series.
            given = given.over(Settings(min_neighbours=1))
        if candidate.family == EACH_TIME_ALONE:
            given = replace(given, window=None)
        return given.over(Settings("universal" if candidate.slopes else method, window=window))

    def _fit(self, candidate: Candidate, like: Model | None) -> Model:
        residuals, fitting = self._residuals(candidate), self.overrides.fitting
        if candidate.family == NO_STRUCTURE:
            return self._fit_noise(residuals, self._subsets(candidate))
        if fitting == "least-squares":
            return self._fit_least_squares(candidate)
        alone, subsets = candidate.family == EACH_TIME_ALONE, self._subsets(candidate)
        if like is None or like.family != candidate.family:
            like = self._start(candidate, residuals, subsets)
        start = with_shape(like, candidate.space_structure, candidate.anisotropic)
        noise = self.overrides.noise and not alone
        if fitting not in TWO_STAGE:
            return fit_likelihood(residuals, start, noise, self.feedback, subsets)
        space = self._fit_space(candidate, residuals)
        start = in_space(start, lambda own: space.scaled(own.sill / space.sill))
        model = fit_likelihood(residuals, start, False, self.feedback, subsets, hold_space=True)
        return replace(model, fit={**model.fit, "method": _STAGES[fitting]})

    def _start(self, candidate: Candidate, residuals: Observations, subsets: Subsets) -> Model:
        clock = residuals.clock
        if candidate.family == NESTED:
            periods = sorted(clock.length(cycle.period) for cycle in self.cycles(candidate))
            return nested_start(residuals, periods, subsets)
        if candidate.family == EACH_TIME_ALONE:
            return plain_start("product", None, subsets, clock.unit)
        in_time = self.overrides.time_structure or "exponential"
        return plain_start(candidate.family, in_time, subsets, clock.unit)

    def _fit_space(self, candidate: Candidate, residuals: Observations) -> Marginal:
        """The variogram in space from single times, for the fittings that settle it first."""
        subsets = self._subsets(replace(candidate, family=EACH_TIME_ALONE))
        start = plain_start("product", None, subsets, residuals.clock.unit)
        start = with_shape(start, candidate.space_structure, candidate.anisotropic)
        space = fit_likelihood(residuals, start, False, self.feedback, subsets).space
        if self.overrides.fitting == "jack-knife":
            return tune_space(space, subsets, residuals.value, self.feedback)
        return space

    def _fit_noise(self, residuals: Observations, subsets: Subsets) -> Model:
        unit, values = self._unit_noise, residuals.value
        spread = float(values.std()) if np.ptp(values) else 0.0
        if not spread or not subsets.layouts:
            return unit.scaled(spread**2 or 1e-12)
        standard = (values - values.mean()) / spread
        scale = Deviance(subsets, standard, subsets.lags.covariances(unit)).scale
        return unit.scaled(scale * spread**2)

    def _fit_least_squares(self, candidate: Candidate) -> Model:
        alone = candidate.family == EACH_TIME_ALONE
        family = "product" if alone else candidate.family
        in_time = StructureSpec(self.overrides.time_structure or "exponential")
        space = MarginalSpec((StructureSpec(candidate.space_structure),))
        time = MarginalSpec(() if alone else (in_time,))
        axes: dict[str, Any] = {key: time if key == "time" else space for key in PARTS[family][0]}
        return fit_model(self.sample(candidate), family, ModelSpec(**axes), self.feedback)
