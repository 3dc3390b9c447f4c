"""Tells the log what was chosen, and why the maps may be flat or less sure than their scores."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..data.observations import Observations
from ..runtime.feedback import Feedback
from .candidates import NO_STRUCTURE, name_cycles, name_transform
from .ranking import FEW_VALUES

if TYPE_CHECKING:
    from .select import Choice

_FEW_STATIONS = 10


def announce(selection: Choice, feedback: Feedback) -> None:
    observations = selection.search.ranking.observations
    if not np.ptp(observations.value):
        feedback.warn(
            f"No model can be fitted to {observations.name}, which never changes, so the maps are "
            "flat; check VALUE_FIELD."
        )
        return
    feedback.info(_choice(selection))
    _warn_of_flat_maps(selection, feedback)
    if len(observations.times) == 1:
        feedback.warn(
            "With one time only, the model is purely spatial: it can map that time, but cannot "
            "fill gaps or forecast."
        )
    if (count := count_stations(observations)) < _FEW_STATIONS:
        feedback.warn(f"With only {count} stations, the model in space and its scores are rough.")
    elif len(observations) < FEW_VALUES:
        feedback.warn(f"With only {len(observations)} values, the model and its scores are rough.")


def count_stations(observations: Observations) -> int:
    """The number of stations that a jack-knife can leave out one by one."""
    return len(np.unique(observations.sites.groups[observations.site]))


def _choice(selection: Choice) -> str:
    choice, model = selection.trials[0].candidate, selection.model
    parts = [f"Chosen from {len(selection.trials)} candidates: {choice.form}"]
    if choice.family != NO_STRUCTURE:
        parts += [f"fitting: {choice.fitting}", f"transform: {name_transform(model.transform)}"]
        parts += [f"cycles: {name_cycles(model.cycles)}"]
    if model.variance_scale != 1:
        parts += [f"variance multiplied by {model.variance_scale:g} to match the jack-knife errors"]
    if model.minimum is not None:
        parts += ["no estimate below zero, since no value is"]
    return "; ".join(parts) + "."


def _warn_of_flat_maps(selection: Choice, feedback: Feedback) -> None:
    observations = selection.search.ranking.observations
    name, drifts = observations.name, bool(observations.covariate_columns)
    name += " beyond its covariates" * drifts
    if selection.trials[0].candidate.family == NO_STRUCTURE:
        outcome = "follow the covariates alone" if drifts else "are flat between the stations"
        feedback.warn(
            f"The jack-knife finds no structure in {name}: it behaves as pure noise, which no "
            f"model estimates better than the mean does, so the maps {outcome}."
        )
    elif not selection.has_spatial_structure:
        feedback.warn(
            f"The jack-knife finds no spatial structure in {name}: near stations estimate it no "
            "better than far ones, so do not trust the patterns around the stations."
        )
