"""Chooses a model by how well it predicts, and scores the choice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.plan import MOST_STATIONS
from ..model.model import Model
from ..model.recipe import Cycle, Transform
from ..prediction.censoring import substitute
from ..runtime.feedback import Feedback
from ..validation.jackknife import jackknife, jackknife_idw
from ..validation.scores import Scores, Validation
from ..variogram.sample import SampleVariogram
from .candidates import EACH_TIME_ALONE, NO_STRUCTURE, Candidate
from .fitter import Fitter
from .kinds import Kind, recognise
from .notes import announce, count_stations, noting_long_lags
from .overrides import Overrides
from .ranking import Judge, Trial, even_sample
from .search import Search
from .spread import fit_spread

_FEWEST_PLACES = 3
_FINAL_VALUES = {True: 250_000, False: 30_000}  # scored in the end, by whether that is quick


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen model, its jack-knife by station, and how it was chosen.

    ``ranking`` begins with the choice, and its errors are from ``ranked_on`` observations.
    ``baselines`` holds the scores of IDW and of kriging each time alone, where these apply.
    """

    model: Model
    validation: Validation
    ranking: tuple[Trial, ...]
    ranked_on: int
    baselines: Mapping[str, Scores]
    cycles_found: tuple[Cycle, ...]
    has_spatial_structure: bool
    sample: SampleVariogram | None
    kind: Kind = Kind()

    @property
    def scores(self) -> Scores:
        return self.validation.scores

    @property
    def choice(self) -> Candidate:
        return self.ranking[0].candidate


def select_model(
    observations: Observations, overrides: Overrides | None = None, feedback: Feedback | None = None
) -> Selection:
    """Fit a few candidates, keep the one that best estimates left-out stations, and calibrate it.

    The model records every choice, so kriging with it needs no other setting.
    """
    overrides, feedback = overrides or Overrides(), feedback or Feedback()
    observations = replace(observations, mean=None)
    require_enough(observations)
    kind = recognise(observations, overrides, feedback)
    overrides = kind.settle(overrides)
    fitter = Fitter(substitute(observations), overrides, feedback)
    judge = Judge(observations, feedback, kind)
    search = Search(fitter, judge)
    plain = Candidate(NO_STRUCTURE, transform=kind.transform or Transform())
    noise = search.trial(replace(plain, window=search.usual_window))
    if np.ptp(observations.value):
        search.run(feedback.part(0, 0.8))
    alone = search.alone
    flat = alone and search.trial(replace(plain, window=0))
    chosen = _choose(search, noise)
    others = {id(t): t for t in (*search.trials, alone, flat, noise) if t and t is not chosen}
    for scheme in judge.schemes[:2]:
        judge.rmse(chosen, scheme)
    model, validation, baselines = _score(chosen, alone, judge, overrides, feedback.part(0.8, 1))
    sample = fitter.sample(chosen.candidate) if search.trials else None
    selection = Selection(
        noting_long_lags(model, sample, observations.clock),
        validation,
        (chosen, *sorted(others.values(), key=judge.rmse)),
        int(judge.sample.sum()),
        baselines,
        search.cycles_found,
        chosen is not noise and _is_spatial(judge, chosen, flat),
        sample,
        kind,
    )
    announce(selection, feedback)
    feedback.progress(1)
    return selection


def require_enough(observations: Observations) -> None:
    """Refuse data from which no model for a map can be chosen."""
    places = count_stations(observations)
    if places < _FEWEST_PLACES:
        raise ChronoKrigeError(
            f"The values come from {'one station' if places == 1 else 'two stations'}, and "
            f"choosing a model for a map takes at least {_FEWEST_PLACES}; samplevariogram, "
            "fitmodel and krigepoints can still fill gaps and forecast there."
        )
    needed = 3 + len(observations.covariate_columns)
    if len(observations) <= needed:
        raise ChronoKrigeError(
            f"{len(observations)} values are too few to choose a model from; give more than "
            f"{needed}, or type a model in with definemodel and map it with krige."
        )


def _choose(search: Search, noise: Trial) -> Trial:
    """The best trial, unless it does no better than a model without structure."""
    if not search.trials:
        return noise
    judge, overrides, alone = search.judge, search.overrides, search.alone
    if overrides.shapes_the_model:
        return search.leader
    best = search.leader
    # A model without time cannot fill gaps or forecast, so it is kept only if time is no help.
    if alone is not None and overrides.settings.window is None:
        time_helps = judge.clearly_beats(best, alone, judge.schemes[:2][-1])
        best = best if time_helps else judge.best([best, alone])
    return best if judge.finds_structure(best) else noise


def _is_spatial(judge: Judge, chosen: Trial, flat: Trial | None) -> bool:
    """Whether the choice beats the mean of each time, or without shared times the overall mean."""
    return judge.clearly_beats(chosen, flat) if flat else judge.finds_structure(chosen)


def _score(
    chosen: Trial, alone: Trial | None, judge: Judge, overrides: Overrides, feedback: Feedback
) -> tuple[Model, Validation, dict[str, Scores]]:
    """Calibrate the choice, and put it and the baselines to all the data."""
    observations = judge.observations
    quick = observations.is_panel and count_stations(observations) <= MOST_STATIONS
    scored = even_sample(observations, _FINAL_VALUES[quick])

    def calibrated(trial: Trial) -> Model:
        if not judge.kind.is_ordinary:
            found = jackknife(observations, trial.model, chosen=judge.sample)
            return fit_spread(trial.model, found, judge.kind, overrides.calibrate)
        scale = judge.variance_scale(trial) if overrides.calibrate else 1.0
        return replace(trial.model, variance_scale=scale)

    model = calibrated(chosen)
    validation = jackknife(observations, model, feedback=feedback.part(0, 0.7), chosen=scored)
    if not validation.scores.count:
        raise ChronoKrigeError(
            "No left-out station could be estimated from the others; widen RADIUS or WINDOW, "
            "lower MIN_NEIGHBOURS, or leave out covariates."
        )
    quiet = feedback.quiet()
    baselines = {"IDW": jackknife_idw(observations, feedback=quiet, chosen=scored).scores}
    if alone is not None and alone is not chosen:
        rival = jackknife(observations, calibrated(alone), feedback=quiet, chosen=scored)
        baselines[EACH_TIME_ALONE] = rival.scores
    record = {"scheme": "station", **asdict(validation.scores)}
    return replace(model, fit={**model.fit, "jack_knife": record}), validation, baselines
