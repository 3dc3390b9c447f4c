"""Fits a model to a sample variogram by weighted least squares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.correlations import GNEITING_SPACE
from ..model.model import Model
from ..model.structures import Marginal
from ..runtime.feedback import Feedback
from ..runtime.parallel import single_threaded_blas
from ..variogram.sample import SampleVariogram
from .assembly import Scales
from .expected import ClassLags
from .outline import Outline, Term
from .preparation import complete_outline, scales_of, usable_classes
from .review import cycle_length, fit_statistics, review
from .search import EXACT, Fit, Search
from .starts import starting_groups
from .weights import class_weights

# What may replace the exponential where no structure is named, and the share of the misfit that
# it must stay under. Smooth structures must be clearly better, since kriging trusts them most.
_RIVALS = (
    (Term("spherical"), 0.98),
    (Term("matern", shape=1.5), 0.7),
    (Term("gaussian"), 0.6),
    (None, 1.02),
)
_WAVE = (Term("exponential"), Term("dampened-hole"))  # tried where time shows a cycle
_NESTING_SHARE = 0.6
_CLOSE_ENOUGH = 0.02  # a relative misfit that is not worth another structure
_FLAT_SILL = 1e-12


def fit_model(
    sample: SampleVariogram,
    family: str = "product-sum",
    outline: Outline | None = None,
    feedback: Feedback | None = None,
) -> Model:
    """The valid model of a family that lies closest to a sample variogram.

    The marginals are fitted first, then the global sill, then all parameters together, and once
    more with the weights that this model implies. ``outline`` names structures and holds values.
    """
    outline, feedback = outline or Outline(), feedback or Feedback()
    outline.check(family)
    sample = usable_classes(sample, feedback)
    if not sample.gamma.any():
        feedback.warn(
            "The sample variogram is zero throughout, so the values are constant and the map "
            "will be flat; the model is a vanishing nugget."
        )
        flat = Marginal(_FLAT_SILL)
        return Model("product", flat, flat, global_sill=_FLAT_SILL, time_unit=sample.time_unit)
    scales = scales_of(sample)
    family, outline, open_axes = complete_outline(sample, family, outline, feedback)
    with single_threaded_blas():
        fit = _fit(sample, family, outline, open_axes, scales, feedback)
    review(fit, sample, open_axes, feedback)
    feedback.progress(1)
    statistics = fit_statistics(fit.model, sample)
    return replace(fit.model, covariates=sample.covariates, trend=sample.trend, fit=statistics)


def _fit(
    sample: SampleVariogram,
    family: str,
    outline: Outline,
    open_axes: tuple[str, ...],
    scales: Scales,
    feedback: Feedback,
) -> Fit:
    lags = ClassLags.of(sample)
    # The classes' own values would favour those that are low by chance; shrink them to the mean.
    trust = sample.pairs / (sample.pairs + 30)
    likely = trust * sample.gamma + (1 - trust) * np.average(sample.gamma, weights=sample.pairs)
    search = Search(family, scales, lags, sample.gamma, class_weights(sample, likely), feedback)
    fit = _search_all(search, sample, outline)
    feedback.progress(0.5)
    for axis in open_axes:
        fit = _choose_structure(search, fit, axis)
    for axis in open_axes:
        fit = _try_nesting(search, sample, fit, axis)
    search = replace(search, weights=class_weights(sample, lags.gamma(fit.model)))
    fit = search.refine(fit.outline, fit.guess, tolerance=1e-10)
    used: dict[str, Any] = {axis: _without_idle(getattr(fit.model, axis)) for axis in open_axes}
    return replace(fit, model=replace(fit.model, **used))


def _without_idle(marginal: Marginal) -> Marginal:
    return Marginal(marginal.nugget, tuple(s for s in marginal.structures if s.sill > 0))


def _search_all(search: Search, sample: SampleVariogram, outline: Outline) -> Fit:
    """The best fit from every start. Of equal ones the first is kept, whatever the rounding."""
    groups = starting_groups(sample, search.family, outline, search.scales)
    best, *others = (search.refine(outline, search.best_of(outline, group)) for group in groups)
    for other in others:
        best = other if other.misfit < 0.99 * best.misfit - EXACT else best
    return best


def _choose_structure(search: Search, fit: Fit, axis: str) -> Fit:
    best, score = fit, fit.misfit
    for rival, share in _rivals(search, fit, axis):
        if (rival.misfit - EXACT) / share < score:
            best, score = rival, rival.misfit / share
    return best


def _try_nesting(search: Search, sample: SampleVariogram, fit: Fit, axis: str) -> Fit:
    """Add a second structure where one leaves much unexplained, or a wave where time cycles."""
    form, candidates = getattr(fit.outline, axis), []
    if form.terms and not form.terms[0].zonal:
        # Two exponentials can hardly be told apart, so the first gives way where it may.
        alike = form.terms[0].type == "exponential" and search.family != "gneiting"
        first = Term("spherical") if alike else form.terms[0]
        candidates.append((first, Term("exponential"), *form.terms[1:]))
    if axis == "time" and cycle_length(sample):
        candidates.append(_WAVE)
    for terms in candidates:
        if fit.misfit > _CLOSE_ENOUGH**2:
            outline = replace(fit.outline, **{axis: replace(form, terms=terms)})
            guesses = starting_groups(sample, search.family, outline, search.scales)[0]
            nested = search.refine(outline, search.best_of(outline, guesses), tolerance=1e-3)
            fit = nested if nested.misfit < _NESTING_SHARE * fit.misfit else fit
    return fit


def _rivals(search: Search, fit: Fit, axis: str) -> Iterator[tuple[Fit, float]]:
    """Fits with each other structure, or none, in place of the first one of an axis."""
    form, marginal = getattr(fit.outline, axis), getattr(fit.guess, axis)
    for term, share in _RIVALS:
        if term is None and form.nugget is not None:
            continue
        if search.family == "gneiting" and term is not None and term.type not in GNEITING_SPACE:
            continue
        first, *others = marginal.structures
        if term is None:
            terms, start = form.terms[1:], Marginal(marginal.nugget + first.sill, tuple(others))
        else:
            terms, start = (term, *form.terms[1:]), marginal
        outline = replace(fit.outline, **{axis: replace(form, terms=terms)})
        rival = search.refine(outline, fit.guess.with_axis(axis, start))
        found = getattr(rival.model, axis)
        unstable = found.nugget + rival.model.noise < 1e-3 * found.sill
        if term is None or term.type != "gaussian" or not unstable:
            yield rival, share
