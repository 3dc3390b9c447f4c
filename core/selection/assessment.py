"""Scores the chosen model for its verdict: on all the data, and beside simpler methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..data.clock import Duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..fitting.reml.subsets import has_simultaneous_readings
from ..kriging.plan import MOST_STATIONS, takes_whole_series
from ..model.model import Model
from ..model.settings import Settings
from ..runtime.feedback import Feedback
from ..runtime.parallel import meanwhile, single_threaded_blas
from ..validation.forecasts import rolling_forecasts
from ..validation.jackknife import jackknife, jackknife_idw
from ..validation.scores import Scores, Validation
from ..variogram.sample import SampleVariogram
from .candidates import EACH_TIME_ALONE, NO_STRUCTURE
from .notes import count_stations
from .overrides import Overrides
from .ranking import even_sample
from .select import Choice, calibrated, choose_model
from .tasks import hide, middle_stations

_FINAL_VALUES = {True: 250_000, False: 30_000}  # that are scored, by whether that is quick
_TASK_READINGS = 8_000  # among which readings are hidden; that makes some 400 gaps
_LONGEST_LEAD = 7  # intervals between readings: a week of daily data
_FEWEST_VALUES = 10


@dataclass(frozen=True)
class Task:
    """The scores on hidden values. ``length`` is that of an outage, or the longest lead."""

    scores: Scores
    length: Duration


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen model, its jack-knife by station, and how it was chosen.

    ``baselines`` holds the scores of IDW and of kriging each time alone, where these apply,
    and ``tasks`` those of gaps, outages and forecasts.
    """

    model: Model
    choice: Choice
    validation: Validation
    baselines: Mapping[str, Scores]
    tasks: Mapping[str, Task]
    has_spatial_structure: bool
    sample: SampleVariogram | None

    @property
    def scores(self) -> Scores:
        return self.validation.scores


@single_threaded_blas()
def select_model(
    observations: Observations,
    overrides: Overrides | None = None,
    feedback: Feedback | None = None,
) -> Selection:
    """`choose_model`, with the scores of the choice and of simpler methods."""
    feedback = feedback or Feedback()
    choice = choose_model(observations, overrides, feedback.part(0, 0.7))
    observations, model = choice.observations, choice.model
    quick = observations.design.shares_times and count_stations(observations) <= MOST_STATIONS
    scored = even_sample(observations, _FINAL_VALUES[quick])
    # The smoother of the tasks keeps only one core busy, so the jack-knives run beside it.
    with meanwhile(lambda: score_tasks(observations, model, feedback.quiet())) as scored_tasks:
        part = feedback.part(0.7, 0.85)
        validation = jackknife(observations, model, feedback=part, chosen=scored)
        if not validation.scores.count:
            raise ChronoKrigeError(
                "No left-out station could be estimated from the others; widen RADIUS or WINDOW, "
                "lower MIN_NEIGHBOURS, or leave out covariates."
            )
        baselines, tasks = _baselines(choice, scored, feedback.quiet()), scored_tasks()
    sample = choice.fitter.sample(choice.candidate) if choice.trials else None
    is_spatial = choice.winner is not None and choice.ranking.finds_pattern(choice.winner)
    if choice.winner and not is_spatial:
        beyond = " beyond its covariates" if observations.covariate_columns else ""
        feedback.warn(
            f"The jack-knife finds no spatial structure in {observations.name}{beyond}: near "
            "stations estimate it no better than far ones, so do not trust the patterns around "
            "the stations."
        )
    feedback.progress(1)
    model = with_scores(model, validation)
    return Selection(model, choice, validation, baselines, tasks, is_spatial, sample)


def with_scores(model: Model, validation: Validation) -> Model:
    """The model with a record of its jack-knife by station."""
    record = {"scheme": "station", **asdict(validation.scores)}
    return replace(model, fit={**model.fit, "jack_knife": record})


def _baselines(choice: Choice, scored: np.ndarray, feedback: Feedback) -> dict[str, Scores]:
    """Kriging each time alone gets the choice's transform and structure, so that it is fair."""
    observations = choice.observations
    baselines = {"IDW": jackknife_idw(observations, feedback=feedback, chosen=scored).scores}
    is_timed = choice.candidate.family not in (NO_STRUCTURE, EACH_TIME_ALONE)
    if is_timed and has_simultaneous_readings(observations):
        alone = replace(choice.candidate, family=EACH_TIME_ALONE)
        if not choice.model.is_bounded:
            alone = replace(alone, space_structure="exponential")
        model = calibrated(choice.fitter.model(alone), choice.ranking)
        rival = jackknife(observations, model, feedback=feedback, chosen=scored)
        baselines[EACH_TIME_ALONE] = rival.scores
    return baselines


def score_tasks(observations: Observations, model: Model, feedback: Feedback) -> dict[str, Task]:
    """The tasks `gap`, `outage` and `forecast`, if the model takes the whole series."""
    if not takes_whole_series(observations, model, Settings()):
        return {}
    hidden = hide(observations, _TASK_READINGS)
    interval, lead = hidden.part.interval, min(_LONGEST_LEAD, hidden.readings)

    def lasting(readings: int) -> Duration:
        return observations.clock.duration(float(f"{readings * interval:.2g}"))

    tasks = {}
    if hidden.tasks:
        filled, lengths = hidden.estimate(model, feedback), {"gap": 1, "outage": hidden.readings}
        for name, held in hidden.tasks.items():
            tasks[name] = Task(filled.scores_of(held), lasting(lengths[name]))
    if not any(effect.model for effect in model.effects):  # whose later readings would be known
        recent = middle_stations(observations, _TASK_READINGS)
        recent &= np.cumsum(recent[::-1])[::-1] <= _TASK_READINGS
        ahead = rolling_forecasts(observations, recent, model, lead * interval, feedback)
        tasks["forecast"] = Task(ahead.scores, lasting(lead))
    return {name: one for name, one in tasks.items() if one.scores.count >= _FEWEST_VALUES}
