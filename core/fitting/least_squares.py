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
from .expected import ClassLags
from .nested import eliminate_terms, fastest_first, try_spherical, usual_terms
from .objective import EXACT, Fit, WeightedLeastSquares
from .preparation import complete_spec, extent_of, usable_classes
from .review import cycle_length, fit_statistics, review
from .specification import EXPONENTIAL, ModelSpec, StructureSpec
from .starts import starting_groups
from .weights import class_weights

# What may replace the exponential where no structure is named, and the share of the misfit that
# it must stay under. Smooth structures must be clearly better, since kriging trusts them most.
_RIVALS = (
    (StructureSpec("spherical"), 0.98),
    (StructureSpec("matern", shape=1.5), 0.7),
    (StructureSpec("gaussian"), 0.6),
    (None, 1.02),
)
_WAVE = (EXPONENTIAL, StructureSpec("dampened-hole"))  # tried where time shows a cycle
_NESTING_SHARE = 0.6  # the same for a second structure, whose two parameters always gain a little
_CLOSE_ENOUGH = 0.02  # a relative misfit that is not worth another structure
_FLAT_SILL = 1e-12  # a model needs some variance, and this shows in no result
_PAIRS_FOR_HALF_TRUST = 30  # the usual least number of pairs for a class to be believed


def fit_model(
    sample: SampleVariogram,
    family: str = "product-sum",
    spec: ModelSpec | None = None,
    feedback: Feedback | None = None,
) -> Model:
    """The valid model of a family that lies closest to a sample variogram.

    The marginals are fitted first, then the global sill, then all parameters together, and once
    more with the weights that this model implies.

    Args:
        sample: The classes to fit. The model gets their time unit and their scale.
        family: One of `FAMILIES`.
        spec: The structures or terms to use and the values to hold, with ranges in metres and in
            the sample's time unit. What it leaves open is chosen.
        feedback: Receives what was chosen, and every weakness of the fit.
    """
    spec, feedback = spec or ModelSpec(), feedback or Feedback()
    spec.check(family)
    sample = usable_classes(sample, feedback)
    if not sample.gamma.any():
        feedback.warn(
            "The sample variogram is zero throughout, so the values are constant and the map "
            "will be flat; the model is a vanishing nugget."
        )
        flat = Marginal(_FLAT_SILL)
        return Model("product", flat, flat, global_sill=_FLAT_SILL, time_unit=sample.time_unit)
    open_terms = family == "nested" and not spec.terms
    spec = replace(spec, terms=usual_terms(sample)) if open_terms else spec
    family, spec, open_axes = complete_spec(sample, family, spec, feedback)
    with single_threaded_blas():
        problem = _problem(sample, family, feedback)
        fit = _fit(problem, sample, spec, open_axes=open_axes, open_terms=open_terms)
    review(fit, sample, open_axes, feedback)
    feedback.progress(1)
    statistics = fit_statistics(fit.model, sample)
    return replace(fit.model, covariates=sample.covariates, trend=sample.trend, fit=statistics)


def _problem(sample: SampleVariogram, family: str, feedback: Feedback) -> WeightedLeastSquares:
    # The classes' own values would favour those that are low by chance; shrink them to the mean.
    trust = sample.pairs / (sample.pairs + _PAIRS_FOR_HALF_TRUST)
    likely = trust * sample.gamma + (1 - trust) * np.average(sample.gamma, weights=sample.pairs)
    return WeightedLeastSquares(
        family,
        extent_of(sample),
        lags=ClassLags.of(sample),
        gamma=sample.gamma,
        weights=class_weights(sample, likely),
        feedback=feedback,
    )


def _fit(
    problem: WeightedLeastSquares,
    sample: SampleVariogram,
    spec: ModelSpec,
    *,
    open_axes: tuple[str, ...],
    open_terms: bool,
) -> Fit:
    fit = _search_all(problem, sample, spec)
    problem.feedback.progress(0.5)
    fit = try_spherical(problem, eliminate_terms(problem, fit)) if open_terms else fit
    for axis in open_axes:
        fit = _choose_structure(problem, fit, axis)
    for axis in open_axes:
        fit = _try_nesting(problem, sample, fit, axis)
    problem = replace(problem, weights=class_weights(sample, problem.lags.gamma(fit.model)))
    fit = problem.refine(fit.spec, fit.start, tolerance=1e-10)
    used: dict[str, Any] = {axis: _without_idle(getattr(fit.model, axis)) for axis in open_axes}
    used |= {"nested": fastest_first(fit.model.nested)} if open_terms else {}
    return replace(fit, model=replace(fit.model, **used))


def _without_idle(marginal: Marginal) -> Marginal:
    return Marginal(marginal.nugget, tuple(s for s in marginal.structures if s.sill > 0))


def _search_all(problem: WeightedLeastSquares, sample: SampleVariogram, spec: ModelSpec) -> Fit:
    """The best fit from every start. Of equal ones the first is kept, whatever the rounding."""
    groups = starting_groups(sample, problem.family, spec, problem.extent)
    best, *others = (problem.refine(spec, problem.best_of(spec, group)) for group in groups)
    for other in others:
        best = other if other.misfit < 0.99 * best.misfit - EXACT else best
    return best


def _choose_structure(problem: WeightedLeastSquares, fit: Fit, axis: str) -> Fit:
    best, score = fit, fit.misfit
    for rival, share in _rivals(problem, fit, axis):
        if (rival.misfit - EXACT) / share < score:
            best, score = rival, rival.misfit / share
    return best


def _try_nesting(
    problem: WeightedLeastSquares, sample: SampleVariogram, fit: Fit, axis: str
) -> Fit:
    """Add a second structure where one leaves much unexplained, or a wave where time cycles."""
    form, candidates = getattr(fit.spec, axis), []
    if form.structures and not form.structures[0].zonal:
        # Two exponentials can hardly be told apart, so the first gives way where it may.
        alike = form.structures[0].type == "exponential" and problem.family != "gneiting"
        first = StructureSpec("spherical") if alike else form.structures[0]
        candidates.append((first, EXPONENTIAL, *form.structures[1:]))
    if axis == "time" and cycle_length(sample):
        candidates.append(_WAVE)
    for structures in candidates:
        if fit.misfit > _CLOSE_ENOUGH**2:
            spec = replace(fit.spec, **{axis: replace(form, structures=structures)})
            starts = starting_groups(sample, problem.family, spec, problem.extent)[0]
            nested = problem.refine(spec, problem.best_of(spec, starts), tolerance=1e-3)
            fit = nested if nested.misfit < _NESTING_SHARE * fit.misfit else fit
    return fit


def _rivals(problem: WeightedLeastSquares, fit: Fit, axis: str) -> Iterator[tuple[Fit, float]]:
    """Fits with each other structure, or none, in place of the first one of an axis."""
    form, marginal = getattr(fit.spec, axis), getattr(fit.start, axis)
    first, *others = marginal.structures
    for other, share in _RIVALS:
        if other is None and form.nugget is not None:
            continue
        if other and problem.family == "gneiting" and other.type not in GNEITING_SPACE:
            continue
        start = marginal if other else Marginal(marginal.nugget + first.sill, tuple(others))
        structures = (other, *form.structures[1:]) if other else form.structures[1:]
        spec = replace(fit.spec, **{axis: replace(form, structures=structures)})
        rival = problem.refine(spec, fit.start.with_axis(axis, start))
        found = getattr(rival.model, axis)
        unstable = found.nugget + rival.model.noise < 1e-3 * found.sill
        if other is None or other.type != "gaussian" or not unstable:
            yield rival, share
