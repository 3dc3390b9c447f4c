"""Turns the candidate that maps best into the nested model, and settles its window and noise."""

from __future__ import annotations

from dataclasses import replace

from ..fitting.reml.subsets import has_simultaneous_readings
from ..validation.jackknife import jackknife
from .candidates import NESTED
from .nesting import with_lasting_errors, with_station_noise
from .ranking import TIES, Trial
from .stepwise import Stepwise

_WINDOW_GAIN = 0.001  # the least for which maps take in other times, at several times the work


def nest(search: Stepwise, mapping: Trial) -> Trial:
    """The nested model with the spatial variogram of ``mapping``, and every cycle found.

    Where stations take turns, one cycle for all would follow the round of visits.
    """
    observations, ranking = search.observations, search.ranking
    cycles = mapping.candidate.cycles or search.leader.candidate.cycles or search.cycles_found
    shared = cycles if observations.design.shares_times or search.overrides.cycles else ()
    own = tuple(cycle.period for cycle in cycles[:1])
    candidate = replace(
        mapping.candidate,
        family=NESTED,
        cycles=shared,
        own_cycles=own,
        window=search.usual_window,
    )
    model = search.fitter.model(candidate, mapping.model)
    shape = next(s for term in model.terms if term.space for s in term.space.structures)
    candidate = replace(candidate, space_structure=shape.type)
    best = Trial(candidate, model)
    if search.overrides.noise:
        noisy = with_station_noise(model, observations, ranking.sample, search.fitter.feedback)
        if ranking.rmse(Trial(candidate, noisy)) <= ranking.rmse(best) * (1 + TIES["station"]):
            best = Trial(candidate, noisy)
    if candidate.window and has_simultaneous_readings(observations):
        none = replace(model.settings, window=observations.clock.duration(0.0))
        narrow = Trial(replace(candidate, window=0), replace(best.model, settings=none))
        if ranking.rmse(narrow) <= ranking.rmse(best) * (1 + _WINDOW_GAIN):
            narrow, best = best, narrow
        search.passed.append(narrow)
    if observations.design.shares_times and search.overrides.calibrate and ranking.kind.is_ordinary:
        feedback = search.fitter.feedback
        errors = jackknife(observations, best.model, feedback=feedback, chosen=ranking.sample)
        best = Trial(best.candidate, with_lasting_errors(best.model, errors))
    ranking.rmse(best)
    return best
