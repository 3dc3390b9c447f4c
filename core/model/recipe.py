"""What is done to the values before a model applies to them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..choices import TRANSFORMS
from ..data.clock import Duration
from ..errors import ChronoKrigeError

NORMAL_SCORE = "normal-score"


@dataclass(frozen=True)
class Transform:
    """The scale that a model belongs to. It applies to the value plus ``shift``.

    ``power`` is the Box-Cox exponent, and is used by that kind alone.
    """

    kind: str = "none"
    power: float = 1.0
    shift: float = 0.0

    def __post_init__(self) -> None:
        kinds = (*TRANSFORMS, NORMAL_SCORE)
        if self.kind not in kinds:
            raise ChronoKrigeError(
                f"The transform '{self.kind}' is unknown; use one of {', '.join(kinds)}."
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
