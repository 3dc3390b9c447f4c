"""What is done to the values before a model applies to them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..choices import TRANSFORMS
from ..data.clock import Duration
from ..errors import ChronoKrigeError

NORMAL_SCORE = "normal-score"


@dataclass(frozen=True)
class Intermittency:
    """How the variance follows the estimate, for values that are often exactly zero.

    The kriging variance of a root is multiplied by (its estimate / ``level``) ^ ``power``, where
    ``level`` is the mean root of the data. Unless the time is drier than usual, that estimate is
    at least ``floor`` kriging standard deviations. ``widening`` multiplies the ratio of the
    root's deviation to its mean, at the same mean square, which makes zero the more likely.
    """

    level: float
    power: float = 1.0
    floor: float = 0.05
    widening: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.level < math.inf and 0 < self.power <= 4 and 0 <= self.floor <= 1):
            raise ChronoKrigeError(
                f"The zeros have a level of {self.level:g}, a power of {self.power:g} and a floor "
                f"of {self.floor:g}; make the level above 0, the power above 0 and up to 4, and "
                "the floor from 0 to 1."
            )
        if not 0 < self.widening < math.inf:
            raise ChronoKrigeError(
                f"The zeros have a widening of {self.widening:g}; make it above 0."
            )


@dataclass(frozen=True)
class Transform:
    """The scale that a model belongs to. It applies to the value plus ``shift``.

    ``power`` is the Box-Cox exponent, and is used by that kind alone. With ``zeros``, a root is
    cut off at zero, which then has a chance of its own. ``ceiling`` belongs to a logarithm: its
    mean leaves out the tail that lies both above this value and far above the median.
    """

    kind: str = "none"
    power: float = 1.0
    shift: float = 0.0
    zeros: Intermittency | None = None
    ceiling: float | None = None

    @property
    def exponent(self) -> float:
        """The power that the values are raised to, or 0 for a logarithm."""
        return {"square-root": 0.5, "log": 0.0, "box-cox": self.power}.get(self.kind, 1.0)

    @property
    def is_root(self) -> bool:
        """Whether this is a power of the unshifted values, so that zero stays the lowest."""
        return self.kind in ("square-root", "box-cox") and self.exponent > 0 and not self.shift

    def __post_init__(self) -> None:
        kinds = (*TRANSFORMS, NORMAL_SCORE)
        if self.kind not in kinds:
            raise ChronoKrigeError(
                f"The transform '{self.kind}' is unknown; use one of {', '.join(kinds)}."
            )
        if self.zeros and not self.is_root:
            raise ChronoKrigeError(
                "Zeros have a chance of their own only on a square-root or box-cox scale with a "
                "power above 0 and no shift; use such a transform, or treat zeros as ordinary."
            )
        if self.ceiling is not None and (self.exponent or not self.ceiling + self.shift > 0):
            raise ChronoKrigeError(
                "A ceiling belongs to the log transform, and lies within its range; remove it."
            )


@dataclass(frozen=True)
class Cycle:
    """A cycle shared by all stations. Its harmonics are fitted anew to the data at hand."""

    period: Duration
    harmonics: int = 1

    def __post_init__(self) -> None:
        if not 0 < self.period.amount < math.inf or self.harmonics < 1:
            raise ChronoKrigeError(
                f"A cycle of {self.period} with {self.harmonics} harmonics is empty; "
                "make both more than zero."
            )
