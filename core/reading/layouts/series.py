"""Runs of columns that are named by hour, day or month, such as ``H01`` to ``H24``."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..names import DAY, HOUR, MONTH
from ..times.hours import clock_time
from ..times.spellings import MONTHS

_CLOCK = re.compile(
    r"(\D*?)(\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]m)?|\d\d? ?[ap]m|[0-2]\d[03]0)(\D*)", re.IGNORECASE
)
_NUMBER = re.compile(r"(\D*)(\d\d?)(\D*)")
_WORD = re.compile(r"[^\W\d_]+")
_RANGES = {"hour-columns": (0, 24), "day-columns": (1, 31), "month-columns": (1, 12)}
_STEMS = {"hour-columns": (HOUR, "h"), "day-columns": (DAY, "d"), "month-columns": (MONTH, "m")}


@dataclass(frozen=True)
class Series:
    """Columns whose names differ in a number alone. ``layout`` is set where they say its unit."""

    stem: str
    numbers: dict[str, float]
    layout: str | None = None

    def fits(self, layout: str) -> bool:
        low, high = _RANGES.get(layout, (1, 0))
        inside = all(low <= number <= high for number in self.numbers.values())
        return inside and self.layout in (None, layout)

    @property
    def stated_layout(self) -> str | None:
        """The layout that the names spell out, as ``Jan``, ``13:00`` and ``day1`` do."""
        for layout, (role, letter) in _STEMS.items():
            if (role.mentions(self.stem) or self.stem.lower() == letter) and self.fits(layout):
                return layout
        return self.layout

    @property
    def counted_layout(self) -> str | None:
        """The layout whose whole day, month or year the columns fill."""
        count = len(self.numbers)
        layout = {12: "month-columns", 24: "hour-columns"}.get(count)
        layout = "day-columns" if 28 <= count <= 31 else layout
        return layout if layout and self.fits(layout) else None


def find_series(names: Iterable[str]) -> list[Series]:
    """The runs of at least three columns, longest first."""
    runs: dict[tuple[str, str, str | None], dict[str, float]] = defaultdict(dict)
    for name in names:
        if (found := _CLOCK.fullmatch(name)) and np.isfinite(seconds := clock_time(found[2])):
            runs[found[1], found[3], "hour-columns"][name] = seconds / 3600
        elif found := _NUMBER.fullmatch(name):
            runs[found[1], found[3], None][name] = int(found[2])
        elif found := next((w for w in _WORD.finditer(name) if w[0].lower() in MONTHS), None):
            key = name[: found.start()], name[found.end() :], "month-columns"
            runs[key][name] = MONTHS[found[0].lower()]
    series = [
        Series(f"{before} {after}".strip(" _-.:()"), numbers, layout)
        for (before, after, layout), numbers in runs.items()
        if 3 <= len(numbers) == len(set(numbers.values())) and before != "field_"
    ]
    return sorted(series, key=lambda one: -len(one.numbers))
