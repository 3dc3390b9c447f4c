"""Simulates a sum of separable terms one by one, and conditions the sum by kriging.

On a lattice of places by times, a term Cs(h)·Ct(u) is white noise correlated first along time and
then through space. Each term keeps its own ranges, however long. The realisation is then

    unconditional field + kriging of (data − unconditional field at the data)

so its departure from the kriged map has just the law of the kriging errors, whatever the
neighbourhood.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ..model.model import Model
from ..model.packing import pack
from ..model.structures import Marginal, Term
from ..runtime.feedback import Feedback
from ..runtime.parallel import meanwhile, run_chunks
from .batch import PATH, RESIDUALS, Batch
from .nodes import Nodes
from .vecchia import GroupedPath, draw_groups
from .weights import Points

_NUGGET = Marginal(1.0)
_VALUES_AT_ONCE = 250_000  # a megabyte of noise, which stays in the cache while it is correlated


@dataclass(frozen=True)
class Component:
    """A spatial factor without nugget, or a nugget alone, times a sum of ``time`` terms."""

    space: Marginal | None
    time: tuple[Term, ...]

    @property
    def is_permanent(self) -> bool:
        return self.time[0].time is None


def components_of(model: Model) -> list[Component]:
    """The model's terms, with those that can share their random numbers put together.

    Nuggets and permanent terms stay apart, since a limited neighbourhood blurs what it mixes.
    """
    sums: dict[tuple[Marginal | None, bool], list[Term]] = {}
    for term in (*model.terms, Term(_NUGGET, _NUGGET, model.white_noise)):
        parts: dict[Marginal | None, float] = {None: 1.0}
        if term.space is not None:
            smooth = replace(term.space, nugget=0.0)
            parts = {smooth: float(not smooth.is_empty), _NUGGET: term.space.nugget}
        for space, share in parts.items():
            if share * term.weight:
                in_time = Term(None, term.time, share * term.weight)
                sums.setdefault((space, term.time is None), []).append(in_time)
    return [Component(space, tuple(terms)) for (space, _), terms in sums.items()]


class Conditioning(Protocol):
    def add_estimates(self, values: np.ndarray, field: np.ndarray, feedback: Feedback) -> None:
        """Add to ``field`` (places, times, sets) the kriging of ``values`` (observations, sets)."""


@dataclass(frozen=True, eq=False)
class TermwiseField:
    """``count`` is the number of earlier places, and of earlier times, that each one uses.

    Every place is drawn at every time. ``values`` are those of the observations to honour.
    """

    nodes: Nodes
    points: Points
    values: np.ndarray
    anisotropy: np.ndarray
    count: int
    components: list[Component]
    filter_nugget: bool
    conditioning: Conditioning | None

    def __len__(self) -> int:
        """The values held for each realisation: at the nodes, and at the stations at all times."""
        return self.nodes.lattice_size + len(self._stations) * len(self._times)

    def simulate(self, batch: Batch, feedback: Feedback) -> np.ndarray:
        """The realisations of a batch, as a float32 array of nodes by realisations."""
        with meanwhile(partial(self._paths, batch, feedback.quiet())) as paths:
            field, at_data = self._unconditional(batch, paths, feedback.part(0, 0.7))
        if self.conditioning is not None:
            residuals = self.values[:, None] - at_data
            self.conditioning.add_estimates(residuals, field, feedback.part(0.7, 1))
        if self.nodes.is_lattice:
            return field.reshape(len(self.nodes), batch.size)
        return field[self.nodes.place, self.nodes.moment]  # type: ignore[no-any-return]

    @cached_property
    def _stations(self) -> np.ndarray:
        return np.unique(self.points.place[len(self.nodes) :])

    @cached_property
    def _times(self) -> np.ndarray:
        return np.union1d(self.nodes.times, self.points.time[len(self.nodes) :])

    def _paths(self, batch: Batch, feedback: Feedback) -> tuple[GroupedPath, GroupedPath]:
        """The path among the stations, and its sequel through the other places.

        The stations come first, so they alone need the times that are not nodes'.
        """
        places, stations = self.points.places, self._stations
        stages = [stations, np.setdiff1d(np.arange(len(self.nodes.positions)), stations)]
        plane = places[:, :3] @ self.anisotropy[:3, :3]
        first, rest = draw_groups(plane, stages, self.count, batch.random(PATH), feedback)
        first = [replace(one, members=np.searchsorted(stations, one.members)) for one in first]
        return GroupedPath(places[stations], first), GroupedPath(places, rest)

    def _unconditional(
        self, batch: Batch, paths: Callable[[], tuple[GroupedPath, GroupedPath]], feedback: Feedback
    ) -> tuple[np.ndarray, np.ndarray]:
        """The field as (places, times, realisations), and at the observations."""
        nodes, places, stations = self.nodes, self.points.places, self._stations
        station = np.searchsorted(stations, self.points.place[len(nodes) :])
        sums: dict[tuple[int, ...], np.ndarray] = {}  # by shape: each lacks an axis, or has both
        at_data = np.zeros((len(station), batch.size))
        # The large ones come first, as their noise can be drawn while the paths are found.
        numbered = sorted(enumerate(self.components), key=lambda pair: pair[1].is_permanent)
        for done, (number, component) in enumerate(numbered):
            part = feedback.part(done / len(numbered), (done + 1) / len(numbered))
            series = partial(self._series, component, batch, feedback=part.quiet())
            span = slice(1 if component.is_permanent else None)
            times, node_times = self._times[span], nodes.times[span]
            at_nodes = np.minimum(np.searchsorted(times, node_times), len(times) - 1)
            moment = np.searchsorted(times, self.points.time[len(nodes) :]) * (len(times) > 1)
            if component.space is None:
                values = series(1, times, (number, 0))
                at_data += values[0, moment]
                _add_up(sums, values[:, at_nodes])
                continue
            at_places = partial(
                series, len(places), node_times, (number, 1), feedback=part.part(0, 0.5)
            )
            if component.space == _NUGGET:
                observed = series(len(stations), times, (number, 0))
                observed *= np.sqrt(places[stations, 4, None, None])
                if not self.filter_nugget:  # it needs no array of its own
                    shape = len(places), len(node_times), batch.size
                    total = sums[shape] = sums[shape] if shape in sums else np.zeros(shape, "f4")
                    at_stations = total[stations] + observed[:, at_nodes]
                    at_places(onto=total)[stations] = at_stations
            else:
                values, observed = at_places(), series(len(stations), times, (number, 0))
                paths()[0].correlate(component.space, observed, part.quiet())
                values[stations] = observed[:, at_nodes]
                paths()[1].correlate(component.space, values, part.part(0.5, 1))
                _add_up(sums, values)
                del values  # before the next are made
            at_data += observed[station, moment]
        shape = len(places), len(nodes.times), batch.size
        field = sums.pop(shape) if shape in sums else np.zeros(shape, dtype=np.float32)
        _add(field, list(sums.values()))
        return field[: len(nodes.positions)], at_data

    def _series(
        self,
        component: Component,
        batch: Batch,
        count: int,
        times: np.ndarray,
        stream: tuple[int, int],
        feedback: Feedback,
        onto: np.ndarray | None = None,
    ) -> np.ndarray:
        """Independent series with a component's time covariance: (count, times, realisations).

        They are added ``onto`` an array, if one is given.
        """
        points, packed = np.pad(times[:, None], ((0, 0), (3, 0))), pack(component.time)
        generator, whole = batch.random(PATH, *stream), [np.arange(len(times))]
        groups = draw_groups(times[:, None], whole, self.count, generator, feedback)[0]
        factors = [group.factor(packed, points) for group in groups]
        series = np.empty((count, len(times), batch.size), "f4") if onto is None else onto
        step = math.ceil(_VALUES_AT_ONCE / (len(times) * batch.size))

        def fill(start: int) -> None:
            part = series[start : start + step].transpose(1, 0, 2)
            noise = batch.normal(len(times) * part.shape[1], RESIDUALS, *stream, start)
            noise = noise.reshape(part.shape)
            for group, factor in zip(groups, factors):
                group.draw(factor, noise)
            if onto is None:
                part[:] = noise
            else:
                part += noise

        for _ in run_chunks(fill, range(0, count, step), feedback):
            pass
        return series


def _add_up(sums: dict[tuple[int, ...], np.ndarray], values: np.ndarray) -> None:
    total = sums.setdefault(values.shape, values)
    if total is not values:
        _add(total, [values])


def _add(total: np.ndarray, terms: list[np.ndarray]) -> None:
    """Add arrays that broadcast to ``total``, on all cores."""
    step = math.ceil(4 * _VALUES_AT_ONCE / total[0].size)

    def add(start: int) -> None:
        for term in terms:
            total[start : start + step] += np.broadcast_to(term, total.shape)[start : start + step]

    for _ in run_chunks(add, range(0, len(total), step), Feedback()):
        pass
