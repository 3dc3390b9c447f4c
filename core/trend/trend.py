"""A fitted trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.clock import Clock
from ..data.frame import Frame
from .polish import TimeEffects
from .recipe import Recipe
from .regression import Regression
from .stations import StationTable


@dataclass(frozen=True, eq=False)
class Trend:
    """m(s, t) = a part that all places share + a part that each station has for itself.

    =================  ====================  =========================
    method             ``shared``            ``table``
    =================  ====================  =========================
    moving-average                           level and cycle
    harmonics          or one cycle for all  level and cycle
    surface            polynomial
    median-polish      effect of each time   level
    =================  ====================  =========================

    Times are on the axis of ``clock`` and positions in ``frame``. `TrendField` applies a trend
    to data on any other clock and in any other frame.
    """

    recipe: Recipe
    name: str  # of the value field
    clock: Clock
    frame: Frame
    span: tuple[float, float]  # the first and last time observed
    station_names: np.ndarray  # the rows of the table; empty without one
    station_coordinates: np.ndarray  # (stations, 2), in the frame's CRS
    shared: Regression | TimeEffects | None = None
    table: StationTable | None = None
