"""Starts from the plainest candidate, and lets one rival after another try to beat it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observations import Observations
from ..model.effects import Effect
from ..runtime.feedback import Feedback
from .candidates import EACH_TIME_ALONE, NESTED, TWO_STAGE, Candidate
from .fitter import Fitter
from .overrides import Overrides
from .pooling import Pooled, pool
from .ranking import Ranking, Trial, beats
from .scales import scales_to_try

_FEWEST_VISITS = 8  # to the usual station; with fewer, scales of time cannot be told apart
# The stations that rank a rival have also fitted it. Among fewer than this, that flatters a more
# flexible shape in space enough to make it win where it is the worse.
_FEWEST_FOR_SHAPES = 25


def has_long_series(observations: Observations) -> bool:
    """Whether the stations are read often enough for a nested model."""
    visits = np.bincount(observations.site)[observations.site]
    return observations.design.has_series and bool(np.median(visits) >= _FEWEST_VISITS)


def search(
    observations: Observations,
    effects: tuple[Effect, ...],
    fitter: Fitter,
    ranking: Ranking,
    feedback: Feedback,
) -> tuple[Trial, list[Trial], Pooled | None]:
    """The winner, all the trials in the order in which they were made, and what pooling found.

    ``effects`` are those of `no_effects`.
    """
    overrides, trials = fitter.overrides, []

    def challenge(leader: Trial | None, candidate: Candidate, in_gaps: bool) -> Trial:
        model = fitter.model(candidate, leader.model if leader else None)
        trials.append(rival := ranking.trial(candidate, model, in_gaps))
        feedback.progress(len(trials) / (len(trials) + 3))
        return rival if leader is None or beats(rival.losses, leader.losses) else leader

    plainest = replace(_plainest(observations, overrides), effects=effects)
    if overrides.transform == "box-cox" and overrides.power is None:
        root = scales_to_try(observations, replace(overrides, power=0.5))[0][0]
        overrides = replace(
            overrides, power=fitter.box_cox_power(replace(plainest, transform=root))
        )
    scales = scales_to_try(observations, overrides)
    first, *others = scales[0]
    leader = challenge(None, replace(plainest, transform=first), in_gaps=True)
    for step in filter(None, [others, *scales[1:]]):
        before = leader
        for transform in step:
            leader = challenge(leader, replace(plainest, transform=transform), in_gaps=True)
        if leader is before and step is not others:
            break
    pooled = pool(ranking, leader.model, feedback.quiet()) if effects else None
    if pooled and any(effect.slope for effect in pooled.effects):
        # Held-out stations have already shrunk these slopes, so they need win no further test.
        challenge(leader, replace(leader.candidate, effects=pooled.effects), in_gaps=False)
        leader = trials[-1]
        varying = tuple(replace(e, varies=bool(e.slope) and not e.model) for e in pooled.effects)
        # The smoother learns how slopes change only from a network, and not from dry times.
        can_vary = observations.design.shares_times and not leader.candidate.transform.zeros
        if can_vary and varying != pooled.effects:
            leader = challenge(leader, replace(leader.candidate, effects=varying), in_gaps=False)
    # These change the variogram in space, which a station with readings of its own hardly feels.
    for change in _changes(observations, overrides, plainest):
        leader = challenge(leader, replace(leader.candidate, **change), in_gaps=False)
    return leader, trials, pooled


def _plainest(observations: Observations, overrides: Overrides) -> Candidate:
    family = overrides.family or "product-sum"
    if has_long_series(observations) and overrides.allows_nesting:
        family = NESTED
    elif len(observations.times) == 1:
        family = EACH_TIME_ALONE
    structure = overrides.space_structure or "exponential"
    return Candidate(family, structure, anisotropic=bool(overrides.anisotropy))


def _changes(
    observations: Observations, overrides: Overrides, plainest: Candidate
) -> Iterator[dict[str, Any]]:
    """What each rival changes in the leader, as far as the overrides leave it open."""
    design = observations.design
    # A network maps many times faster with a model that splits into space and time.
    is_free = overrides.family is None and overrides.fitting not in TWO_STAGE
    if is_free and plainest.family == "product-sum" and not design.shares_times:
        yield {"family": "metric"}
        yield {"family": "sum-metric"}
    if observations.site_count < _FEWEST_FOR_SHAPES:
        return
    # A water table falls across its region, which ordinary kriging flattens at the edges.
    if overrides.settings.method is None and design.is_staggered:
        yield {"slopes": True}
    # Such smooth surfaces are read on irregular rounds. Of nine networks, none gained over 1 %.
    if overrides.space_structure is None and not design.shares_times:
        yield {"space_structure": "matern"}
    if overrides.anisotropy is None and overrides.fitting != "least-squares":
        yield {"anisotropic": True}
