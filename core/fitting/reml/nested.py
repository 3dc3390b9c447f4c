"""Fits a nested model, whose terms act on different scales of time, by composite REML.

Every term has the same correlation R in space, with a nugget and a partial sill of its own:

    weather that lasts no time       noise + s·R
    fast and slow change             (n + s·R) · exponential in time, each
    smooth change, such as a front   (n + s·R) · Matérn of shape 1.5
    each station's own cycle         (n + s·R) · dampened hole
    the permanent pattern            n + s·R

Changes of the whole region add one term without space. One R keeps maps as cheap as those of a
product-sum model, and all of these are Markovian in time, as the Kalman smoother needs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from ...data.observations import Observations
from ...model import covariance, packing
from ...model.correlations import CORRELATIONS
from ...model.model import Model
from ...model.structures import Marginal, Structure, Term
from ...runtime.feedback import Feedback
from .deviance import deviance
from .likelihood import JITTER, STEP, minimise
from .subsets import cut_long_subsets

# Logarithms of a variance against that of the values. A well's level may vary a million times
# less in time than between wells.
_VARIANCES = (-22.0, 4.0)
# Of a memory, in lengths of the period. The data would show only the foot of a longer one, whose
# sill could then be anything, and so could a far forecast.
_LONGEST = {"exponential": 10, "matern": 2, "dampened-hole": 100}
_LEAST_REPEATS = 5  # that a cycle lasts; one that dies sooner would only mimic fast change
_MOVING = ("exponential", "matern", "exponential")  # fast, smooth and slow
_NEGLIGIBLE = 0.03  # a term with less than this share of every kind of change only costs time
# Of all change, for a drift as slow as the period is long. A record shows too little of that to
# rule it out, and without it forecasts fall back to the mean of a season that has passed.
_LEAST_DRIFT = 0.25
_FORM_LASTS = (5, 60)  # periods: a daily cycle follows the weather, and more slowly the sunset
_HARMONICS = 2  # enough to move a morning and an evening peak
_MATCHED_LAGS = 16  # in even ratios, so that each scale of time has a few
_EVALUATIONS = 60  # about twice what the usual fit needs


def fit_nested(
    observations: Observations,
    shape: Structure,
    periods: Sequence[float] = (),
    noise: bool = True,
    feedback: Feedback | None = None,
) -> Model:
    """The most likely nested model for the values as they are.

    ``shape`` gives R, whose sill is ignored. ``periods`` are those of the stations' own cycles,
    in the data's time unit. ``noise`` adds a measurement error.
    """
    feedback, subsets = feedback or Feedback(), cut_long_subsets(observations)
    spread = float(observations.value.std()) or 1.0
    values = (observations.value - observations.value.mean()) / spread
    change = float(np.mean(np.square(np.diff(values[observations.repeats]))) / 2) or 1.0
    interval, span = observations.interval, float(np.ptp(observations.time))

    still = np.vstack([subsets.lags[:3], np.zeros(subsets.lags.shape[1])])
    local = covariance.evaluate(packing.pack([Term(Marginal(1.0))]), still)
    regional = covariance.evaluate(packing.pack([Term(Marginal(0, (shape.unit,)))]), still)
    in_space = np.array([local, regional, np.ones(len(local))])
    delays, delay = np.unique(np.abs(subsets.lags[3]), return_inverse=True)

    # A row for each scale of time, and a column for its nugget, partial sill and shared variance.
    ranges = [3 * interval, 8 * interval, max(span / 4, 16 * interval)]
    moving = [Structure(kind, 1, length) for kind, length in zip(_MOVING, ranges)]
    moving += [Structure("dampened-hole", 1, p / 2, 2 * max(span / p, 10)) for p in periods]
    shared = [Structure("matern", 1, 8 * interval, 1.5), Structure("exponential", 1, span / 20)]
    scales = [*moving, *shared]
    start = [[0.1, 0.3, 0]] * len(ranges) + [[0.03, 0.1, 0.1]] * len(periods)
    start += [[0, 0, 0.3]] * 2 + [[0.1 * noise, 0.05, 0], [0.02 / change, 0.3 / change, 0]]
    free = np.array(start) > 0
    count = int(free.sum())

    def at(vector: np.ndarray) -> tuple[np.ndarray, list[Structure]]:
        variances = np.zeros(free.shape)
        variances[free] = np.exp(vector[:count])
        return variances, list(map(_with_memory, scales, np.exp(vector[count:]).tolist()))

    def in_time(structures: list[Structure]) -> np.ndarray:
        rows = [_correlation(structure, delays) for structure in structures]
        return np.array([*rows, delays == 0, np.ones(len(delays))])

    def solve(vector: np.ndarray) -> tuple[float, np.ndarray, float]:
        feedback.check()
        variances, structures = at(vector)
        correlations = in_time(structures)
        covariances = ((variances.T @ correlations)[:, delay] * in_space).sum(axis=0)
        covariances[subsets.zero_lags] *= 1 + JITTER
        result = deviance(subsets, values, covariances, robust=True)
        pulls = np.array([np.bincount(delay, result.gradient * row) for row in in_space])
        slopes = (in_time(at(vector + STEP)[1]) - correlations) / STEP
        on_ranges = (variances * (slopes @ pulls.T)).sum(axis=1)[: len(scales)]
        gradient = np.concatenate([(variances * (correlations @ pulls.T))[free], on_ranges])
        return result.value, gradient, result.scale

    memories = [s.range * (s.shape if s.type == "dampened-hole" and s.shape else 1) for s in scales]
    shortest = [interval / 3] * len(ranges) + [_LEAST_REPEATS * p for p in periods] + [interval] * 2
    longest = [_LONGEST[structure.type] * span for structure in scales]
    bounds = [_VARIANCES] * count
    bounds += [
        (math.log(low), math.log(max(high, 2 * low))) for low, high in zip(shortest, longest)
    ]
    initial = np.log(np.concatenate([change * np.array(start)[free], memories]))
    best = minimise(lambda vector: solve(vector)[:2], initial, bounds, _EVALUATIONS)
    value, _, scale = solve(best)
    variances, structures = at(best)
    variances *= scale
    if observations.step:
        # The subsets see neither a drift over the whole period nor a cycle that changes its form.
        smooth = structures[len(moving)]
        structures += [Structure("exponential", 1, span), replace(smooth, range=smooth.range / 2)]
        structures += [
            Structure("dampened-hole", 1, period / 2 / harmonic, 2 * harmonic * repeats)
            for period in periods
            for harmonic in range(1, min(_HARMONICS, int(period / interval / 2.5)) + 1)
            for repeats in _FORM_LASTS
        ]
        variances = np.insert(variances, [-2] * (len(structures) - len(scales)), 0, axis=0)
        rows, standard = slice(len(ranges), len(structures)), observations.with_values(values)
        least = np.zeros(len(structures))
        least[len(scales)] = _LEAST_DRIFT * variances[:-1].sum()
        variances[rows, 2] = least[rows]
        variances[rows, 2] += _matched(
            standard, variances, structures, rows, max(periods, default=0)
        )
    steps = np.array([interval, span / 3])
    changes = 1 - np.array([*(_correlation(s, steps) for s in structures), [0, 0]])
    for row, structure in enumerate(structures):
        changes[row, 1] = max(changes[row, 1], structure.type == "dampened-hole")
    variances = _pruned(variances, changes)
    variances[-2, 0] = max(variances[-2, 0], 1e-4 * change * noise)  # keeps systems regular
    model = _assemble(variances * spread**2, structures, shape, observations.clock.unit)
    fit = {"method": "composite restricted likelihood", "deviance": value + 2 * math.log(spread)}
    return replace(model, fit=fit)


def _correlation(structure: Structure, lags: np.ndarray) -> np.ndarray:
    function = CORRELATIONS[structure.type].function
    return np.asarray(function(np, lags / structure.range, structure.shape or 0))


def _matched(
    observations: Observations,
    variances: np.ndarray,
    structures: list[Structure],
    rows: slice,
    period: float,
) -> np.ndarray:
    """What to add to the shared variances of ``rows`` to follow the sample variogram in time.

    The subsets hold few changes of the whole region, and count its episodes for little. Forecasts
    and outages depend on both. Short lags weigh more, as they have more independent pairs.
    """
    step, sites = observations.step or 1.0, len(observations.sites)
    slot = observations.slots
    keys, sample = slot * sites + observations.site, {}
    wanted = np.geomspace(1, max(slot[-1] / 4, 1), _MATCHED_LAGS)
    wanted = np.append(wanted, np.linspace(0, 3 * period / step, 37)).round()
    for lag in np.unique(wanted[wanted > 0]):
        later = np.searchsorted(keys, keys + lag * sites).clip(max=len(keys) - 1)
        changes = (observations.value[later] - observations.value)[
            keys[later] == keys + lag * sites
        ]
        if changes.any():
            sample[lag * step] = np.mean(np.square(changes)) / 2
    if not sample:
        return 0 * variances[rows, 2]
    lags, gamma = np.array(list(sample.items())).T
    rises = np.array([*(1 - _correlation(s, lags) for s in structures), np.ones(len(lags))])
    others = variances[:-1].sum(axis=1)
    weights = lags**-0.25 / gamma
    return np.asarray(
        optimize.nnls((rises[rows] * weights).T, (gamma - others @ rises) * weights)[0]
    )


def _pruned(variances: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Without the terms that hardly change, whose variance the permanent term takes over.

    ``changes`` holds each moving term's variogram of unit sill, at a short lag and a long one.
    """
    moving = variances[:-1]
    amounts = moving[:, :, None] * changes[:, None, :]
    totals = amounts.sum(axis=0)
    totals[2] = totals.sum(axis=0) / 10  # a shared change is set against all, and costs far less
    slight = (amounts <= _NEGLIGIBLE * totals).all(axis=2)
    slight[:, :2] = slight[:, :2].all(axis=1, keepdims=True)
    slight[-1, 0] = False
    lasting = (moving * slight * np.maximum(1 - changes[:, 1:], 0)).sum(axis=0) * [1, 1, 0]
    return np.vstack([moving * ~slight, variances[-1] + lasting])


def _with_memory(structure: Structure, memory: float) -> Structure:
    """The structure whose correlation, or that of its envelope, is 0.05 after ``memory``."""
    if structure.type == "dampened-hole":
        return replace(structure, shape=min(memory / structure.range, 1e6))
    return replace(structure, range=memory)


def _assemble(
    variances: np.ndarray, structures: list[Structure], shape: Structure, unit: str | None
) -> Model:
    times = [*(Marginal(0, (s,)) for s in structures), Marginal(1.0), None]
    noise, terms = float(variances[-2, 0]), []
    variances[-2, 0] = 0
    for (nugget, sill, _), time in zip(variances.tolist(), times):
        if nugget or sill:
            terms.append(Term(Marginal(nugget, (replace(shape, sill=sill),) * (sill > 0)), time))
    shared = [replace(s, sill=v) for s, v in zip(structures, variances[:, 2].tolist()) if v]
    terms += [Term(None, Marginal(0, tuple(shared)))] * bool(shared)
    terms.sort(key=lambda term: (term.space is None, _memory(term.time)))
    return Model("nested", nested=tuple(terms), noise=noise, time_unit=unit)


def _memory(time: Marginal | None) -> float:
    return max((s.range * (s.shape or 1) for s in time.structures), default=0) if time else math.inf
