"""Chooses how a job's means are computed, from its size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...kriging.averages.window_errors import most_readings
from ...kriging.patches import FOR_WINDOWS
from ...runtime.limits import MAX_NEIGHBOURS
from ..predictor import Predictor
from .steps import evenly

_ONE_SYSTEM = 5_000  # readings: a zone's system then takes 200 MB and a few seconds
_DENSE_READINGS, _DENSE_TIMES = 2_000, 400
_DENSE_WORK = 1e10  # multiplications, or about a second
# Regions times instants, for whose weights there is time: in a regular series, and otherwise.
_EXACT_VALUES = {True: 200_000, False: 50_000}
SCATTERED_TIMES = 32  # of one step, where the data are no regular series at stations
_SMOOTHED_VALUES = 20_000  # regions times instants that the smoother takes one by one, in seconds
_SMOOTHED_NODES = 256  # at least, at once: fewer would each take a pass of the smoother
_FEW_MEANS = 200  # which take the correlations in space of each step, and not one for all
_VALUES_AT_ONCE = 400_000  # of one array of a chunk
_NODES_AT_ONCE = {True: 4_096, False: 512}  # on the fast path, and on the general one
_TIMES_AT_ONCE = 512
_WEIGHED_TIMES, _USUAL_SLOTS = 64, 150  # the weights that an exact sum holds for each region


@dataclass(frozen=True, eq=False)
class Route:
    """How the means over ``offsets`` are found.

    ``in_one_system``: by block kriging. Otherwise from the point estimates, with a matrix of their
    errors' covariances in time if ``is_dense``, and else with an autocorrelation. If ``is_exact``,
    the linear part of the variance is exact; if not, steps share their correlations.
    """

    offsets: np.ndarray
    in_one_system: bool
    is_dense: bool
    is_exact: bool
    is_small: bool
    is_fast: bool
    shares_sums: bool = False  # one exact sum serves all regions
    contrast: np.ndarray | None = None  # the weight of each offset, for a change and not a mean

    @property
    def weights(self) -> np.ndarray:
        count = len(self.offsets)
        return np.full(count, 1 / count) if self.contrast is None else self.contrast


def plan_route(
    predictor: Predictor,
    starts: np.ndarray,
    offsets: np.ndarray,
    size: int,
    contrast: np.ndarray | None = None,
) -> Route:
    """``size`` is the number of regions times the number of steps, in the whole job."""
    observations, plan = predictor.observations, predictor.plan
    if plan.whole_series:
        count = len(offsets)
        is_dense = count == 1 or (count <= SCATTERED_TIMES and size * count <= _SMOOTHED_VALUES)
        return Route(
            offsets,
            in_one_system=False,
            is_dense=is_dense,
            is_exact=is_dense or (contrast is not None and size <= _FEW_MEANS),
            is_small=False,
            is_fast=True,
            shares_sums=True,
            contrast=contrast,
        )
    readings, count = most_readings(predictor.windowed, starts, offsets), len(offsets)
    shared = plan.neighbourhood.is_global and not plan.in_patches
    most = _ONE_SYSTEM if math.isfinite(plan.neighbourhood.window) else MAX_NEIGHBOURS
    in_one_system = (
        _suits_one_system(predictor, offsets) and shared and readings <= most and 1 < count <= most
    )
    in_one_system = in_one_system and contrast is None
    is_series = bool(observations.step) and observations.design.shares_times
    if not is_series and not in_one_system and count > SCATTERED_TIMES:
        offsets = offsets[evenly(count, SCATTERED_TIMES).astype(int)]
    is_light = readings <= _DENSE_READINGS and count <= _DENSE_TIMES
    is_light = is_light and size * count * readings**2 <= _DENSE_WORK
    return Route(
        offsets,
        in_one_system,
        is_dense=count == 1 or is_light or not is_series,
        is_exact=count == 1 or is_light or size * count <= _EXACT_VALUES[is_series],
        is_small=size <= _FEW_MEANS,
        is_fast=predictor.plan.neighbourhood.is_global,
        contrast=contrast,
    )


def fits_block_kriging(predictor: Predictor, starts: np.ndarray, offsets: np.ndarray) -> bool:
    """Whether the engine itself can krige the means of cells or points over these offsets."""
    if not _suits_one_system(predictor, offsets):
        return False
    rules, observations = predictor.plan.neighbourhood, predictor.observations
    if len(offsets) == 1 or rules.per_station:
        return True
    sites = observations.site_count
    stations = min(rules.stations or sites, 4 * rules.per_sector or sites)
    if predictor.plan.in_patches:
        stations = FOR_WINDOWS.patch
    elif math.isfinite(rules.radius):
        positions = observations.sites.positions
        near = cKDTree(positions).query_ball_point(positions, 2 * rules.radius, return_length=True)
        stations = min(stations, near.max())
    times = np.diff(
        np.searchsorted(observations.times, _windows(predictor, starts, offsets)), axis=0
    )
    return (
        min(most_readings(predictor.windowed, starts, offsets), stations * times.max())
        <= MAX_NEIGHBOURS
    )


def chunk_shape(route: Route, steps: int, nodes: int) -> tuple[int, int]:
    """How many steps and regions of so many ``nodes`` are averaged at once."""
    count = len(route.offsets)
    steps = 1 if route.is_small and nodes > 1 else min(steps, max(_TIMES_AT_ONCE // count, 1))
    # A dense matrix needs each time's weights for all the readings of a step.
    each = max(steps * count * nodes, nodes**2, steps * count**2 if route.is_dense else 0)
    if route.is_exact and count > 1:
        each = max(each, min(count, _WEIGHED_TIMES) * _USUAL_SLOTS)
    least = math.ceil(_SMOOTHED_NODES / nodes) if route.shares_sums and not route.is_dense else 1
    return steps, max(min(_VALUES_AT_ONCE // each, _NODES_AT_ONCE[route.is_fast] // nodes), least)


def _suits_one_system(predictor: Predictor, offsets: np.ndarray) -> bool:
    """A transform does not, nor an effect that widens the intervals of some points, nor a span of
    time whose points are kriged from the whole series."""
    model = predictor.model
    is_linear = model.transform.kind == "none" and not any(one.widening for one in model.effects)
    return is_linear and (len(offsets) == 1 or not predictor.plan.whole_series)


def _windows(predictor: Predictor, starts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return predictor.plan.neighbourhood.windows(predictor.observations.times, starts, offsets)
