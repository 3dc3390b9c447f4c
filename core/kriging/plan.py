"""Settles the method and the neighbourhood, and says what was chosen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model import covariance, packing
from ..model.model import Model
from ..model.settings import Settings
from ..model.structures import Marginal, Structure, Term
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_NEIGHBOURS, require_within
from .drift import Drift, plan_drift
from .estimates import Support
from .neighbourhood import Neighbourhood
from .series.statespace import terms_by_dynamics

MOST_STATIONS = 400  # larger networks are kriged in overlapping patches
MOST_READINGS = 500  # larger irregular data sets are searched
NEAREST_READINGS = 50
_READINGS_OF_A_STATION, _READINGS_OF_STATIONS = 4, 80
_FORECAST_READINGS, _FORECAST_STEPS = 2000, 48  # the most that a window grows to by itself
SMALLER = "lower NEIGHBOURS or WINDOW"


@dataclass(frozen=True, eq=False)
class Plan:
    """A model on the data's clock, with every choice made."""

    model: Model
    method: str
    drift: Drift
    neighbourhood: Neighbourhood
    filter_nugget: bool = False
    in_patches: bool = False
    mean: float | None = None  # the known one, in the units of the values
    whole_series: bool = False  # see `WholeSeries`

    @cached_property
    def spatial_shapes(self) -> dict[Structure, np.ndarray]:
        """The distinct correlations in space among the model's terms, each packed alone."""
        units = (s.unit for term in self.model.terms if term.space for s in term.space.structures)
        return {unit: packing.pack([Term(Marginal(0, (unit,)))]) for unit in units}

    def is_exact(self, support: Support) -> bool:
        """Whether a target at a station shares the station's nugget."""
        return not self.filter_nugget and len(support.places) == 1

    def for_targets(self, packed: np.ndarray, support: Support) -> np.ndarray:
        """A packed model as it applies between observations and targets."""
        return packed if self.is_exact(support) else packing.off_station(packed)

    def target_variance(self, support: Support, noise_factor: float = 1.0) -> float:
        """The prior variance of a target. The spatial nugget averages out over a cell."""
        packed = self.model.packed
        packed = packed if len(support.places) == 1 else packing.off_station(packed)
        points = np.pad(support.points, ((0, 0), (0, 1)), constant_values=noise_factor)
        return float(np.mean([covariance.between(packed, row[None], points) for row in points]))


def plan_kriging(
    observations: Observations, model: Model, settings: Settings, feedback: Feedback
) -> Plan:
    """Fill in what ``settings`` leaves open. The model must be on the data's clock."""
    whole_series = takes_whole_series(observations, model, settings)
    may_widen, settings = settings.window is None, settings.over(model.settings)
    method = choose_method(observations, model, settings, feedback)
    drift = plan_drift(observations, method, settings.drift or ("x", "y"), model.effects, feedback)
    neighbourhood, in_patches = _choose_neighbourhood(observations, model, settings)
    if neighbourhood.is_global and not in_patches:
        windows = neighbourhood.windows(observations.times, observations.times, np.zeros(1))
        largest = np.diff(np.searchsorted(observations.time, windows), axis=0).max()
        require_within(largest, MAX_NEIGHBOURS, "A kriging system", "observations", SMALLER)
    if may_widen and neighbourhood.is_global and observations.design.shares_times:
        stations = min(len(observations) / len(observations.times), MOST_STATIONS / 2)
        steps = min(_FORECAST_READINGS // (2 * stations), _FORECAST_STEPS)
        neighbourhood = replace(neighbourhood, widest=steps * observations.interval)
    terms = f" on {', '.join(drift.names)}" if drift.names else ""
    feedback.info(f"Method: {method} kriging{terms}.")
    words = describe(neighbourhood, observations, in_patches)
    if whole_series:
        words = "the whole series of the stations"
    feedback.info(f"Neighbourhood: {words}.")
    filters, mean = settings.filter_nugget, settings.mean
    return Plan(model, method, drift, neighbourhood, filters, in_patches, mean, whole_series)


def takes_whole_series(observations: Observations, model: Model, given: Settings) -> bool:
    """A nested model does so by itself, unless a neighbourhood is asked for."""
    rules = given.over(model.settings)
    asked = (
        given.window,
        rules.neighbours,
        rules.radius,
        rules.min_neighbours,
        rules.max_per_sector,
    )
    suits = bool(model.nested and observations.design.has_series and terms_by_dynamics(model))
    return suits and all(rule is None for rule in asked)


def describe(rules: Neighbourhood, observations: Observations, in_patches: bool = False) -> str:
    """A neighbourhood in words."""
    if rules.space_per_time:
        unit = observations.clock.duration(1)
        words = (
            f"the {rules.stations} nearest places, {unit} counting as {rules.space_per_time:,.4g} m"
        )
        if rules.per_station > 1:
            words += f", each with its {rules.per_station} readings nearest in time"
    else:
        words = f"the {rules.stations} nearest stations" if rules.stations else "all stations"
        words = "overlapping patches of stations, blended" if in_patches else words
        window = observations.clock.duration(float(f"{rules.window:.4g}"))
        words += ", at all times" if math.isinf(rules.window) else f", ±{window}"
    if rules.widest > rules.window:
        widest = observations.clock.duration(float(f"{rules.widest:.4g}"))
        words += f" (up to {widest} for forecasts and outages)"
    words += f", within {rules.radius:,.10g} m" if math.isfinite(rules.radius) else ""
    words += f", at most {rules.per_sector} in each quadrant" if rules.per_sector else ""
    return words + (f", at least {rules.least}" if rules.least > 1 else "")


def choose_method(
    observations: Observations, model: Model | None, settings: Settings, feedback: Feedback
) -> str:
    """The method that is named, or else the one that uses what is given."""
    has_mean = settings.mean is not None or observations.mean is not None
    has_covariates, has_effects = bool(observations.covariate_columns), model and model.effects
    implied = (("universal", settings.drift), ("external-drift", has_covariates))
    method = settings.method or next(
        (name for name, given in (*implied, ("simple", has_mean)) if given), "ordinary"
    )
    if method == "external-drift" and not has_covariates:
        wanted = f" ({', '.join(model.covariates)})" if model and model.covariates else ""
        raise ChronoKrigeError(
            f"External-drift kriging needs covariates{wanted}; give COVARIATE_FIELDS or "
            "COVARIATE_RASTERS, or choose another METHOD."
        )
    if method == "simple" and model and not model.is_bounded:
        raise ChronoKrigeError(
            "Simple kriging needs a sill, which power and linear structures lack; choose "
            "ordinary kriging or another model."
        )
    for given, name, users in (
        (has_covariates and not has_effects, "the covariates", ("external-drift", "universal")),
        (has_mean, "the given mean", ("simple",)),
        (settings.drift, "the drift terms", ("universal",)),
    ):
        if given and method not in users:
            feedback.warn(f"The {method} method does not use {name}; METHOD={users[0]} does.")
    return method


def window_length(settings: Settings, observations: Observations) -> float | None:
    """The window that was asked for, in the units of the data's clock."""
    window = settings.window
    if window is None:
        return None
    return math.inf if math.isinf(window.amount) else observations.clock.length(window)


def limit_search(rules: Neighbourhood, settings: Settings) -> Neighbourhood:
    """Add the radius, the least count and the sectors that were asked for."""
    least, per_sector = settings.min_neighbours or 1, settings.max_per_sector or 0
    most = min(rules.stations or math.inf, 4 * per_sector or math.inf)
    if least > most:
        raise ChronoKrigeError(
            f"MIN_NEIGHBOURS is {least}, but NEIGHBOURS and MAX_PER_SECTOR allow only {most}; "
            "lower the first or raise the others."
        )
    return replace(rules, radius=settings.radius or math.inf, least=least, per_sector=per_sector)


def _choose_neighbourhood(
    observations: Observations, model: Model, settings: Settings
) -> tuple[Neighbourhood, bool]:
    sites = observations.site_count
    stations, window = settings.neighbours, window_length(settings, observations)
    if window is None and observations.design.shares_times:
        window = observations.step or 1.5 * observations.interval
    elif window is None:
        window = math.inf
        if stations or (stations is None and len(observations) > MOST_READINGS):
            return limit_search(_in_space_and_time(observations, model, stations), settings), False
        stations = 0
    searched = settings.radius is not None or settings.max_per_sector is not None
    large = stations is None and sites > MOST_STATIONS
    in_patches = bool(large and observations.design.shares_times and not searched)
    if large and not in_patches:
        stations = NEAREST_READINGS
    stations = 0 if not stations or stations >= sites else stations
    return limit_search(Neighbourhood(stations, window), settings), in_patches


def _in_space_and_time(
    observations: Observations, model: Model, stations: int | None
) -> Neighbourhood:
    """For readings without shared times. A few of each station keep one from filling the system."""
    usual = int(np.median(np.bincount(observations.site)[observations.site]))
    each = min(usual, _READINGS_OF_A_STATION)
    stations = stations or min(NEAREST_READINGS, _READINGS_OF_STATIONS // each)
    return Neighbourhood(
        stations, space_per_time=space_time_anisotropy(observations, model), per_station=each
    )


def space_time_anisotropy(observations: Observations, model: Model) -> float:
    """The metres that the model finds as far as one unit of time.

    Both lags are taken where the variogram has made half of its rise across the data.
    """
    extent = float(np.ptp(observations.sites.positions, axis=0).max()) or 1.0
    span = float(np.ptp(observations.time)) or 1.0
    shares = np.geomspace(1e-6, 1, 400)
    in_space = model.variogram(shares * extent, 0, np.array([[0], [45], [90], [135]])).mean(axis=0)
    in_time = model.variogram(0, shares * span)
    level = (in_space[0] + in_space.max()) / 2
    if in_space.max() <= in_space[0] or in_time.max() <= 0:
        return extent / span
    distance = shares[np.argmax(in_space >= level)] * extent
    if in_time.max() < level:
        return float(distance / span * in_time.max() / level)
    return float(distance / (shares[np.argmax(in_time >= level)] * span))
