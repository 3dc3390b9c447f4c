"""The kriging method and neighbourhood that a user asks for, or a model file records."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from ..choices import DRIFT_TERMS, METHODS
from ..data.clock import Duration
from ..data.durations import parse_duration
from ..errors import ChronoKrigeError

ALL_TIMES = Duration(math.inf)


def parse_window(text: str, key: str) -> Duration:
    """A duration, or the word 'all'."""
    return ALL_TIMES if text.strip().lower() == "all" else parse_duration(text, key)


def parse_drift(text: str | None) -> tuple[str, ...]:
    """Drift terms from a list such as "x, y, t"."""
    return tuple((text or "").lower().replace(",", " ").replace(";", " ").split())


@dataclass(frozen=True)
class Settings:
    """How to krige. Whatever is None follows the model file, or else the data.

    ``neighbours`` counts the nearest stations, and 0 takes them all. ``window`` reaches either
    side of the target's time. ``radius`` is in metres. ``drift`` lists the polynomial terms of
    universal kriging.
    """

    method: str | None = None
    mean: float | None = None
    drift: tuple[str, ...] = ()
    neighbours: int | None = None
    window: Duration | None = None
    radius: float | None = None
    min_neighbours: int | None = None
    max_per_sector: int | None = None
    filter_nugget: bool = False

    def __post_init__(self) -> None:
        if self.method is not None and self.method not in METHODS:
            raise ChronoKrigeError(
                f"The method '{self.method}' is unknown; use one of {', '.join(METHODS)}."
            )
        for term in self.drift:
            if term not in DRIFT_TERMS:
                raise ChronoKrigeError(
                    f"The drift term '{term}' is unknown; use some of {', '.join(DRIFT_TERMS)}."
                )
        for key, least in (("neighbours", 0), ("min_neighbours", 0), ("max_per_sector", 1)):
            count = getattr(self, key)
            if count is not None and count < least:
                raise ChronoKrigeError(f"{key.upper()} is {count}; make it {least} or more.")
        if self.radius is not None and not self.radius > 0:
            raise ChronoKrigeError(f"RADIUS is {self.radius:g}; give more than 0 m, or omit it.")
        if self.window is not None and not self.window.amount >= 0:
            raise ChronoKrigeError(f"WINDOW is {self.window}; give zero or more, or 'all'.")

    @property
    def neighbourhood(self) -> dict[str, Any]:
        """The settings that choose the neighbours, by name."""
        names = ("neighbours", "window", "radius", "min_neighbours", "max_per_sector")
        return {name: getattr(self, name) for name in names}

    def over(self, recorded: Settings) -> Settings:
        """These settings, with what they leave open taken from ``recorded``."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given["drift"], given["filter_nugget"] = self.drift or None, self.filter_nugget or None
        return replace(recorded, **{key: v for key, v in given.items() if v is not None})
