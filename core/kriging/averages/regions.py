"""What a mean in space is taken over: the weighted nodes of a region."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Optional

import numpy as np
from scipy import sparse

from ...data.frame import SAME_PLACE

BESIDE = np.array([3 * SAME_PLACE, 0.0, 0.0])  # the least step that leaves a station's nugget

# From some regions' numbers and some times, to their covariates (1 or times, regions, 1 or nodes,
# columns) and their known mean (1 or times, regions, 1 or nodes), if that varies.
Sampler = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Optional[np.ndarray]]]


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

    def select(self, chosen: np.ndarray | slice) -> Regions:
        return Regions(self.nodes[chosen], self.shares[chosen], self.numbers[chosen], self.sampler)

    def lags(self, later: float) -> np.ndarray:
        """(4, regions, nodes, nodes): from each node to the others of its region, so much later."""
        nodes = np.moveaxis(self.nodes, 2, 0)
        lags = np.full((4, *self.shares.shape, nodes.shape[2]), later, dtype=float)
        np.subtract(nodes[..., None], nodes[..., None, :], out=lags[:3])
        return lags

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
