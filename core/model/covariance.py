"""Evaluates a model for arrays of lags. Every covariance in the package comes from here.

A model travels to the compiled code as one flat array: a header, a record for each structure,
and the look-up tables of any Matérn structures. Indexes that numba cannot prove positive are made
unsigned, since its test for negative ones stops a loop from vectorising.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from ..choices import STRUCTURES
from ..data.clock import SAME_TIME
from ..data.frame import SAME_PLACE
from ..runtime.jit import inner, kernel
from .structures import Marginal, Structure

WORK_ROWS = 5  # rows of scratch space that `fill_covariances` needs

_TIME, _SPACE, _JOINT, _LAG, _STRETCH = range(WORK_ROWS)
_K1, _K2, _K3, _CONSTANT, _INTERACTION, _TIME_SILL, _SAME_PLACE, _COUNT, _NUGGETS = range(9)
_HEADER = _NUGGETS + 3
_AXIS, _TYPE, _SILL, _SHAPE, _TABLE, _SINE, _COSINE, _ALONG, _ACROSS, _UP, _LATER = range(11)
_RECORD = _LATER + 1
_SPHERICAL, _EXPONENTIAL, _GAUSSIAN, _POWERED, _RATIONAL, _MATERN, _HOLE, _DAMPENED = range(8)
_TABLE_START, _TABLE_STEP, _TABLE_SIZE = -30.0, 1 / 64, 2240  # in the logarithm of lag / range
_CHUNK = 400  # lags at once; they and the scratch space fit the fastest cache


def pack(
    time: Marginal,
    space: Marginal,
    joint: Marginal,
    k: Sequence[float],
    space_per_time: float = 0.0,
    interaction: float | None = None,
    constant: float = 0.0,
) -> np.ndarray:
    """The array for C = k1·Cs·Ct + k2·Cs + k3·Ct + Cj + constant.

    With an ``interaction``, Gneiting's Cs(h / ψ^(interaction/2)) / ψ replaces the first three
    terms, where ψ is 1 plus the variogram ``time``.
    """
    axes = (time, space, joint)
    nested = [(axis, s) for axis, marginal in enumerate(axes) for s in marginal.structures]
    header = [*k, constant, -1.0 if interaction is None else interaction, time.sill]
    header += [SAME_PLACE**2, len(nested), *(marginal.nugget for marginal in axes)]
    records: list[float] = []
    tables: list[np.ndarray] = []
    for axis, structure in nested:
        table = _HEADER + _RECORD * len(nested) + sum(map(len, tables))
        shape = structure.shape or 1.0
        records += [axis, STRUCTURES.index(structure.type), structure.sill, shape, table]
        records += _geometry(structure, axis, space_per_time)
        if structure.type == "matern":
            tables.append(_matern_table(shape))
    return np.concatenate([header, records, *tables])


def off_station(packed: np.ndarray) -> np.ndarray:
    """The same model for a target that never counts as being at a station."""
    packed = packed.copy()
    packed[_SAME_PLACE] = -1.0
    return packed


def evaluate(packed: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Covariances for ``lags`` of shape (4, ...): east, north, up and time."""
    flat = np.ascontiguousarray(lags, dtype=float).reshape(4, -1)
    result = np.empty(flat.shape[1])
    _evaluate(packed, flat, result)
    return result.reshape(np.shape(lags)[1:])


def between(packed: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The covariance matrix of two sets of points, each with rows (east, north, up, time)."""
    result = np.empty((len(first), len(second)))
    rows, columns = np.ascontiguousarray(first, float), np.ascontiguousarray(second.T, float)
    _between(packed, rows, columns, result)
    return result


def _geometry(structure: Structure, axis: int, space_per_time: float) -> list[float]:
    """The rotation, then what a lag along, across, up and in time is multiplied by."""
    scale = 1 / structure.range
    if axis == _TIME:
        return [0.0, 1.0, 0.0, 0.0, 0.0, scale]
    angle = math.radians(structure.azimuth)
    across, up = (0.0, 0.0) if structure.zonal else (scale / structure.ratio, scale)
    later = scale * space_per_time if axis == _JOINT else 0.0
    return [math.sin(angle), math.cos(angle), scale, across, up, later]


@lru_cache(maxsize=32)
def _matern_table(smoothness: float) -> np.ndarray:
    """Values and slopes of the Matérn correlation, interleaved, for Hermite interpolation."""

    def bessel(order: float, power: float, x: np.ndarray) -> np.ndarray:
        factor = (1 - smoothness) * math.log(2) - special.gammaln(smoothness)
        return np.exp(factor + power * np.log(x) - x) * special.kve(order, x)

    effective = math.exp(
        optimize.brentq(lambda s: bessel(smoothness, smoothness, np.exp(s)) - 0.05, -20, 5)
        if smoothness > 0.002
        else -20
    )
    x = effective * np.exp(_TABLE_START + _TABLE_STEP * np.arange(_TABLE_SIZE))
    with np.errstate(all="ignore"):  # the Bessel function overflows where the correlation is 1
        value = bessel(smoothness, smoothness, x)
        slope = -bessel(smoothness - 1, smoothness + 1, x) * _TABLE_STEP
    known = np.isfinite(value) & np.isfinite(slope) & (value > 0) | (x > 1)
    return np.column_stack([np.where(known, value, 1.0), np.where(known, slope, 0.0)]).ravel()


@kernel
def fill_covariances(
    packed: np.ndarray, lags: np.ndarray, count: int, result: np.ndarray, work: np.ndarray
) -> None:
    """Covariances of the first ``count`` columns of ``lags`` (east, north, up, time).

    ``work`` is scratch space of `WORK_ROWS` by at least ``count``. Each loop is kept free of
    branches and library calls where it can be, so that it compiles to vector instructions.
    """
    east, north, up, later = lags[0], lags[1], lags[2], lags[3]
    time, space, joint = work[_TIME], work[_SPACE], work[_JOINT]
    lag, stretch = work[_LAG], work[_STRETCH]
    same_place, interaction = packed[_SAME_PLACE], packed[_INTERACTION]
    time_nugget, space_nugget = packed[_NUGGETS + _TIME], packed[_NUGGETS + _SPACE]
    joint_nugget, ceiling = packed[_NUGGETS + _JOINT], 1.0 + packed[_TIME_SILL]
    for i in range(count):
        space[i] = 1.0 if east[i] ** 2 + north[i] ** 2 + up[i] ** 2 <= same_place else 0.0
    for i in range(count):
        now = 1.0 if abs(later[i]) <= SAME_TIME else 0.0
        time[i] = time_nugget * now
        joint[i] = joint_nugget * now * space[i]
        space[i] *= space_nugget

    stretched = False
    for number in range(int(packed[_COUNT])):
        at = _HEADER + _RECORD * number
        axis = int(packed[at + _AXIS])
        _fill_lags(packed, at, east, north, up, later, count, lag)
        if axis == _SPACE and interaction > 0:
            if not stretched:
                for i in range(count):
                    stretch[i] = (ceiling - time[i]) ** (-0.5 * interaction)
                stretched = True
            for i in range(count):
                lag[i] *= stretch[i]
        _add_structure(packed, at, lag, count, work[axis])

    k1, k2, k3, constant = packed[_K1], packed[_K2], packed[_K3], packed[_CONSTANT]
    if interaction >= 0:
        for i in range(count):
            result[i] = space[i] / (ceiling - time[i]) + joint[i]
    else:
        for i in range(count):
            result[i] = (k1 * time[i] + k2) * space[i] + k3 * time[i] + joint[i] + constant


@inner
def _fill_lags(
    packed: np.ndarray,
    at: int,
    east: np.ndarray,
    north: np.ndarray,
    up: np.ndarray,
    later: np.ndarray,
    count: int,
    lag: np.ndarray,
) -> None:
    """Each lag as a multiple of a structure's range."""
    sine, cosine, per_time = packed[at + _SINE], packed[at + _COSINE], packed[at + _LATER]
    per_along, per_across, per_up = packed[at + _ALONG], packed[at + _ACROSS], packed[at + _UP]
    if packed[at + _AXIS] == _TIME:
        for i in range(count):
            lag[i] = abs(later[i]) * per_time
        return
    for i in range(count):
        along = (east[i] * sine + north[i] * cosine) * per_along
        across = (east[i] * cosine - north[i] * sine) * per_across
        rest = (up[i] * per_up) ** 2 + (later[i] * per_time) ** 2
        lag[i] = math.sqrt(along * along + across * across + rest)


@inner
def _add_structure(
    packed: np.ndarray, at: int, lag: np.ndarray, count: int, total: np.ndarray
) -> None:
    """Add a structure's covariance. One without a sill adds minus its variogram."""
    kind, sill, shape = int(packed[at + _TYPE]), packed[at + _SILL], packed[at + _SHAPE]
    if kind == _SPHERICAL:
        for i in range(count):
            r = lag[i] if lag[i] < 1.0 else 1.0
            total[i] += sill * (1.0 - r * (1.5 - 0.5 * r * r))
    elif kind in (_EXPONENTIAL, _GAUSSIAN, _POWERED):
        if kind == _GAUSSIAN:
            for i in range(count):
                lag[i] *= lag[i]
        elif kind == _POWERED:
            for i in range(count):
                lag[i] **= shape
        for i in range(count):
            total[i] += sill * _decay(3.0 * lag[i])
    elif kind == _RATIONAL:
        for i in range(count):
            total[i] += sill / (1.0 + 19.0 * lag[i] * lag[i])
    elif kind == _MATERN:
        for i in range(count):
            total[i] += sill * _interpolate(packed, int(packed[at + _TABLE]), lag[i])
    elif kind in (_HOLE, _DAMPENED):
        damping = 3.0 / shape if kind == _DAMPENED else 0.0
        for i in range(count):
            total[i] += sill * _decay(damping * lag[i]) * math.cos(math.pi * lag[i])
    else:
        for i in range(count):
            total[i] -= sill * lag[i] ** shape


@inner
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to 1e-13, as a series squared seven times. It vectorises; exp does not."""
    y = (x if x < 40.0 else 40.0) * (-1 / 128)
    square = y * y
    value = 1 / 24 + y * (1 / 120) + square * (1 / 720)
    value = 1.0 + y + square * (1 / 2 + y * (1 / 6) + square * value)
    value *= value
    value *= value
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@inner
def _interpolate(packed: np.ndarray, table: int, lag: float) -> float:
    place = (math.log(lag) - _TABLE_START) / _TABLE_STEP if lag > 0 else -1.0
    if place < 0:
        return 1.0
    if not place < _TABLE_SIZE - 1:
        return 0.0
    at, s = table + 2 * int(place), place - int(place)
    value, slope, next_slope = packed[at], packed[at + 1], packed[at + 3]
    rise = packed[at + 2] - value
    cubic = slope + next_slope - 2 * rise
    return value + s * (slope + s * (rise - slope - cubic + s * cubic))


@kernel
def _evaluate(packed: np.ndarray, lags: np.ndarray, result: np.ndarray) -> None:
    part, work = np.empty((4, _CHUNK)), np.empty((WORK_ROWS, _CHUNK))
    for start in range(0, len(result), _CHUNK):
        count = min(_CHUNK, len(result) - start)
        for axis in range(4):
            for i in range(count):
                part[axis, i] = lags[axis, np.uint64(start + i)]
        fill_covariances(packed, part, count, result[start:], work)


@kernel
def _between(packed: np.ndarray, rows: np.ndarray, columns: np.ndarray, result: np.ndarray) -> None:
    part, work = np.empty((4, _CHUNK)), np.empty((WORK_ROWS, _CHUNK))
    for start in range(0, columns.shape[1], _CHUNK):
        count = min(_CHUNK, columns.shape[1] - start)
        for row in range(len(rows)):
            for axis in range(4):
                origin = rows[row, axis]
                for i in range(count):
                    part[axis, i] = columns[axis, np.uint64(start + i)] - origin
            fill_covariances(packed, part, count, result[row, start:], work)
