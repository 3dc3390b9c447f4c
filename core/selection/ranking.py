"""Scores fitted candidates by jack-knife, and says which is best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.observations import Observations
from ..fitting.reml.subsets import evenly
from ..kriging.plan import MOST_READINGS
from ..model.model import Model
from ..model.settings import Settings
from ..prediction.chain import Chain
from ..runtime.feedback import Feedback
from ..validation.jackknife import jackknife
from ..variogram.residuals import residuals
from .candidates import EACH_TIME_ALONE, NO_STRUCTURE, Candidate
from .kinds import Kind

# Root mean square errors within this share of the lowest are a tie.
TIES = {"station": 0.005, "observation": 0.01, "time": 0.02}
# Station data map many times faster with a model that splits into space and time, so any other
# must be better by this share.
SLOW_MAPS = 0.02
FEW_VALUES = 30
_VALUES = 12_000
_TIMES, _ENOUGH_TIMES, _FEWEST_TIMES = 500, 12, 3
_WORK = 1.5e9  # times × (readings in a window)³
_SCATTERED_VALUES = 2_000


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted candidate, and its RMSE under each scheme that it has been put to."""

    candidate: Candidate
    model: Model
    rmse: dict[str, float] = field(default_factory=dict)


class Ranking:
    """Puts all trials to one sample of the observations. The rest serve as neighbours."""

    def __init__(
        self, observations: Observations, feedback: Feedback, kind: Kind | None = None
    ) -> None:
        self.kind = kind or Kind()
        self.observations, self._feedback = observations, feedback.quiet()
        # The smoother will map from all stations, so they are ranked from a few visits to all.
        visits = observations.visits(MOST_READINGS)
        self._known = observations if visits is None else observations.select(visits)
        self.sample = (
            even_sample(observations, _affordable(observations)) if visits is None else visits
        )
        self._chosen = self.sample if visits is None else np.ones(len(self._known), dtype=bool)
        self._results: dict[tuple[Model, str], tuple[np.ndarray, np.ndarray]] = {}

    @property
    def schemes(self) -> tuple[str, ...]:
        """The schemes that differ for these data, the most telling first."""
        if self.observations.design.shares_times and len(self.observations.times) >= 3:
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

    def best(self, trials: Sequence[Trial], schemes: int = len(TIES)) -> Trial:
        """The best at left-out stations. Ties go to the next ``schemes``, then to the simplest."""
        for scheme in self.schemes[:schemes]:
            if len(trials) > 1:
                errors = [self.rmse(trial, scheme) * self._handicap(trial) for trial in trials]
                tie = min(errors) * (1 + TIES[scheme])
                trials = [trial for trial, error in zip(trials, errors) if error <= tie]
        return min(trials, key=lambda trial: (trial.candidate.complexity, self.rmse(trial)))

    def clearly_beats(self, trial: Trial, rival: Trial, scheme: str = "station") -> bool:
        return _clearly_lower(
            self._result(trial, scheme)[0], self._result(rival, scheme)[0], scheme
        )

    def finds_structure(self, trial: Trial) -> bool:
        """Whether a trial clearly beats one mean, or one regression, for all places and times."""
        scaled = Chain(self.observations, self.kind.transform).scaled
        plain = residuals(scaled, self._feedback)[self.sample]
        # These residuals are not from left-out values, which makes them a little too small.
        plain = plain / (1 - (1 + self.observations.covariates.shape[1]) / len(self.observations))
        return any(_clearly_lower(self._result(trial, s)[0], plain, s) for s in self.schemes[:2])

    def variance_scale(self, trial: Trial) -> float:
        """The mean square of the standardised errors at left-out stations; 1 for a true model."""
        z = self._result(trial, "station")[1]
        z = z[np.isfinite(z)]
        if len(z) < FEW_VALUES or not np.square(z).mean() > 1e-6:
            return 1.0
        return float(f"{np.clip(np.square(z).mean(), 0.1, 10):.3g}")

    def _handicap(self, trial: Trial) -> float:
        """Each thing chosen gains about 1/n by chance alone, as in Akaike's criterion."""
        slow = self.observations.design.shares_times and not trial.model.is_separable
        return 1 + SLOW_MAPS * slow + max(trial.candidate.complexity, 0) / len(self._known)

    def _result(self, trial: Trial, scheme: str) -> tuple[np.ndarray, np.ndarray]:
        model = trial.model if scheme == "station" else with_other_times(trial)
        if (model, scheme) not in self._results:
            validation = jackknife(
                self._known, model, scheme=scheme, feedback=self._feedback, chosen=self._chosen
            )
            errors = self.kind.errors(validation)
            self._results[model, scheme] = errors[self._chosen], validation.z[self._chosen]
        return self._results[model, scheme]


def _clearly_lower(errors: np.ndarray, others: np.ndarray, scheme: str) -> bool:
    """Whether errors are lower by more than a tie, and by two standard errors.

    Absolute errors are tested too, since a few large values can hide any gain in the squares.
    """
    known = np.isfinite(errors + others)
    errors, others = np.abs(errors[known]), np.abs(others[known])
    if len(errors) < 2 or np.linalg.norm(errors) * (1 + TIES[scheme]) >= np.linalg.norm(others):
        return False
    gains = (others - errors, np.square(others) - np.square(errors))
    return any(gain.mean() > 2 * gain.std() / math.sqrt(len(gain) - 1) for gain in gains)


def with_other_times(trial: Trial) -> Model:
    """The model with a window that can fill gaps, where it has a variogram in time to do so."""
    if trial.candidate.window != 0 or trial.candidate.family in (EACH_TIME_ALONE, NO_STRUCTURE):
        return trial.model
    return replace(trial.model, settings=replace(trial.model.settings, window=Settings().window))


def even_sample(observations: Observations, values: float) -> np.ndarray:
    """A mask of about this many values: whole times, evenly over the period, for station data."""
    if not observations.design.shares_times:
        return np.random.default_rng(0).permutation(len(observations)) < values
    count = len(observations.times)
    times = evenly(count, max(round(count * values / len(observations)), _FEWEST_TIMES))
    return np.isin(observations.time_index, times)


def _affordable(observations: Observations) -> float:
    """How many values each trial is put to."""
    if not observations.design.shares_times:
        return _SCATTERED_VALUES
    readings = len(observations) / len(observations.times)
    times = float(np.clip(_WORK / (3 * readings) ** 3, _ENOUGH_TIMES, _TIMES))
    return min(readings * times, _VALUES if times > _ENOUGH_TIMES else _VALUES / 2)
