"""A model that is typed in and not fitted."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from ..errors import ChronoKrigeError
from ..model.model import Model
from ..model.structures import Marginal, Structure, Term
from ..model.validity import PARTS
from .notation import example_of
from .sills import global_sill_of
from .specification import AXES, MarginalSpec, ModelSpec, TermSpec


def define_model(
    family: str, spec: ModelSpec, time_unit: str | None, start: Model | None = None
) -> Model:
    """The model that a specification spells out. What it leaves out is taken from ``start``.

    ``start`` must be in ``time_unit``. Its transform, cycles and kriging settings are kept, but
    not its fit statistics or the calibration of its variance, which no longer apply.
    """
    spec.check(family)
    axes, numbers = PARTS[family]
    parts: dict[str, Any] = dict.fromkeys(AXES, Marginal())
    parts |= dict.fromkeys(("global_sill", "space_per_time", "interaction"))
    for name in axes:
        earlier = getattr(start, name) if start and name in PARTS[start.family][0] else None
        key, typed = f"{name.upper()}_STRUCTURES", getattr(spec, name)
        parts[name] = earlier if typed == MarginalSpec() else _marginal(typed, key)
        if parts[name] is None:
            raise ChronoKrigeError(f"The {family} family needs {key}; {example_of(key)}.")
    parts["nested"] = tuple(map(_term, spec.terms))
    if family == "nested" and not spec.terms:
        if start is None or not start.is_separable:
            raise ChronoKrigeError(f"The nested family needs TERMS; {example_of('TERMS')}.")
        parts["nested"] = start.terms
    for name in numbers:
        typed = getattr(spec, name)
        parts[name] = getattr(start, name, None) if typed is None else typed
        if name == "global_sill" and typed is None:
            parts[name] = _global_sill(family, parts["space"], parts["time"], spec.k, start)
        elif parts[name] is None:
            raise ChronoKrigeError(f"The {family} family needs {name.upper()}; give it a value.")
    parts["noise"] = getattr(start, "noise", 0.0) if spec.noise is None else spec.noise
    if start is None:
        return Model(family, time_unit=time_unit, **parts)
    return replace(start, family=family, fit={}, variance_scale=1.0, **parts)


def _term(spec: TermSpec) -> Term:
    """In a product, a lone structure in time may leave its sill of 1 out."""
    time = spec.time
    if spec.space and time and time.sills == [0.0, None] and time.structures:
        time = replace(time, structures=(replace(time.structures[0], sill=1.0),))
    in_space, in_time = (_marginal(one, "TERMS") if one else None for one in (spec.space, time))
    return Term(in_space, in_time)


def _marginal(spec: MarginalSpec, key: str) -> Marginal:
    structures = []
    for one in spec.structures or ():
        if one.sill is None or one.range is None:
            missing = "sill" if one.sill is None else "range"
            raise ChronoKrigeError(
                f"The {one.type} structure in {key} has no {missing}; {example_of(key)}, or let "
                "Fit model find it."
            )
        structures.append(Structure(**{k: v for k, v in asdict(one).items() if v is not None}))
    return Marginal(spec.nugget or 0.0, tuple(structures))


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
