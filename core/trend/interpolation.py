"""Carries the stations' trends to the places between them, with the error of doing so."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..data.frame import SAME_PLACE
from ..runtime.blas import matmul
from ..runtime.parallel import checkpoint

LOCAL_SHARES = (0.05, 0.3, 0.6, 0.8, 0.95)  # tried in turn, from smooth to nearly all local
LOCAL_REACH = 0.05  # of the station spacing: so short that it acts as a nugget
NUGGET = 1e-4  # keeps two stations a millimetre apart from tilting the map around them
TRIAL_STATIONS = 200  # enough to choose among five shares, each of which costs a solve
MANY_STATIONS = 400  # the exact variance costs their number squared for each place
NEAREST = 24  # stations that give the variance beyond that; further ones are screened


@dataclass(frozen=True, eq=False)
class Interpolator:
    """Ordinary kriging with the variogram  scale * (p * (1 - exp(-h / 0.05 d)) + (1 - p) * h / d).

    d is the median distance from a station to its nearest neighbour. The local share p stands for
    what is peculiar to a site, such as a kerbside. It acts as a nugget, but leaves the surface
    continuous and exact at the stations.
    """

    positions: np.ndarray
    spacing: float
    local_share: float
    scale: float = 1.0
    inverse: np.ndarray | None = None  # of the kriging matrix, for scale 1

    def interpolate(
        self, positions: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each column of ``values`` (stations, k) at the places, and the error variance there."""
        checkpoint()
        inverse, right = np.asarray(self.inverse), self._right(cdist(positions, self.positions))
        if len(self.positions) > MANY_STATIONS:
            if len(positions) < values.shape[1]:  # whichever order is the less work
                estimates = matmul(matmul(right, inverse[:, :-1]), values)
            else:
                estimates = matmul(right, matmul(inverse[:, :-1], values))
            variance = self._local_variance(positions)
        else:
            weights = matmul(right, inverse)
            estimates = matmul(weights[:, :-1], values)
            variance = np.einsum("ij,ij->i", weights, right)
        return estimates, self.scale * np.maximum(variance, 0)

    def solved(self) -> Interpolator:
        matrix = self._matrix(cdist(self.positions, self.positions))
        return replace(self, inverse=lu_solve(lu_factor(matrix), np.eye(len(matrix))))

    def left_out(self, series: np.ndarray) -> tuple[float, float]:
        """Mean squared error and kriging variance of leaving each station out (Dubrule 1983)."""
        block = np.asarray(self.inverse)[:-1, :-1]
        diagonal = np.diag(block)
        return float(np.mean((matmul(series, block) / diagonal) ** 2)), float(
            np.mean(-1 / diagonal)
        )

    def _local_variance(self, positions: np.ndarray) -> np.ndarray:
        """The variance from the nearest stations alone, which is a little too large."""
        distance, nearest = KDTree(self.positions).query(positions, NEAREST)
        points = self.positions[nearest]
        squares = sum((axis[:, :, None] - axis[:, None]) ** 2 for axis in np.moveaxis(points, 2, 0))
        right = self._right(distance)
        weights = np.linalg.solve(self._matrix(np.sqrt(squares)), right[..., None])[..., 0]
        return np.einsum("ij,ij->i", weights, right)

    def _right(self, distance: np.ndarray) -> np.ndarray:
        """The variogram, with a one after each row for the unknown mean."""
        right = np.ones((*distance.shape[:-1], distance.shape[-1] + 1))
        right[..., :-1] = self._variogram(distance)
        return right

    def _matrix(self, distance: np.ndarray) -> np.ndarray:
        rows = self._right(distance)
        matrix = np.concatenate([rows, np.ones_like(rows[..., :1, :])], axis=-2)
        matrix[..., -1, -1] = 0
        return matrix

    def _variogram(self, distance: np.ndarray) -> np.ndarray:
        share, reach = self.local_share, LOCAL_REACH * self.spacing
        gamma = distance * ((1 - share) / self.spacing) + (share + NUGGET)
        near = distance < 30 * reach  # beyond that the exponential has no digits left
        close = distance[near]
        gamma[near] -= share * np.exp(-close / reach) + NUGGET * (close <= SAME_PLACE)
        return gamma


def fit_interpolator(positions: np.ndarray, series: np.ndarray) -> Interpolator:
    """Choose local share and scale by leaving stations out of ``series`` (times, stations)."""
    if len(positions) < 2:
        return Interpolator(positions, 1.0, LOCAL_SHARES[0], scale=0.0).solved()
    nearest = KDTree(positions).query(positions, k=2)[0][:, 1]
    # Twin sites would make the spacing tiny, however far apart the pairs are.
    spacing = float(np.median(nearest[nearest >= 1e-3 * nearest.max()])) or 1.0
    spacing = max(spacing, float(np.ptp(positions, axis=0).max()) / (10 * len(positions)))
    central = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    trial = np.sort(np.argsort(central, kind="stable")[:TRIAL_STATIONS])
    candidates = [Interpolator(positions[trial], spacing, p).solved() for p in LOCAL_SHARES]
    best = min(candidates, key=lambda candidate: candidate.left_out(series[:, trial])[0])
    if len(trial) < len(positions):
        best = replace(best, positions=positions).solved()
    error, variance = best.left_out(series)
    return replace(best, scale=error / variance)
