"""A few realisations at a few nodes, from which the report judges them all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .nodes import Nodes

# Enough pairs for smooth variograms, and few enough for a dozen of them to take a second.
_MOST_NODES = 60_000
_MOST_PLACES = 400
_MOST_TIMES = 400


@dataclass(frozen=True, eq=False)
class Sample:
    """``field`` and ``values`` are (nodes, realisations)."""

    nodes: np.ndarray
    field: np.ndarray
    values: np.ndarray


def watched_nodes(nodes: Nodes) -> np.ndarray:
    """Random places through a few runs of times, so that short lags occur along both axes."""
    random, wanted = np.random.default_rng(0), nodes.wanted
    if not nodes.is_lattice:
        return np.sort(random.permutation(np.flatnonzero(wanted))[: _MOST_NODES // 20])
    wanted = wanted.reshape(len(nodes.positions), len(nodes.times))
    times = np.flatnonzero(wanted.any(axis=0))
    if len(times) > _MOST_TIMES:
        runs = np.array_split(times, 4)
        times = np.concatenate([run[: _MOST_TIMES // 4] for run in runs])
    places = random.permutation(np.flatnonzero(wanted[:, times].any(axis=1)))
    places = np.sort(places[: min(_MOST_PLACES, _MOST_NODES // len(times))])
    chosen = (places[:, None] * len(nodes.times) + times).ravel()
    return chosen[nodes.wanted[chosen]]
