"""Starting values for the joint fit, worked out from the marginal variograms."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from ..model.structures import Marginal, Structure
from ..variogram.sample import SampleVariogram
from .assembly import Guess, Scales, fits_azimuth
from .marginals import fit_marginal
from .outline import Outline, Term
from .weights import class_weights


def starting_groups(
    sample: SampleVariogram, family: str, outline: Outline, scales: Scales
) -> list[list[Guess]]:
    """Groups of guesses. The search runs from the best guess of each group.

    The guesses of a group share their marginals, and differ in the global sill and the azimuths.
    """
    fitted = _from_marginals(sample, family, outline, scales)
    guesses = [fitted, *(_spread_evenly(fitted, family, scales, reach) for reach in (0.2, 1.0))]
    if family == "sum-metric":
        shares = [(fitted, 0.85), (fitted, 0.3), (guesses[1], 0.5), (guesses[2], 0.5)]
        guesses = [_split(guess, share) for guess, share in shares]
        guesses.append(_split(replace(guesses[1], joint=guesses[2].joint), 0.8))
    for axis in ("space", "time", "joint"):
        if len({structure.type for structure in getattr(fitted, axis).structures[:2]}) > 1:
            guesses.append(guesses[0].with_axis(axis, _swapped(getattr(guesses[0], axis))))
    return [_variants(guess, family, outline, scales) for guess in guesses]


def _from_marginals(
    sample: SampleVariogram, family: str, outline: Outline, scales: Scales
) -> Guess:
    in_space, in_time = sample.space_marginal(), sample.time_marginal()

    def fit(part: SampleVariogram, axis: str, terms: tuple[Term, ...] | None) -> Marginal:
        part = part if len(part) else sample
        lags = part.duration if axis == "time" else part.distance
        weights = class_weights(part, part.gamma)
        return fit_marginal(lags, part.gamma, weights, terms or (), scales.lags(axis))

    space, joint = (fit(in_space, "space", axis.terms) for axis in (outline.space, outline.joint))
    space_per_time = scales.distances[1] / scales.durations[1]
    if "metric" in family:
        plain = (Term("exponential"),)
        far, late = fit(in_space, "space", plain), fit(in_time, "time", plain)
        space_per_time = far.structures[0].range / late.structures[0].range
    if family == "gneiting":
        # γ(0, u) = Ss·(1 − 1/ψ), and the variogram that is wanted is ψ − 1.
        sill = max(space.sill, 1.05 * scales.gamma)
        in_time = replace(in_time, gamma=in_time.gamma / (sill - in_time.gamma))
    time = fit(in_time, "time", outline.time.terms)
    return Guess(space, time, joint, max(space.sill, time.sill), space_per_time)


def _spread_evenly(guess: Guess, family: str, scales: Scales, reach: float) -> Guess:
    """A guess that owes nothing to the marginals, with ranges up to ``reach`` of the lags."""

    def spread(axis: str) -> Marginal:
        structures: tuple[Structure, ...] = getattr(guess, axis).structures
        sill = 3.0 if family == "gneiting" and axis == "time" else 0.8 * scales.gamma
        ranges = reach * scales.lags(axis)[1] / 3.0 ** np.arange(len(structures))[::-1]
        even = (
            replace(s, sill=0.8 * sill / len(structures), range=s.range if "hole" in s.type else r)
            for s, r in zip(structures, ranges.tolist())
        )
        return Marginal(0.2 * sill, tuple(even))

    return replace(guess, space=spread("space"), time=spread("time"), joint=spread("joint"))


def _swapped(marginal: Marginal) -> Marginal:
    """The first two structures with each other's sill and range: either may be the short one."""
    first, second, *rest = marginal.structures
    pairs = (first, second), (second, first)
    swapped = (replace(own, sill=other.sill, range=other.range) for own, other in pairs)
    return Marginal(marginal.nugget, (*swapped, *rest))


def _split(guess: Guess, share: float) -> Guess:
    """Give the joint variogram a share of what the marginals show."""

    def scaled(marginal: Marginal, factor: float) -> Marginal:
        structures = tuple(replace(s, sill=s.sill * factor) for s in marginal.structures)
        return Marginal(marginal.nugget * factor, structures)

    space, time = scaled(guess.space, 1 - share), scaled(guess.time, 1 - share)
    return replace(guess, space=space, time=time, joint=scaled(guess.joint, share))


def _variants(guess: Guess, family: str, outline: Outline, scales: Scales) -> list[Guess]:
    least, most = max(guess.space.sill, guess.time.sill), guess.space.sill + guess.time.sill
    sills = [least]
    if family == "product-sum":
        sills = np.linspace(least, most, 11)[1::2].tolist()
    elif family == "product":
        sills = np.linspace(most - least, least, 3).tolist()
    terms = (outline.space.terms or ()) + (outline.joint.terms or ())
    turning = {term.zonal for term in terms if fits_azimuth(term, outline)}
    angles = scales.directions if len(scales.directions) < 3 else tuple(range(0, 180, 30))
    azimuths = (angles if zonal in turning else (0.0,) for zonal in (False, True))
    noise = 0.1 * scales.gamma
    return [
        replace(guess, global_sill=sill, azimuth=azimuth, zonal_azimuth=zonal, noise=noise)
        for sill, azimuth, zonal in product(sills, *azimuths)
    ]
