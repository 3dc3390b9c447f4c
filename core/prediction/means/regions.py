"""What a mean is taken over: a region's nodes in space, and a step's offsets in time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Optional

import numpy as np
from scipy import sparse

from ...data.clock import SAME_TIME
from ...data.frame import SAME_PLACE
from ...data.observations import Observations
from ...runtime.feedback import Feedback

BESIDE = np.array([3 * SAME_PLACE, 0.0, 0.0])  # the least step that leaves a station's nugget
_UNSEEN = 0.05  # the share of a step that may lie outside the observed period without a warning
_STEP_POINTS = 8  # times within a step, where the data have no step of their own

# From some regions' numbers and some times, to their covariates (1 or times, regions, 1 or nodes,
# columns) and their known mean (1 or times, regions, 1 or nodes), if that varies.
Sampler = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Optional[np.ndarray]]]
Spans = list[tuple[np.ndarray, np.ndarray]]  # the numbers of some steps, and their offsets


@dataclass(frozen=True, eq=False)
class Places:
    """Positions, and the sparse (means, positions) matrix of the means that are taken of them."""

    positions: np.ndarray
    covariates: np.ndarray  # (1 or times, positions, columns)
    shares: sparse.csr_matrix

    def __len__(self) -> int:
        return int(self.shares.shape[0])

    def at(self, times: np.ndarray | slice) -> Places:
        """The places with the covariates of some of their times."""
        fixed = len(self.covariates) == 1
        return self if fixed else replace(self, covariates=self.covariates[times])

    def apart(self) -> Places:
        """Each position as a mean of its own."""
        return replace(self, shares=sparse.identity(len(self.positions), format="csr"))


@dataclass(frozen=True, eq=False)
class Regions:
    """Points, with one node each, or areas, with several. A region's ``shares`` sum to 1.

    A node of an area stands for its surroundings, so it has no part in any spatial nugget.
    """

    nodes: np.ndarray  # (regions, nodes, 3), in the frame
    shares: np.ndarray  # (regions, nodes)
    numbers: np.ndarray  # by which ``sampler`` knows the regions
    sampler: Sampler

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def are_areas(self) -> bool:
        return self.nodes.shape[1] > 1

    def select(self, chosen: slice) -> Regions:
        return Regions(self.nodes[chosen], self.shares[chosen], self.numbers[chosen], self.sampler)

    def sample(self, times: np.ndarray) -> tuple[Places, np.ndarray | None]:
        """The nodes in one list with their covariates, and their known mean if that varies."""
        covariates, mean = self.sampler(self.numbers, times)
        shape, size, columns = self.shares.shape, self.shares.size, covariates.shape[-1]
        covariates = np.broadcast_to(covariates, (len(covariates), *shape, columns))
        if mean is not None:
            mean = np.broadcast_to(mean, (len(mean), *shape)).reshape(len(mean), size)
        positions = self.nodes.reshape(size, 3) + self.are_areas * BESIDE
        covariates = covariates.reshape(len(covariates), size, columns)
        return Places(positions, covariates, self._matrix), mean

    @cached_property
    def _matrix(self) -> sparse.csr_matrix:
        size, nodes = self.shares.size, self.shares.shape[1]
        layout = (self.shares.ravel(), np.arange(size), np.arange(0, size + 1, nodes))
        return sparse.csr_matrix(layout, (len(self), size))


def by_length(observations: Observations, starts: np.ndarray, ends: np.ndarray | None) -> Spans:
    """The steps of each length, and the offsets from their start at which they are averaged.

    A regular series is averaged as its readings are: once for each of its own steps. Without
    ``ends``, each step is only its start.
    """
    if ends is None:
        return [(np.arange(len(starts)), np.zeros(1))]
    lengths, step, groups = np.round(ends - starts, 9), observations.step, []
    for length in np.unique(lengths):
        offsets = np.arange(0, length - SAME_TIME, step) if step else evenly(length, _STEP_POINTS)
        groups.append((np.flatnonzero(lengths == length), offsets))
    return groups


def check_steps(
    observations: Observations, starts: np.ndarray, spans: Spans, feedback: Feedback
) -> None:
    """Say what a mean over time stands for, where that may not be what was meant."""
    if all(len(offsets) == 1 for _, offsets in spans):
        feedback.warn("BLOCK_STEP changes nothing, as no step spans two readings; lengthen STEP.")
    first, last = observations.times[[0, -1]] + np.array([-1, 1]) * (observations.step or 0) / 2
    unseen = np.zeros(len(starts))
    for steps, offsets in spans:
        inside = np.searchsorted(offsets, [first - starts[steps], last - starts[steps]])
        unseen[steps] = 1 - (inside[1] - inside[0]) / len(offsets)
    partial = np.flatnonzero((unseen > _UNSEEN) & (unseen < 1))
    if len(partial):
        clock, worst = observations.clock, partial[unseen[partial].argmax()]
        feedback.warn(
            f"{unseen[worst]:.0%} of the step from {clock.label(clock.to_instants(starts[worst]))} "
            "lies outside the observed period, and its mean includes a forecast of that part; "
            "choose START and STEP to fit the readings."
        )


def evenly(length: float, count: int) -> np.ndarray:
    """The middles of equal parts of a length."""
    return (np.arange(count) + 0.5) * length / count
