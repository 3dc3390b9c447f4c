"""The free parameters of a model of any family, as numbers that an optimiser may move in a box.

Every point of the box is a valid model. Variances and ranges are held as logarithms, so a fit is
the same in any unit. The overall variance is left to the likelihood, which has it in closed form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...model.model import Model
from ...model.structures import Marginal, Structure, Term
from ...model.validity import PARTS

# The least ratio of two variances. A well's level may vary a million times less in time than
# between wells.
_LEAST = 1e-9
# The most nugget in a permanent pattern, against its partial sill. With more, a map no longer runs
# up to the level of a silent station, and errs 2 to 4 % more beside it.
_PERMANENT_NUGGET = 0.1
_SHAPES = (0.3, 1.9)  # short of the Gaussian limit, where kriging is unstable
_FREE_SHAPES = ("powered-exponential", "power")
_ELONGATION = math.log(6.0)
_CYCLE_LASTS = (10.0, 1e5)  # half periods; a cycle that dies sooner would only mimic fast change

Key = tuple[object, ...]
Owner = tuple[str, int]  # a variogram's axis, and the number of its term in a nested model
Box = dict[Key, tuple[float, float, float]]  # the start, the least and the most of each parameter


@dataclass(frozen=True)
class Span:
    """The ranges that the data can tell apart along one axis, and a middling one."""

    shortest: float
    usual: float
    longest: float


@dataclass(frozen=True)
class Parameters:
    """A start, with the value and the bounds of each parameter that is free."""

    start: Model
    free: Box

    @property
    def initial(self) -> np.ndarray:
        return np.array([np.clip(*entry) for entry in self.free.values()])

    @property
    def bounds(self) -> np.ndarray:
        """A row of the least values, and one of the most."""
        return np.reshape(list(self.free.values()), (-1, 3)).T[1:]

    def model(self, vector: np.ndarray) -> Model:
        """The model at a point of the box."""
        start, logs = self.start, dict(zip(self.free, vector.tolist()))
        found = {
            owner: _marginal(marginal, owner, logs) for owner, marginal in self._marginals.items()
        }
        parts: dict[str, Any] = {axis: found[axis, 0] for axis in PARTS[start.family][0]}
        parts["nested"] = tuple(
            Term(found.get(("space", number)), found.get(("time", number)))
            for number in range(len(start.nested))
        )
        if start.global_sill is not None:
            space_sill = 1 + _positive(logs, ("k2",), 0.0)
            time_sill = 1 + _positive(logs, ("k3",), 0.0)
            parts["space"] = parts["space"].scaled(space_sill / parts["space"].sill)
            parts["time"] = parts["time"].scaled(time_sill / parts["time"].sill)
            parts["global_sill"] = space_sill + time_sill - 1
        if start.space_per_time is not None:
            parts["space_per_time"] = math.exp(logs["space_per_time",])
        if start.interaction is not None:
            parts["interaction"] = min(logs["interaction",], 1.0)
        return replace(start, **parts, noise=_positive(logs, ("noise",), 0.0))

    @cached_property
    def _marginals(self) -> dict[Owner, Marginal]:
        return _marginals(self.start)


def free_parameters(
    start: Model, space: Span, time: Span, noise: bool, hold_space: bool = False
) -> Parameters:
    """All that the likelihood can estimate. ``hold_space`` keeps the shape in space as it is.

    A product-sum model is written Rs·Rt + k2·Rs + k3·Rt in its correlations Rs and Rt. The terms
    of a nested model share their range and shape in space, so that a map needs one correlation
    only. All spatial structures share one anisotropy, which is free if the start has any.
    """
    free: Box = {}
    unit = start.sill if start.is_bounded else float(start.variogram(space.usual, time.usual))
    if start.global_sill is not None:
        unit = start.k[0] * start.space.sill * start.time.sill
    if noise:
        free["noise",] = _share(start.noise / unit)
    if start.family == "product-sum":
        free["k2",] = _share(start.k[1] * start.space.sill / unit)
        free["k3",] = _share(start.k[2] * start.time.sill / unit)
    if start.space_per_time is not None:
        slowest, fastest = space.shortest / time.longest, space.longest / time.shortest
        free["space_per_time",] = _logs(start.space_per_time, slowest, fastest)
    if start.interaction is not None:
        free["interaction",] = (start.interaction, 0.0, 1.0)
    marginals = _marginals(start)
    for owner, marginal in marginals.items():
        axis, term = owner
        if start.global_sill is None and not (
            start.nested and axis == "time" and ("space", term) in marginals
        ):
            # In a product, the sills of one factor are enough.
            own = 1.0 if (start.family, axis) == ("gneiting", "time") else unit
            for number, structure in enumerate(marginal.structures):
                free[(*owner, number, "sill")] = _share(structure.sill / own)
        if hold_space and axis == "space":
            continue
        if marginal.nugget and marginal.structures:
            is_permanent = start.nested and ("time", term) not in marginals
            most = _PERMANENT_NUGGET if is_permanent else 1 / _LEAST
            free[(*owner, "nugget")] = _logs(_nugget_ratio(marginal), _LEAST, most)
        for number, structure in enumerate(marginal.structures):
            key, span = _shape_key(owner, number), time if axis == "time" else space
            if start.nested and axis == "time" and structure.type == "dampened-hole":
                # A cycle keeps its period, and only how long it lasts is free.
                free[(*key, "shape")] = _logs(structure.shape or 1.0, *_CYCLE_LASTS)
            else:
                free |= _shape(structure, key, span)
    return Parameters(start, free)


def _marginals(model: Model) -> dict[Owner, Marginal]:
    found = {(axis, 0): getattr(model, axis) for axis in PARTS[model.family][0]}
    for number, term in enumerate(model.nested):
        found |= {("space", number): term.space, ("time", number): term.time}
    return {owner: marginal for owner, marginal in found.items() if marginal is not None}


def _shape_key(owner: Owner, number: int) -> Key:
    return ("space", number) if owner[0] == "space" else (*owner, number)


def _shape(structure: Structure, key: Key, span: Span) -> Box:
    mean_range = structure.range * math.sqrt(structure.ratio)
    free: Box = {(*key, "range"): _logs(mean_range, span.shortest, span.longest)}
    if structure.type in _FREE_SHAPES:
        free[(*key, "shape")] = _logs(structure.shape or 1.0, *_SHAPES)
    if structure.ratio != 1 and not structure.zonal:
        # An ellipse as a vector at twice its azimuth, which is smooth through the circle.
        length, angle = -math.log(structure.ratio), math.radians(2 * structure.azimuth)
        free["cosine",] = (length * math.cos(angle), -_ELONGATION, _ELONGATION)
        free["sine",] = (length * math.sin(angle), -_ELONGATION, _ELONGATION)
    return free


def _marginal(start: Marginal, owner: Owner, logs: dict[Key, float]) -> Marginal:
    structures = []
    for number, structure in enumerate(start.structures):
        sill = _positive(logs, (*owner, number, "sill"), structure.sill)
        structures.append(_structure(structure, sill, _shape_key(owner, number), logs))
    if not (start.nugget and structures):
        return Marginal(start.nugget, tuple(structures))
    ratio = _positive(logs, (*owner, "nugget"), _nugget_ratio(start))
    return Marginal(ratio * structures[0].sill, tuple(structures))


def _nugget_ratio(marginal: Marginal) -> float:
    return marginal.nugget / marginal.structures[0].sill


def _structure(start: Structure, sill: float, key: Key, logs: dict[Key, float]) -> Structure:
    length, azimuth, ratio = start.range, start.azimuth, start.ratio
    if (*key, "range") in logs:
        if start.ratio != 1 and not start.zonal:
            azimuth = math.degrees(math.atan2(logs["sine",], logs["cosine",])) / 2 % 180
            ratio = math.exp(-math.hypot(logs["sine",], logs["cosine",]))
        length = math.exp(logs[(*key, "range")]) / math.sqrt(ratio)
    shape = start.shape and _positive(logs, (*key, "shape"), start.shape)
    return Structure(start.type, sill, length, shape, azimuth, ratio, start.zonal)


def _positive(logs: dict[Key, float], key: Key, otherwise: float) -> float:
    return math.exp(logs[key]) if key in logs else otherwise


def _share(share: float) -> tuple[float, float, float]:
    """A variance of zero starts clear of it, where its logarithm would feel no slope."""
    return _logs(share or 0.01, _LEAST, 1e3)


def _logs(value: float, lowest: float, highest: float) -> tuple[float, float, float]:
    return math.log(value), math.log(lowest), math.log(highest)
