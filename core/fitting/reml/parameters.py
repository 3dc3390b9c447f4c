"""The free parameters of a model, as numbers that an optimiser may move within a box.

Every point of the box is a valid model. Variances and ranges are held as logarithms, so a fit is
the same in any unit. The overall variance is left to the likelihood, which has it in closed form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.model import Model
from ...model.structures import Marginal, Structure
from ...model.validity import PARTS

_SHARES = (-13.0, 7.0)  # the logarithm of a variance, against the model's
_SHAPES = (0.3, 1.9)  # short of the Gaussian limit, where kriging is unstable
_FREE_SHAPES = ("powered-exponential", "power")
_ELONGATION = math.log(6.0)

Key = tuple[object, ...]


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
    free: dict[Key, tuple[float, float, float]]

    @property
    def initial(self) -> np.ndarray:
        return np.array([np.clip(*entry) for entry in self.free.values()])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [entry[1:] for entry in self.free.values()]

    def model(self, vector: np.ndarray) -> Model:
        """The model at a point of the box."""
        start, logs = self.start, dict(zip(self.free, vector.tolist()))
        axes: dict[str, Any] = {
            axis: _marginal(start, axis, logs) for axis in PARTS[start.family][0]
        }
        numbers: dict[str, Any] = {"noise": _positive(logs, ("noise",), 0.0)}
        if start.global_sill is not None:
            space_sill = 1 + _positive(logs, ("k2",), 0.0)
            time_sill = 1 + _positive(logs, ("k3",), 0.0)
            axes["space"] = axes["space"].scaled(space_sill / axes["space"].sill)
            axes["time"] = axes["time"].scaled(time_sill / axes["time"].sill)
            numbers["global_sill"] = space_sill + time_sill - 1
        if start.space_per_time is not None:
            numbers["space_per_time"] = math.exp(logs["space_per_time",])
        if start.interaction is not None:
            numbers["interaction"] = min(logs["interaction",], 1.0)
        return replace(start, **axes, **numbers)


def free_parameters(
    start: Model, space: Span, time: Span, noise: bool, hold_space: bool = False
) -> Parameters:
    """All that the likelihood can estimate. ``hold_space`` keeps Rs as it is.

    A product-sum model is written Rs·Rt + k2·Rs + k3·Rt in its correlations Rs and Rt.
    The spatial structures share one anisotropy, which is free if the start has any.
    """
    free: dict[Key, tuple[float, float, float]] = {}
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
    for axis in PARTS[start.family][0]:
        marginal = getattr(start, axis)
        if (
            not marginal.structures
            and start.global_sill is not None
            or hold_space
            and axis == "space"
        ):
            continue
        own_unit = marginal.sill if start.global_sill is not None else unit
        own_unit = 1.0 if (start.family, axis) == ("gneiting", "time") else own_unit
        free |= _free_marginal(marginal, axis, time if axis == "time" else space, own_unit)
    return Parameters(start, free)


def _free_marginal(
    marginal: Marginal, axis: str, span: Span, unit: float
) -> dict[Key, tuple[float, float, float]]:
    free: dict[Key, tuple[float, float, float]] = {}
    if axis != "joint":  # a joint nugget is the noise
        free[axis, "nugget"] = _share(marginal.nugget / unit)
    for number, structure in enumerate(marginal.structures):
        free[axis, number, "sill"] = _share(structure.sill / unit)
        mean_range = structure.range * math.sqrt(structure.ratio)
        free[axis, number, "range"] = _logs(mean_range, span.shortest, span.longest)
        if structure.type in _FREE_SHAPES:
            free[axis, number, "shape"] = _logs(structure.shape or 1.0, *_SHAPES)
        if structure.ratio != 1 and not structure.zonal:
            # An ellipse as a vector at twice its azimuth, which is smooth through the circle.
            length, angle = -math.log(structure.ratio), math.radians(2 * structure.azimuth)
            free["cosine",] = (length * math.cos(angle), -_ELONGATION, _ELONGATION)
            free["sine",] = (length * math.sin(angle), -_ELONGATION, _ELONGATION)
    return free


def _marginal(start: Model, axis: str, logs: dict[Key, float]) -> Marginal:
    marginal = getattr(start, axis)
    structures = tuple(
        _structure(structure, (axis, number), logs)
        for number, structure in enumerate(marginal.structures)
    )
    held = 0.0 if axis == "joint" else marginal.nugget
    return Marginal(_positive(logs, (axis, "nugget"), held), structures)


def _structure(start: Structure, key: Key, logs: dict[Key, float]) -> Structure:
    if (*key, "sill") not in logs:
        return start
    azimuth, ratio = start.azimuth, 1.0
    if start.ratio != 1 and not start.zonal:
        azimuth = math.degrees(math.atan2(logs["sine",], logs["cosine",])) / 2 % 180
        ratio = math.exp(-math.hypot(logs["sine",], logs["cosine",]))
    return replace(
        start,
        sill=math.exp(logs[(*key, "sill")]),
        range=math.exp(logs[(*key, "range")]) / math.sqrt(ratio),
        shape=start.shape and _positive(logs, (*key, "shape"), start.shape),
        azimuth=azimuth,
        ratio=ratio,
    )


def _positive(logs: dict[Key, float], key: Key, otherwise: float) -> float:
    return math.exp(logs[key]) if key in logs else otherwise


def _share(share: float) -> tuple[float, float, float]:
    """A variance starts clear of zero, where its logarithm would feel no slope."""
    return (math.log(max(share, 0.01)), *_SHARES)


def _logs(value: float, lowest: float, highest: float) -> tuple[float, float, float]:
    return math.log(value), math.log(lowest), math.log(highest)
