"""Hides readings of stations that stay in the network: single gaps, and outages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..model.model import Model
from ..runtime.feedback import Feedback
from ..validation.jackknife import hold_out
from ..validation.scores import Validation

_FEWEST_STATIONS, _STRETCHES = 20, 3
_LONGEST_OUTAGE = 14  # readings: a fortnight of daily data


@dataclass(frozen=True, eq=False)
class Hidden:
    """A ``part`` of the data, with a mask for each task. An outage lasts so many ``readings``."""

    part: Observations
    tasks: dict[str, np.ndarray]
    readings: int

    def estimate(self, model: Model, feedback: Feedback) -> Validation:
        """Estimate all the hidden values from the rest."""
        hidden = np.any(list(self.tasks.values()), axis=0)
        return hold_out(self.part, ~hidden, np.flatnonzero(hidden), model, feedback=feedback)


def hide(observations: Observations, size: int) -> Hidden:
    """Hide one reading in twenty, and a tenth of each series in runs, among about ``size``.

    These lie in a few stretches of the period.
    """
    if not observations.design.has_series:
        return Hidden(observations, {}, 0)
    part = observations.select(middle_stations(observations, size))
    length = -(-size * len(part.times) // (len(part) * _STRETCHES))
    part = part.select(part.stretches(_STRETCHES, length))
    visit = part.visit_numbers
    run = int(np.clip(np.median(np.bincount(part.site)[part.site]) // 10, 2, _LONGEST_OUTAGE))
    generator = np.random.default_rng(0)
    turn = generator.integers(0, 10 * run, len(part.sites))[part.site]
    outage = (visit + turn) // run % 10 == 5
    tasks = {"gap": ~outage & (generator.random(len(part)) < 0.05), "outage": outage}
    return Hidden(part, {name: held for name, held in tasks.items() if held.any()}, run)


def middle_stations(observations: Observations, size: int) -> np.ndarray:
    """A mask of the stations in the middle of the network: enough for ``size`` readings."""
    sites = np.unique(observations.site)
    positions = observations.sites.positions[sites]
    near = np.argsort(np.linalg.norm(positions - np.median(positions, axis=0), axis=1))
    count = max(_FEWEST_STATIONS, size * len(sites) // len(observations))
    return np.isin(observations.site, sites[near[:count]])
