"""Refuses models that are not positive definite, and warns of those that map poorly."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..choices import FAMILIES, OUTLIERS, TIME_UNITS
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .correlations import GNEITING_SPACE
from .structures import Structure, Term

if TYPE_CHECKING:
    from .model import Model

# The variograms, then the numbers, that each family is made of.
PARTS = {
    "product-sum": (("space", "time"), ("global_sill",)),
    "product": (("space", "time"), ("global_sill",)),
    "sum": (("space", "time"), ()),
    "metric": (("joint",), ("space_per_time",)),
    "sum-metric": (("space", "time", "joint"), ("space_per_time",)),
    "gneiting": (("space", "time"), ("interaction",)),
    "nested": ((), ()),
}
# The largest shape at which a dampened hole is valid in one, two and three dimensions.
DAMPING_LIMITS = {1: math.inf, 2: 3 / math.pi, 3: math.sqrt(3) / math.pi}
# In the fit statistics of version 1 files: the time lag from which a model lies below the data.
TOO_LOW_FROM = "time_variogram_too_low_from"


def check(model: Model) -> None:
    """Raise `ChronoKrigeError` unless the model is a valid covariance."""
    if model.family not in FAMILIES:
        raise ChronoKrigeError(
            f"The family '{model.family}' is unknown; use one of {', '.join(FAMILIES)}."
        )
    if model.time_unit is not None and model.time_unit not in TIME_UNITS:
        raise ChronoKrigeError(
            f"The time unit '{model.time_unit}' is unknown; use one of {', '.join(TIME_UNITS)}."
        )
    if model.outliers not in OUTLIERS:
        raise ChronoKrigeError(f"'outliers' is '{model.outliers}'; use {' or '.join(OUTLIERS)}.")
    _check_parts(model)
    for axis in ("space", "time", "joint"):
        for structure in getattr(model, axis).structures:
            _check_structure(model.family, axis, structure)
    for number, term in enumerate(model.nested, 1):
        _check_term(term, number)
    if model.global_sill is not None:
        _check_global_sill(model, model.global_sill)
    _check_numbers(model)
    check_bounds(model.minimum, model.maximum)


def check_bounds(minimum: float | None, maximum: float | None) -> None:
    """Refuse a least and a greatest possible value that leave no room between them."""
    for name, bound in (("MINIMUM", minimum), ("MAXIMUM", maximum)):
        if bound is not None and not math.isfinite(bound):
            raise ChronoKrigeError(f"{name} is not a number; give one, or omit it.")
    if minimum is not None and maximum is not None and minimum >= maximum:
        raise ChronoKrigeError("MINIMUM is not below MAXIMUM; swap them, or omit one.")


def warn_of_weaknesses(model: Model, feedback: Feedback) -> None:
    """Say why the maps of a valid model will be flat or unreliable."""
    spatial = [term.space for term in model.terms if term.space]
    in_space = [s for space in spatial for s in space.structures if s.sill > 0]
    if not in_space:
        feedback.warn(
            "The model has no spatial structure beyond its nugget, so the map is flat between "
            "the stations, but for any trend or covariates."
        )
    elif sum(space.nugget for space in spatial) + model.white_noise == 0 and all(
        s.type == "gaussian" for s in in_space
    ):
        feedback.warn(
            "A Gaussian structure without a nugget makes kriging unstable, so the map may swing "
            "far beyond the data; add a small nugget."
        )


def warn_of_other_trend(model: Model, method: str | None, feedback: Feedback) -> None:
    """Say so if the model was fitted with another trend than the one of this ``method``."""
    if model.trend in (None, method or "none"):
        return
    fitted, used = (
        "the values themselves" if name == "none" else f"the residuals of a {name} trend"
        for name in (model.trend, method or "none")
    )
    feedback.warn(
        f"The model was fitted to {fitted} but is used on {used}, so its intervals will be off; "
        "give the same TREND here as to the sample variogram."
    )


def warn_of_long_lags(model: Model, consequence: str, feedback: Feedback) -> None:
    """For uses that lean on the variogram at long time lags, where its fit found it too low."""
    if TOO_LOW_FROM in model.fit:
        feedback.warn(
            f"From a lag of {model.fit[TOO_LOW_FROM]}, this model understates how much the values "
            f"change, so {consequence}."
        )


def _check_parts(model: Model) -> None:
    axes, numbers = PARTS[model.family]
    for key in ("space", "time", "joint"):
        if key not in axes and not getattr(model, key).is_empty:
            raise ChronoKrigeError(
                f"The {model.family} family has no '{key}' variogram; remove it, or change family."
            )
    for key in ("global_sill", "space_per_time", "interaction"):
        if key in numbers and getattr(model, key) is None:
            raise ChronoKrigeError(f"The {model.family} family needs '{key}'; give it a value.")
        if key not in numbers and getattr(model, key) is not None:
            raise ChronoKrigeError(
                f"The {model.family} family has no '{key}'; remove it, or change family."
            )
    if bool(model.nested) != (model.family == "nested"):
        raise ChronoKrigeError(
            "'terms' belong to the nested family, which needs at least one; give both or neither."
        )
    varying = ("space",) if model.family == "gneiting" else axes
    varies = any(not getattr(model, key).is_empty for key in varying)
    if model.noise == 0 and not (model.terms if model.nested else varies):
        raise ChronoKrigeError("The model has no variance; give a nugget or a sill above zero.")


def _check_term(term: Term, number: int) -> None:
    if not term.factors or not term.is_separable or not 0 <= term.weight < math.inf:
        raise ChronoKrigeError(
            f"Term {number} is not a product; give it a variogram in 'space', in 'time' or in "
            "both, and a weight of zero or more."
        )
    if len(term.factors) > 1 and not all(factor.is_bounded for factor in term.factors):
        raise ChronoKrigeError(
            f"Power and linear structures have no sill, which the product in term {number} needs; "
            "use another structure, or put it in a term of its own."
        )
    for axis, marginal in (("space", term.space), ("time", term.time)):
        for structure in marginal.structures if marginal else ():
            _check_structure("nested", axis, structure)


def _check_structure(family: str, axis: str, structure: Structure) -> None:
    name = f"The {structure.type} structure in '{axis}'"
    if axis == "time" and not structure.is_isotropic:
        raise ChronoKrigeError(f"{name} is anisotropic, which only space can be; remove that.")
    dimensions = 1 if axis == "time" else 2 - structure.zonal + (axis == "joint")
    if structure.type == "hole-effect" and dimensions > 1:
        raise ChronoKrigeError(
            f"{name} is valid in time or along one direction only; make it zonal in 'space', "
            "or use dampened-hole."
        )
    if structure.type == "dampened-hole" and (structure.shape or 0) > DAMPING_LIMITS[dimensions]:
        raise ChronoKrigeError(
            f"{name} is damped too weakly to be valid; lower its shape to "
            f"{math.floor(DAMPING_LIMITS[dimensions] * 1000) / 1000} or less."
        )
    if family == "gneiting" and axis == "space" and structure.type not in GNEITING_SPACE:
        raise ChronoKrigeError(
            f"{name} is not valid in a Gneiting model; use one of {', '.join(GNEITING_SPACE)}."
        )


def _check_global_sill(model: Model, sill: float) -> None:
    for key in ("space", "time"):
        marginal = getattr(model, key)
        if not marginal.is_bounded:
            raise ChronoKrigeError(
                f"Power and linear structures have no sill, which '{key}' needs in a "
                f"{model.family} model; use another structure, or a sum or metric family."
            )
        if marginal.sill == 0:
            raise ChronoKrigeError(f"The '{key}' variogram has no variance; give it a sill.")
    least, most = max(model.space.sill, model.time.sill), model.space.sill + model.time.sill
    if model.family == "product-sum" and not least * (1 - 1e-12) <= sill < most:
        raise ChronoKrigeError(
            f"The global sill {sill:.10g} makes the product-sum model invalid; choose one from "
            f"{least:.10g} up to, but not including, {most:.10g}."
        )


def _check_numbers(model: Model) -> None:
    for key in ("global_sill", "space_per_time", "variance_scale"):
        value = getattr(model, key)
        if value is not None and not 0 < value < math.inf:
            raise ChronoKrigeError(f"The model's '{key}' is {value:g}; make it more than zero.")
    if not 0 <= model.noise < math.inf:
        raise ChronoKrigeError(f"The model's 'noise' is {model.noise:g}; make it zero or more.")
    for name, factor in model.station_noise:
        if not 0 < factor < math.inf:
            raise ChronoKrigeError(
                f"The 'station_noise' of {name} is {factor:g}; make it more than zero."
            )
    if model.interaction is not None and not 0 <= model.interaction <= 1:
        raise ChronoKrigeError(
            f"The model's 'interaction' is {model.interaction:g}; make it from 0 to 1."
        )
