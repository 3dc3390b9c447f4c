"""Coordinates in which the nearest points are, by and large, the best correlated."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..model.model import Model

_AXIS_WEIGHT = 1e3  # how strongly a search along one axis ignores the other
_LAGS = np.geomspace(1e-6, 1, 200)


@dataclass(frozen=True, eq=False)
class Metric:
    """``stretch`` undoes the anisotropy, and ``speed`` is the distance worth one unit of time."""

    stretch: np.ndarray
    speed: float

    def space(self, positions: np.ndarray) -> np.ndarray:
        return positions @ self.stretch

    def space_time(self, positions: np.ndarray, time: np.ndarray, weight: float) -> np.ndarray:
        return np.column_stack([self.space(positions), weight * self.speed * time])


def searches(count: int) -> list[tuple[float, int]]:
    """How to find ``count`` scattered neighbours, as pairs of a weight of time and a number.

    Half are the nearest in space and time together, a quarter in space and a quarter in time.
    """
    quarter = count // 4
    shares = [(1.0, count - 2 * quarter), (1 / _AXIS_WEIGHT, quarter), (_AXIS_WEIGHT, quarter)]
    return shares if quarter else shares[:1]


def metric_of(model: Model, width: float, span: float) -> Metric:
    """The metric of a model, for an area ``width`` metres across and a ``span`` of time."""
    structures = [s for s in model.space.structures + model.joint.structures if not s.zonal]
    stretch, azimuth = np.eye(3), 0.0
    if structures:
        main = max(structures, key=lambda structure: structure.sill)
        azimuth = main.azimuth
        sine, cosine = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
        stretch[:2, :2] = [[sine, cosine / main.ratio], [cosine, -sine / main.ratio]]
    distances, durations = _LAGS * (width or 1), _LAGS * (span or 1)
    curves = model.variogram(distances, 0, azimuth), model.variogram(0, durations)
    in_space, in_time = (np.maximum.accumulate(curve - curve[0]) for curve in curves)
    level = min(in_space[-1], in_time[-1]) / 2
    distance = distances[np.argmax(in_space >= level)]
    return Metric(stretch, float(distance / durations[np.argmax(in_time >= level)]))
