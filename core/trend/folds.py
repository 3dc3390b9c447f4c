"""Refits a trend for a jack-knife, so that no value has a share in the trend that estimates it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..runtime.blas import matmul
from ..runtime.feedback import Feedback
from .defaults import complete_recipe
from .field import TrendField
from .fit import CycleFitter, assemble, fit_polish, is_regression, regression_form
from .recipe import Recipe
from .regression import design_matrix, least_squares_without
from .trend import Trend

MAX_FOLDS = 32  # a refit then keeps 97 % of the data, nearly as leaving one out does
MAX_ENTRIES = 32_000_000  # of `Folds.removed`; very large data sets get fewer folds
INTERPOLATION_WORK = 4e10  # folds times stations cubed: some seconds of factorising
MODULI = (11, 13, 17, 19, 23)  # primes, so that a fold does not keep to one phase of a cycle


@dataclass(frozen=True, eq=False)
class Folds:
    """Observation i is estimated by kriging ``value - removed[fold[i]]`` of the observations that
    stay in, and adding ``added[i]``, whose error has ``variance[i]``.

    None of that depends on the values that are held out with i.
    """

    fold: np.ndarray  # (observations,)
    removed: np.ndarray  # (folds, observations)
    added: np.ndarray
    variance: np.ndarray


def trend_folds(
    observations: Observations, trend: Trend, scheme: str, feedback: Feedback | None = None
) -> Folds:
    """Refit the trend's recipe without each station group, observation or time, in folds."""
    feedback = (feedback or Feedback()).quiet()
    recipe = trend.recipe
    if is_regression(recipe):
        return _regression_folds(observations, recipe, scheme)
    recipe = complete_recipe(observations, recipe, feedback)
    if is_regression(recipe):
        return _regression_folds(observations, recipe, scheme)
    if scheme == "station":
        return _station_folds(observations, recipe, feedback)
    return _time_folds(observations, recipe, scheme, feedback)


def _regression_folds(observations: Observations, recipe: Recipe, scheme: str) -> Folds:
    if scheme == "station":
        fold = _site_folds(observations, _most_folds(observations))[observations.site]
    else:
        fold = _interleaved_folds(observations, recipe, scheme)
    design = design_matrix(regression_form(observations, recipe), observations)
    removed = matmul(least_squares_without(design, observations.value, fold), design.T)
    return Folds(fold, removed, removed[fold, np.arange(len(fold))], np.zeros(len(fold)))


def _station_folds(observations: Observations, recipe: Recipe, feedback: Feedback) -> Folds:
    """Held-out stations get the trend that the others interpolate to them."""
    refit, coupled = _refitter_without_sites(observations, recipe, feedback)
    affordable = max(8, int(INTERPOLATION_WORK / len(observations.sites) ** 3))
    most = min(affordable, _most_folds(observations) if coupled else 4 * MAX_FOLDS)
    site_fold = _site_folds(observations, most)
    fold = site_fold[observations.site]
    read = np.bincount(observations.site, minlength=len(site_fold)) > 0
    removed = np.empty((fold.max() + 1 if coupled else 1, len(fold)))
    added, variance = np.empty(len(fold)), np.empty(len(fold))
    for index in range(fold.max() + 1):
        feedback.check()
        trend = refit(site_fold != index)
        if index < len(removed):
            removed[index] = TrendField(trend, observations).observed
        held = np.flatnonzero(fold == index)
        others = TrendField(_only(trend, site_fold[read] != index), observations.select(held))
        points = observations.sites.positions[observations.site[held]], observations.time[held]
        added[held], variance[held] = others.at_points(*points)
    return Folds(fold if coupled else np.zeros_like(fold), removed, added, variance)


def _refitter_without_sites(
    observations: Observations, recipe: Recipe, feedback: Feedback
) -> tuple[Callable[[np.ndarray], Trend], bool]:
    """A fit in which only some sites inform others, and whether any residual depends on that."""
    everything = np.ones(len(observations), dtype=bool)
    if recipe.method == "median-polish":
        return lambda donors: fit_polish(observations, recipe, everything, donors), True
    own = CycleFitter(observations, recipe, feedback).estimates(everything)
    read = own.counts.any(axis=1)
    return lambda sites: assemble(
        observations, recipe, None, own.complete(sites), read
    ), own.is_pooled


def _time_folds(
    observations: Observations, recipe: Recipe, scheme: str, feedback: Feedback
) -> Folds:
    """Each fold is a thin comb of times, which the refit treats as gaps."""
    fold = _interleaved_folds(observations, recipe, scheme)
    all_sites = np.ones(len(observations.sites), dtype=bool)
    polishing = recipe.method == "median-polish"
    fitter = None if polishing else CycleFitter(observations, recipe, feedback)
    removed, variance = np.empty((fold.max() + 1, len(fold))), np.empty(len(fold))
    for index in range(len(removed)):
        feedback.check()
        kept = fold != index
        if fitter is None:
            trend = fit_polish(observations, recipe, kept, all_sites)
        else:
            own = fitter.estimates(kept)
            table = own.complete(all_sites)
            trend = assemble(observations, recipe, None, table, own.counts.any(axis=1))
        field = TrendField(trend, observations)
        removed[index], error = field.at_sites(observations.site, observations.time)
        variance[~kept] = error[~kept]
    return Folds(fold, removed, removed[fold, np.arange(len(fold))], variance)


def _only(trend: Trend, stations: np.ndarray) -> Trend:
    return replace(
        trend,
        station_names=trend.station_names[stations],
        station_coordinates=trend.station_coordinates[stations],
        table=None if trend.table is None else trend.table.select(stations),
    )


def _most_folds(observations: Observations) -> int:
    return int(np.clip(MAX_ENTRIES // len(observations), 8, MAX_FOLDS))


def _site_folds(observations: Observations, most: int) -> np.ndarray:
    """Deal the station groups out to the folds in turn; sites without readings get -1."""
    groups = observations.sites.groups
    read = np.bincount(observations.site, minlength=len(groups)) > 0
    fold = np.full(len(groups), -1)
    fold[read] = _renumbered(_renumbered(groups[read], "station") % most, "station")
    return fold


def _interleaved_folds(observations: Observations, recipe: Recipe, scheme: str) -> np.ndarray:
    """Time steps modulo a prime that divides no period, so each fold meets every phase alike.

    For single observations the comb is shifted from one station to the next.
    """
    step, index = observations.step, observations.time_index
    periods = [observations.clock.length(period) / (step or 1) for period in recipe.periods]
    modulus = next((m for m in MODULI if all(round(p) % m for p in periods)), MODULI[0])
    if step is not None:
        index = np.round((observations.time - observations.times[0]) / step).astype(np.int64)
    if scheme == "observation":
        # Shifts in the order of the sites could undo the steps of a sensor on a straight track.
        groups = observations.sites.groups
        index = (
            index
            + np.random.default_rng(0).permutation(groups.max() + 1)[groups][observations.site]
        )
    return _renumbered(index % modulus, scheme)


def _renumbered(labels: np.ndarray, scheme: str) -> np.ndarray:
    """The labels as 0, 1, ... without holes."""
    rank = np.cumsum(np.bincount(labels) > 0) - 1
    if rank[-1] < 1:
        raise ChronoKrigeError(
            f"Leaving out one {scheme} leaves nothing to fit the trend to; choose another SCHEME."
        )
    return rank[labels]
