"""Sums over pairs for station data, as matrix products.

With the values in a (times, stations) matrix Z, zero in the gaps, and M marking where values
exist, the pairs of every two stations at one time lag number Mᵀ·M′, where ′ shifts by the lag.
Their squared differences sum to (Z²)ᵀ·M′ + Mᵀ·(Z²)′ − 2·Zᵀ·Z′. Station pairs are then pooled
into their classes of distance and direction.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..data.clock import SAME_TIME
from ..data.observations import Observations
from ..runtime.blas import matmul
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from .classes import Classes
from .estimators import (
    DISTANCE,
    DURATION,
    HEAD,
    HEAD_SQUARED,
    MEASURE,
    PAIRS,
    SUMS,
    TAIL,
    TAIL_SQUARED,
)

_PRESENT, _VALUE, _SQUARE = range(3)
_POOLING = 50  # pooling one station pair costs as much as this many times in a product
_STATIONS_PER_BLOCK = 128  # rows enough for an efficient matrix product
_PRODUCTS_PER_BLOCK = 200_000_000  # station pairs × times × lags; a few hundredths of a second


def product_size(observations: Observations, classes: Classes) -> int:
    """The work of the products, in pairs of values, gaps and distant stations included."""
    return (
        observations.site_count**2 * (len(observations.times) + _POOLING) * (classes.time_lags + 1)
    )


def sum_by_stations(
    observations: Observations, classes: Classes, moments: bool, feedback: Feedback
) -> np.ndarray:
    """The sums of every class: of squared differences, or with ``moments`` for a covariance."""
    used, station = np.unique(observations.site, return_inverse=True)
    times, value = observations.times, observations.value
    layers = np.zeros((3, len(times), len(used)))
    layers[:, observations.time_index, station] = np.ones_like(value), value, value**2
    panel = _Panel(observations.sites.positions[used], times, layers, classes, moments)

    size = min(len(used), _STATIONS_PER_BLOCK) * len(used) * len(times)
    lags = _slices(classes.time_lags + 1, max(_PRODUCTS_PER_BLOCK // size, 4))
    blocks = [(tails, part) for tails in _slices(len(used), _STATIONS_PER_BLOCK) for part in lags]
    sums = np.zeros((*classes.shape, SUMS))
    for (_, part), block_sums in run_chunks(panel.sum_block, blocks, feedback):
        sums[:, part] += block_sums
    if not moments:
        # What is left of equal values after the three terms cancel is rounding.
        sums[sums[..., MEASURE] < 1e-13 * np.mean(value**2) * sums[..., PAIRS], MEASURE] = 0
    return sums


def _slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@dataclass(frozen=True, eq=False)
class _Panel:
    positions: np.ndarray
    times: np.ndarray
    layers: np.ndarray  # (presence, value and its square; times; stations)
    classes: Classes
    moments: bool

    def sum_block(self, block: tuple[slice, slice]) -> np.ndarray:
        """The sums for some tail stations and some time classes."""
        tails, lags = block
        heads, distances = self._within_reach(tails)
        pool = _pooling(self.positions[tails], self.positions[heads], distances, self.classes)
        by_distance = sparse.csr_matrix(pool.multiply(distances.reshape(1, -1)))
        own = np.arange(len(distances)), np.arange(tails.start, tails.stop) - heads.start
        directions, _, space_classes = self.classes.shape
        sums = np.zeros((lags.stop - lags.start, SUMS, directions * space_classes))
        for row, edges in zip(sums, self.classes.time_edges[lags]):
            for simultaneous, products in self._time_class(tails, heads, *edges):
                for product in products.values() if simultaneous else ():
                    product[own] = 0  # a value is not paired with itself,
                    product /= 2  # and a pair at one time counts once
                for name, product in products.items():
                    row[name] += pool @ product.ravel()
                row[DISTANCE] += by_distance @ products[PAIRS].ravel()
        return sums.reshape(len(sums), SUMS, directions, space_classes).transpose(2, 0, 3, 1)

    def _within_reach(self, tails: slice) -> tuple[slice, np.ndarray]:
        """The run of stations that holds all heads of these tails, and the distances to them."""
        distances = cdist(self.positions[tails], self.positions)
        near = np.flatnonzero((distances <= self.classes.space_edges[-1, 1]).any(axis=0))
        heads = slice(near[0], near[-1] + 1)
        return heads, distances[:, heads]

    def _time_class(
        self, tails: slice, heads: slice, lower: float, upper: float
    ) -> Iterator[tuple[bool, dict[int, np.ndarray]]]:
        """Sums for each station pair: of simultaneous values, then of those with a time lag."""
        tail, head = self.layers[:, :, tails], self.layers[:, :, heads]
        if lower < 0:
            yield True, self._products(tail, head)
        starts = np.searchsorted(self.times, self.times + max(lower, SAME_TIME), side="right")
        stops = np.searchsorted(self.times, self.times + upper, side="right")
        rows = np.flatnonzero(stops > starts)
        if not len(rows):
            return
        starts, stops, tail = starts[rows], stops[rows], tail[:, _compact(rows)]
        if (stops - starts).max() == 1:
            head, lags = head[:, _compact(starts)], self.times[starts] - self.times[rows]
            waited = None if np.ptp(lags) < SAME_TIME else lags[:, None] * head[_PRESENT]
        else:
            waited = _window_sums(self.times[:, None] * head[_PRESENT], starts, stops)
            head = np.array([_window_sums(layer, starts, stops) for layer in head])
            waited -= self.times[rows, None] * head[_PRESENT]
        products = self._products(tail, head)
        if waited is None:
            products[DURATION] = lags[0] * products[PAIRS]
        else:
            products[DURATION] = matmul(tail[_PRESENT].T, waited)
        yield False, products

    def _products(self, tail: np.ndarray, head: np.ndarray) -> dict[int, np.ndarray]:
        pairs = matmul(tail[_PRESENT].T, head[_PRESENT])
        crossed = matmul(tail[_VALUE].T, head[_VALUE])
        tail_squared = matmul(tail[_SQUARE].T, head[_PRESENT])
        head_squared = matmul(tail[_PRESENT].T, head[_SQUARE])
        if not self.moments:
            crossed *= -2
            crossed += tail_squared
            crossed += head_squared
            return {PAIRS: pairs, MEASURE: crossed}
        return {
            PAIRS: pairs,
            MEASURE: crossed,
            TAIL: matmul(tail[_VALUE].T, head[_PRESENT]),
            HEAD: matmul(tail[_PRESENT].T, head[_VALUE]),
            TAIL_SQUARED: tail_squared,
            HEAD_SQUARED: head_squared,
        }


def _pooling(
    tails: np.ndarray, heads: np.ndarray, distances: np.ndarray, classes: Classes
) -> sparse.csr_matrix:
    """A 0/1 matrix with a row for each direction and space class, and a column for each pair."""
    inside = [np.ones(distances.size, dtype=bool)]
    if classes.azimuths:
        east, north = (np.subtract.outer(tails[:, i], heads[:, i]).ravel() for i in (0, 1))
        inside = classes.in_sectors(east, north)
    flat = distances.ravel()
    rings = [np.flatnonzero((flat > low) & (flat <= high)) for low, high in classes.space_edges]
    members = [ring[sector[ring]] for sector in inside for ring in rings]
    ends = np.cumsum([0, *map(len, members)])
    return sparse.csr_matrix(
        (np.ones(ends[-1]), np.concatenate(members), ends), shape=(len(members), flat.size)
    )


def _compact(rows: np.ndarray) -> slice | np.ndarray:
    """Consecutive rows as a slice, which needs no copy."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows


def _window_sums(layer: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    running = np.zeros((len(layer) + 1, layer.shape[1]))
    np.cumsum(layer, axis=0, out=running[1:])
    return running[stops] - running[starts]
