"""How a trend is to be estimated."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..choices import TREND_METHODS
from ..data.clock import Duration
from ..errors import ChronoKrigeError

WHOLE = Duration(math.inf)  # one segment for all times
MAX_HARMONICS = 24  # resolves half-hourly values over a day
MAX_DEGREE = 4  # higher polynomials swing wildly at the edges


@dataclass(frozen=True)
class Recipe:
    """The choices behind a trend. Whatever is None or empty is chosen from the data.

    ``periods`` are the lengths of the cycles: one for the moving average, any number for
    harmonics, each with its count of ``harmonics`` (a single count serves all). Each station has
    a cycle and a level in each segment of time, unless the harmonics are ``shared`` by all.
    Segments last ``segment``, or are cut at ``boundaries`` (instants). ``max_gap`` and ``min_run``
    count values. A surface has ``degree`` in the coordinates and ``time_degree`` in time.
    """

    method: str | None = None
    periods: tuple[Duration, ...] = ()
    segment: Duration | None = None
    boundaries: tuple[float, ...] = ()
    max_gap: int = 4
    min_run: int | None = None
    harmonics: tuple[int, ...] = ()
    shared: bool = False
    degree: int | None = None
    time_degree: int | None = None

    def __post_init__(self) -> None:
        if self.method is not None and self.method not in TREND_METHODS:
            raise ChronoKrigeError(
                f"METHOD '{self.method}' is not a trend method; "
                f"choose one of {', '.join(TREND_METHODS)}."
            )
        if not all(0 < period.amount < math.inf for period in self.periods):
            raise ChronoKrigeError("PERIOD must be a length above zero, such as '24 hours'.")
        if self.segment is not None and not self.segment.amount > 0:
            raise ChronoKrigeError("SEGMENT must be a length above zero, such as '1 month'.")
        if any(a >= b for a, b in zip(self.boundaries, self.boundaries[1:])):
            raise ChronoKrigeError("The boundaries in SEGMENT must be in order, earliest first.")
        if self.max_gap < 0:
            raise ChronoKrigeError("MAX_GAP cannot be negative; use 0 to fill no gaps.")
        if not all(1 <= count <= MAX_HARMONICS for count in self.harmonics):
            raise ChronoKrigeError(f"HARMONICS must lie between 1 and {MAX_HARMONICS}.")
        if len(self.harmonics) not in (0, 1, len(self.periods)):
            raise ChronoKrigeError("HARMONICS needs one count, or one for each PERIOD.")
        for key, degree in (("DEGREE", self.degree), ("TIME_DEGREE", self.time_degree)):
            if degree is not None and not 0 <= degree <= MAX_DEGREE:
                raise ChronoKrigeError(f"{key} must lie between 0 and {MAX_DEGREE}.")

    def __str__(self) -> str:
        periods = " and ".join(str(period) for period in self.periods)
        if self.method == "surface":
            return (
                f"a polynomial of degree {self.degree} in the coordinates "
                f"and {self.time_degree} in time"
            )
        if self.method == "median-polish":
            return "a median polish, with one effect for each station and one for each time"
        if self.method == "moving-average":
            return f"a moving-average cycle of {periods} {self._scope()}"
        cycles = " and ".join(
            f"a cycle of {period} with {count} harmonic{'s' * (count > 1)}"
            for period, count in zip(self.periods, self.harmonics)
        )
        return f"{cycles}, {self._scope()}"

    def _scope(self) -> str:
        if self.shared:
            return "shared by all stations"
        if self.boundaries:
            return "for each station and each of the given segments"
        if self.segment in (None, WHOLE):
            return "for each station"
        return f"for each station and each segment of {self.segment}"
