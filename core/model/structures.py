"""Structures nest into a variogram along one axis, and two of those multiply into a term."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..errors import ChronoKrigeError
from .correlations import SHAPES, STRUCTURES, UNBOUNDED


@dataclass(frozen=True)
class Structure:
    """One part of a variogram: the partial ``sill`` times 1 minus a correlation.

    ``type`` names the correlation in `CORRELATIONS`, a function of lag / ``range`` and ``shape``.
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

    @property
    def unit(self) -> Structure:
        """The same structure with a partial sill of 1."""
        return replace(self, sill=1.0)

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

    def scaled(self, factor: float) -> Marginal:
        """The same variogram with the nugget and every partial sill multiplied."""
        structures = tuple(replace(s, sill=s.sill * factor) for s in self.structures)
        return Marginal(self.nugget * factor, structures)


@dataclass(frozen=True)
class Term:
    """One term of a covariance: ``weight`` · Cs(h) · Ct(u), where a missing factor is 1.

    So a term without ``time`` is a permanent pattern, whose nugget holds the stations' own
    offsets, and one without ``space`` moves all places together.

    Two kinds of term are not separable. With ``space_per_time`` a, in metres for each unit of
    time, it is Cs(√(h² + (a·u)²)). With an ``interaction`` β it is Gneiting's (2002)
    Cs(h / ψ^(β/2)) / ψ, where ψ is 1 plus the variogram ``time``.
    """

    space: Marginal | None = None
    time: Marginal | None = None
    weight: float = 1.0
    space_per_time: float = 0.0
    interaction: float | None = None

    @property
    def is_separable(self) -> bool:
        return not self.space_per_time and self.interaction is None

    @property
    def factors(self) -> tuple[Marginal, ...]:
        """The variograms whose sills make up the term's variance."""
        time = self.time if self.interaction is None else None
        return tuple(factor for factor in (self.space, time) if factor is not None)

    @property
    def variance(self) -> float:
        return self.weight * math.prod(factor.sill for factor in self.factors)

    def scaled(self, factor: float) -> Term:
        """The same term with the sills of its first variogram multiplied."""
        if self.space is not None:
            return replace(self, space=self.space.scaled(factor))
        return replace(self, time=self.time and self.time.scaled(factor))
