"""The variogram cloud: single pairs, before they are averaged into classes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.frame import SAME_PLACE
from ..data.observations import Observations
from ..runtime.feedback import Feedback
from .candidates import find_candidates
from .classes import Classes
from .residuals import residuals

_TRIES_PER_PAIR = 20  # fills the cloud if one candidate in twenty lies in a class
_MOST_TRIES = 600_000  # three for each pair of the largest cloud


@dataclass(frozen=True, eq=False)
class Cloud:
    """Pairs of observations, the earlier one being the tail, and half their squared difference."""

    tail: np.ndarray  # index into the observations
    head: np.ndarray
    distance: np.ndarray  # metres
    duration: np.ndarray  # axis time
    azimuth: np.ndarray  # degrees clockwise from north, under 180; NaN at one place
    gamma: np.ndarray


def sample_cloud(observations: Observations, classes: Classes, size: int) -> Cloud:
    """Up to ``size`` distinct pairs, drawn evenly from those within the classes' reach and
    directions. The same data give the same pairs."""
    candidates = find_candidates(observations, classes)
    counts = candidates.counts()
    running = np.cumsum(counts)
    tries = min(_TRIES_PER_PAIR * size, _MOST_TRIES, int(running[-1]))
    numbers = np.random.default_rng(0).choice(int(running[-1]), tries, replace=False)
    tails = np.searchsorted(running, numbers, side="right")
    starts, stops = candidates.runs(tails)
    within, ends = numbers - (running - counts)[tails], np.cumsum(stops - starts, axis=0)
    run = (within >= ends).sum(axis=0), np.arange(tries)
    tail, head = candidates.order[tails], candidates.order[stops[run] - ends[run] + within]

    positions = observations.sites.positions
    lag = positions[observations.site[head]] - positions[observations.site[tail]]
    distance = np.linalg.norm(lag, axis=1)
    inside = np.any(classes.in_sectors(lag[:, 0], lag[:, 1]), axis=0)
    kept = np.flatnonzero(inside & (distance <= classes.space_edges[-1, 1]))[:size]
    tail, head, lag, distance = tail[kept], head[kept], lag[kept], distance[kept]
    azimuth = np.degrees(np.arctan2(lag[:, 0], lag[:, 1])) % 180
    values = residuals(observations, Feedback())
    return Cloud(
        tail,
        head,
        distance,
        observations.time[head] - observations.time[tail],
        np.where(distance > SAME_PLACE, azimuth, np.nan),
        (values[head] - values[tail]) ** 2 / 2,
    )
