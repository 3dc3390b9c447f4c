"""The effect of a covariate, or of a second variable, as a model records it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..data.observations import Covariate
from ..errors import ChronoKrigeError
from .recipe import Transform
from .transforms import forward

if TYPE_CHECKING:
    from .model import Model


@dataclass(frozen=True)
class Effect:
    """``slope`` · (covariate − ``centre``), where the covariate is taken on its ``transform``.

    With ``varies``, the covariate is external drift too, so its slope may depart from this one.
    Where it is unknown, the variance grows by the share ``widening``; None gives no estimate there.
    A ``proportional`` effect is multiplied by the mean square root of the readings at its time,
    since a mountain adds no rain on a dry day.

    A second variable has a ``model`` of its own, on whose scale it is taken. Its ``widening``
    multiplies its kriging variance.
    """

    name: str
    slope: float = 0.0
    centre: float = 0.0
    transform: Transform = Transform()
    varies: bool = False
    widening: float | None = None
    model: Model | None = None
    proportional: bool = False

    def __post_init__(self) -> None:
        if not math.isfinite(self.slope + self.centre) or not 0 <= (self.widening or 0) < math.inf:
            raise ChronoKrigeError(
                f"The effect of {self.name} is not valid; make its slope and centre numbers, and "
                "its widening zero or more."
            )

    def scaled(self, factor: float) -> Effect:
        """The effect in a model whose variances are multiplied."""
        return replace(self, widening=(self.widening or 1.0) * factor) if self.model else self

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The covariate on its scale, less its centre. A transform takes negative values as 0."""
        if self.transform.kind != "none":
            values = forward(self.transform, np.maximum(values, 0), check=False)
        return values - self.centre


def columns_of(effects: Sequence[Effect], columns: Sequence[Covariate]) -> dict[Effect, int]:
    """The column of each covariate that has any effect: by name, or else by its place."""
    own, names = [effect for effect in effects if effect.model is None], list(map(str, columns))
    found = {}
    for place, effect in enumerate(own):
        is_renamed = len(own) == len(names) and names[place] not in [one.name for one in own]
        if effect.slope and effect.name not in names and not is_renamed:
            raise ChronoKrigeError(
                f"The model rests on the covariate {effect.name}; give it in COVARIATE_FIELDS or "
                "COVARIATE_RASTERS, or choose a model without it."
            )
        if effect.slope:
            found[effect] = names.index(effect.name) if effect.name in names else place
    return found
