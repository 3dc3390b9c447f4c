"""Says how well a fitted model matches its sample, and where it should not be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.clock import Duration
from ..model.model import Model
from ..model.validity import warn_of_weaknesses
from ..runtime.feedback import Feedback
from ..variogram.sample import SampleVariogram
from .expected import expected_gamma
from .objective import Fit
from .specification import AXES
from .weights import class_weights

_LEAST_RISE = 0.05  # from a marginal's first class to its highest; less hardly moves a weight
_LEAST_DIP = 0.15  # of the peak before it, beyond what chance explains
_PAIRS_FOR_A_DIP = 100  # with fewer, chance alone makes dips that deep
_POOR_MISFIT = 0.25  # several times what usable fits to monitoring data leave
_RISING = "the variogram is still rising at its longest lag; add lags, or remove a trend"
_AT_BOUNDS: dict[tuple[str, float], str] = {
    ("range", 0): "the structure is shorter than the first lag; use shorter lags, or drop it",
    ("range", 1): _RISING,
    ("sill", 1): _RISING,
    ("shape", 0): "another structure may suit better",
    ("shape", 1): "another structure may suit better",
    ("ratio", 0): "the anisotropy may be zonal",
    ("time", 0): "time hardly matters in the joint variogram; try another family",
    ("time", 1): "space hardly matters in the joint variogram; try another family",
}


def fit_statistics(model: Model, sample: SampleVariogram) -> dict[str, Any]:
    """How far a model lies from classes of semivariance.

    ``misfit`` is the weighted root mean square of the relative differences, and ``rmse`` the
    plain root mean square of the differences.
    """
    gamma = expected_gamma(model, sample)
    squares = (gamma - sample.gamma) ** 2
    return {
        "method": "weighted least squares",
        "classes": len(sample),
        "pairs": int(sample.pairs.sum()),
        "misfit": float(np.sqrt(class_weights(sample, gamma) @ squares)),
        "rmse": float(np.sqrt(squares.mean())),
    }


def cycle_length(sample: SampleVariogram) -> float | None:
    """The lag of a clear dip in the time marginal, which is the mark of a cycle."""
    time = sample.time_marginal()
    time = time.select(time.pairs >= _PAIRS_FOR_A_DIP)
    peaks = np.maximum.accumulate(time.gamma)
    later = np.maximum.accumulate(time.gamma[::-1])[::-1]
    depth = (np.minimum(peaks, later) - time.gamma) / np.where(peaks > 0, peaks, 1)
    deep = np.flatnonzero(depth > _LEAST_DIP + 4 / np.sqrt(time.pairs))
    if not len(deep):
        return None
    # A cycle also dips at twice its length, and may dip less at half of it.
    first = deep[np.argmax(depth[deep] > 0.7 * depth[deep].max())]
    while time.gamma[first + 1] < time.gamma[first]:
        first += 1
    return float(time.time_lag[first])


def review(fit: Fit, sample: SampleVariogram, chosen: tuple[str, ...], feedback: Feedback) -> None:
    """Report the structures that were chosen, and warn of every weakness."""
    for axis in chosen:
        structures = getattr(fit.model, axis).structures
        names = (f"zonal {one.type}" if one.zonal else one.type for one in structures)
        found = " and ".join(names) or "a nugget alone"
        feedback.info(f"The {axis} variogram was fitted best by {found}.")
    for axis in AXES:
        for idle in (s for s in getattr(fit.model, axis).structures if s.sill == 0):
            feedback.info(f"The {idle.type} structure in {axis} got no sill, so it can be dropped.")
    for number, term in enumerate(fit.model.nested, 1):
        if not term.variance and all(factor.is_bounded for factor in term.factors):
            feedback.info(f"Term {number} got no variance, so it can be dropped.")
    if len(fit.unknowns) >= len(sample):
        feedback.warn(
            f"{len(fit.unknowns)} values were fitted to only {len(sample)} classes, so the model "
            "is unreliable; use more lags, or hold some values fixed."
        )
    if sample.distance.any() and not _warn_if_flat(
        fit.model, sample.space_marginal(), "space", feedback
    ):
        warn_of_weaknesses(fit.model, feedback)
    _warn_if_flat(fit.model, sample.time_marginal(), "time", feedback)
    _warn_of_bounds(fit, feedback)
    waves = any("hole" in s.type for t in fit.model.nested if t.time for s in t.time.structures)
    if not waves and (cycle := cycle_length(sample)):
        feedback.warn(
            f"The time variogram dips at a lag of {Duration(round(cycle, 6), sample.time_unit)}, "
            "the mark of a cycle; take that off with removetrend, and give its file as TREND."
        )
    misfit = fit_statistics(fit.model, sample)["misfit"]
    if misfit > _POOR_MISFIT:
        feedback.warn(
            f"The model misses the sample variogram by {misfit:.0%} on average; try "
            "other structures, wider classes, or removing a trend."
        )


def _warn_if_flat(model: Model, marginal: SampleVariogram, axis: str, feedback: Feedback) -> bool:
    if len(np.unique(getattr(marginal, f"{axis}_lag"))) < 2:
        return False
    gamma = expected_gamma(model, marginal)
    if np.ptp(gamma) > _LEAST_RISE * gamma.max():
        return False
    feedback.warn(
        "In space the fit is all but a pure nugget: near values are no more alike than far ones, "
        "so the map will be nearly flat between the stations."
        if axis == "space"
        else "In time the fit is all but a pure nugget: values close in time are no more alike "
        "than distant ones, so neighbouring times add little and forecasts are flat."
    )
    return True


def _warn_of_bounds(fit: Fit, feedback: Feedback) -> None:
    for name, share in fit.unknowns:
        reason = _AT_BOUNDS.get((name.split()[-1], share))
        if reason and not name.startswith("idle"):
            limit = "upper" if share else "lower"
            feedback.warn(f"The fitted {name} is at its {limit} bound, so {reason}.")
    model = fit.model
    if model.family != "product-sum" or model.global_sill is None:
        return
    if model.space.sill + model.time.sill < 1.001 * model.global_sill:
        feedback.warn(
            "The global sill is at its upper bound, where k1 vanishes and kriging systems are "
            "nearly singular; try the sum-metric family, or fit the noise."
        )
    elif min(model.k[1:]) < 1e-9:
        feedback.info("The global sill is at its lower bound, the larger of the marginal sills.")
