"""Turns the candidate that maps best into the nested model, and settles its noise."""

from __future__ import annotations

from dataclasses import replace

from ..fitting.reml.subsets import has_simultaneous_readings
from ..validation.jackknife import jackknife
from .candidates import NESTED
from .nesting import with_lasting_errors, with_station_noise
from .ranking import TIES, Trial
from .stepwise import Stepwise


def nest(search: Stepwise, mapping: Trial) -> Trial:
    """The nested model with the spatial variogram of ``mapping``, and every cycle found.

    Where stations take turns, one cycle for all would follow the round of visits.
    """
    observations, ranking = search.observations, search.ranking
    cycles = mapping.candidate.cycles or search.leader.candidate.cycles or search.cycles_found
    shared = cycles if observations.design.shares_times or search.overrides.cycles else ()
    own = tuple(cycle.period for cycle in cycles[:1])
    # Maps take the whole series. This window is for left-out stations, where time adds little.
    is_alone = search.usual_window and has_simultaneous_readings(observations)
    candidate = replace(
        mapping.candidate,
        family=NESTED,
        cycles=shared,
        own_cycles=own,
        window=0 if is_alone else search.usual_window,
    )
    model = search.fitter.model(candidate, mapping.model)
    shape = next(s for term in model.terms if term.space for s in term.space.structures)
    candidate = replace(candidate, space_structure=shape.type)
    best = Trial(candidate, model)
    if search.overrides.noise:
        noisy = with_station_noise(model, observations, ranking.sample, search.fitter.feedback)
        if ranking.rmse(Trial(candidate, noisy)) <= ranking.rmse(best) * (1 + TIES["station"]):
            best = Trial(candidate, noisy)
    if observations.design.shares_times and search.overrides.calibrate and ranking.kind.is_ordinary:
        feedback = search.fitter.feedback
        errors = jackknife(observations, best.model, feedback=feedback, chosen=ranking.sample)
        best = Trial(best.candidate, with_lasting_errors(best.model, errors))
    ranking.rmse(best)
    return best
