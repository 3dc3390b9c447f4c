"""The second stage: ranks fitted candidates on held-out stations, gaps and outages.

Each of these tasks is scored twice. The root mean square error judges the estimates. The
continuous ranked probability score (CRPS; Gneiting and Raftery 2007) judges the whole
distribution, and can compare any two kinds of them. All scores count alike, as ratios.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from ..data.observations import Observations
from ..fitting.reml.subsets import evenly, has_simultaneous_readings
from ..kriging.plan import MOST_READINGS
from ..model import transforms
from ..model.model import Model
from ..model.recipe import Transform
from ..prediction.chain import Chain
from ..prediction.distribution import Distribution
from ..prediction.effects import effects_at_readings
from ..runtime.feedback import Feedback
from ..validation.jackknife import jackknife
from ..validation.scores import Validation
from .candidates import Candidate
from .scales import logarithm_of, spans_decades
from .tasks import hide

_CONFIDENCE = 0.95  # with which a rival must be the better at the usual station
_LEAST_GAIN = 0.003  # overall; a rival gains about that by having been fitted to the same readings
_CHANCES = np.arange(0.05, 1, 0.1)  # the quantiles over which the CRPS is summed
_VALUES, _SCATTERED_VALUES = 12_000, 2_000  # at left-out stations
_FEWEST_TIMES = 3
_HIDDEN_AMONG = 4_000  # readings, among which gaps and outages are made


@dataclass(frozen=True, eq=False)
class Losses:
    """Sums for each station: of its held-out values, their squared errors, and their CRPS."""

    count: np.ndarray
    squares: np.ndarray
    crps: np.ndarray

    @property
    def overall(self) -> np.ndarray:
        """The RMSE and the mean CRPS."""
        count = max(self.count.sum(), 1)
        return np.array([np.sqrt(self.squares.sum() / count), self.crps.sum() / count])

    @property
    def by_station(self) -> np.ndarray:
        """Rows of the RMSE and the mean CRPS, with zeros for a station without values."""
        count = np.maximum(self.count, 1)
        return np.array([np.sqrt(self.squares / count), self.crps / count])


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted candidate, and its losses in each task that it was put to."""

    candidate: Candidate
    model: Model
    losses: dict[str, Losses]


class Ranking:
    """Puts all candidates to the same held-out values. They are scored on ``scale``.

    ``sample`` is a mask of the ``known`` readings, which are estimated without their station.
    """

    def __init__(self, observations: Observations, feedback: Feedback) -> None:
        self._feedback = feedback.quiet()
        # The highest few of values that span powers of ten would decide any score in their unit.
        self.scale = logarithm_of(observations) if spans_decades(observations) else Transform()
        self._lowest = observations.value.min()
        # Stations that take turns are left out among a few visits to each, so that every
        # estimate draws on all the others, as a map's will.
        visits = observations.visits(MOST_READINGS)
        self.known = observations if visits is None else observations.select(visits)
        size = _VALUES if observations.design.shares_times else _SCATTERED_VALUES
        self.sample = even_sample(self.known, size)
        self._hidden = hide(observations, _HIDDEN_AMONG)

    def at_stations(self, model: Model) -> Validation:
        """The jack-knife by station of an even sample."""
        return jackknife(self.known, model, feedback=self._feedback, chosen=self.sample)

    def trial(self, candidate: Candidate, model: Model, in_gaps: bool) -> Trial:
        """Score a model at left-out stations, and with ``in_gaps`` in the other tasks too."""
        found = {"station": (self.at_stations(model), self.sample)}
        if in_gaps and self._hidden.tasks:
            filled = self._hidden.estimate(model, self._feedback)
            found |= {name: (filled, held) for name, held in self._hidden.tasks.items()}
        losses = {}
        for name, (validation, held) in found.items():
            centre, spread = (values[held] for values in validation.gaussian)
            distribution = Distribution.under(model, centre, np.square(spread))
            losses[name] = self.losses(validation.observations.select(held), distribution)
        return Trial(candidate, model, losses)

    def finds_pattern(self, trial: Trial) -> bool:
        """Whether a trial beats a flat map, which has the mean of the others at each time, or of
        all others where times are not shared. The trial's effects are taken off first."""
        model, known = trial.model, self.known
        scaled = Chain(known, model.transform, effects=effects_at_readings(known, model)).scaled
        group = scaled.time_index * has_simultaneous_readings(scaled)
        rest, counts = scaled.value, np.bincount(group)[group]
        errors = rest - (np.bincount(group, rest)[group] - rest) / np.maximum(counts - 1, 1)
        variance = np.full(np.count_nonzero(self.sample), np.mean(errors**2))
        centre = transforms.forward(model.transform, known.value) - errors
        plain = replace(model, transform=replace(model.transform, zeros=None))
        flat = Distribution.under(plain, centre[self.sample], variance)
        return beats(trial.losses, {"station": self.losses(self.known.select(self.sample), flat)})

    def losses(self, held: Observations, distribution: Distribution) -> Losses:
        """Those of a distribution for each of some held-out readings."""
        least = -np.inf if self.scale.kind == "none" else self._lowest
        least = least if held.limit is None else np.fmax(held.limit, least)

        def errors(values: np.ndarray) -> np.ndarray:
            """Any value under a reading's detection limit is as good as that limit."""
            both = (np.maximum(one, least) for one in (held.value, values))
            observed, estimated = (transforms.forward(self.scale, one, check=False) for one in both)
            return np.asarray(observed - estimated)

        is_plain = self.scale.kind == "none"
        squares = errors(distribution.moments()[0] if is_plain else distribution.quantile(0.0)) ** 2
        missed = errors(distribution.quantile(ndtri(_CHANCES)[:, None]))
        crps = 2 * np.mean(missed * (_CHANCES[:, None] - (missed < 0)), axis=0)
        known, groups = np.isfinite(crps), held.sites.groups
        parts = np.ones(len(held)), squares, crps
        return Losses(
            *(np.bincount(groups[held.site[known]], x[known], groups.max() + 1) for x in parts)
        )


def beats(rival: dict[str, Losses], leader: dict[str, Losses]) -> bool:
    """Whether a rival has the lower scores in the tasks that both were put to, by more than chance.

    A station's values err together, so each station counts once in a paired t-test.
    """
    pairs = [(rival[task], leader[task]) for task in rival if task in leader]
    overall = np.mean([_gain(new.overall, old.overall) for new, old in pairs])
    gains = np.mean([_gain(new.by_station, old.by_station) for new, old in pairs], axis=(0, 1))
    gains = gains[gains != 0]
    if overall <= _LEAST_GAIN or len(gains) < 2:
        return False
    chance = stdtrit(len(gains) - 1, _CONFIDENCE) * gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(gains.mean() > chance)


def _gain(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """The fall from one score to another, as a share of their mean."""
    return np.asarray(2 * (old - new) / np.where(old + new > 0, old + new, 1))


def even_sample(observations: Observations, values: float) -> np.ndarray:
    """A mask of about this many values: whole times, evenly over the period, for station data."""
    if not observations.design.shares_times:
        return np.random.default_rng(0).permutation(len(observations)) < values
    count = len(observations.times)
    times = evenly(count, max(round(count * values / len(observations)), _FEWEST_TIMES))
    return np.isin(observations.time_index, times)
