"""Weights that stop a cluster of stations from ruling the histogram."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations

_ORIGINS = 5  # shifts of the cell grid to average over, so that no one cell edge decides


def even_spacing(observations: Observations) -> float:
    """The spacing in metres that the sites read in one period would have if spread evenly."""
    per_period = len(observations) / (_periods(observations).max() + 1)
    short, long = np.sort(np.ptp(observations.positions[:, :2], axis=0))
    return float(max(np.sqrt(short * long / per_period), long / per_period))


def declustering_weights(observations: Observations, cell_size: float) -> np.ndarray:
    """Cell declustering (Journel 1983): observations that share a cell share its weight.

    A cell is ``cell_size`` metres wide and one period long. The weights sum to one, and are
    equal if the size is zero.
    """
    if cell_size <= 0:
        return np.full(len(observations), 1 / len(observations))
    plane = observations.sites.positions[:, :2]
    plane = (plane - plane.min(axis=0)) / cell_size
    periods = _periods(observations)
    weights = np.zeros(len(observations))
    for shift in np.arange(_ORIGINS) / _ORIGINS:
        cell = np.unique(np.floor(plane + shift), axis=0, return_inverse=True)[1].ravel()
        box = periods * len(plane) + cell[observations.site]
        _, member, counts = np.unique(box, return_inverse=True, return_counts=True)
        weights += 1 / (counts[member] * len(counts))
    return weights / weights.sum()


def _periods(observations: Observations) -> np.ndarray:
    """Each observation's period: its time for station data, else one of a few equal spans."""
    if observations.design.shares_times:
        return observations.time_index
    edges = np.linspace(*observations.times[[0, -1]], round(len(observations) ** (1 / 3)) + 1)
    return np.unique(np.digitize(observations.time, edges[1:-1]), return_inverse=True)[1]
