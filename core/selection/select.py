"""Chooses a model in three stages: fit the candidates, rank them, and calibrate the winner."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.clock import Duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..fitting.reml.subsets import has_simultaneous_readings
from ..model.model import Model
from ..prediction.bounds import within_bounds
from ..prediction.censoring import substitute
from ..runtime.feedback import Feedback
from ..runtime.parallel import single_threaded_blas
from .bounds import with_bounds
from .calibration import calibrate
from .candidates import NESTED, NO_STRUCTURE, TWO_STAGE, Candidate, name_transform
from .fitter import Fitter
from .notes import announce, count_stations
from .overrides import Overrides
from .pooling import Pooled, no_effects
from .ranking import Ranking, Trial
from .search import has_long_series, search

FEWEST_PLACES = 3


@dataclass(frozen=True, eq=False)
class Choice:
    """The calibrated model, and how it was chosen. ``observations`` are those to use it with."""

    model: Model
    observations: Observations
    candidate: Candidate
    trials: tuple[Trial, ...]  # in the order in which they were made
    fitter: Fitter
    ranking: Ranking
    pooled: Pooled | None

    @property
    def winner(self) -> Trial | None:
        """The trial of the chosen candidate; None for a model without structure."""
        return next((trial for trial in self.trials if trial.candidate == self.candidate), None)

    @property
    def cycles(self) -> tuple[Duration, ...]:
        """The periods of the cycles that the model follows, whether or not stations share them."""
        return tuple(cycle.period for cycle in self.fitter.cycles(self.candidate))


@single_threaded_blas()  # its matrices are too small to share among threads
def choose_model(
    observations: Observations,
    overrides: Overrides | None = None,
    feedback: Feedback | None = None,
) -> Choice:
    """The model records every choice, so kriging with it needs no other setting."""
    overrides, feedback = overrides or Overrides(), feedback or Feedback()
    require_enough(observations)
    _require_usable(observations, overrides)
    overrides = with_bounds(overrides, observations)
    observations = replace(observations, mean=None)
    observations = within_bounds(observations, overrides.minimum, overrides.maximum, feedback)
    fitter = Fitter(substitute(observations), overrides, feedback)
    ranking = Ranking(observations, feedback)
    # A METHOD that is given treats the covariates in its own way.
    effects = (
        ()
        if overrides.settings.method
        else no_effects(observations, _second_model(observations, feedback))
    )
    candidate, pooled = Candidate(NO_STRUCTURE, effects=effects), None
    trials: list[Trial] = []
    if np.ptp(fitter.observations.value):
        best, trials, pooled = search(observations, effects, fitter, ranking, feedback)
        candidate = best.candidate
        if not (overrides.shapes_the_model or fitter.finds_structure(candidate)):
            candidate = Candidate(
                NO_STRUCTURE, transform=candidate.transform, effects=candidate.effects
            )
    model = fitter.without_idle_cycle(candidate)
    if model.nested:
        model = replace(model, adapts=overrides.calibrate, learns=True)
    if overrides.calibrate:
        model = calibrated(model, ranking, pooled.optimism if pooled else 1.0)
    choice = Choice(model, observations, candidate, tuple(trials), fitter, ranking, pooled)
    announce(choice, feedback)
    return choice


def _second_model(observations: Observations, feedback: Feedback) -> Model | None:
    """The model of the second variable, which is chosen in the same way from its own readings."""
    if observations.secondary is None:
        return None
    second = observations.secondary.observations
    try:
        choice = choose_model(second, Overrides(zeros=False), feedback.quiet())
    except ChronoKrigeError as error:
        raise ChronoKrigeError(f"The second variable {second.name} has no model. {error}") from None
    feedback.info(
        f"The second variable {second.name} has a model of its own: {choice.candidate.form}; "
        f"transform: {name_transform(choice.model.transform)}."
    )
    return replace(choice.model, learns=False)  # it would double the time, and help little


def calibrated(model: Model, ranking: Ranking, optimism: float = 1.0) -> Model:
    """The model, scaled to its errors at the stations that ranked it."""
    plain = replace(model, transform=replace(model.transform, zeros=None))
    return calibrate(model, ranking.at_stations(plain), optimism)


def require_enough(observations: Observations) -> None:
    """Refuse data from which no model for a map can be chosen."""
    places = count_stations(observations)
    if places < FEWEST_PLACES:
        raise ChronoKrigeError(
            f"The values come from {'one station' if places == 1 else 'two stations'}, and "
            f"choosing a model for a map takes at least {FEWEST_PLACES}; samplevariogram, "
            "fitmodel and krigepoints can still fill gaps and forecast there."
        )
    if len(observations) <= FEWEST_PLACES:
        raise ChronoKrigeError(
            f"{len(observations)} values are too few to choose a model from; give more than "
            f"{FEWEST_PLACES}, or type a model in with definemodel and map it with krige."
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
