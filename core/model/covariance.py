"""Evaluates a list of terms for arrays of lags. Every covariance in the package comes from here.

The terms travel to the compiled code as one flat array: a header, a record for each term, one for
each variogram with its structures, and look-up tables for the types that have no loop of their
own. Indexes that numba cannot prove positive are made unsigned, since its test for negative ones
stops a loop from vectorising.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..data.clock import SAME_TIME
from ..data.frame import SAME_PLACE
from ..runtime.jit import inner, kernel, with_twin
from .correlations import CORRELATIONS, STRUCTURES
from .structures import Marginal, Structure, Term

WORK_ROWS = 6  # rows of scratch space that `fill_covariances` needs

_TIME, _SPACE, _HERE, _NOW, _LAG, _STRETCH = range(WORK_ROWS)
_SAME_PLACE, _NOISE, _CONSTANT, _TERMS, _HEADER = range(5)
_WEIGHT, _SPACE_AT, _TIME_AT, _INTERACTION, _PSI, _TERM = range(6)
_NUGGET, _COUNT, _MARGINAL = range(3)
_TYPE, _SILL, _SHAPE, _TABLE, _SINE, _COSINE, _ALONG, _ACROSS, _UP, _LATER, _RECORD = range(11)
_SPHERICAL, _EXPONENTIAL, _GAUSSIAN, _POWERED, _HOLE, _DAMPENED, _POWER, _LINEAR = _LOOPS = [
    STRUCTURES.index(name)
    for name in ("spherical", "exponential", "gaussian", "powered-exponential")
    + ("hole-effect", "dampened-hole", "power", "linear")
]
# In the logarithm of lag / range: from 1e-13 to 1e5 ranges, in steps that interpolate to 1e-9.
_TABLE_START, _TABLE_STEP, _TABLE_SIZE = -30.0, 1 / 128, 5376
_CHUNK = 400  # lags at once; they and the scratch space fit the fastest cache
_PLAIN_CHUNK = 30_000  # the same for numpy, whose calls cost more than a slower cache


def pack(terms: Sequence[Term], noise: float = 0.0, constant: float = 0.0) -> np.ndarray:
    """The array for the sum of ``terms``, white ``noise`` and a ``constant``.

    A variogram that a term shares with the one before it is evaluated once.
    """
    packed = [SAME_PLACE**2, noise, constant, len(terms)] + [0.0] * (_TERM * len(terms))
    places: dict[tuple[Marginal, float | None], int] = {}
    tables: list[tuple[int, np.ndarray]] = []

    def place(marginal: Marginal | None, space_per_time: float | None) -> int:
        if marginal is not None and (marginal, space_per_time) not in places:
            places[marginal, space_per_time] = len(packed)
            packed.extend([marginal.nugget, len(marginal.structures)])
            for structure in marginal.structures:
                kind, shape = STRUCTURES.index(structure.type), structure.shape or 1.0
                if kind not in _LOOPS:
                    tables.append((len(packed) + _TABLE, _table(structure.type, shape)))
                packed.extend([kind, structure.sill, shape, 0])
                packed.extend(_geometry(structure, space_per_time))
        return 0 if marginal is None else places[marginal, space_per_time]

    for number, term in enumerate(terms):
        record = [term.weight, place(term.space, term.space_per_time), place(term.time, None)]
        record += [-1.0 if term.interaction is None else term.interaction]
        record += [1 + term.time.sill if term.time else 1.0]
        packed[_HEADER + _TERM * number : _HEADER + _TERM * (number + 1)] = record
    end = len(packed)
    for at, table in tables:
        packed[at], end = end, end + len(table)
    return np.concatenate([packed, *(table for _, table in tables)])


def off_station(packed: np.ndarray) -> np.ndarray:
    """The same model for a target that never counts as being at a station."""
    packed = packed.copy()
    packed[_SAME_PLACE] = -1.0
    return packed


def evaluate(packed: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Covariances for ``lags`` of shape (4, ...): east, north, up and time."""
    flat = np.ascontiguousarray(np.reshape(lags, (4, -1)).T, dtype=float)
    return between(packed, np.zeros((1, 4)), flat).reshape(np.shape(lags)[1:])


def between(packed: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The covariance matrix of two sets of points, each with rows (east, north, up, time).

    A fifth column of ``first`` multiplies the noise and the spatial nuggets at its points.
    """
    result = np.empty((len(first), len(second)))
    rows, columns = np.ascontiguousarray(first, float), np.ascontiguousarray(second.T[:4], float)
    _between(packed, rows, columns, result)
    return result


def _geometry(structure: Structure, space_per_time: float | None) -> list[float]:
    """The rotation, then what a lag along, across, up and in time is multiplied by.

    ``space_per_time`` is None for a structure in time.
    """
    scale = 1 / structure.range
    if space_per_time is None:
        return [0.0, 1.0, 0.0, 0.0, 0.0, scale]
    angle = math.radians(structure.azimuth)
    across, up = (0.0, 0.0) if structure.zonal else (scale / structure.ratio, scale)
    return [math.sin(angle), math.cos(angle), scale, across, up, scale * space_per_time]


@lru_cache(maxsize=32)
def _table(kind: str, shape: float) -> np.ndarray:
    """Values and slopes of a correlation, interleaved, for Hermite interpolation."""
    logarithms = _TABLE_START + _TABLE_STEP * np.arange(-2, _TABLE_SIZE + 2)
    value = CORRELATIONS[kind].function(np, np.exp(logarithms), shape)
    slope = (8 * (value[3:-1] - value[1:-3]) - value[4:] + value[:-4]) / 12
    return np.column_stack([value[2:-2], slope]).ravel()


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
    same_place, noise, constant = packed[_SAME_PLACE], packed[_NOISE], packed[_CONSTANT]
    for i in range(count):
        here[i] = 1.0 if east[i] ** 2 + north[i] ** 2 + up[i] ** 2 <= same_place else 0.0
    for row in range(4, len(lags)):
        for i in range(count):
            here[i] *= lags[row, i]
    for i in range(count):
        now[i] = 1.0 if abs(later[i]) <= SAME_TIME else 0.0
        result[i] = constant + noise * here[i] * now[i]

    space_at = time_at = -1
    for term in range(_HEADER, _HEADER + _TERM * int(packed[_TERMS]), _TERM):
        weight, interaction = packed[term + _WEIGHT], packed[term + _INTERACTION]
        for row in (_TIME, _SPACE):
            at = int(packed[term + (_TIME_AT if row == _TIME else _SPACE_AT)])
            stretched = row == _SPACE and interaction >= 0
            if stretched:
                for i in range(count):
                    time[i] = 1.0 / (packed[term + _PSI] - time[i])
                    stretch[i] = time[i] ** (0.5 * interaction)
            if stretched or at != (time_at if row == _TIME else space_at):
                _fill_marginal(packed, at, lags, count, work, row, stretched)
        for i in range(count):
            result[i] += weight * space[i] * time[i]
        space_at = int(packed[term + _SPACE_AT]) if interaction < 0 else -1
        time_at = int(packed[term + _TIME_AT]) if interaction < 0 else -1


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
    nugget, missing = (packed[start + _NUGGET], 0.0) if start else (0.0, 1.0)
    for i in range(count):
        total[i] = nugget * same[i] + missing
    for number in range(int(packed[start + _COUNT]) if start else 0):
        at = start + _MARGINAL + _RECORD * number
        sine, cosine, per_time = packed[at + _SINE], packed[at + _COSINE], packed[at + _LATER]
        per_along, per_across, per_up = packed[at + _ALONG], packed[at + _ACROSS], packed[at + _UP]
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
    elif kind in (_HOLE, _DAMPENED):
        damping = 3.0 / shape if kind == _DAMPENED else 0.0
        for i in range(count):
            total[i] += sill * _decay(damping * lag[i]) * math.cos(math.pi * lag[i])
    elif kind in (_POWER, _LINEAR):
        for i in range(count):
            total[i] -= sill * lag[i] ** shape
    else:
        for i in range(count):
            total[i] += sill * _interpolate(packed, int(packed[at + _TABLE]), lag[i])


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
    here = factor * (east**2 + north**2 + up**2 <= packed[_SAME_PLACE])
    now = np.abs(later) <= SAME_TIME

    def marginal(start: int, same: np.ndarray, stretch: np.ndarray | float = 1.0) -> np.ndarray:
        total = packed[start + _NUGGET] * same if start else np.ones(1)
        for number in range(int(packed[start + _COUNT]) if start else 0):
            record = packed[start + _MARGINAL + _RECORD * number :]
            square = (later * record[_LATER]) ** 2 if record[_LATER] else 0.0
            if record[_ALONG]:
                along = (east * record[_SINE] + north * record[_COSINE]) * record[_ALONG]
                across = (east * record[_COSINE] - north * record[_SINE]) * record[_ACROSS]
                square = square + along**2 + across**2 + (up * record[_UP]) ** 2
            function = CORRELATIONS[STRUCTURES[int(record[_TYPE])]].function
            total = total + record[_SILL] * function(np, np.sqrt(square) * stretch, record[_SHAPE])
        return total

    result = packed[_CONSTANT] + packed[_NOISE] * here * now
    for at in range(_HEADER, _HEADER + _TERM * int(packed[_TERMS]), _TERM):
        weight, space_at, time_at, interaction, psi = packed[at : at + _TERM]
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
