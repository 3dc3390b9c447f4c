"""Chooses a model by how well it predicts, and scores the choice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..fitting.reml.subsets import has_simultaneous_readings
from ..kriging.plan import MOST_STATIONS, takes_whole_series
from ..model.model import Model
from ..model.recipe import Cycle, Transform
from ..model.settings import Settings
from ..prediction.censoring import substitute
from ..runtime.feedback import Feedback
from ..runtime.parallel import single_threaded_blas
from ..validation.jackknife import jackknife, jackknife_idw
from ..validation.scores import Scores, Validation
from ..variogram.sample import SampleVariogram
from .candidates import EACH_TIME_ALONE, NESTED, NO_STRUCTURE, TWO_STAGE, Candidate
from .fitter import Fitter
from .kinds import Kind, recognise
from .last_step import nest
from .nesting import has_long_series
from .notes import announce, count_stations
from .overrides import Overrides
from .ranking import Ranking, Trial, even_sample
from .spread import fit_spread
from .stepwise import Stepwise
from .tasks import Task, score_tasks

FEWEST_PLACES = 3
_FINAL_VALUES = {True: 250_000, False: 30_000}  # scored in the end, by whether that is quick


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen model, its jack-knife by station, and how it was chosen.

    ``ranking`` begins with the choice, and its errors are from ``ranked_on`` observations.
    ``baselines`` holds the scores of IDW and of kriging each time alone, where these apply,
    and ``tasks`` those of gaps, outages and forecasts.
    """

    model: Model
    validation: Validation
    ranking: tuple[Trial, ...]
    ranked_on: int
    baselines: Mapping[str, Scores]
    cycles_found: tuple[Cycle, ...]
    has_spatial_structure: bool
    sample: SampleVariogram | None
    kind: Kind
    tasks: Mapping[str, Task]

    @property
    def scores(self) -> Scores:
        return self.validation.scores

    @property
    def choice(self) -> Candidate:
        return self.ranking[0].candidate


@dataclass(frozen=True, eq=False)
class Choice:
    """The calibrated model that won a search, before it is scored on all the data."""

    model: Model
    trials: tuple[Trial, ...]  # the winner first
    search: Stepwise
    has_spatial_structure: bool


def select_model(
    observations: Observations,
    overrides: Overrides | None = None,
    feedback: Feedback | None = None,
) -> Selection:
    """`choose_model`, with the scores of the choice and of simpler methods, for the verdict."""
    feedback = feedback or Feedback()
    choice = choose_model(observations, overrides, feedback.part(0, 0.8))
    search, ranking = choice.search, choice.search.ranking
    with single_threaded_blas():
        model, validation, baselines = _score(choice, feedback.part(0.8, 1))
        sample = search.fitter.sample(choice.trials[0].candidate) if search.trials else None
        has_tasks = takes_whole_series(ranking.observations, model, Settings())
        tasks = score_tasks(ranking.observations, model, feedback) if has_tasks else {}
    feedback.progress(1)
    return Selection(
        model,
        validation,
        choice.trials,
        int(ranking.sample.sum()),
        baselines,
        search.cycles_found,
        choice.has_spatial_structure,
        sample,
        ranking.kind,
        tasks,
    )


@single_threaded_blas()  # its matrices are too small to share among threads
def choose_model(
    observations: Observations,
    overrides: Overrides | None = None,
    feedback: Feedback | None = None,
) -> Choice:
    """Fit a few candidates, keep the one that best estimates left-out stations, and calibrate it.

    The model records every choice, so kriging with it needs no other setting.
    """
    overrides, feedback = overrides or Overrides(), feedback or Feedback()
    observations = replace(observations, mean=None)
    require_enough(observations)
    _require_usable(observations, overrides)
    kind = recognise(observations, overrides, feedback)
    overrides = kind.settle(overrides)
    fitter = Fitter(substitute(observations), overrides, feedback)
    ranking = Ranking(observations, feedback, kind)
    search = Stepwise(fitter, ranking)
    plain = Candidate(NO_STRUCTURE, transform=kind.transform or Transform())
    noise = search.trial(replace(plain, window=search.usual_window))
    if np.ptp(fitter.observations.value):
        search.run(feedback)
    alone = search.alone
    flat = alone and search.trial(replace(plain, window=0))
    chosen = _choose(search, noise)
    is_spatial = chosen is not noise and _is_spatial(ranking, chosen, flat)
    if search.nests and chosen is not noise:
        chosen = nest(search, chosen)
    tried = (*search.trials, *search.passed, alone, flat, noise)
    others = {id(trial): trial for trial in tried if trial and trial is not chosen}
    model = _calibrated(chosen, search)
    choice = Choice(model, (chosen, *sorted(others.values(), key=ranking.rmse)), search, is_spatial)
    announce(choice, feedback)
    return choice


def require_enough(observations: Observations) -> None:
    """Refuse data from which no model for a map can be chosen."""
    places = count_stations(observations)
    if places < FEWEST_PLACES:
        raise ChronoKrigeError(
            f"The values come from {'one station' if places == 1 else 'two stations'}, and "
            f"choosing a model for a map takes at least {FEWEST_PLACES}; samplevariogram, "
            "fitmodel and krigepoints can still fill gaps and forecast there."
        )
    needed = 3 + len(observations.covariate_columns)
    if len(observations) <= needed:
        raise ChronoKrigeError(
            f"{len(observations)} values are too few to choose a model from; give more than "
            f"{needed}, or type a model in with definemodel and map it with krige."
        )


def _require_usable(observations: Observations, overrides: Overrides) -> None:
    """Refuse a choice that these data give no way to honour."""
    if overrides.family == NESTED and not has_long_series(observations):
        raise ChronoKrigeError(
            "The nested FAMILY needs stations that are read again and again, which these data "
            "lack; leave FAMILY empty."
        )
    if overrides.fitting in TWO_STAGE and not has_simultaneous_readings(observations):
        raise ChronoKrigeError(
            f"{overrides.fitting} FITTING needs several readings at each time, which these data "
            "lack; choose likelihood, or leave FITTING empty."
        )


def _choose(search: Stepwise, noise: Trial) -> Trial:
    """The best trial, unless it does no better than a model without structure."""
    if not search.trials:
        return noise
    ranking, overrides, alone = search.ranking, search.overrides, search.alone
    if overrides.shapes_the_model:
        return search.leader
    best = search.leader
    # A model without time cannot fill gaps or forecast, so it is kept only if time is no help.
    if alone is not None and overrides.settings.window is None and not search.nests:
        time_helps = ranking.clearly_beats(best, alone, ranking.schemes[:2][-1])
        best = best if time_helps else ranking.best([best, alone])
    timed = search.trials[0] if search.nests and best is alone else best
    return best if ranking.finds_structure(timed) or ranking.finds_structure(best) else noise


def _is_spatial(ranking: Ranking, chosen: Trial, flat: Trial | None) -> bool:
    """Whether the choice beats the mean of each time, or without shared times the overall mean."""
    return ranking.clearly_beats(chosen, flat) if flat else ranking.finds_structure(chosen)


def _calibrated(trial: Trial, search: Stepwise) -> Model:
    ranking, calibrate = search.ranking, search.overrides.calibrate
    model = replace(trial.model, adapts=calibrate and bool(trial.model.nested))
    if not ranking.kind.is_ordinary:
        found = jackknife(ranking.observations, model, chosen=ranking.sample)
        return fit_spread(model, found, ranking.kind, calibrate)
    return replace(model, variance_scale=ranking.variance_scale(trial) if calibrate else 1.0)


def _score(choice: Choice, feedback: Feedback) -> tuple[Model, Validation, dict[str, Scores]]:
    """Put the choice and the baselines to all the data."""
    model, search, alone = choice.model, choice.search, choice.search.alone
    observations = search.ranking.observations
    quick = observations.design.shares_times and count_stations(observations) <= MOST_STATIONS
    scored = even_sample(observations, _FINAL_VALUES[quick])
    validation = jackknife(observations, model, feedback=feedback.part(0, 0.7), chosen=scored)
    if not validation.scores.count:
        raise ChronoKrigeError(
            "No left-out station could be estimated from the others; widen RADIUS or WINDOW, "
            "lower MIN_NEIGHBOURS, or leave out covariates."
        )
    quiet = feedback.quiet()
    baselines = {"IDW": jackknife_idw(observations, feedback=quiet, chosen=scored).scores}
    if alone is not None and alone is not choice.trials[0]:
        rival = jackknife(observations, _calibrated(alone, search), feedback=quiet, chosen=scored)
        baselines[EACH_TIME_ALONE] = rival.scores
    record = {"scheme": "station", **asdict(validation.scores)}
    return replace(model, fit={**model.fit, "jack_knife": record}), validation, baselines
