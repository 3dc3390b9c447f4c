"""Scores fitted candidates by jack-knife, and says which is best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..feedback import Feedback
from ..model.model import Model
from ..model.settings import Settings
from ..observations import Observations
from ..validation.jackknife import jackknife
from .blocks import evenly
from .candidates import EACH_TIME_ALONE, NO_STRUCTURE, Candidate

# Root mean square errors within this share of the lowest are a tie.
TIES = {"station": 0.005, "observation": 0.01, "time": 0.02}
# Station data map many times faster with a model that splits into space and time, so any other
# must be better by this share.
SLOW_MAPS = 0.02
_VALUES = 12_000
_TIMES, _FEWEST_TIMES = 500, 12
_WORK = 1.5e9  # times × (readings in a window)³
_SCATTERED_VALUES = 2_000


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted candidate, and its RMSE under each scheme that it has been put to."""

    candidate: Candidate
    model: Model
    rmse: dict[str, float] = field(default_factory=dict)


class Judge:
    """Puts all trials to one sample of the observations. The rest serve as neighbours."""

    def __init__(self, observations: Observations, feedback: Feedback) -> None:
        self.observations, self._feedback = observations, feedback.quiet()
        self.sample = even_sample(observations, _affordable(observations))
        self._results: dict[tuple[Model, str], tuple[np.ndarray, np.ndarray]] = {}

    @property
    def schemes(self) -> tuple[str, ...]:
        """The schemes that differ for these data, the most telling first."""
        if self.observations.is_panel and len(self.observations.times) >= 3:
            return tuple(TIES)
        return ("station",)

    def rmse(self, trial: Trial, scheme: str = "station") -> float:
        """Infinite for a model that leaves more than a few values without an estimate."""
        if scheme not in trial.rmse:
            errors = self._result(trial, scheme)[0]
            known = np.isfinite(errors)
            enough = known.mean() > 0.5
            trial.rmse[scheme] = math.sqrt(np.square(errors[known]).mean()) if enough else math.inf
        return trial.rmse[scheme]

    def best(self, trials: Sequence[Trial]) -> Trial:
        """The best at left-out stations. Ties go to gaps, then outages, then the simplest."""
        for scheme in self.schemes:
            if len(trials) > 1:
                errors = [self.rmse(trial, scheme) * self._handicap(trial) for trial in trials]
                tie = min(errors) * (1 + TIES[scheme])
                trials = [trial for trial, error in zip(trials, errors) if error <= tie]
        return min(trials, key=lambda trial: (trial.candidate.complexity, self.rmse(trial)))

    def clearly_beats(self, trial: Trial, rival: Trial, scheme: str = "station") -> bool:
        """Whether the squared errors are lower by more than a tie, and by two standard errors."""
        if not self.rmse(trial, scheme) * (1 + TIES[scheme]) < self.rmse(rival, scheme):
            return False
        first, second = (np.square(self._result(t, scheme)[0]) for t in (trial, rival))
        gains = (second - first)[np.isfinite(second - first)]
        return len(gains) < 2 or bool(gains.mean() > 2 * gains.std() / math.sqrt(len(gains) - 1))

    def variance_scale(self, trial: Trial) -> float:
        """The mean square of the standardised errors at left-out stations; 1 for a true model."""
        z = self._result(trial, "station")[1]
        z = z[np.isfinite(z)]
        return float(f"{np.clip(np.square(z).mean(), 0.1, 10):.3g}") if len(z) else 1.0

    def _handicap(self, trial: Trial) -> float:
        return 1 + SLOW_MAPS * (self.observations.is_panel and not trial.model.splits)

    def _result(self, trial: Trial, scheme: str) -> tuple[np.ndarray, np.ndarray]:
        model = trial.model if scheme == "station" else with_other_times(trial)
        if (model, scheme) not in self._results:
            validation = jackknife(
                self.observations, model, scheme=scheme, feedback=self._feedback, chosen=self.sample
            )
            self._results[model, scheme] = validation.error[self.sample], validation.z[self.sample]
        return self._results[model, scheme]


def with_other_times(trial: Trial) -> Model:
    """The model with a window that can fill gaps, where it has a variogram in time to do so."""
    if trial.candidate.window != 0 or trial.candidate.family in (EACH_TIME_ALONE, NO_STRUCTURE):
        return trial.model
    return replace(trial.model, settings=replace(trial.model.settings, window=Settings().window))


def even_sample(observations: Observations, values: float) -> np.ndarray:
    """A mask of about this many values: whole times, evenly over the period, for station data."""
    if not observations.is_panel:
        return np.random.default_rng(0).permutation(len(observations)) < values
    count = len(observations.times)
    times = evenly(count, max(round(count * values / len(observations)), _FEWEST_TIMES))
    return np.isin(observations.time_index, times)


def _affordable(observations: Observations) -> float:
    """How many values each trial is put to."""
    if not observations.is_panel:
        return _SCATTERED_VALUES
    readings = len(observations) / len(observations.times)
    return min(_VALUES, readings * min(_TIMES, _WORK / (3 * readings) ** 3))
