"""Exact covariances of the errors of kriging within windows, from the weights and the model.

The errors of two estimates with weights w and w′ have the covariance
C(target, target′) − wᵀc′ − w′ᵀc + wᵀ·C·w′, whatever readings each of them used.
"""

from __future__ import annotations

import numpy as np

from ...runtime.blas import matmul
from ...runtime.parallel import checkpoint
from ..network import Network
from ..patches import Patches
from . import lagged
from .covariances import Covariances, Slots
from .regions import Places, Regions
from .weights import Weigher, Weights, united

_ENTRIES_AT_ONCE = 4_000_000
_WEIGHTS_AT_ONCE = 6_000_000
_INSTANT = np.zeros(1)


class WindowErrors:
    """The `MeanErrors` of an engine that kriges each target from a window of time."""

    def __init__(self, engine: Network | Patches[Network]) -> None:
        self._weigher = Weigher(engine)

    def by_lag(self, regions: Regions, places: Places, times: np.ndarray, count: int) -> np.ndarray:
        return lagged.correlations(self._weigher, regions, places, times, count)

    def of_sum(
        self, regions: Regions, places: Places, times: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        return lagged.variance_of_sum(self._weigher, regions, places, times, factors)

    def across_nodes(self, regions: Regions, places: Places, time: float) -> np.ndarray:
        covariances, nodes, shape = self._weigher.covariances, places.apart(), regions.shares.shape
        found = self._weigher.at_each(nodes, np.array([time]))[0]
        right = covariances.towards(found.slots, nodes, _INSTANT)[0].T.reshape(*shape, -1)
        matrix = found.matrix.reshape(*shape, -1)
        explained = _explained(matrix, _times_model(covariances, found.slots, matrix), right)
        variance = covariances.sill - np.einsum("rnn->rn", explained)
        scale = 1 / np.sqrt(np.maximum(variance, 1e-12 * abs(covariances.sill)))
        pairs = covariances.between_nodes(regions, 0.0) - explained
        return np.clip(pairs * scale[:, :, None] * scale[:, None, :], -1, 1)

    def across_times(
        self,
        regions: Regions,
        places: Places,
        starts: np.ndarray,
        offsets: np.ndarray,
    ) -> np.ndarray:
        covariances, count = self._weigher.covariances, len(offsets)
        result = np.empty((len(starts), len(regions), count, count))
        result[:] = covariances.within(regions, offsets[:, None] - offsets)
        if (
            count == 1
            and (explained := self._weigher.explained(places, starts + offsets)) is not None
        ):
            return result - explained[..., None, None]
        slots = among = right = None
        readings = max(most_readings(self._weigher.engine, starts, offsets), 1)
        size = max(_WEIGHTS_AT_ONCE // (count * max(len(regions), 64) * readings), 1)
        for first in range(0, len(starts), size):
            times = (starts[first : first + size, None] + offsets).ravel()
            found = self._weigher.at_each(
                places.at(slice(first * count, (first + size) * count)), times
            )
            for step in range(len(times) // count):
                checkpoint()
                own, matrix = _stacked(found[step * count : (step + 1) * count], offsets)
                if slots is None or not own.equals(slots):
                    slots, right = own, covariances.towards(own, places, offsets).transpose(2, 0, 1)
                    among = (
                        covariances.among(own, own) if len(own) ** 2 <= _ENTRIES_AT_ONCE else None
                    )
                spread = _times_model(covariances, slots, matrix, among)
                result[first + step] -= _explained(matrix, spread, right)
        return result

    def of_blocks(
        self, regions: Regions, places: Places, start: float, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and variances of block kriging over one step, in one system."""
        covariances, observations = self._weigher.covariances, self._weigher.engine.observations
        steady = Places(places.positions, places.covariates.mean(axis=0)[None], places.shares)
        found = self._weigher.at_each(steady, np.array([start]), offsets)[0]
        right = covariances.towards_span(found.slots, places, offsets).T[:, None]
        matrix = found.matrix[:, None]
        explained = _explained(matrix, _times_model(covariances, found.slots, matrix), right)
        lags, counts = np.unique(
            np.round(np.abs(offsets[:, None] - offsets), 9), return_counts=True
        )
        prior = covariances.within(regions, lags) @ counts / counts.sum()
        sites = len(observations.sites)
        time = np.searchsorted(observations.times, start + found.slots.lag - 1e-7)
        keys = observations.time_index * sites + observations.site
        values = observations.value[np.searchsorted(keys, time * sites + found.slots.site)]
        return found.matrix @ values, prior - explained[:, 0, 0]


def most_readings(
    engine: Network | Patches[Network], starts: np.ndarray, offsets: np.ndarray
) -> int:
    """The most readings, at all stations, that lie in or around any one step."""
    observations = engine.observations
    windows = engine.plan.neighbourhood.windows(observations.times, starts, offsets)
    return int(np.diff(np.searchsorted(observations.time, windows), axis=0).max())


def _stacked(parts: list[Weights], offsets: np.ndarray) -> tuple[Slots, np.ndarray]:
    """The slots of a step, counted from its start, and the (means, offsets, slots) weights."""
    if len(parts) == 1:
        return parts[0].later(offsets[0]).slots, parts[0].matrix[:, None]
    slots, columns = united([part.later(offset) for part, offset in zip(parts, offsets)])
    matrix = np.zeros((len(parts[0].matrix), len(parts), len(slots)))
    for row, (part, column) in enumerate(zip(parts, columns)):
        matrix[:, row, column] = part.matrix
    return slots, matrix


def _times_model(
    covariances: Covariances, slots: Slots, matrix: np.ndarray, among: np.ndarray | None = None
) -> np.ndarray:
    """Weights times the covariance matrix of their slots, which is never held whole if large."""
    rows = matrix.reshape(matrix.shape[0] * matrix.shape[1], len(slots))
    if among is not None:
        return matmul(rows, among).reshape(matrix.shape)
    product, size = np.empty(rows.shape), max(_ENTRIES_AT_ONCE // max(len(slots), 1), 1)
    for start in range(0, len(slots), size):
        checkpoint()
        strip = slice(start, start + size)
        product[:, strip] = matmul(rows, covariances.among(slots, slots.select(strip)))
    return product.reshape(matrix.shape)


def _explained(matrix: np.ndarray, spread: np.ndarray, right: np.ndarray) -> np.ndarray:
    """wᵀc′ + w′ᵀc − wᵀ·C·w′, for each pair of rows in each stack. ``spread`` is wᵀ·C."""
    half = matmul(right - spread / 2, matrix.transpose(0, 2, 1))
    return half + half.transpose(0, 2, 1)
