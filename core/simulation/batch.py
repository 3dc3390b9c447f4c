"""Realisations that are drawn together, and their random numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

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

    def normal(self, rows: int, *purpose: int) -> np.ndarray:
        """Standard normal float32 numbers, with a column for each realisation."""
        return self.random(*purpose).standard_normal((rows, self.size), np.float32)
