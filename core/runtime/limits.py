"""The largest jobs that are accepted. Each lies well above real use."""

from __future__ import annotations

from ..errors import ChronoKrigeError

MAX_CELLS = 100_000_000  # 400 MB for each band
MAX_BANDS = 65_535  # the most a GeoTIFF holds
MAX_PAIRS = 50_000_000_000  # some minutes of matrix products
PAIR_BUDGET = 100_000_000  # pairs visited one by one before they are sampled: about a second
MAX_CLASSES = 200_000  # of a sample variogram: far more than a plot can show or a fit needs
MAX_CLOUD = 200_000  # pairs; ten times what a report draws
MAX_NEIGHBOURS = 12_000  # observations in one kriging system, whose matrix then takes 1.2 GB
MAX_UNPACKED = 1_000_000_000  # bytes from the archives of one download; as a table, ten times that
MAX_FILES = 100_000  # of one download
MAX_CATEGORIES = 50  # of one covariate; each is a drift term in every kriging system
MAX_POINTS = 50_000_000  # rows of one output table: 400 MB for each field


def require_within(size: float, limit: float, subject: str, unit: str, remedy: str) -> None:
    """Refuse a job whose ``size`` passes ``limit``, with the size it would have had."""
    if size > limit:
        raise ChronoKrigeError(
            f"{subject} would have {size:,.0f} {unit}, over the limit of {limit:,.0f}; {remedy}."
        )
