"""Evaluates a list of terms for arrays of lags. Every covariance in the package comes from here.

The terms come as `packing` lays them out. Indexes that numba cannot prove positive are made
unsigned, since its test for negative ones stops a loop from vectorising.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..data.clock import SAME_TIME
from ..runtime.jit import inner, kernel, with_twin
from .correlations import CORRELATIONS, STRUCTURES
from .packing import (
    ACROSS,
    ALONG,
    CONSTANT,
    COSINE,
    COUNT,
    DAMPENED,
    EXPONENTIAL,
    GAUSSIAN,
    HEADER,
    HOLE,
    INTERACTION,
    LATER,
    LINEAR,
    MARGINAL,
    NEAREST,
    NOISE,
    NUGGET,
    POWER,
    POWERED,
    PSI,
    RECORD,
    SHAPE,
    SILL,
    SINE,
    SPACE_AT,
    SPHERICAL,
    TABLE,
    TABLE_SIZE,
    TABLE_START,
    TABLE_STEP,
    TERM,
    TERMS,
    TIME_AT,
    TYPE,
    UP,
    WEIGHT,
)

WORK_ROWS = 6  # rows of scratch space that `fill_covariances` needs

_TIME, _SPACE, _HERE, _NOW, _LAG, _STRETCH = range(WORK_ROWS)
_CHUNK = 400  # lags at once; they and the scratch space fit the fastest cache
_STRIP = 64  # rows of a triangle at once
_PLAIN_CHUNK = 30_000  # the same for numpy, whose calls cost more than a slower cache


def evaluate(packed: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Covariances for ``lags`` of shape (4, ...): east, north, up and time."""
    return between(packed, np.zeros((1, 4)), np.reshape(lags, (4, -1)).T).reshape(
        np.shape(lags)[1:]
    )


def between(packed: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The covariance matrix of two sets of points, each with rows (east, north, up, time).

    A fifth column of ``first`` multiplies the noise and the spatial nuggets at its points.
    """
    result = np.empty((len(first), len(second)))
    rows, columns = np.ascontiguousarray(first, float), np.ascontiguousarray(second.T[:4], float)
    _between(packed, rows, columns, result)
    return result


def lower_triangle(packed: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`between` points and themselves, for a factorisation: far above the diagonal it has zeros."""
    matrix = np.zeros((len(points),) * 2)
    for start in range(0, len(points), _STRIP):
        end = start + _STRIP
        matrix[start:end, :end] = between(packed, points[start:end], points[:end])
    return matrix


@kernel
def fill_covariances(
    packed: np.ndarray, lags: np.ndarray, count: int, result: np.ndarray, work: np.ndarray
) -> None:
    """Covariances of the first ``count`` columns of ``lags`` (east, north, up, time).

    A fifth row, if there is one, multiplies the noise and the spatial nuggets. ``work`` is scratch
    space of `WORK_ROWS` by at least ``count``. Each loop is kept free of branches and library
    calls where it can be, so that it compiles to vector instructions.
    """
    east, north, up, later = lags[0], lags[1], lags[2], lags[3]
    time, space, here, now = work[_TIME], work[_SPACE], work[_HERE], work[_NOW]
    stretch = work[_STRETCH]
    same_place, noise, constant = packed[NEAREST], packed[NOISE], packed[CONSTANT]
    for i in range(count):
        here[i] = 1.0 if east[i] ** 2 + north[i] ** 2 + up[i] ** 2 <= same_place else 0.0
    for row in range(4, len(lags)):
        for i in range(count):
            here[i] *= lags[row, i]
    for i in range(count):
        now[i] = 1.0 if abs(later[i]) <= SAME_TIME else 0.0
        result[i] = constant + noise * here[i] * now[i]

    space_at = time_at = -1
    for term in range(HEADER, HEADER + TERM * int(packed[TERMS]), TERM):
        weight, interaction = packed[term + WEIGHT], packed[term + INTERACTION]
        for row in (_TIME, _SPACE):
            at = int(packed[term + (TIME_AT if row == _TIME else SPACE_AT)])
            stretched = row == _SPACE and interaction >= 0
            if stretched:
                for i in range(count):
                    time[i] = 1.0 / (packed[term + PSI] - time[i])
                    stretch[i] = time[i] ** (0.5 * interaction)
            if stretched or at != (time_at if row == _TIME else space_at):
                _fill_marginal(packed, at, lags, count, work, row, stretched)
        for i in range(count):
            result[i] += weight * space[i] * time[i]
        space_at = int(packed[term + SPACE_AT]) if interaction < 0 else -1
        time_at = int(packed[term + TIME_AT]) if interaction < 0 else -1


@inner
def _fill_marginal(
    packed: np.ndarray,
    start: int,
    lags: np.ndarray,
    count: int,
    work: np.ndarray,
    row: int,
    stretched: bool,
) -> None:
    """Fill a row of ``work`` with the covariance of the variogram at ``start``, or ones for 0."""
    east, north, up, later = lags[0], lags[1], lags[2], lags[3]
    total, lag, same = work[row], work[_LAG], work[_NOW if row == _TIME else _HERE]
    nugget, missing = (packed[start + NUGGET], 0.0) if start else (0.0, 1.0)
    for i in range(count):
        total[i] = nugget * same[i] + missing
    for number in range(int(packed[start + COUNT]) if start else 0):
        at = start + MARGINAL + RECORD * number
        sine, cosine, per_time = packed[at + SINE], packed[at + COSINE], packed[at + LATER]
        per_along, per_across, per_up = packed[at + ALONG], packed[at + ACROSS], packed[at + UP]
        if row == _TIME:
            for i in range(count):
                lag[i] = abs(later[i]) * per_time
        else:
            for i in range(count):
                along = (east[i] * sine + north[i] * cosine) * per_along
                across = (east[i] * cosine - north[i] * sine) * per_across
                rest = (up[i] * per_up) ** 2 + (later[i] * per_time) ** 2
                lag[i] = math.sqrt(along * along + across * across + rest)
        for i in range(count if stretched else 0):
            lag[i] *= work[_STRETCH, i]
        _add_structure(packed, at, lag, count, total)


@inner
def _add_structure(
    packed: np.ndarray, at: int, lag: np.ndarray, count: int, total: np.ndarray
) -> None:
    """Add a structure's covariance. One without a sill adds minus its variogram."""
    kind, sill, shape = int(packed[at + TYPE]), packed[at + SILL], packed[at + SHAPE]
    if kind == SPHERICAL:
        for i in range(count):
            r = lag[i] if lag[i] < 1.0 else 1.0
            total[i] += sill * (1.0 - r * (1.5 - 0.5 * r * r))
    elif kind in (EXPONENTIAL, GAUSSIAN, POWERED):
        if kind == GAUSSIAN:
            for i in range(count):
                lag[i] *= lag[i]
        elif kind == POWERED:
            for i in range(count):
                lag[i] **= shape
        for i in range(count):
            total[i] += sill * _decay(3.0 * lag[i])
    elif kind in (HOLE, DAMPENED):
        damping = 3.0 / shape if kind == DAMPENED else 0.0
        for i in range(count):
            total[i] += sill * _decay(damping * lag[i]) * math.cos(math.pi * lag[i])
    elif kind in (POWER, LINEAR):
        for i in range(count):
            total[i] -= sill * lag[i] ** shape
    else:
        for i in range(count):
            total[i] += sill * _interpolate(packed, int(packed[at + TABLE]), lag[i])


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
    place = (math.log(lag) - TABLE_START) / TABLE_STEP if lag > 0 else -1.0
    if place < 0:
        return 1.0
    if not place < TABLE_SIZE - 1:
        return 0.0
    at, s = table + 2 * int(place), place - int(place)
    value, slope, next_slope = packed[at], packed[at + 1], packed[at + 3]
    rise = packed[at + 2] - value
    cubic = slope + next_slope - 2 * rise
    return value + s * (slope + s * (rise - slope - cubic + s * cubic))


def _plain_between(
    packed: np.ndarray, rows: np.ndarray, columns: np.ndarray, result: np.ndarray
) -> None:
    step = max(1, _PLAIN_CHUNK // max(1, columns.shape[1]))
    for start in range(0, len(rows), step):
        some = rows[start : start + step].T[:, :, None]
        # Most calls hold one place or one time, which then stays a single lag.
        lags = [
            (there[:1] - here[:1] if not (np.ptp(there) or np.ptp(here)) else there - here)
            for there, here in zip(columns if columns.size else (), some)
        ]
        if lags:
            result[start : start + step] = plain_covariances(packed, lags, some[4:].prod(axis=0))


def plain_covariances(
    packed: np.ndarray, lags: Sequence[np.ndarray], factor: np.ndarray | float = 1.0
) -> np.ndarray:
    """`fill_covariances` in plain numpy, for four arrays of lags that broadcast."""
    east, north, up, later = lags
    here = factor * (east**2 + north**2 + up**2 <= packed[NEAREST])
    now = np.abs(later) <= SAME_TIME

    def marginal(start: int, same: np.ndarray, stretch: np.ndarray | float = 1.0) -> np.ndarray:
        total = packed[start + NUGGET] * same if start else np.ones(1)
        for number in range(int(packed[start + COUNT]) if start else 0):
            record = packed[start + MARGINAL + RECORD * number :]
            square = (later * record[LATER]) ** 2 if record[LATER] else 0.0
            if record[ALONG]:
                along = (east * record[SINE] + north * record[COSINE]) * record[ALONG]
                across = (east * record[COSINE] - north * record[SINE]) * record[ACROSS]
                square = square + along**2 + across**2 + (up * record[UP]) ** 2
            function = CORRELATIONS[STRUCTURES[int(record[TYPE])]].function
            total = total + record[SILL] * function(np, np.sqrt(square) * stretch, record[SHAPE])
        return total

    result = packed[CONSTANT] + packed[NOISE] * here * now
    for at in range(HEADER, HEADER + TERM * int(packed[TERMS]), TERM):
        weight, space_at, time_at, interaction, psi = packed[at : at + TERM]
        time = marginal(int(time_at), now)
        time = 1 / (psi - time) if interaction >= 0 else time
        stretch = time ** (interaction / 2) if interaction >= 0 else 1.0
        result = result + weight * time * marginal(int(space_at), here, stretch)
    return result


@with_twin(_plain_between)
@kernel
def _between(packed: np.ndarray, rows: np.ndarray, columns: np.ndarray, result: np.ndarray) -> None:
    part, work = np.empty((rows.shape[1], _CHUNK)), np.empty((WORK_ROWS, _CHUNK))
    for start in range(0, columns.shape[1], _CHUNK):
        count = min(_CHUNK, columns.shape[1] - start)
        for row in range(len(rows)):
            for axis in range(4):
                origin = rows[row, axis]
                for i in range(count):
                    part[axis, i] = columns[axis, np.uint64(start + i)] - origin
            for axis in range(4, len(part)):
                for i in range(count):
                    part[axis, i] = rows[row, axis]
            fill_covariances(packed, part, count, result[row, start:], work)
