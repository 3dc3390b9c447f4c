"""Tells the log what was chosen, and why the maps may be flat or less sure than their scores."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..data.clock import Clock
from ..data.observations import Observations
from ..model.model import Model
from ..model.validity import TOO_LOW_FROM
from ..runtime.feedback import Feedback
from ..variogram.sample import SampleVariogram
from .candidates import NO_STRUCTURE, name_cycles, name_transform
from .ranking import FEW_VALUES

if TYPE_CHECKING:
    from .select import Selection

_FEW_STATIONS = 10
_UNDERSTATED = 0.75  # of the sample variogram


def announce(selection: Selection, feedback: Feedback) -> None:
    observations = selection.validation.observations
    if not np.ptp(observations.value):
        feedback.warn(
            f"No model can be fitted to {observations.name}, which never changes, so the maps are "
            "flat; check VALUE_FIELD."
        )
        return
    feedback.info(_choice(selection))
    _warn_of_flat_maps(selection, feedback)
    if text := long_lag_caveat(selection):
        feedback.info(text)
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


def noting_long_lags(model: Model, sample: SampleVariogram | None, clock: Clock) -> Model:
    """The model, with the lag from which it understates how much the values change, if any."""
    time = None if sample is None else sample.time_marginal()
    if time is None or not len(time) or not time.gamma.all():
        return model
    share = model.variogram(time.distance, time.duration) / time.gamma
    if not share[len(share) // 2 :].mean() < _UNDERSTATED:
        return model
    lag = float(f"{time.time_lag[np.argmax(share < _UNDERSTATED)]:.3g}")
    return replace(model, fit={**model.fit, TOO_LOW_FROM: str(clock.duration(lag))})


def long_lag_caveat(selection: Selection) -> str:
    lag = selection.model.fit.get(TOO_LOW_FROM)
    return (
        f"From a lag of {lag}, the values change more than the model says. That does not harm "
        "maps of observed times, but the intervals of longer forecasts and outages will be too "
        "narrow; fitmodel suits those better."
        if lag
        else ""
    )


def _choice(selection: Selection) -> str:
    choice, model = selection.choice, selection.model
    parts = [f"Chosen from {len(selection.ranking)} candidates: {choice.form}"]
    if choice.family != NO_STRUCTURE:
        parts += [f"fitting: {choice.fitting}", f"transform: {name_transform(model.transform)}"]
        parts += [f"cycles: {name_cycles(model.cycles)}"]
    if model.variance_scale != 1:
        parts += [f"variance multiplied by {model.variance_scale:g} to match the jack-knife errors"]
    if model.minimum is not None:
        parts += ["no estimate below zero, since no value is"]
    return "; ".join(parts) + "."


def _warn_of_flat_maps(selection: Selection, feedback: Feedback) -> None:
    observations = selection.validation.observations
    name, drifts = observations.name, bool(observations.covariate_columns)
    name += " beyond its covariates" * drifts
    if selection.choice.family == NO_STRUCTURE:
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
