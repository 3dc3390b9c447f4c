"""Phrases that the trend's messages share."""

from __future__ import annotations

import numpy as np

SHOWN = 5


def some_of(names: np.ndarray) -> str:
    """The first few names, and how many more there are."""
    listed = ", ".join(str(name) for name in names[:SHOWN])
    return listed if len(names) <= SHOWN else f"{listed} and {len(names) - SHOWN:,} more"
