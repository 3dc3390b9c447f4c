"""A model that is typed in and not fitted."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from ..errors import ChronoKrigeError
from ..model.model import Model
from ..model.structures import Marginal, Structure
from ..model.validity import PARTS
from .outline import AXES, Axis, Outline
from .sills import global_sill_of


def define_model(
    family: str, outline: Outline, time_unit: str | None, start: Model | None = None
) -> Model:
    """The model that an outline spells out. What it leaves out is taken from ``start``.

    ``start`` must be in ``time_unit``. Its transform, cycles and kriging settings are kept, but
    not its fit statistics or the calibration of its variance, which no longer apply.
    """
    outline.check(family)
    axes, numbers = PARTS[family]
    parts: dict[str, Any] = dict.fromkeys(AXES, Marginal())
    parts |= dict.fromkeys(("global_sill", "space_per_time", "interaction"))
    for name in axes:
        earlier = getattr(start, name) if start and name in PARTS[start.family][0] else None
        parts[name] = _marginal(name, getattr(outline, name), earlier, family)
    for name in numbers:
        typed = getattr(outline, name)
        parts[name] = getattr(start, name, None) if typed is None else typed
        if name == "global_sill" and typed is None:
            parts[name] = _global_sill(family, parts["space"], parts["time"], outline.k, start)
        elif parts[name] is None:
            raise ChronoKrigeError(f"The {family} family needs {name.upper()}; give it a value.")
    parts["noise"] = getattr(start, "noise", 0.0) if outline.noise is None else outline.noise
    if start is None:
        return Model(family, time_unit=time_unit, **parts)
    return replace(start, family=family, fit={}, variance_scale=1.0, **parts)


def _marginal(name: str, axis: Axis, earlier: Marginal | None, family: str) -> Marginal:
    key = f"{name.upper()}_STRUCTURES"
    example = f"nugget(2) + spherical(10, {'5 days' if name == 'time' else '50 km'})"
    if axis == Axis():
        if earlier is None:
            raise ChronoKrigeError(f"The {family} family needs {key}; write it like {example}.")
        return earlier
    structures = []
    for term in axis.terms or ():
        if term.sill is None or term.range is None:
            missing = "sill" if term.sill is None else "range"
            raise ChronoKrigeError(
                f"The {term.type} structure in {key} has no {missing}; write it like {example}, "
                "or let Fit model find it."
            )
        structures.append(Structure(**{k: v for k, v in asdict(term).items() if v is not None}))
    return Marginal(axis.nugget or 0.0, tuple(structures))


def _global_sill(
    family: str, space: Marginal, time: Marginal, k: float | None, start: Model | None
) -> float:
    least, most = max(space.sill, time.sill), space.sill + time.sill
    if not (space.is_bounded and time.is_bounded and space.sill and time.sill):
        return least  # the model refuses such marginals by name
    if k is not None:
        return global_sill_of(family, space.sill, time.sill, k)
    if family == "product" and abs(space.sill - time.sill) <= 1e-9 * least:
        return least
    if start is not None and start.global_sill is not None:
        return start.global_sill
    if family == "product":
        raise ChronoKrigeError(
            f"The sills in space ({space.sill:.10g}) and time ({time.sill:.10g}) differ, so the "
            "product model needs its variance; give GLOBAL_SILL or K."
        )
    raise ChronoKrigeError(
        f"The product-sum model needs a global sill; give GLOBAL_SILL from {least:.10g} up to, but "
        f"not including, {most:.10g}, or K above 0 and up to {1 / least:.10g}."
    )
