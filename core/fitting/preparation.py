"""Settles what can be fitted to a given sample variogram."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..choices import ANISOTROPIES
from ..errors import ChronoKrigeError
from ..model.validity import PARTS
from ..runtime.feedback import Feedback
from ..variogram.sample import SampleVariogram
from .parametrisation import SampleExtent, fits_azimuth, fits_ratio
from .specification import EXPONENTIAL, MarginalSpec, ModelSpec, StructureSpec

_FEWEST_CLASSES = 3  # for a nugget, a sill and a range


def usable_classes(sample: SampleVariogram, feedback: Feedback) -> SampleVariogram:
    """The classes that have pairs, as semivariances."""
    if sample.estimator not in ("classical", "cressie-hawkins") or sample.standardised:
        scaled = "standardised " if sample.standardised else ""
        assumed = ", as for Gaussian differences" if sample.estimator.endswith("dogram") else ""
        feedback.info(
            f"The {scaled}{sample.estimator} values were turned into semivariances in the units "
            f"of the data{assumed}."
        )
    sample = sample.as_semivariance().filled()
    sample = sample.select((sample.distance > 0) | (sample.duration > 0))
    if len(sample) < _FEWEST_CLASSES:
        raise ChronoKrigeError(
            f"Only {len(sample)} classes of the sample variogram have pairs, and a fit needs "
            f"{_FEWEST_CLASSES}; use more data or more lags, or type a model in with definemodel."
        )
    return sample


def extent_of(sample: SampleVariogram) -> SampleExtent:
    def extent(lags: np.ndarray, centres: np.ndarray) -> tuple[float, float]:
        # The first time class of irregular data is not a lag of its own.
        apart = lags[(centres > 0) & (lags > 0)] if (centres > 0).any() else lags[lags > 0]
        return (float(apart.min()), float(apart.max())) if len(apart) else (1.0, 1.0)

    return SampleExtent(
        extent(sample.distance, sample.space_lag),
        extent(sample.duration, sample.time_lag),
        float(sample.gamma.max()),
        tuple(sample.directions),
        sample.time_unit,
    )


def complete_spec(
    sample: SampleVariogram, family: str, spec: ModelSpec, feedback: Feedback
) -> tuple[str, ModelSpec, tuple[str, ...]]:
    """The family and specification to fit, and the axes whose structure is still to be chosen."""
    for key in ("global_sill", "k", "space_per_time"):
        held = getattr(spec, key)
        if held is not None and not 0 < held < np.inf:
            raise ChronoKrigeError(
                f"{key.upper()} is {held:g}; give more than 0, or leave it empty."
            )
    if not (sample.distance.any() and sample.duration.any()):
        family, spec = "product", _one_axis(sample, family, spec, feedback)
    axes = {name: getattr(spec, name) for name in PARTS[family][0]}
    if family == "gneiting" and spec.time.structures is None:
        axes["time"] = replace(spec.time, structures=(StructureSpec("power"),))
    open_axes = tuple(name for name, axis in axes.items() if axis.structures is None)
    axes |= {name: replace(axes[name], structures=(EXPONENTIAL,)) for name in open_axes}
    scattered = sample.distance.all() and sample.duration.all()
    if scattered and "time" in axes and axes["time"].structures and axes["time"].nugget is None:
        # No two values share a place or a time, so nothing tells the two nuggets apart.
        axes["time"] = replace(axes["time"], nugget=0.0)
    spec = replace(spec, **axes)
    if spec.anisotropy == "zonal" and not any(structure.zonal for structure in spec.in_space):
        spec = _with_zonal(spec, "space" if "space" in axes else "joint")
    _check_directions(sample, spec, feedback)
    return family, spec, open_axes


def _with_zonal(spec: ModelSpec, axis: str) -> ModelSpec:
    """One more structure, in the spatial variogram or in every term that has one."""

    def extended(marginal: MarginalSpec) -> MarginalSpec:
        zonal = replace(EXPONENTIAL, zonal=True)
        return replace(marginal, structures=(*(marginal.structures or ()), zonal))

    if spec.terms:
        terms = (replace(term, space=term.space and extended(term.space)) for term in spec.terms)
        return replace(spec, terms=tuple(terms))
    changes: dict[str, Any] = {axis: extended(getattr(spec, axis))}
    return replace(spec, **changes)


def _one_axis(
    sample: SampleVariogram, family: str, spec: ModelSpec, feedback: Feedback
) -> ModelSpec:
    """A product with a pure nugget on the axis that the sample says nothing about."""
    kept = ModelSpec(global_sill=spec.global_sill, noise=spec.noise)
    if sample.distance.any():
        feedback.warn(
            "The sample variogram has no time lags, so a product model was fitted in space alone; "
            "it can map the observed times, but says nothing of others."
        )
        space = spec.joint if family == "metric" else spec.space
        return replace(kept, space=space, time=MarginalSpec(()), anisotropy=spec.anisotropy)
    feedback.warn(
        "The sample variogram has no distances, so a product model was fitted in time alone; it "
        "can fill gaps and forecast at a station, but its maps are flat."
    )
    return replace(
        kept, space=MarginalSpec(()), time=MarginalSpec() if family == "gneiting" else spec.time
    )


def _check_directions(sample: SampleVariogram, spec: ModelSpec, feedback: Feedback) -> None:
    if spec.anisotropy not in ANISOTROPIES:
        raise ChronoKrigeError(
            f"There is no anisotropy '{spec.anisotropy}'; use {', '.join(ANISOTROPIES)}."
        )
    structures = spec.in_space
    turning = any(fits_azimuth(structure, spec) for structure in structures)
    directions = len(sample.directions)
    if directions < 2 and (turning or any(fits_ratio(structure, spec) for structure in structures)):
        raise ChronoKrigeError(
            "Anisotropy cannot be fitted without several directions; make the sample variogram "
            "with AZIMUTHS such as 0, 45, 90, 135, or hold both azimuth and ratio."
        )
    if directions == 2 and turning:
        feedback.info("With two directions in the sample, the azimuth is one of those two.")
    if directions > 1 and not any(s.zonal or s.ratio or fits_ratio(s, spec) for s in structures):
        feedback.info("One model was fitted to all directions; ANISOTROPY lets them differ.")
