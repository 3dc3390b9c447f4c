"""Realisations that scatter around the map from the whole series, as far as that map says.

A field that is conditioned on readings of zero is a draw of the kriging errors. Each node's error
is scaled to the standard deviation of the map, which may have learnt from the readings and follows
the weather, and is added to the map's estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..kriging.engines import Engine, make_engine
from ..kriging.estimates import Query
from ..kriging.plan import Plan
from ..kriging.series.engine import WholeSeries
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from .batch import Batch
from .nodes import Nodes
from .sequential import SequentialField
from .termwise import TermwiseField

_TIMES_AT_ONCE = 512  # as for a map
_NODES_AT_ONCE = 2_000_000
_CERTAIN = 1e-10  # of the sill: the variance at a reading, but for rounding


@dataclass(frozen=True, eq=False)
class CentredField:
    errors: SequentialField | TermwiseField
    estimate: np.ndarray  # float32, at each node
    scale: np.ndarray

    @classmethod
    def around(
        cls,
        engine: Engine,
        errors: SequentialField | TermwiseField,
        behind_errors: Engine,
        feedback: Feedback,
    ) -> CentredField:
        """``behind_errors`` kriges with the variance that the ``errors`` have as they are drawn."""
        estimate, variance = _krige(engine, errors.nodes, feedback)
        scale = np.ones(len(variance))
        if behind_errors is not engine:
            drawn = _krige(behind_errors, errors.nodes, feedback)[1]
            np.divide(variance, drawn, out=scale, where=drawn > _CERTAIN * engine.plan.model.sill)
        return cls(errors, estimate.astype("f4"), np.sqrt(scale).astype("f4"))

    @property
    def nodes(self) -> Nodes:
        return self.errors.nodes

    def __len__(self) -> int:
        return len(self.errors)

    def simulate(self, batch: Batch, feedback: Feedback) -> np.ndarray:
        field = self.errors.simulate(batch, feedback)
        field *= self.scale[:, None]
        field += self.estimate[:, None]
        return field


@dataclass(frozen=True, eq=False)
class SeriesConditioning:
    """Kriges from the whole series for a `TermwiseField`."""

    engine: WholeSeries
    nodes: Nodes

    def add_estimates(self, values: np.ndarray, field: np.ndarray, feedback: Feedback) -> None:
        query = _crossed(self.nodes)

        def add(_: None) -> None:
            for places, times, estimates in self.engine.krige_folds(values.T, query):
                field[places, times] += estimates

        for _ in run_chunks(add, [None], feedback):
            pass


def as_modelled(observations: Observations, plan: Plan) -> Engine:
    """The engine of a plan whose model learns nothing, as that of the drawn errors does not."""
    model = replace(plan.model, adapts=False, learns=False)
    return make_engine(observations, replace(plan, model=model))


def _crossed(nodes: Nodes) -> Query:
    """Every place of some nodes at every time. Covariates that are unknown count as zero."""
    covariates = np.zeros((len(nodes.times), len(nodes.positions), nodes.covariates.shape[1]))
    covariates[nodes.moment, nodes.place] = np.nan_to_num(nodes.covariates)
    return Query(nodes.positions, nodes.times, covariates, crossed=True)


def _krige(engine: Engine, nodes: Nodes, feedback: Feedback) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and the variance at each node."""
    found = np.empty((2, len(nodes)))
    if nodes.is_lattice:
        whole, table = _crossed(nodes), found.reshape(2, len(nodes.positions), len(nodes.times))
        size = min(_NODES_AT_ONCE // len(nodes.positions) + 1, _TIMES_AT_ONCE)
        runs = [slice(start, start + size) for start in range(0, len(nodes.times), size)][::-1]
        for run, part in run_chunks(lambda r: engine.krige(whole.at_times(r)), runs, feedback):
            table[:, :, run] = part["estimate"].T, part["variance"].T
    else:
        runs = nodes.in_chunks()
        for run, part in run_chunks(lambda r: engine.krige(nodes.query(r)), runs, feedback):
            found[:, run] = part["estimate"], part["variance"]
    return np.nan_to_num(found[0]), np.fmax(found[1], 0)
