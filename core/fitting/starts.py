"""Starting values for the joint fit, worked out from the marginal variograms."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from ..model.structures import Marginal, Structure
from ..variogram.sample import SampleVariogram
from .marginals import fit_marginal
from .nested import nested_starts
from .parametrisation import InitialValues, SampleExtent, fits_azimuth
from .specification import EXPONENTIAL, ModelSpec, StructureSpec
from .weights import class_weights


def starting_groups(
    sample: SampleVariogram, family: str, spec: ModelSpec, extent: SampleExtent
) -> list[list[InitialValues]]:
    """Groups of starts. The search runs from the best start of each group.

    The starts of a group share their marginals, and differ in the global sill and the azimuths.
    """
    if spec.terms:
        return [_variants(one, family, spec, extent) for one in nested_starts(sample, spec, extent)]
    fitted = _from_marginals(sample, family, spec, extent)
    starts = [fitted, *(_spread_evenly(fitted, family, extent, reach) for reach in (0.2, 1.0))]
    if family == "sum-metric":
        shares = [(fitted, 0.85), (fitted, 0.3), (starts[1], 0.5), (starts[2], 0.5)]
        starts = [_split(start, share) for start, share in shares]
        starts.append(_split(replace(starts[1], joint=starts[2].joint), 0.8))
    for axis in ("space", "time", "joint"):
        if len({structure.type for structure in getattr(fitted, axis).structures[:2]}) > 1:
            starts.append(starts[0].with_axis(axis, _swapped(getattr(starts[0], axis))))
    return [_variants(start, family, spec, extent) for start in starts]


def _from_marginals(
    sample: SampleVariogram, family: str, spec: ModelSpec, extent: SampleExtent
) -> InitialValues:
    in_space, in_time = sample.space_marginal(), sample.time_marginal()

    def fit(
        part: SampleVariogram, axis: str, structures: tuple[StructureSpec, ...] | None
    ) -> Marginal:
        part = part if len(part) else sample
        lags = part.duration if axis == "time" else part.distance
        weights = class_weights(part, part.gamma)
        return fit_marginal(lags, part.gamma, weights, structures or (), extent.lags(axis))

    space, joint = (fit(in_space, "space", axis.structures) for axis in (spec.space, spec.joint))
    space_per_time = extent.distances[1] / extent.durations[1]
    if "metric" in family:
        plain = (EXPONENTIAL,)
        far, late = fit(in_space, "space", plain), fit(in_time, "time", plain)
        space_per_time = far.structures[0].range / late.structures[0].range
    if family == "gneiting":
        # γ(0, u) = Ss·(1 − 1/ψ), and the variogram that is wanted is ψ − 1.
        sill = max(space.sill, 1.05 * extent.gamma)
        in_time = replace(in_time, gamma=in_time.gamma / (sill - in_time.gamma))
    time = fit(in_time, "time", spec.time.structures)
    sill = max(space.sill, time.sill)
    return InitialValues(space, time, joint, global_sill=sill, space_per_time=space_per_time)


def _spread_evenly(
    start: InitialValues, family: str, extent: SampleExtent, reach: float
) -> InitialValues:
    """A start that owes nothing to the marginals, with ranges up to ``reach`` of the lags."""

    def spread(axis: str) -> Marginal:
        structures: tuple[Structure, ...] = getattr(start, axis).structures
        sill = 3.0 if family == "gneiting" and axis == "time" else 0.8 * extent.gamma
        ranges = reach * extent.lags(axis)[1] / 3.0 ** np.arange(len(structures))[::-1]
        even = (
            replace(s, sill=0.8 * sill / len(structures), range=s.range if "hole" in s.type else r)
            for s, r in zip(structures, ranges.tolist())
        )
        return Marginal(0.2 * sill, tuple(even))

    return replace(start, space=spread("space"), time=spread("time"), joint=spread("joint"))


def _swapped(marginal: Marginal) -> Marginal:
    """The first two structures with each other's sill and range: either may be the short one."""
    first, second, *rest = marginal.structures
    pairs = (first, second), (second, first)
    swapped = (replace(own, sill=other.sill, range=other.range) for own, other in pairs)
    return Marginal(marginal.nugget, (*swapped, *rest))


def _split(start: InitialValues, share: float) -> InitialValues:
    """Give the joint variogram a share of what the marginals show."""
    space, time = start.space.scaled(1 - share), start.time.scaled(1 - share)
    return replace(start, space=space, time=time, joint=start.joint.scaled(share))


def _variants(
    start: InitialValues, family: str, spec: ModelSpec, extent: SampleExtent
) -> list[InitialValues]:
    least, most = max(start.space.sill, start.time.sill), start.space.sill + start.time.sill
    sills = [least]
    if family == "product-sum":
        sills = np.linspace(least, most, 11)[1::2].tolist()
    elif family == "product":
        sills = np.linspace(most - least, least, 3).tolist()
    turning = {structure.zonal for structure in spec.in_space if fits_azimuth(structure, spec)}
    angles = extent.directions if len(extent.directions) < 3 else tuple(range(0, 180, 30))
    azimuths = (angles if zonal in turning else (0.0,) for zonal in (False, True))
    noise = 0.1 * extent.gamma
    return [
        replace(start, global_sill=sill, azimuth=azimuth, zonal_azimuth=zonal, noise=noise)
        for sill, azimuth, zonal in product(sills, *azimuths)
    ]
