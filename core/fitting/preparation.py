"""Settles what can be fitted to a given sample variogram."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..choices import ANISOTROPIES
from ..errors import ChronoKrigeError
from ..model.validity import PARTS
from ..runtime.feedback import Feedback
from ..variogram.sample import SampleVariogram
from .assembly import Scales, fits_azimuth, fits_ratio
from .outline import Axis, Outline, Term

_FEWEST_CLASSES = 3


def usable_classes(sample: SampleVariogram, feedback: Feedback) -> SampleVariogram:
    """The classes that have pairs, as semivariances."""
    if sample.estimator not in ("classical", "cressie-hawkins") or sample.standardised:
        scaled = "standardised " * sample.standardised
        assumed = ", as for Gaussian differences" * sample.estimator.endswith("dogram")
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


def scales_of(sample: SampleVariogram) -> Scales:
    def extent(lags: np.ndarray, centres: np.ndarray) -> tuple[float, float]:
        # The first time class of irregular data is not a lag of its own.
        apart = lags[(centres > 0) & (lags > 0)] if (centres > 0).any() else lags[lags > 0]
        return (float(apart.min()), float(apart.max())) if len(apart) else (1.0, 1.0)

    return Scales(
        extent(sample.distance, sample.space_lag),
        extent(sample.duration, sample.time_lag),
        float(sample.gamma.max()),
        tuple(sample.directions),
        sample.time_unit,
    )


def complete_outline(
    sample: SampleVariogram, family: str, outline: Outline, feedback: Feedback
) -> tuple[str, Outline, tuple[str, ...]]:
    """The family and outline to fit, and the axes whose structure is still to be chosen."""
    for key in ("global_sill", "k", "space_per_time"):
        held = getattr(outline, key)
        if held is not None and not 0 < held < np.inf:
            raise ChronoKrigeError(
                f"{key.upper()} is {held:g}; give more than 0, or leave it empty."
            )
    if not (sample.distance.any() and sample.duration.any()):
        family, outline = "product", _one_axis(sample, family, outline, feedback)
    axes = {name: getattr(outline, name) for name in PARTS[family][0]}
    if family == "gneiting" and outline.time.terms is None:
        axes["time"] = replace(outline.time, terms=(Term("power"),))
    open_axes = tuple(name for name, axis in axes.items() if axis.terms is None)
    axes |= {name: replace(axes[name], terms=(Term("exponential"),)) for name in open_axes}
    scattered = sample.distance.all() and sample.duration.all()
    if scattered and "time" in axes and axes["time"].terms and axes["time"].nugget is None:
        # No two values share a place or a time, so nothing tells the two nuggets apart.
        axes["time"] = replace(axes["time"], nugget=0.0)
    spatial = "space" if "space" in axes else "joint"
    terms = axes[spatial].terms
    if outline.anisotropy == "zonal" and not any(term.zonal for term in terms):
        axes[spatial] = replace(axes[spatial], terms=(*terms, Term("exponential", zonal=True)))
    outline = replace(outline, **axes)
    _check_directions(sample, outline, feedback)
    return family, outline, open_axes


def _one_axis(
    sample: SampleVariogram, family: str, outline: Outline, feedback: Feedback
) -> Outline:
    """A product with a pure nugget on the axis that the sample says nothing about."""
    kept = Outline(global_sill=outline.global_sill, noise=outline.noise)
    if sample.distance.any():
        feedback.warn(
            "The sample variogram has no time lags, so a product model was fitted in space alone; "
            "it can map the observed times, but says nothing of others."
        )
        space = outline.joint if family == "metric" else outline.space
        return replace(kept, space=space, time=Axis(()), anisotropy=outline.anisotropy)
    feedback.warn(
        "The sample variogram has no distances, so a product model was fitted in time alone; it "
        "can fill gaps and forecast at a station, but its maps are flat."
    )
    return replace(kept, space=Axis(()), time=Axis() if family == "gneiting" else outline.time)


def _check_directions(sample: SampleVariogram, outline: Outline, feedback: Feedback) -> None:
    if outline.anisotropy not in ANISOTROPIES:
        raise ChronoKrigeError(
            f"There is no anisotropy '{outline.anisotropy}'; use {', '.join(ANISOTROPIES)}."
        )
    terms = (outline.space.terms or ()) + (outline.joint.terms or ())
    turning = any(fits_azimuth(term, outline) for term in terms)
    directions = len(sample.directions)
    if directions < 2 and (turning or any(fits_ratio(term, outline) for term in terms)):
        raise ChronoKrigeError(
            "Anisotropy cannot be fitted without several directions; make the sample variogram "
            "with AZIMUTHS such as 0, 45, 90, 135, or hold both azimuth and ratio."
        )
    if directions == 2 and turning:
        feedback.info("With two directions in the sample, the azimuth is one of those two.")
    if directions > 1 and not any(t.zonal or t.ratio or fits_ratio(t, outline) for t in terms):
        feedback.info("One model was fitted to all directions; ANISOTROPY lets them differ.")
