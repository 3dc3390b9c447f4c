"""The nested structures that make up a variogram along one axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..choices import STRUCTURES
from ..errors import ChronoKrigeError

UNBOUNDED = ("power", "linear")

# The structures that take a shape: its default, then the interval (lowest, highest].
SHAPES = {
    "powered-exponential": (1.5, 0.0, 2.0),
    "matern": (1.5, 0.0, 20.0),
    "dampened-hole": (0.5, 0.0, 1000.0),
    "power": (1.0, 0.0, 1.99),
}


@dataclass(frozen=True)
class Structure:
    """One term of a variogram: ``sill`` times a function of r = lag / ``range``.

    ==================== ===================================================
    spherical            1.5 r − 0.5 r³, and 1 beyond r = 1
    exponential          1 − exp(−3 r)
    gaussian             1 − exp(−3 r²)
    powered-exponential  1 − exp(−3 r^shape)
    rational-quadratic   19 r² / (1 + 19 r²)
    matern               smoothness ``shape``, scaled to reach 0.95 at r = 1
    hole-effect          1 − cos(π r)
    dampened-hole        1 − exp(−3 r / shape) cos(π r)
    power                r^shape
    linear               r
    ==================== ===================================================

    In space, ``range`` holds along ``azimuth`` (degrees clockwise from north) and ``ratio``
    times the range holds across it. A ``zonal`` structure varies along the azimuth only.
    """

    type: str
    sill: float
    range: float
    shape: float | None = None
    azimuth: float = 0.0
    ratio: float = 1.0
    zonal: bool = False

    def __post_init__(self) -> None:
        if self.type not in STRUCTURES:
            raise ChronoKrigeError(
                f"The structure type '{self.type}' is unknown; use one of {', '.join(STRUCTURES)}."
            )
        self._require("sill", 0 <= self.sill < math.inf, "zero or more")
        self._require("range", 0 < self.range < math.inf, "more than zero")
        self._require("azimuth", math.isfinite(self.azimuth), "an angle in degrees")
        self._require("ratio", 0 < self.ratio < math.inf, "more than zero")
        if self.type not in SHAPES:
            self._require("shape", self.shape is None, "empty, as this type has no shape")
            return
        default, lowest, highest = SHAPES[self.type]
        if self.shape is None:
            object.__setattr__(self, "shape", default)
        else:
            interval = f"more than {lowest:g} and at most {highest:g}"
            self._require("shape", lowest < self.shape <= highest, interval)

    @property
    def is_isotropic(self) -> bool:
        return self.ratio == 1 and not self.zonal

    def _require(self, key: str, holds: bool, remedy: str) -> None:
        if not holds:
            raise ChronoKrigeError(
                f"The {key} of the {self.type} structure is {getattr(self, key):g}; "
                f"make it {remedy}."
            )


@dataclass(frozen=True)
class Marginal:
    """The variogram along one axis: a nugget plus any number of structures."""

    nugget: float = 0.0
    structures: tuple[Structure, ...] = ()

    def __post_init__(self) -> None:
        if not 0 <= self.nugget < math.inf:
            raise ChronoKrigeError(f"The nugget is {self.nugget:g}; make it zero or more.")

    @property
    def sill(self) -> float:
        """The nugget plus the sills of the structures that have one."""
        return self.nugget + sum(s.sill for s in self.structures if s.type not in UNBOUNDED)

    @property
    def is_bounded(self) -> bool:
        return all(s.type not in UNBOUNDED for s in self.structures)

    @property
    def is_empty(self) -> bool:
        return self.nugget == 0 and all(s.sill == 0 for s in self.structures)

    def stretched(self, factor: float) -> Marginal:
        """The same variogram with every range multiplied, as when the unit changes."""
        structures = tuple(replace(s, range=s.range * factor) for s in self.structures)
        return Marginal(self.nugget, structures)
