"""What one candidate model is made of, and how simple it is."""

from __future__ import annotations

from dataclasses import dataclass

from ..data.clock import Duration
from ..model.recipe import Cycle, Transform

NO_STRUCTURE = "no structure"
EACH_TIME_ALONE = "each time alone"
NESTED = "nested"
TWO_STAGE = ("space-first", "jack-knife")  # fittings that settle space on single times

_FAMILY_COSTS = {NO_STRUCTURE: -9, EACH_TIME_ALONE: -4, "sum-metric": 3}
_TRANSFORM_COSTS = {"none": 0, "square-root": 1, "log": 1, "box-cox": 2}
_FITTING_COSTS = {"likelihood": 0, "least-squares": 1, "space-first": 1, "jack-knife": 2}
_CYCLE_NAMES = {
    Duration(1, "day"): "daily",
    Duration(1, "week"): "weekly",
    Duration(1, "year"): "annual",
}


@dataclass(frozen=True)
class Candidate:
    """``family`` may also be `NO_STRUCTURE` or `EACH_TIME_ALONE`.

    ``window`` counts time steps to either side, and is None where the settings or the data decide.
    ``cycles`` are shared by all stations, and ``own_cycles`` are periods at which they differ.
    """

    family: str = "product-sum"
    space_structure: str = "exponential"
    time_structure: str = "exponential"
    transform: Transform = Transform()
    anisotropic: bool = False
    cycles: tuple[Cycle, ...] = ()
    fitting: str = "likelihood"
    window: int | None = None
    own_cycles: tuple[Duration, ...] = ()
    slopes: bool = False  # universal kriging on x and y

    @property
    def complexity(self) -> float:
        """About the number of things chosen beyond a plain product-sum model.

        A window of one step counts as the plainest: a window of none cannot fill gaps.
        """
        return (
            _FAMILY_COSTS.get(self.family, 0)
            + _TRANSFORM_COSTS[self.transform.kind]
            + _FITTING_COSTS[self.fitting]
            + {"exponential": 0, "spherical": 0.5}.get(self.space_structure, 1)
            + 2 * self.anisotropic
            + 2 * self.slopes
            + 2 * len(self.cycles)
            + (self.window not in (None, 1))
        )

    @property
    def form(self) -> str:
        """The family and the spatial structure, in words."""
        if self.family == NO_STRUCTURE:
            return "mean of the other stations" if self.window == 0 else NO_STRUCTURE
        extras = ", anisotropic" * self.anisotropic + ", regional slope" * self.slopes
        return f"{self.family}, {self.space_structure}{extras}"


def name_transform(transform: Transform) -> str:
    name = transform.kind.replace("square-root", "square root")
    name = f"Box-Cox {transform.power:g}" if transform.kind == "box-cox" else name
    name += ", cut off at zero" * bool(transform.zeros)
    return f"{name} of value {transform.shift:+g}" if transform.shift else name


def name_cycles(cycles: tuple[Cycle, ...]) -> str:
    return ", ".join(_CYCLE_NAMES.get(c.period, str(c.period)) for c in cycles) or "none"
