"""Chooses the model of a mobile survey, whose drives are each taken as one time.

Along a track, place and time move together. A model that is free in both may credit the pattern
to time, estimate left-out stretches well, and yet draw a flat map of the drive.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.design import DRIVES
from ..data.observations import Observations
from ..data.tracks import drive_times
from ..model.structures import Marginal, Structure
from ..runtime.feedback import Feedback
from ..validation.jackknife import jackknife
from .assessment import Selection, select_model, with_scores
from .overrides import Overrides

# A time range of this many drives' lengths leaves a correlation of 0.97 from end to end.
_STEADY = 10
# Readings of a drive that one system takes. The nearest few would all come from one piece of road,
# and leave seams where that piece changes.
_ALL_AT_ONCE = 1_500


def takes_drives(observations: Observations, overrides: Overrides) -> bool:
    """Whether this is a mobile survey whose time the user has left to be chosen."""
    timed = overrides.family, overrides.time_structure, overrides.cycles, overrides.settings.window
    return observations.design.kind == DRIVES and not any(timed)


def select_by_drive(
    observations: Observations, overrides: Overrides, feedback: Feedback
) -> Selection:
    """Choose a model in space on whole drives, and let it hold for as long as a drive lasts."""
    feedback.info("Each drive is taken as one time; FAMILY or WINDOW lets it change within one.")
    observations, clock = replace(observations, mean=None), observations.clock
    middles, drive = drive_times(observations)
    _, first = np.unique(drive * len(observations.sites) + observations.site, return_index=True)
    surveys = replace(observations, time=middles[drive]).select(first)
    settings = replace(overrides.settings, window=clock.duration(0))
    if settings.neighbours is None and np.bincount(drive).max() <= _ALL_AT_ONCE:
        settings = replace(settings, neighbours=0)
    spatial = replace(overrides, family="product", cycles=(), settings=settings)
    selection = select_model(surveys, spatial, feedback.part(0, 0.8))
    model, reach = selection.model, float(np.abs(observations.time - middles[drive]).max())
    steady = Structure("gaussian", model.time.sill, _STEADY * 2 * reach)
    model = replace(
        model,
        time=Marginal(0.0, (steady,)),
        settings=replace(model.settings, window=clock.duration(2 * reach)),
    )
    scored = np.isin(observations.row, surveys.row[selection.validation.held])
    validation = jackknife(observations, model, feedback=feedback.part(0.8, 1), chosen=scored)
    model = with_scores(model, validation)
    return replace(selection, model=model, validation=validation, sample=None)
