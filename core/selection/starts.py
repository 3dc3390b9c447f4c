"""The model from which the fit of a candidate sets out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..fitting.reml.subsets import Subsets
from ..model.model import Model
from ..model.structures import Marginal, Structure
from ..model.validity import PARTS
from .candidates import EACH_TIME_ALONE, Candidate

_SLIGHT = 0.99  # a ratio that frees the anisotropy without leaning any way


def start_for(
    candidate: Candidate, subsets: Subsets, unit: str | None, like: Model | None
) -> Model:
    """A model of the candidate's form, with what values it can take from ``like``."""
    alone = candidate.family == EACH_TIME_ALONE
    family = "product" if alone else candidate.family
    space = _marginal(candidate.space_structure, 2 * subsets.space.usual, like, "space")
    time = _marginal(candidate.time_structure, 2 * subsets.time.usual, like, "time")
    space = _turned(space, candidate.anisotropic)
    space_per_time = space.structures[0].range / time.structures[0].range
    parts: dict[str, Any] = {
        "space": space,
        "time": Marginal(1.0) if alone else time,
        "joint": space,
        "global_sill": 1.0 if family == "product" else 1.25,
        "space_per_time": space_per_time,
        "interaction": 0.5,
    }
    axes, numbers = PARTS[family]
    if like is None or alone or like.family != family or not _has_every_axis(like):
        used = {key: parts[key] for key in (*axes, *numbers)}
        return Model(family, **used, noise=0.05, time_unit=unit)
    for axis in axes:
        if axis == "time":
            parts[axis] = _swapped(like.time, candidate.time_structure)
        else:
            swapped = _swapped(getattr(like, axis), candidate.space_structure)
            parts[axis] = _turned(swapped, candidate.anisotropic)
    return replace(like, **{axis: parts[axis] for axis in axes})


def _has_every_axis(model: Model) -> bool:
    return all(getattr(model, axis).structures for axis in PARTS[model.family][0])


def _marginal(kind: str, usual: float, like: Model | None, axis: str) -> Marginal:
    """A variogram of unit sill, with the ranges and nugget that ``like`` has on that axis."""
    known: Marginal = getattr(like, axis) if like else Marginal()
    if not known.structures or not known.is_bounded or known.sill == 0:
        return Marginal(0.2, (Structure(kind, 0.8, usual),))
    nugget = min(known.nugget / known.sill, 0.9)
    first = known.structures[0]
    structure = Structure(kind, 1 - nugget, first.range, azimuth=first.azimuth, ratio=first.ratio)
    return Marginal(nugget, (structure,))


def _swapped(marginal: Marginal, kind: str) -> Marginal:
    shape = 1.0 if kind == "powered-exponential" else None
    structures = (
        s if s.type == kind else replace(s, type=kind, shape=shape) for s in marginal.structures
    )
    return Marginal(marginal.nugget, tuple(structures))


def _turned(marginal: Marginal, anisotropic: bool) -> Marginal:
    structures = (
        replace(s, ratio=min(s.ratio, _SLIGHT))
        if anisotropic
        else replace(s, ratio=1.0, azimuth=0.0)
        for s in marginal.structures
    )
    return Marginal(marginal.nugget, tuple(structures))
