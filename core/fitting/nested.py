"""Chooses the terms of a nested model, and where their fit starts."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np

from ..model.structures import Marginal, Structure, Term
from ..variogram.sample import SampleVariogram
from .marginals import fit_marginal
from .objective import Fit, WeightedLeastSquares
from .parametrisation import InitialValues, SampleExtent
from .review import cycle_length
from .specification import EXPONENTIAL, MarginalSpec, ModelSpec, StructureSpec, TermSpec
from .weights import class_weights

# A term stays if it brings the sum of squares under this share. Classes share their pairs, so a
# few more parameters gain a tenth or so by chance.
_TERM_SHARE = 0.8
_NEGLIGIBLE = 1e-6  # a mean squared relative misfit, of 0.1 %, that no data could resolve


def usual_terms(sample: SampleVariogram) -> tuple[TermSpec, ...]:
    """A fast, a slow, a permanent and a regional term, and a wave if the sample has a cycle."""
    space, time = MarginalSpec((EXPONENTIAL,)), MarginalSpec((EXPONENTIAL,), nugget=0.0)
    terms = TermSpec(space, time), TermSpec(space, time), TermSpec(space), TermSpec(None, time)
    wave = TermSpec(space, MarginalSpec((StructureSpec("dampened-hole"),), nugget=0.0))
    return (*terms, wave) if cycle_length(sample) else terms


def eliminate_terms(problem: WeightedLeastSquares, fit: Fit) -> Fit:
    """Backward elimination: drop the least useful term for as long as it is hardly missed."""
    allowed = fit.misfit / _TERM_SHARE + _NEGLIGIBLE
    while len(fit.spec.terms) > 1:
        fewer = (
            problem.refine(
                replace(fit.spec, terms=fit.spec.terms[:i] + fit.spec.terms[i + 1 :]),
                replace(fit.start, terms=fit.start.terms[:i] + fit.start.terms[i + 1 :]),
                tolerance=1e-3,
            )
            for i in range(len(fit.spec.terms))
        )
        best = min(fewer, key=lambda other: other.misfit)
        if best.misfit > allowed:
            break
        fit = best
    return fit


def try_spherical(problem: WeightedLeastSquares, fit: Fit) -> Fit:
    """Put a spherical for each exponential where that gains as much as a term must."""
    for number, axis in product(range(len(fit.spec.terms)), ("time", "space")):
        terms = list(fit.spec.terms)
        factor = getattr(terms[number], axis)
        if factor and factor.structures[0] == EXPONENTIAL:
            structures = StructureSpec("spherical"), *factor.structures[1:]
            terms[number] = replace(terms[number], **{axis: replace(factor, structures=structures)})
            rival = problem.refine(replace(fit.spec, terms=tuple(terms)), fit.start, tolerance=1e-3)
            fit = rival if rival.misfit < _TERM_SHARE * fit.misfit - _NEGLIGIBLE else fit
    return fit


def fastest_first(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """Products by their range in time, then the permanent terms, then the regional ones."""

    def order(term: Term) -> tuple[bool, float]:
        return term.space is None, term.time.structures[0].range if term.time else math.inf

    return tuple(sorted(terms, key=order))


def nested_starts(
    sample: SampleVariogram, spec: ModelSpec, extent: SampleExtent
) -> list[InitialValues]:
    """Starts that share the variance evenly among the terms, and differ in their ranges.

    The ranges in time come from the time marginal, or are spread over the lags. Either order is
    tried, as nothing says which term is the fast one.
    """
    timed = tuple(s for term in spec.terms if term.time for s in term.time.structures or ())
    part = sample.time_marginal() if len(sample.time_marginal()) else sample
    weights = class_weights(part, part.gamma)
    fitted = fit_marginal(part.duration, part.gamma, weights, timed, extent.durations).structures
    spread = np.geomspace(2 * extent.durations[0], 2 * extent.durations[1], len(timed) + 1)[:-1]
    ladders = [s.range for s in fitted], spread.tolist(), spread[::-1].tolist()

    def start(ladder: list[float], reach: float) -> InitialValues:
        in_time = (s if "hole" in s.type else replace(s, range=r) for s, r in zip(fitted, ladder))
        terms, variance = [], extent.gamma / len(spec.terms)
        for term in spec.terms:
            space = time = None
            if term.time is not None:
                sill = variance if term.space is None else term.time.held_sill or 1.0
                time = _evenly([next(in_time) for _ in term.time.structures or ()], sill)
            if term.space is not None:
                far, specs = reach * extent.distances[1], term.space.structures or ()
                structures = [Structure(s.type, 1.0, far / 3**i) for i, s in enumerate(specs)]
                space = _evenly(structures, variance / (time.sill or 1.0 if time else 1.0))
            terms.append(Term(space, time))
        return InitialValues(terms=tuple(terms))

    return [start(ladder, reach) for ladder in ladders for reach in (0.3, 1.5)]


def _evenly(structures: list[Structure], sill: float) -> Marginal:
    share = 0.8 * sill / max(len(structures), 1)
    return Marginal(0.2 * sill, tuple(replace(s, sill=share) for s in structures))
