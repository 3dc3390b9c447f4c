"""Draws the realisations, batch by batch, and gathers their summaries."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks, single_threaded_blas
from .backtransform import BackTransform
from .batch import TREND, Batch
from .field import GaussianField
from .options import Options
from .plan import Simulation
from .sample import Sample, watched_nodes
from .size import batch_size
from .summaries import Tally

_VALUES_AT_ONCE = 250_000  # a megabyte, which stays in the cache while it is tallied
_FEW_NODES = 20_000  # a path this short cannot keep the cores busy, so each takes a batch
_SAMPLED = 12  # realisations kept at a few nodes: as many curves as a report can show

Receiver = Callable[[int, np.ndarray], None]  # a realisation's number from 1, and its values


@dataclass(frozen=True, eq=False)
class Result:
    """The summaries for each node and each place, and a sample of the realisations."""

    simulation: Simulation
    by_node: dict[str, np.ndarray]
    by_place: dict[str, np.ndarray]
    sample: Sample


@single_threaded_blas()  # between its parallel stages, threads of the BLAS would spin on the cores
def run_simulation(
    simulation: Simulation,
    feedback: Feedback,
    receiver: Receiver | None = None,
    scheduler: str | None = None,
) -> Result:
    """Simulate, and hand each realisation to ``receiver`` in turn. It must not keep the array."""
    nodes, options = simulation.nodes, simulation.options
    size = batch_size(len(simulation.field), options)
    batches = [
        Batch(options.seed, first, min(size, options.realisations - first))
        for first in range(0, options.realisations, size)
    ]
    sharing = "each on its own path" if size == 1 else f"up to {size} on one path"
    feedback.info(
        f"Simulating {options.realisations:,} realisations of {len(nodes):,} nodes with seed "
        f"{options.seed}, {sharing}."
    )
    watched = watched_nodes(nodes)
    task = _Task(
        simulation.field, simulation.back, options, watched, keeps_values=receiver is not None
    )
    tally, samples = Tally.zeros(nodes, options, 0), []
    for batch, outcome in _outcomes(task, batches, feedback, scheduler):
        tally.absorb(outcome.tally)
        samples += [outcome.sample] if batch.first < _SAMPLED else []
        for column in range(batch.size if receiver else 0):
            feedback.check()
            if receiver:
                receiver(batch.first + column + 1, outcome.values[:, column])
        del outcome  # before the next batch is made
    by_node = tally.by_node(nodes, simulation.back, options)
    sample = Sample(watched, *np.concatenate(samples, axis=2))
    _warn_of_negatives(simulation, sample, feedback)
    return Result(simulation, by_node, tally.by_place(nodes, options), sample)


@dataclass(frozen=True, eq=False)
class _Outcome:
    tally: Tally
    sample: np.ndarray  # (2, watched nodes, realisations): the field, and the values
    values: np.ndarray  # (nodes, realisations), or no rows if they are not wanted


@dataclass(frozen=True, eq=False)
class _Task:
    """Turns a batch into its outcome, here or on a worker of a cluster."""

    field: GaussianField
    back: BackTransform
    options: Options
    watched: np.ndarray
    keeps_values: bool

    def __call__(self, batch: Batch, feedback: Feedback | None = None) -> _Outcome:
        feedback, nodes = feedback or Feedback(), self.field.nodes
        try:
            values = self.field.simulate(batch, feedback.part(0, 0.85))
        except np.linalg.LinAlgError:
            raise ChronoKrigeError(
                "The model is not positive definite over so large an area, as can happen to a hole "
                "effect on the curved earth; damp it more, or use another structure."
            ) from None
        values[self.back.honoured] = self.back.at_honoured[:, None]
        sampled = max(_SAMPLED - batch.first, 0)
        before = values[self.watched, :sampled]
        tally = Tally.zeros(nodes, self.options, batch.size)
        starts = np.arange(0, len(nodes), max(_VALUES_AT_ONCE // batch.size, 1))
        edges = np.append(np.unique(nodes.place[starts]), len(nodes.positions)).tolist()
        finish = partial(self._finish, batch, values, tally)
        for _ in run_chunks(finish, list(zip(edges, edges[1:])), feedback.part(0.85, 1)):
            pass
        sample = np.stack([before, values[self.watched, :sampled]])
        return _Outcome(tally, sample, values if self.keeps_values else np.empty((0, batch.size)))

    def _finish(self, batch: Batch, field: np.ndarray, tally: Tally, span: tuple[int, int]) -> None:
        """Replace the field at a span of places by its values, and tally them."""
        nodes, options, places = self.field.nodes, self.options, slice(*span)
        rows = slice(*nodes.first_of_place[list(span)].tolist())
        shift = None
        if self.back.trend_error is not None:  # one error for each place, kept through time
            errors = batch.normal(span[1] - span[0], TREND, span[0])[nodes.place[rows] - span[0]]
            shift = errors * self.back.trend_error[rows, None]
        if options.quantiles:
            tally.field.measure(rows, field[rows])
        values = self.back.values(field[rows], rows.start, shift)
        tally.values.measure(rows, values)
        values[~nodes.wanted[rows]] = np.nan
        field[rows] = values
        if options.threshold is not None:
            above = values > np.float32(options.threshold)
            tally.above[rows] = np.count_nonzero(above, axis=1)
            if options.max_count is not None:
                starts = nodes.first_of_place[places] - rows.start
                counts = np.add.reduceat(above, starts, dtype=np.int32)
                tally.too_often[places] = np.count_nonzero(counts > options.max_count, axis=1)


def _outcomes(
    task: _Task, batches: list[Batch], feedback: Feedback, scheduler: str | None
) -> Iterator[tuple[Batch, _Outcome]]:
    """A large field is made one batch at a time by all cores, so that only one is in memory."""
    if scheduler or (len(task.field.nodes) <= _FEW_NODES and len(batches) > 1):
        yield from run_chunks(task, batches, feedback, scheduler)
        return
    for done, batch in enumerate(batches):
        yield batch, task(batch, feedback.part(done / len(batches), (done + 1) / len(batches)))


def _warn_of_negatives(simulation: Simulation, sample: Sample, feedback: Feedback) -> None:
    share = np.mean(sample.values < 0)
    if share and simulation.observations is not None and simulation.observations.value.min() >= 0:
        feedback.warn(
            f"No observation is negative, but about {math.ceil(1000 * share) / 10:g} % of the "
            "simulated values are; leave MODEL and TRANSFORM empty to simulate normal scores, "
            "or set MINIMUM."
        )
