"""The form of a model, with gaps for the values that are to be fitted."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import ChronoKrigeError
from ..model.validity import PARTS

AXES = ("space", "time", "joint")
NUMBERS = ("global_sill", "k", "space_per_time", "interaction")


@dataclass(frozen=True)
class StructureSpec:
    """A `Structure` in which None is fitted and a number is held.

    Azimuth and ratio are fitted only where anisotropy is asked for, or one implies the other.
    """

    type: str
    sill: float | None = None
    range: float | None = None
    shape: float | None = None
    azimuth: float | None = None
    ratio: float | None = None
    zonal: bool = False


EXPONENTIAL = StructureSpec("exponential")  # what is tried first where no structure is named


@dataclass(frozen=True)
class MarginalSpec:
    """A `Marginal` with gaps. Without ``structures``, the structure that fits best is chosen."""

    structures: tuple[StructureSpec, ...] | None = None
    nugget: float | None = None

    @property
    def sills(self) -> list[float | None]:
        """The nugget, then the partial sill of each structure."""
        return [self.nugget, *(structure.sill for structure in self.structures or ())]

    @property
    def held_sill(self) -> float:
        return sum(sill or 0.0 for sill in self.sills)

    @property
    def is_closed(self) -> bool:
        """Whether the total sill is settled, because all its parts are held."""
        return None not in self.sills


@dataclass(frozen=True)
class TermSpec:
    """A `Term` with gaps. A factor that is None is 1."""

    space: MarginalSpec | None = None
    time: MarginalSpec | None = None


@dataclass(frozen=True)
class ModelSpec:
    """What a fit holds fixed, in metres and in the time unit of the sample variogram.

    ``k`` is k1, the other way to state the global sill. ``anisotropy`` is ``none``,
    ``geometric`` (one azimuth and ratio for all spatial structures) or ``zonal`` (one more
    structure, which varies along one direction only). ``terms`` belong to the nested family.
    """

    space: MarginalSpec = MarginalSpec()
    time: MarginalSpec = MarginalSpec()
    joint: MarginalSpec = MarginalSpec()
    global_sill: float | None = None
    k: float | None = None
    space_per_time: float | None = None
    interaction: float | None = None
    noise: float | None = 0.0
    anisotropy: str = "none"
    terms: tuple[TermSpec, ...] = ()

    @property
    def in_space(self) -> list[StructureSpec]:
        """Every structure that varies with distance."""
        marginals = self.space, self.joint, *(term.space for term in self.terms if term.space)
        return [structure for marginal in marginals for structure in marginal.structures or ()]

    def check(self, family: str) -> None:
        """Refuse values that ``family`` has no place for."""
        if family not in PARTS:
            raise ChronoKrigeError(f"There is no family '{family}'; use {', '.join(PARTS)}.")
        if self.terms and family != "nested":
            raise ChronoKrigeError(
                f"The {family} family has no use for TERMS; set FAMILY to nested, or omit them."
            )
        axes, numbers = PARTS[family]
        numbers = (*numbers, "k") if "global_sill" in numbers else numbers
        strays = [
            f"{a}_structures" for a in AXES if a not in axes and getattr(self, a) != MarginalSpec()
        ]
        strays += [key for key in NUMBERS if key not in numbers and getattr(self, key) is not None]
        if strays:
            raise ChronoKrigeError(
                f"The {family} family has no use for {strays[0].upper()}; leave that empty, or "
                "choose another FAMILY."
            )
        if self.global_sill is not None and self.k is not None:
            raise ChronoKrigeError("GLOBAL_SILL and K state the same thing; give only one.")
