"""Lays a list of terms out as one flat array, in which they travel to the compiled code.

It holds a header, a record for each term, one for each variogram with its structures, and look-up
tables for the types that have no loop of their own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..data.frame import SAME_PLACE
from .correlations import CORRELATIONS, STRUCTURES
from .structures import Marginal, Structure, Term

NEAREST, NOISE, CONSTANT, TERMS, HEADER = range(5)
WEIGHT, SPACE_AT, TIME_AT, INTERACTION, PSI, TERM = range(6)
NUGGET, COUNT, MARGINAL = range(3)
TYPE, SILL, SHAPE, TABLE, SINE, COSINE, ALONG, ACROSS, UP, LATER, RECORD = range(11)
SPHERICAL, EXPONENTIAL, GAUSSIAN, POWERED, HOLE, DAMPENED, POWER, LINEAR = LOOPS = [
    STRUCTURES.index(name)
    for name in ("spherical", "exponential", "gaussian", "powered-exponential")
    + ("hole-effect", "dampened-hole", "power", "linear")
]
# In the logarithm of lag / range: from 1e-13 to 1e5 ranges, in steps that interpolate to 1e-9.
TABLE_START, TABLE_STEP, TABLE_SIZE = -30.0, 1 / 128, 5376


def pack(terms: Sequence[Term], noise: float = 0.0, constant: float = 0.0) -> np.ndarray:
    """The array for the sum of ``terms``, white ``noise`` and a ``constant``.

    A variogram that a term shares with the one before it is evaluated once.
    """
    packed = [SAME_PLACE**2, noise, constant, len(terms)] + [0.0] * (TERM * len(terms))
    places: dict[tuple[Marginal, float | None], int] = {}
    tables: list[tuple[int, np.ndarray]] = []

    def place(marginal: Marginal | None, space_per_time: float | None) -> int:
        if marginal is not None and (marginal, space_per_time) not in places:
            places[marginal, space_per_time] = len(packed)
            packed.extend([marginal.nugget, len(marginal.structures)])
            for structure in marginal.structures:
                kind, shape = STRUCTURES.index(structure.type), structure.shape or 1.0
                if kind not in LOOPS:
                    tables.append((len(packed) + TABLE, _table(structure.type, shape)))
                packed.extend([kind, structure.sill, shape, 0])
                packed.extend(_geometry(structure, space_per_time))
        return 0 if marginal is None else places[marginal, space_per_time]

    for number, term in enumerate(terms):
        record = [term.weight, place(term.space, term.space_per_time), place(term.time, None)]
        record += [-1.0 if term.interaction is None else term.interaction]
        record += [1 + term.time.sill if term.time else 1.0]
        packed[HEADER + TERM * number : HEADER + TERM * (number + 1)] = record
    end = len(packed)
    for at, table in tables:
        packed[at], end = end, end + len(table)
    return np.concatenate([packed, *(table for _, table in tables)])


def off_station(packed: np.ndarray) -> np.ndarray:
    """The same model for a target that never counts as being at a station."""
    packed = packed.copy()
    packed[NEAREST] = -1.0
    return packed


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
    logarithms = TABLE_START + TABLE_STEP * np.arange(-2, TABLE_SIZE + 2)
    value = CORRELATIONS[kind].function(np, np.exp(logarithms), shape)
    slope = (8 * (value[3:-1] - value[1:-3]) - value[4:] + value[:-4]) / 12
    return np.column_stack([value[2:-2], slope]).ravel()
