"""The largest jobs that are accepted. Each lies well above real use."""

from __future__ import annotations

from ..errors import ChronoKrigeError

MAX_CELLS = 100_000_000
MAX_BANDS = 65_535  # the most a GeoTIFF holds
MAX_PAIRS = 50_000_000_000
PAIR_BUDGET = 100_000_000  # pairs visited one by one before they are sampled
MAX_CLASSES = 200_000  # of a sample variogram
MAX_CLOUD = 200_000  # pairs
MAX_NEIGHBOURS = 12_000  # observations in one kriging system
MAX_UNPACKED = 1_000_000_000  # bytes from the archives of one download; as a table, ten times that
MAX_FILES = 100_000  # of one download
MAX_CATEGORIES = 50  # of one covariate
MAX_POINTS = 50_000_000  # rows of one output table


def require_within(size: float, limit: float, subject: str, unit: str, remedy: str) -> None:
    """Refuse a job whose ``size`` passes ``limit``, with the size it would have had."""
    if size > limit:
        raise ChronoKrigeError(
            f"{subject} would have {size:,.0f} {unit}, over the limit of {limit:,.0f}; {remedy}."
        )
