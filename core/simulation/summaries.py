"""Statistics of many realisations that take the same memory however many there are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .backtransform import BackTransform
from .nodes import Nodes
from .options import Options, quantile_name


@dataclass(frozen=True, eq=False)
class Moments:
    """Each node's mean, and its sum of squared deviations from that mean."""

    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def zeros(cls, nodes: int) -> Moments:
        return cls(np.zeros(nodes, np.float32), np.zeros(nodes, np.float32))

    def measure(self, rows: slice, values: np.ndarray) -> None:
        # About the first realisation, so that a node on an observation has no spread at all.
        deviations = values - values[:, :1]
        shift = deviations.mean(axis=1)
        deviations -= shift[:, None]
        self.mean[rows] = values[:, 0] + shift
        self.squares[rows] = np.einsum("ij,ij->i", deviations, deviations)

    def absorb(self, other: Moments, ours: int, theirs: int) -> None:
        """Add the moments of further realisations (Chan, Golub and LeVeque 1979)."""
        step, share = other.mean - self.mean, theirs / (ours + theirs)
        self.mean[:] += step * share
        self.squares[:] += other.squares + np.square(step) * (ours * share)

    def stddev(self, realisations: int) -> np.ndarray:
        return np.sqrt(self.squares / max(realisations - 1, 1))


@dataclass(eq=False)
class Tally:
    """Sums over ``realisations``. What was not asked for has no entries."""

    realisations: int
    values: Moments
    field: Moments  # of the Gaussian field, for quantiles
    above: np.ndarray  # for each node, the realisations above the threshold
    too_often: np.ndarray  # for each place, the realisations above it more than max_count times

    @classmethod
    def zeros(cls, nodes: Nodes, options: Options, realisations: int) -> Tally:
        return cls(
            realisations,
            Moments.zeros(len(nodes)),
            Moments.zeros(len(nodes) if options.quantiles else 0),
            np.zeros(0 if options.threshold is None else len(nodes), np.int32),
            np.zeros(0 if options.max_count is None else len(nodes.positions), np.int32),
        )

    def absorb(self, other: Tally) -> None:
        self.values.absorb(other.values, self.realisations, other.realisations)
        self.field.absorb(other.field, self.realisations, other.realisations)
        self.above += other.above
        self.too_often += other.too_often
        self.realisations += other.realisations

    def by_node(self, nodes: Nodes, back: BackTransform, options: Options) -> dict[str, np.ndarray]:
        """`mean`, `stddev`, and as asked `exceedance` and quantiles. NaN where not wanted."""
        fields = {"mean": self.values.mean.copy(), "stddev": self.values.stddev(self.realisations)}
        if options.threshold is not None:
            fields["exceedance"] = self.above.astype(np.float32) / self.realisations
        mean, stddev = self.field.mean, self.field.stddev(self.realisations)
        for share in options.quantiles:
            parts = [
                back.quantile(mean[some], stddev[some], ndtri(share), some.start)
                for some in nodes.in_chunks()
            ]
            fields[quantile_name(share)] = np.concatenate(parts, dtype=np.float32)
        for values in fields.values():
            values[~nodes.wanted] = np.nan
        return fields

    def by_place(self, nodes: Nodes, options: Options) -> dict[str, np.ndarray]:
        """`count`, the mean number of times above the threshold, and `count_risk`, as asked."""
        fields, starts = {}, nodes.first_of_place[:-1]
        if options.threshold is not None:
            fields["count"] = np.add.reduceat(self.above, starts, dtype=float) / self.realisations
        if options.max_count is not None:
            fields["count_risk"] = self.too_often / self.realisations
        for values in fields.values():
            values[~np.logical_or.reduceat(nodes.wanted, starts)] = np.nan
        return fields
