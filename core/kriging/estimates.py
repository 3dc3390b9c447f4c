"""What kriging is asked for, and what it returns."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.observations import Observations
from ..runtime.feedback import Feedback

REGULARISED, DRIFT_DROPPED, TOO_FEW = "regularised", "drift dropped", "too few"
_FAULTS = {
    REGULARISED: "{:,} estimates come from a singular system, which was regularised by adding a "
    "trace of noise; a nugget or 'noise' in the model avoids this.",
    DRIFT_DROPPED: "{:,} estimates were made without a drift term that is constant or collinear "
    "among their neighbours; a larger NEIGHBOURS or WINDOW avoids this.",
    TOO_FEW: "{:,} estimates are no-data for lack of neighbours; a larger RADIUS or WINDOW, or a "
    "smaller MIN_NEIGHBOURS, fills them.",
}


@dataclass(frozen=True, eq=False)
class Support:
    """The offsets from a target over which block kriging averages: every place at every time."""

    places: np.ndarray = field(default_factory=lambda: np.zeros((1, 3)))
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @property
    def points(self) -> np.ndarray:
        """Rows of (east, north, up, time)."""
        places = np.tile(self.places, (len(self.times), 1))
        return np.column_stack([places, np.repeat(self.times, len(self.places))])


@dataclass(frozen=True, eq=False)
class Query:
    """Targets: one for each position and time in turn, or with ``crossed`` every pair of them.

    ``covariates`` is (targets, columns), or (1 or times, positions, columns) when crossed.
    """

    positions: np.ndarray
    times: np.ndarray
    covariates: np.ndarray
    crossed: bool = False
    support: Support = field(default_factory=Support)
    diagnose: bool = False
    single: bool = False  # the results will be rounded to single precision

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.times), len(self.positions)) if self.crossed else (len(self.times),)

    def select(self, chosen: np.ndarray | slice) -> Query:
        """The query for some of the positions."""
        times = self.times if self.crossed else self.times[chosen]
        covariates = self.covariates[..., chosen, :]
        return replace(self, positions=self.positions[chosen], times=times, covariates=covariates)

    def at_times(self, chosen: np.ndarray | slice) -> Query:
        """A crossed query for some of its times."""
        covariates = self.covariates[chosen] if len(self.covariates) > 1 else self.covariates
        return replace(self, times=self.times[chosen], covariates=covariates)

    def flattened(self) -> Query:
        """The same targets listed one by one, time after time."""
        if not self.crossed:
            return self
        times, places = self.shape
        columns = self.covariates.shape[-1]
        covariates = np.broadcast_to(self.covariates, (times, places, columns))
        return replace(
            self,
            positions=np.tile(self.positions, (times, 1)),
            times=np.repeat(self.times, places),
            covariates=covariates.reshape(times * places, columns),
            crossed=False,
        )


@dataclass(frozen=True, eq=False)
class Holdout:
    """A jack-knife: each ``chosen`` observation is estimated without those that share its key.

    Observation i is estimated from the values ``values[fold[i]]``.
    """

    scheme: str
    keys: np.ndarray
    chosen: np.ndarray  # ascending indexes
    values: np.ndarray  # (folds, observations)
    fold: np.ndarray
    diagnose: bool = False

    def query(self, observations: Observations) -> Query:
        """The chosen observations as targets."""
        held = observations.select(self.chosen)
        return Query(held.positions, held.time, held.covariates, diagnose=self.diagnose)


@dataclass(eq=False)
class Estimates:
    """Named arrays with one entry for each target, and a count of the estimates with a fault."""

    shape: tuple[int, ...]
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    faults: Counter[str] = field(default_factory=Counter)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.fields[name]

    def allocate(self, name: str) -> np.ndarray:
        """The array of a field, to be filled. A new one starts as no-data."""
        if name not in self.fields:
            self.fields[name] = np.full(self.shape, np.nan)
        return self.fields[name]

    def insert(self, where: Any, part: Estimates) -> None:
        """Take over the estimates of some of the targets."""
        for name, values in part.fields.items():
            self.allocate(name)[where] = values
        self.faults += part.faults

    def reshaped(self, shape: tuple[int, ...]) -> Estimates:
        return Estimates(shape, {k: v.reshape(shape) for k, v in self.fields.items()}, self.faults)


def report_faults(faults: Counter[str], feedback: Feedback) -> None:
    for fault, message in _FAULTS.items():
        if faults[fault]:
            feedback.warn(message.format(faults[fault]))
