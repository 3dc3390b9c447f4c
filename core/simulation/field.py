"""Sequential Gaussian simulation of a field with mean zero (Deutsch and Journel 1998).

Each node in turn is kriged from the observations and the earlier nodes around it, and is given a
draw from the normal distribution with that estimate and variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..runtime.feedback import Feedback
from ..runtime.jit import kernel
from ..runtime.parallel import run_chunks
from .conditioning import Data
from .heap import Heap
from .metric import Metric
from .nodes import Nodes
from .path import LatticePath, ScatteredPath, draw_path
from .weights import find_weights

_LEG_NODES = 4096  # the path is prepared in legs of at most this many nodes
_LEG_WEIGHTS = 500_000
_NOISY_NODES = 16_384
PATH, RESIDUALS, NOISE, TREND = range(4)  # what random numbers are drawn for


@dataclass(frozen=True)
class Batch:
    """Realisations that share one path. ``first`` counts from 0."""

    seed: int
    first: int
    size: int

    def random(self, *purpose: int) -> np.random.Generator:
        """A stream of its own for each purpose, so that no draw depends on who makes it or when."""
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(self.first, *purpose))
        )

    def normal(self, purpose: int, start: int, rows: int) -> np.ndarray:
        """Standard normal float32 numbers, with a column for each realisation."""
        return self.random(purpose, start).standard_normal((rows, self.size), np.float32)


@dataclass(frozen=True, eq=False)
class GaussianField:
    """``count`` is the number of earlier nodes to use, and ``scale`` multiplies all variances.

    ``noise`` is the variance of what is added to each node after the sequential draws.
    """

    nodes: Nodes
    heap: Heap
    metric: Metric
    count: int
    data: Data | None = None
    noise: float = 0.0
    scale: float = 1.0

    def simulate(self, batch: Batch, feedback: Feedback) -> np.ndarray:
        """The realisations of a batch, as a float32 array of nodes by realisations."""
        path = draw_path(self.nodes, self.metric, self.count, batch.random(PATH), feedback)
        field = np.zeros((len(self.nodes), batch.size), dtype=np.float32)
        values = np.empty(0) if self.data is None else self.data.values
        terms = np.zeros(self.count + 5, np.uint64), np.zeros(self.count + 5, np.float32)
        legs = range(0, len(self.nodes), self._leg)
        for _, leg in run_chunks(partial(self.prepare, path, batch), legs, feedback):
            _draw(field, values, *leg, *terms)
        if self.noise:
            starts = range(0, len(self.nodes), _NOISY_NODES)
            for _ in run_chunks(partial(self._add_noise, field, batch), starts, feedback.quiet()):
                pass
        if self.data is not None:
            field[self.data.honoured] = values[self.data.sources, None]
        return field

    def prepare(
        self, path: LatticePath | ScatteredPath, batch: Batch, start: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The nodes of one leg of the path, their neighbours and weights, and their residuals."""
        nodes, earlier = path.visit(start, min(start + self._leg, len(self.nodes)))
        found = np.full((len(nodes), 0), -1)
        if self.data is not None:
            found = self.data.around(self.nodes, nodes, path)
        neighbours, weights, deviation = find_weights(self.heap, nodes, found, earlier)
        residuals = batch.normal(RESIDUALS, start, len(nodes))
        residuals *= (deviation * np.sqrt(self.scale)).astype(np.float32)[:, None]
        return nodes, neighbours, weights, residuals

    def _add_noise(self, field: np.ndarray, batch: Batch, start: int) -> None:
        part = field[start : start + _NOISY_NODES]
        part += batch.normal(NOISE, start, len(part)) * np.float32(np.sqrt(self.noise * self.scale))

    @property
    def _leg(self) -> int:
        size = self.count + (0 if self.data is None else self.data.most)
        return min(_LEG_NODES, _LEG_WEIGHTS // size)


@kernel
def _draw(
    field: np.ndarray,
    data: np.ndarray,
    nodes: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Set each node in turn to its kriging estimate plus its residual, in every realisation."""
    for step in range(len(nodes)):
        known, count = 0.0, 0
        for k in range(weights.shape[1]):
            other = neighbours[step, k]
            if other >= len(field):
                known += weights[step, k] * data[other - len(field)]
            elif other >= 0:
                rows[count], factors[count] = other, weights[step, k]
                count += 1
        for k in range(count, count + 3):
            factors[k] = 0.0
        for k in range(0, count, 4):  # four at a time, as this loop alone cannot be shared out
            a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
            of_a, of_b, of_c, of_d = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
            for r in range(field.shape[1]):
                first_two = of_a * field[a, r] + of_b * field[b, r]
                residuals[step, r] += first_two + of_c * field[c, r] + of_d * field[d, r]
        node = np.uint64(nodes[step])
        for r in range(field.shape[1]):
            field[node, r] = residuals[step, r] + np.float32(known)
