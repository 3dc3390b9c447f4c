"""What one candidate model is made of."""

from __future__ import annotations

from dataclasses import dataclass

from ..data.clock import Duration
from ..model.effects import Effect
from ..model.recipe import Transform

NO_STRUCTURE = "no structure"
EACH_TIME_ALONE = "each time alone"
NESTED = "nested"
TWO_STAGE = ("space-first", "jack-knife")  # fittings that settle space on single times

_CYCLE_NAMES = {
    Duration(1, "day"): "daily",
    Duration(1, "week"): "weekly",
    Duration(1, "year"): "annual",
}


@dataclass(frozen=True)
class Candidate:
    """``family`` may also be `NO_STRUCTURE` or `EACH_TIME_ALONE`."""

    family: str = "product-sum"
    space_structure: str = "exponential"
    transform: Transform = Transform()
    anisotropic: bool = False
    slopes: bool = False  # universal kriging on x and y
    effects: tuple[Effect, ...] = ()

    @property
    def form(self) -> str:
        """The family and the spatial structure, in words."""
        if self.family == NO_STRUCTURE:
            return NO_STRUCTURE
        parts = [self.family, self.space_structure]
        if self.anisotropic:
            parts.append("anisotropic")
        if self.slopes:
            parts.append("regional slope")
        if any(effect.varies for effect in self.effects):
            parts.append("covariates with changing slopes")
        elif any(effect.slope for effect in self.effects):
            parts.append("covariates")
        return ", ".join(parts)


def name_transform(transform: Transform) -> str:
    name = transform.kind.replace("square-root", "square root")
    if transform.kind == "box-cox":
        name = f"Box-Cox {transform.power:g}"
    if transform.zeros:
        name += ", with a chance of zero"
    return f"{name} of value {transform.shift:+g}" if transform.shift else name


def name_cycles(periods: tuple[Duration, ...]) -> str:
    return ", ".join(_CYCLE_NAMES.get(period, str(period)) for period in periods) or "none"
