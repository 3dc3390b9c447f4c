"""What the model alone says of one step of the filter.

A step has a *slot* for each of its readings. In a regular network it has one for each station and
time instead, filled or not. Nearly all its steps then share a layout, which is worked out once.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .statespace import Points, Readings, StateSpace

_LEAST_FILL = 0.6  # with more empty slots than this leaves, layouts of their own are cheaper
_KEPT = 32  # layouts, or links to them


@dataclass(frozen=True, eq=False)
class Layout:
    """The slots and the state at the step's end, in that order. Times count from its start."""

    slots: Readings
    end: float
    ahead: sparse.csr_matrix  # Z above T: their expectations from the state at the start
    transition: sparse.csr_matrix  # T
    back: tuple[sparse.csr_matrix, sparse.csr_matrix]  # Zᵀ and Tᵀ
    prior: np.ndarray  # the slots' covariances with them


class Link(NamedTuple):
    """How some points hang together with a layout."""

    design: np.ndarray  # (state, points): their expectations from the state at the start
    prior: np.ndarray  # their covariances with the slots, and with the state at the end
    among: np.ndarray  # their covariances within groups
    repeated: Points | None  # the points, if they are the same at several times


class Layouts:
    """Makes and keeps the layouts for some ``readings``."""

    def __init__(self, system: StateSpace, readings: Readings) -> None:
        self._system = system
        self._kept: dict[bytes, Layout] = {}
        # Slots can be laid out for absent readings only if a station's regressors never change.
        self._regressors = np.zeros((readings.station.max() + 1, readings.regressors.shape[1]))
        self._regressors[readings.station] = readings.regressors
        used = slice(None) if system.has_slopes else slice(0)
        self._is_regular = np.array_equal(
            self._regressors[readings.station, used], readings.regressors[:, used]
        )

    def of(self, readings: Readings, start: float) -> tuple[Layout, np.ndarray]:
        """The layout for the readings of one step, and the slot that each of them fills."""
        readings, count = readings._replace(time=readings.time - start), len(self._regressors)
        times, moment = readings.moments()
        if not (self._is_regular and len(moment) > _LEAST_FILL * count * len(times)):
            return self._make(readings), np.arange(len(moment))
        if (layout := self._kept.get(times.tobytes())) is None:
            station = np.tile(np.arange(count), len(times))
            layout = self._make(Readings(station, times.repeat(count), self._regressors[station]))
            if len(self._kept) < _KEPT:
                self._kept[times.tobytes()] = layout
        return layout, moment * count + readings.station

    def link(
        self,
        layout: Layout,
        start: float,
        points: Points,
        size: int,
        kept: dict[object, Any] | None = None,
    ) -> Link:
        """``size`` is that of the groups.

        With ``kept``, the points are one group that is repeated at each of their times, and what
        will serve the same group again is put there.
        """
        system, points = self._system, points._replace(times=points.times - start)
        key = layout, points.times.tobytes()
        if kept is not None and key in kept:
            return kept[key]  # type: ignore[no-any-return]
        prior = np.vstack(
            [system.towards(layout.slots, points), system.with_state(points, layout.end)]
        )
        if kept is None:
            return Link(system.from_state(points), prior, system.among(points, size), None)
        if (count := len(points.times)) not in kept:
            kept[count] = system.among(points, size)
        link = Link(system.from_state(points), prior, kept[count], points if count > 1 else None)
        if len(kept) < _KEPT and layout in list(self._kept.values()):
            kept[key] = link
        return link

    def _make(self, slots: Readings) -> Layout:
        system, end = self._system, float(slots.time.max(initial=0))
        points = system.at_readings(slots)
        design, transition = system.design(slots), system.transition(end)
        ahead, back = (
            sparse.vstack([design, transition], "csr"),
            (design.T.tocsr(), transition.T.tocsr()),
        )
        prior = np.hstack([system.towards(slots, points), system.with_state(points, end).T])
        return Layout(slots, end, ahead, transition, back, prior)
