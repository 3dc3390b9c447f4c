"""Tries one change at a time on the best candidate so far."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import ChronoKrigeError
from ..fitting.reml.subsets import has_simultaneous_readings
from ..model.correlations import GNEITING_SPACE
from ..model.recipe import Cycle, Transform
from ..runtime.feedback import Feedback
from .candidates import EACH_TIME_ALONE, NESTED, TWO_STAGE, Candidate
from .cycles import detect_cycles, most_harmonics
from .fitter import Fitter
from .nesting import has_long_series
from .ranking import TIES, Ranking, Trial

_STRUCTURES = ("spherical", "powered-exponential")
_SKEWED = 0.3  # less is hardly worth a fit on another scale
_FEWEST_FOR_EXTRAS = 15  # places; among fewer, anisotropy and tuning follow single stations


class Stepwise:
    """The trials so far, and the steps that add to them."""

    def __init__(self, fitter: Fitter, ranking: Ranking) -> None:
        self.fitter, self.ranking = fitter, ranking
        self.observations, self.overrides = fitter.observations, fitter.overrides
        self.nests = has_long_series(self.observations) and self.overrides.allows_nesting
        self.trials: list[Trial] = []
        self.passed: list[Trial] = []  # out of the running
        self.alone: Trial | None = None
        self.cycles_found: tuple[Cycle, ...] = ()

    @property
    def leader(self) -> Trial:
        return self.ranking.best(self.trials, 1 if self.nests else len(TIES))

    @property
    def usual_window(self) -> int | None:
        """One step, where the window is free and the data have steps to count it in."""
        stepped = self.observations.design.shares_times and self.observations.step
        return 1 if stepped and self.overrides.settings.window is None else None

    def run(self, feedback: Feedback) -> None:
        steps = (
            self._transforms,
            self._windows,
            self._slopes,
            self._structures,
            self._anisotropy,
            self._cycles,
            self._tuning,
            self._families,
            self._space_first,
        )
        closest = self._begin()
        for done, step in enumerate(steps, 1):
            feedback.progress(done / (len(steps) + 1))
            for candidate in step():
                if all(candidate != trial.candidate for trial in self.trials):
                    self.trials.append(self.trial(candidate, self.leader))
        self.trials += closest

    def trial(self, candidate: Candidate, like: Trial | None = None) -> Trial:
        trial = Trial(candidate, self.fitter.model(candidate, like.model if like else None))
        self.ranking.rmse(trial)
        return trial

    def _begin(self) -> list[Trial]:
        """Make the first trial, starting from least squares, which is returned as a late rival."""
        first = self._plainest()
        closest = None
        if first.fitting != "least-squares" and not self.nests:
            try:
                closest = self.trial(replace(first, fitting="least-squares"))
            except ChronoKrigeError:  # too few lag classes; the likelihood needs none
                closest = None
        self.trials.append(self.trial(first, closest))
        free = self.overrides.fitting is None and not first.anisotropic
        return [closest] if closest and free else []

    def _plainest(self) -> Candidate:
        overrides, observations = self.overrides, self.observations
        family = "product-sum" if overrides.family in (None, NESTED) else overrides.family
        one_time = len(observations.times) == 1
        return Candidate(
            family=EACH_TIME_ALONE if one_time else family,
            space_structure=overrides.space_structure or "exponential",
            time_structure=overrides.time_structure or "exponential",
            transform=self._transform(overrides.transform or "none", overrides.power or 0.5),
            anisotropic=bool(overrides.anisotropy),
            cycles=self._given_cycles(),
            fitting=overrides.fitting or "likelihood",
            window=self.usual_window,
        )

    def _transform(self, kind: str, power: float = 1.0) -> Transform:
        """The transform with the shift that was given, or else the least that it needs."""
        if kind == "none":
            return Transform()
        if kind == "box-cox" and self.overrides.power is not None:
            power = self.overrides.power
        shift, values = self.overrides.shift, self.observations.value
        if shift is None:
            lowest = float(values.min())
            shift = max(0.0, -lowest)
            if lowest <= 0 and (kind == "log" or power == 0):
                shift += float(f"{np.quantile(values[values > lowest] - lowest, 0.1):.2g}")
        return Transform(kind, power if kind == "box-cox" else 1.0, shift)

    def _given_cycles(self) -> tuple[Cycle, ...]:
        cycles = []
        for period in self.overrides.cycles or ():
            harmonics = most_harmonics(self.observations, period)
            if not harmonics:
                raise ChronoKrigeError(
                    f"A cycle of {period} is too short for the spacing of the times to show; "
                    "take it out of CYCLES."
                )
            if np.ptp(self.observations.time) < 0.75 * self.observations.clock.length(period):
                raise ChronoKrigeError(
                    f"A cycle of {period} is longer than the data; take it out of CYCLES."
                )
            cycles.append(Cycle(period, harmonics))
        return tuple(cycles)

    def _transforms(self) -> Iterator[Candidate]:
        """Ever stronger transforms for skewed values, for as long as they help."""
        overrides, first = self.overrides, self.leader.candidate
        if overrides.transform == "box-cox" and overrides.power is None:
            like = self.trials.pop()
            self.trials.append(self.trial(replace(first, transform=self._box_cox(like)), like))
        values = self.observations.value
        skewness = np.mean(((values - values.mean()) / values.std()) ** 3)
        if overrides.transform or values.min() + (overrides.shift or 0) < 0 or skewness < _SKEWED:
            return
        yield replace(first, transform=self._transform("square-root"))
        if self._settle_transform().candidate != first:
            yield replace(first, transform=self._transform("log"))
            # Zeros have no density, so the likelihood cannot set a power for data full of them.
            if np.mean(values == values.min()) < 0.01:
                transform = self._box_cox(self.leader)
                if 0.1 < transform.power < 0.4:
                    yield replace(first, transform=transform)
            self._settle_transform()

    def _settle_transform(self) -> Trial:
        """Keep the best for maps, unless a milder transform gains more in gaps than they lose."""
        best = self.leader
        if self.nests:
            best = self.ranking.best(self.trials, 2)
            power, schemes = best.candidate.transform.exponent, self.ranking.schemes[:2]
            milder = (trial for trial in self.trials if trial.candidate.transform.exponent >= power)
            best = min(milder, key=lambda t: math.prod(self.ranking.rmse(t, s) for s in schemes))
        self.passed += [trial for trial in self.trials if trial is not best]
        self.trials = [best]
        return best

    def _box_cox(self, like: Trial) -> Transform:
        shift = self._transform("box-cox", 0.5).shift
        return Transform("box-cox", self.fitter.box_cox_power(like.model, shift), shift)

    def _windows(self) -> Iterator[Candidate]:
        leader = self.leader.candidate
        if self.nests:  # the nested model settles its own
            return
        if leader.window is not None and has_simultaneous_readings(self.observations):
            yield replace(leader, window=0)
        if (
            leader.window is not None
            and self.leader.candidate.window
            and self.observations.site_count <= 100
        ):
            yield replace(leader, window=2)

    def _slopes(self) -> Iterator[Candidate]:
        """A water table falls across its region, which ordinary kriging flattens at the edges."""
        free = self.overrides.settings.method is None and self.ranking.kind.is_ordinary
        enough = self.observations.site_count >= _FEWEST_FOR_EXTRAS
        if free and enough and self.nests and not self.observations.design.shares_times:
            yield replace(self.leader.candidate, slopes=True)

    def _structures(self) -> Iterator[Candidate]:
        leader = self.leader.candidate
        if self.overrides.space_structure is None:
            # Smooth surfaces, such as a water table, are mostly read on irregular rounds.
            for kind in _STRUCTURES + ("matern",) * (not self.observations.design.shares_times):
                if leader.family != "gneiting" or kind in GNEITING_SPACE:
                    yield replace(leader, space_structure=kind)

    def _anisotropy(self) -> Iterator[Candidate]:
        leader = self.leader.candidate
        free = self.overrides.anisotropy is None and leader.fitting == "likelihood"
        if free and self.observations.site_count >= _FEWEST_FOR_EXTRAS:
            yield replace(leader, anisotropic=True)

    def _cycles(self) -> Iterator[Candidate]:
        if self.overrides.cycles is None:
            self.cycles_found = detect_cycles(self.fitter.residuals(self.leader.candidate))
            for cycle in () if self.nests else self.cycles_found:
                leader = self.leader.candidate
                yield replace(leader, cycles=(*leader.cycles, cycle))

    def _tuning(self) -> Iterator[Candidate]:
        enough = self.observations.site_count >= _FEWEST_FOR_EXTRAS and has_simultaneous_readings(
            self.observations
        )
        if enough and self.observations.design.shares_times and self._has_free_stages():
            yield replace(self.leader.candidate, fitting="jack-knife")

    def _families(self) -> Iterator[Candidate]:
        leader = self.leader.candidate
        if not (self.overrides.family or self.nests or self.overrides.fitting in TWO_STAGE):
            fitting = self.overrides.fitting or "likelihood"
            if len(self.observations.times) > 1 and leader.window != 0:
                yield replace(leader, family="sum-metric", fitting=fitting)
                if not self.observations.design.shares_times:
                    yield replace(leader, family="metric", fitting=fitting)

    def _space_first(self) -> Iterator[Candidate]:
        """Where kriging each time alone does better, its variogram is given a time axis."""
        leader = self.leader
        if len(self.observations.times) == 1 or not has_simultaneous_readings(self.observations):
            return
        self.alone = self.trial(_each_time_alone(leader.candidate), leader)
        better = self.ranking.rmse(self.alone) * (1 + TIES["station"]) < self.ranking.rmse(leader)
        if better and self.nests and self.overrides.fitting is None:
            self.trials.append(self.alone)
        elif better and self._has_free_stages():
            tuned = leader.candidate.fitting == "jack-knife"
            candidate = replace(leader.candidate, fitting="jack-knife" if tuned else "space-first")
            yield candidate
            if candidate.window:
                yield replace(candidate, window=0)

    def _has_free_stages(self) -> bool:
        family = self.leader.candidate.family
        return self.overrides.fitting is None and family in ("product-sum", "product")


def _each_time_alone(leader: Candidate) -> Candidate:
    """The purely spatial rival gets the leader's transform and structure, so that it is fair."""
    fitting = "jack-knife" if leader.fitting == "jack-knife" else "likelihood"
    structure = leader.space_structure
    structure = "exponential" if structure in ("power", "linear") else structure
    return replace(
        leader,
        family=EACH_TIME_ALONE,
        space_structure=structure,
        cycles=(),
        fitting=fitting,
        window=0,
    )
