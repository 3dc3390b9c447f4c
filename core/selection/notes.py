"""Tells the log what was chosen, and why the maps may be flat or less sure than their scores."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..data.observations import Observations
from ..runtime.feedback import Feedback
from .calibration import FEWEST_VALUES
from .candidates import NO_STRUCTURE, name_cycles, name_transform

if TYPE_CHECKING:
    from .select import Choice

_FEW_STATIONS = 10


def announce(choice: Choice, feedback: Feedback) -> None:
    observations = choice.observations
    if not np.ptp(observations.value):
        feedback.warn(
            f"No model can be fitted to {observations.name}, which never changes, so the maps are "
            "flat; check VALUE_FIELD."
        )
        return
    _describe(choice, feedback)
    if observations.limit is not None and np.isfinite(observations.limit).all():
        feedback.warn("Every value is below its detection limit, so maps can show only that.")
    if len(observations.times) == 1:
        feedback.warn(
            "With one time only, the model is purely spatial: it can map that time, but cannot "
            "fill gaps or forecast."
        )
    if (count := count_stations(observations)) < _FEW_STATIONS:
        feedback.warn(f"With only {count} stations, the model in space and its scores are rough.")
    elif len(observations) < FEWEST_VALUES:
        feedback.warn(f"With only {len(observations)} values, the model and its scores are rough.")


def count_stations(observations: Observations) -> int:
    """The number of stations that a jack-knife can leave out one by one."""
    return len(np.unique(observations.sites.groups[observations.site]))


def _describe(choice: Choice, feedback: Feedback) -> None:
    model, observations = choice.model, choice.observations
    feedback.info(
        f"Chosen from {len(choice.trials)} candidates: {choice.candidate.form}; transform: "
        f"{name_transform(model.transform)}; cycles: {name_cycles(choice.cycles)}."
    )
    if model.effects:
        used = [effect.name for effect in model.effects if effect.slope]
        unused = [effect.name for effect in model.effects if not effect.slope]
        feedback.info(
            f"Of help at held-out stations: {', '.join(used) or 'nothing'}. Of no help, and so "
            f"not used: {', '.join(unused) or 'nothing'}."
        )
    if model.minimum is not None:
        feedback.info(f"No result lies below {model.minimum:g}; MINIMUM sets another bound.")
    if model.maximum is not None:
        feedback.info(f"No result lies above {model.maximum:g}; MAXIMUM sets another bound.")
    if choice.candidate.family == NO_STRUCTURE:
        name, outcome = observations.name, "are flat between the stations"
        if any(effect.slope for effect in model.effects):
            name, outcome = f"{name} beyond its covariates", "follow the covariates alone"
        feedback.warn(
            f"The jack-knife finds no structure in {name}: it behaves as pure noise, which no "
            f"model estimates better than the mean does, so the maps {outcome}."
        )
