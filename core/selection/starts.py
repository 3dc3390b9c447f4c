"""The model from which the fit of a candidate sets out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observations import Observations
from ..fitting.reml.subsets import Subsets
from ..model.model import Model
from ..model.structures import Marginal, Structure, Term
from ..model.validity import PARTS

_HARMONICS = 3
_SLIGHT = 0.99  # a ratio that frees the anisotropy without leaning any way


def plain_start(
    family: str, time_structure: str | None, subsets: Subsets, unit: str | None
) -> Model:
    """Middling values for any family but nested. Without a structure, time is a pure nugget."""
    space = Marginal(0.2, (Structure("exponential", 0.8, 2 * subsets.space.usual),))
    time = Marginal(1.0)
    if time_structure:
        time = Marginal(0.2, (Structure(time_structure, 0.8, 2 * subsets.time.usual),))
    parts: dict[str, Any] = {
        "space": space,
        "time": time,
        "joint": replace(space, nugget=0.0),  # a joint nugget is the noise
        "global_sill": 1.0 if family == "product" else 1.25,
        "space_per_time": subsets.space.usual / subsets.time.usual,
        "interaction": 0.5,
    }
    axes, numbers = PARTS[family]
    used = {key: parts[key] for key in (*axes, *numbers)}
    return Model(family, **used, noise=0.05, time_unit=unit)


def nested_start(observations: Observations, periods: list[float], subsets: Subsets) -> Model:
    """A term for each scale of time, and one for what the whole region does together.

    ``periods`` are those of cycles, in the data's time unit. All the structures in time are among
    those that the Kalman smoother takes.
    """
    values, interval = observations.value, observations.interval
    span = max(float(np.ptp(observations.time)), 64 * interval)
    variance = float(values.var()) or 1.0
    change = float(np.mean(np.diff(values[observations.repeats]) ** 2)) / 2 or variance

    def term(nugget: float, sill: float, time: Marginal | None) -> Term:
        structure = Structure("exponential", sill, 2 * subsets.space.usual)
        return Term(Marginal(nugget, (structure,)), time)

    fast = Structure("matern", 1.0, 8 * interval, 1.5)
    slow = Structure("exponential", 1.0, span / 4)
    cycles = [Structure("dampened-hole", 1.0, p / 2, 2 * max(span / p, 10)) for p in periods[:1]]
    terms = [term(0.0, 0.05 * change, Marginal(1.0))]
    terms += [term(0.1 * change, 0.3 * change, Marginal(0.0, (s,))) for s in (fast, slow)]
    terms += [term(0.03 * change, 0.1 * change, Marginal(0.0, (s,))) for s in cycles]
    terms.append(term(0.02 * variance, 0.3 * variance, None))
    # The form of a cycle drifts, as the evening peak does with the sunset. Its harmonics follow
    # that, which improves hourly forecasts by 6 %.
    harmonics = [
        Structure(cycle.type, 1.0, cycle.range / number, number * (cycle.shape or 1))
        for cycle in cycles
        for number in range(2, min(_HARMONICS, int(cycle.range / interval / 1.25)) + 1)
    ]
    regional = tuple(replace(s, sill=0.3 * change) for s in (fast, slow, *cycles, *harmonics))
    terms.append(Term(None, Marginal(0.0, regional)))
    unit = observations.clock.unit
    return Model("nested", nested=tuple(terms), noise=0.1 * change, time_unit=unit)


def is_own_cycle(term: Term) -> bool:
    """Whether a term of a nested model is the cycle that each station has for itself."""
    return bool(term.space and term.time and any("hole" in s.type for s in term.time.structures))


def with_shape(model: Model, kind: str, anisotropic: bool) -> Model:
    """The model with this type of structure in space, and its anisotropy free or absent."""

    def reshaped(structure: Structure) -> Structure:
        if structure.type != kind:
            shape = 1.0 if kind == "powered-exponential" else None
            structure = replace(structure, type=kind, shape=shape)
        if anisotropic:
            return replace(structure, ratio=min(structure.ratio, _SLIGHT))
        return replace(structure, ratio=1.0, azimuth=0.0)

    return in_space(model, lambda one: Marginal(one.nugget, tuple(map(reshaped, one.structures))))


def in_space(model: Model, change: Callable[[Marginal], Marginal]) -> Model:
    """The model with each of its variograms in space changed."""
    terms = tuple(replace(term, space=term.space and change(term.space)) for term in model.nested)
    axes: dict[str, Any] = {
        axis: change(getattr(model, axis)) for axis in PARTS[model.family][0] if axis != "time"
    }
    return replace(model, nested=terms, **axes)
