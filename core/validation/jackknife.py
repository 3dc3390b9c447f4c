"""Estimates each observation without itself and whatever is held out with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..choices import SCHEMES
from ..data.clock import SAME_TIME
from ..data.clusters import bisect
from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..kriging.estimates import Estimates, Holdout, report_faults
from ..kriging.plan import takes_whole_series
from ..model import transforms
from ..model.model import Model
from ..model.settings import Settings
from ..prediction.censoring import substitute
from ..prediction.distribution import Distribution
from ..prediction.effects import Effects
from ..prediction.idw import InverseDistance, Weighting
from ..prediction.predictor import Estimator, Predictor, in_chunks, predict_targets
from ..reading.times.instants import parse_instant
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from ..trend.fit import fit_trend
from ..trend.folds import MAX_FOLDS, Folds, trend_folds
from ..trend.trend import Trend
from .scores import Validation, upper_bounds

# A patch on a border is solved twice, so regions are few. With more rows, periods fill the cores.
_REGIONS, _REGION_ROWS = 2, 16_000
_FOLDS = 10
_FORECAST_SHARE = 0.1  # of the times, held out by default: the rest still show the cycles


def jackknife(
    observations: Observations,
    model: Model,
    settings: Settings | None = None,
    scheme: str = "station",
    trend: Trend | None = None,
    cutoff: str | float | None = None,
    feedback: Feedback | None = None,
    chosen: np.ndarray | None = None,
    diagnose: bool = False,
) -> Validation:
    """Cross-validate kriging. The model stays fixed; trend, cycles and mean are refitted.

    A forecast holds out everything after ``cutoff``, an instant or its text. ``chosen`` is a
    mask of the observations to estimate; all of them still serve as neighbours.
    """
    feedback, settings = feedback or Feedback(), settings or Settings()
    if scheme == "forecast":
        earlier, rows, trend = split_at(observations, cutoff, trend, chosen, feedback)
        predictor = Predictor(earlier, model, settings, trend, feedback)
        estimates = _at_rows(predictor, observations, rows, diagnose, feedback)
        return validation_of(observations, model, rows, estimates)
    keys = _keys(observations, scheme)
    follows = model.adapts or model.learns
    if scheme != "station" and follows and takes_whole_series(observations, model, settings):
        return _in_folds(observations, model, settings, scheme, trend, feedback, chosen, diagnose)
    # Imputing would carry each held-out value into its censored neighbours.
    predictor = Predictor(substitute(observations), model, settings, trend, feedback)
    chain = predictor.chain
    scaled = chain.scaled
    folds = _folds(scaled, chain.trend, scheme, feedback)
    if chain.guesses_mean:
        folds = _mean_folds(scaled, keys)
    if any(effect.proportional for effect in model.effects):
        folds = _wetness_folds(predictor.effects, keys, folds)
    holdout = _holdout(scaled, scheme, keys, folds, chosen, diagnose)
    rows = holdout.chosen
    chunks = _chunks(predictor, scheme, rows)
    estimates = _run(predictor.engine.leave_out, holdout, chunks, feedback)
    if model.effects:
        predictor.effects.at_rows(rows, scheme == "station").apply(estimates, predictor.model.sill)
    added = (folds.added[rows], folds.variance[rows]) if folds else None
    mean = None if observations.mean is None else observations.mean[rows]
    wetness = chain.record.without(rows, keys) if chain.record else None
    estimates = chain.restore(estimates, predictor.model, added, mean, True, wetness)
    if chain.trend is None:
        estimates.fields.pop("trend", None)
    return validation_of(observations, model, rows, estimates)


def hold_out(
    observations: Observations,
    known: np.ndarray,
    rows: np.ndarray,
    model: Model,
    feedback: Feedback,
) -> Validation:
    """Estimate some ``rows`` from a mask of ``known`` observations, as any job would."""
    predictor = Predictor(observations.select(known), model, feedback=feedback)
    estimates = _at_rows(predictor, observations, rows, False, feedback)
    return validation_of(observations, model, rows, estimates)


def _in_folds(
    observations: Observations,
    model: Model,
    settings: Settings,
    scheme: str,
    trend: Trend | None,
    feedback: Feedback,
    chosen: np.ndarray | None,
    diagnose: bool,
) -> Validation:
    """Ten-fold cross-validation, for a model that the readings correct. A reading that is merely
    left out of the kriging would still have had its part in that correction."""
    fold = observations.time_index % _FOLDS
    if scheme == "observation":  # so that no two readings in a row leave together
        fold = (observations.visit_numbers + observations.site) % _FOLDS
    feedback.info(f"The model follows its readings, so they are held out in {_FOLDS} groups.")
    is_held = np.ones(len(fold), dtype=bool) if chosen is None else chosen
    estimates, rows = Estimates((np.count_nonzero(is_held),)), np.flatnonzero(is_held)
    for number in np.unique(fold[rows]):
        known, places = observations.select(fold != number), np.flatnonzero(fold[rows] == number)
        quiet = feedback.quiet() if estimates.fields else feedback
        refitted = trend and fit_trend(known, trend.recipe, feedback.quiet())
        predictor = Predictor(known, model, settings, refitted, quiet)
        progress = feedback.part(number / _FOLDS, (number + 1) / _FOLDS)
        estimates.insert(
            places, _at_rows(predictor, observations, rows[places], diagnose, progress)
        )
    return validation_of(observations, model, rows, estimates)


def validation_of(
    observations: Observations, model: Model, rows: np.ndarray, estimates: Estimates
) -> Validation:
    """The validation of the estimates at some rows, with each value's standard normal score."""
    bound = upper_bounds(observations, bool(model.transform.zeros))
    observed = transforms.forward(model.transform, observations.value[rows])
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (observed - estimates["centre"]) / estimates["spread"]
    if bound is not None:  # the median score of a value that is at most its bound
        under = ndtr(Distribution.of(estimates, model).score(bound[rows]))
        z = np.where(np.isnan(bound[rows]), z, ndtri(under / 2))
    estimates.fields["z"] = z
    return replace(_validation(observations, rows, estimates), bound=bound)


def jackknife_idw(
    observations: Observations,
    weighting: Weighting | None = None,
    scheme: str = "station",
    trend: Trend | None = None,
    cutoff: str | float | None = None,
    feedback: Feedback | None = None,
    chosen: np.ndarray | None = None,
    diagnose: bool = False,
) -> Validation:
    """Cross-validate inverse distance weighting, which has no intervals."""
    feedback = feedback or Feedback()
    if scheme == "forecast":
        earlier, rows, trend = split_at(observations, cutoff, trend, chosen, feedback)
        weigher = InverseDistance(earlier, weighting, trend, feedback)
        estimates = _at_rows(weigher, observations, rows, diagnose, feedback)
        return _validation(observations, rows, estimates)
    keys = _keys(observations, scheme)
    weigher = InverseDistance(observations, weighting, trend, feedback)
    folds = _folds(observations, trend, scheme, feedback)
    holdout = _holdout(observations, scheme, keys, folds, chosen, diagnose)
    chunks = in_chunks(np.arange(len(holdout.chosen)), weigher.is_fast)
    estimates = _run(weigher.leave_out, holdout, chunks, feedback)
    if folds:
        residual, added = estimates["estimate"], folds.added[holdout.chosen]
        estimates.fields |= {"estimate": added + residual, "trend": added, "residual": residual}
    return _validation(observations, holdout.chosen, estimates)


def _keys(observations: Observations, scheme: str) -> np.ndarray:
    """Observations with the same key are held out together."""
    if scheme not in SCHEMES:
        raise ChronoKrigeError(f"The scheme '{scheme}' is unknown; use {', '.join(SCHEMES)}.")
    keys = {
        "station": observations.sites.groups[observations.site],
        "observation": np.arange(len(observations)),
        "time": observations.time_index,
    }[scheme]
    if keys.min() == keys.max():
        raise ChronoKrigeError(
            f"The data have one {scheme} only, so leaving it out leaves nothing; choose another "
            "SCHEME."
        )
    return keys


def _folds(
    observations: Observations, trend: Trend | None, scheme: str, feedback: Feedback
) -> Folds | None:
    return trend_folds(observations, trend, scheme, feedback) if trend else None


def _mean_folds(observations: Observations, keys: np.ndarray) -> Folds:
    """The mean of simple kriging, taken each time from the other folds."""
    fold = np.unique(keys, return_inverse=True)[1] % MAX_FOLDS
    sums, counts = np.bincount(fold, observations.value), np.bincount(fold)
    means = (sums.sum() - sums) / (counts.sum() - counts)
    return Folds(fold, means[:, None], means[fold], np.zeros(len(fold)))


def _wetness_folds(effects: Effects, keys: np.ndarray, others: Folds | None) -> Folds:
    """Effects that grow with the wetness of a time take it from the other folds."""
    fold, nothing = np.unique(keys, return_inverse=True)[1] % MAX_FOLDS, np.zeros(len(keys))
    others = others or Folds(fold, nothing[None], nothing, nothing)
    if len(others.removed) > 1:
        fold = others.fold
    change = np.array([effects.change_without(fold == one) for one in range(fold.max() + 1)])
    own = change[fold, np.arange(len(fold))]
    return Folds(fold, others.removed + change, others.added + own, others.variance)


def _holdout(
    observations: Observations,
    scheme: str,
    keys: np.ndarray,
    folds: Folds | None,
    chosen: np.ndarray | None,
    diagnose: bool,
) -> Holdout:
    rows = np.arange(len(keys)) if chosen is None else np.flatnonzero(chosen)
    values = observations.value[None] - (folds.removed if folds else 0)
    return Holdout(scheme, keys, rows, values, folds.fold if folds else 0 * keys, diagnose)


def _chunks(predictor: Predictor, scheme: str, rows: np.ndarray) -> list[np.ndarray]:
    """The places among ``rows`` for each thread: regions where there are patches, else periods."""
    places, plan = np.arange(len(rows)), predictor.plan
    if predictor.shares_out and scheme != "station":
        return in_chunks(places, is_fast=True, shares_out=True)
    if plan.in_patches and 0 < len(rows) < _REGIONS * _REGION_ROWS:
        regions = bisect(predictor.observations.positions[rows], -(-len(rows) // _REGIONS))
        return [np.sort(region) for region in regions]
    return in_chunks(places, plan.neighbourhood.is_global)


def _run(
    leave_out: Callable[[Holdout], Estimates],
    holdout: Holdout,
    chunks: list[np.ndarray],
    feedback: Feedback,
) -> Estimates:
    def task(places: np.ndarray) -> Estimates:
        return leave_out(replace(holdout, chosen=holdout.chosen[places]))

    estimates = Estimates(holdout.chosen.shape)
    for places, part in run_chunks(task, chunks, feedback):
        estimates.insert(places, part)
    report_faults(estimates.faults, feedback)
    return estimates


def split_at(
    observations: Observations,
    cutoff: str | float | None,
    trend: Trend | None,
    chosen: np.ndarray | None,
    feedback: Feedback,
) -> tuple[Observations, np.ndarray, Trend | None]:
    """The observations up to the cut-off, the rows after it, and the trend of the former."""
    clock, times = observations.clock, observations.times
    _keys(observations, "time")
    if cutoff is None:
        cutoff = float(clock.to_instants(times[-1 - max(1, int(_FORECAST_SHARE * len(times)))]))
    instant = parse_instant(cutoff, clock, "CUTOFF") if isinstance(cutoff, str) else cutoff
    later = observations.time > clock.to_axis(instant) + SAME_TIME
    if later.all() or not later.any():
        first, last = map(clock.label, clock.to_instants(times[[0, -2]]))
        raise ChronoKrigeError(
            f"CUTOFF ({clock.label(instant)}) leaves nothing on one side; give a time from "
            f"{first} to {last}."
        )
    feedback.info(
        f"The {np.count_nonzero(later):,} observations after {clock.label(instant)} are forecast "
        "from the earlier ones."
    )
    earlier = observations.select(~later)
    if second := observations.secondary:
        known = second.observations.select(second.observations.time <= earlier.time[-1] + SAME_TIME)
        earlier = replace(earlier, secondary=replace(second, observations=known))
    rows = np.flatnonzero(later if chosen is None else later & chosen)
    return earlier, rows, trend and fit_trend(earlier, trend.recipe, feedback.quiet())


def _at_rows(
    estimator: Estimator,
    observations: Observations,
    rows: np.ndarray,
    diagnose: bool,
    feedback: Feedback,
) -> Estimates:
    held = observations.select(rows)
    coordinates = held.sites.coordinates[held.site]
    targets = Targets(held.positions, coordinates, held.time, held.covariates, held.row, held.mean)
    return predict_targets(estimator, targets, feedback, diagnose)


def _validation(observations: Observations, rows: np.ndarray, estimates: Estimates) -> Validation:
    whole = Estimates((len(observations),))
    whole.insert(rows, estimates)
    names = ("estimate", "variance", "lower_95", "upper_95", "z", "median", "centre", "spread")
    estimate, variance, lower, upper, z, median, centre, spread = map(whole.allocate, names)
    diagnostics = {name: values for name, values in whole.fields.items() if name not in names}
    return Validation(
        *(observations, estimate, np.sqrt(variance), lower, upper, z, diagnostics, rows),
        median=median,
        gaussian=(centre, spread),
        bound=observations.limit,
    )
