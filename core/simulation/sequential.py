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
from .batch import NOISE, PATH, RESIDUALS, Batch
from .conditioning import ConditioningData
from .nodes import Nodes
from .path import LatticePath, ScatteredPath, draw_path
from .weights import Points, find_weights, nodes_at_once

_NOISY_NODES = 16_384  # with 100 realisations, a few megabytes of noise at once


@dataclass(frozen=True, eq=False)
class SequentialField:
    """``count`` is the number of earlier nodes to use, and ``anisotropy`` ranks them.

    The white ``noise`` is added once all nodes are drawn. Noisy nodes would hide from each other
    what they share, and a small neighbourhood would lose the long ranges.
    """

    nodes: Nodes
    points: Points
    data: ConditioningData | None
    anisotropy: np.ndarray
    count: int
    noise: float

    def __len__(self) -> int:
        return len(self.nodes)

    def simulate(self, batch: Batch, feedback: Feedback) -> np.ndarray:
        """The realisations of a batch, as a float32 array of nodes by realisations."""
        path = draw_path(self.nodes, self.anisotropy, self.count, batch.random(PATH), feedback)
        field = np.zeros((len(self.nodes), batch.size), dtype=np.float32)
        values = np.empty(0) if self.data is None else self.data.values
        work = np.zeros(self.count + 5, np.uint64), np.zeros(self.count + 5, np.float32)
        size = nodes_at_once(self.count + (0 if self.data is None else self.data.most))
        legs = [(start, min(start + size, len(field))) for start in range(0, len(field), size)]
        for _, leg in run_chunks(partial(self._prepare, path, batch), legs, feedback):
            _draw(field, values, *leg, *work)
        starts = range(0, len(field) if self.noise else 0, _NOISY_NODES)
        for _ in run_chunks(partial(self._add_noise, field, batch), starts, feedback.quiet()):
            pass
        return field

    def _prepare(
        self, path: LatticePath | ScatteredPath, batch: Batch, leg: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The nodes of some steps of the path, their neighbours, weights and residuals."""
        nodes, earlier = path.visit(*leg)
        found = earlier[:, :0] if self.data is None else self.data.around(self.nodes, nodes, path)
        neighbours, weights, deviation = find_weights(self.points, nodes, found, earlier)
        residuals = batch.normal(len(nodes), RESIDUALS, leg[0])
        residuals *= deviation.astype(np.float32)[:, None]
        return nodes, neighbours, weights, residuals

    def _add_noise(self, field: np.ndarray, batch: Batch, start: int) -> None:
        part = field[start : start + _NOISY_NODES]
        part += batch.normal(len(part), NOISE, start) * np.float32(np.sqrt(self.noise))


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
