"""Turns any vector of parameters into a valid model that meets a specification."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ..model.correlations import SHAPES, UNBOUNDED
from ..model.model import Model
from ..model.structures import Marginal, Structure, Term
from ..model.validity import DAMPING_LIMITS, PARTS
from .parameter_vector import ParameterVector
from .sills import share_out, total_sills
from .specification import AXES, MarginalSpec, ModelSpec, StructureSpec, TermSpec

# How many times the longest lag a range may be, and the highest class a sill. By then a structure
# is a straight line over the sample, and only its slope can be told.
FURTHEST = 20
_LEAST_RATIO = 0.05  # sectors of any usual width cannot tell less from a zonal structure
# Beyond these, a Matérn is all but a nugget or a Gaussian, and a hole dead or undamped.
_SHAPE_LIMITS = {"matern": (0.1, 10.0), "dampened-hole": (0.05, 1000.0)}


@dataclass(frozen=True)
class SampleExtent:
    """The extent of a sample variogram, which sets the interval of every unknown."""

    distances: tuple[float, float]  # the shortest and the longest beyond zero
    durations: tuple[float, float]
    gamma: float  # the highest
    directions: tuple[float, ...]
    time_unit: str | None

    def lags(self, axis: str) -> tuple[float, float]:
        return self.durations if axis == "time" else self.distances


@dataclass(frozen=True)
class InitialValues:
    """Where a search starts. Unlike a model, it need not be valid."""

    space: Marginal = Marginal()
    time: Marginal = Marginal()
    joint: Marginal = Marginal()
    global_sill: float = 0.0
    space_per_time: float = 0.0
    terms: tuple[Term, ...] = ()
    interaction: float = 0.5
    noise: float = 0.0
    azimuth: float = 0.0
    ratio: float = 0.6
    zonal_azimuth: float = 0.0

    def with_axis(self, axis: str, marginal: Marginal) -> InitialValues:
        changes: dict[str, Any] = {axis: marginal}
        return replace(self, **changes)


def fits_ratio(structure: StructureSpec, spec: ModelSpec) -> bool:
    asked = spec.anisotropy == "geometric" or structure.azimuth is not None
    return structure.ratio is None and not structure.zonal and asked


def fits_azimuth(structure: StructureSpec, spec: ModelSpec) -> bool:
    directed = structure.zonal or structure.ratio not in (None, 1) or fits_ratio(structure, spec)
    return structure.azimuth is None and directed


@dataclass
class Parametrisation:
    """Builds one model, taking from the vector each value that the specification leaves open."""

    family: str
    spec: ModelSpec
    extent: SampleExtent
    start: InitialValues
    vector: ParameterVector
    shared: dict[str, float] = field(default_factory=dict)  # azimuths and the ratio

    def model(self) -> Model:
        axes, numbers = PARTS[self.family]
        spec, start = self.spec, self.start
        global_sill, totals = None, {}
        if "global_sill" in numbers:
            wanted = sum(_sills(start.space)), sum(_sills(start.time)), start.global_sill
            top = FURTHEST * self.extent.gamma
            totals["space"], totals["time"], global_sill = total_sills(
                self.vector, self.family, spec, wanted, top=top
            )
        sills = {
            name: self._sills(
                name,
                getattr(spec, name),
                getattr(start, name),
                total=totals.get(name),
                scale_free=self.family == "gneiting" and name == "time",
            )
            for name in axes
        }
        space, time, joint = (
            self._marginal(name, getattr(spec, name), getattr(start, name), sills.get(name, [0.0]))
            for name in AXES
        )
        terms = enumerate(zip(spec.terms, start.terms), 1)
        return Model(
            self.family,
            space,
            time,
            joint,
            global_sill=global_sill,
            space_per_time=self._space_per_time() if "space_per_time" in numbers else None,
            interaction=self._interaction() if "interaction" in numbers else None,
            noise=self._sill("noise", spec.noise, start.noise),
            time_unit=self.extent.time_unit,
            nested=tuple(self._term(f"term {number}", *pair) for number, pair in terms),
        )

    def _term(self, name: str, spec: TermSpec, start: Term) -> Term:
        """In a product the time factor has a sill of 1, unless some of it is held."""
        space = time = None
        if spec.space and start.space:
            sills = self._sills(f"{name} space", spec.space, start.space)
            space = self._marginal(f"{name} space", spec.space, start.space, sills)
        if spec.time and start.time:
            total = 1.0 if space and not spec.time.held_sill else None
            sills = self._sills(f"{name} time", spec.time, start.time, total, bool(space))
            time = self._marginal(f"{name} time", spec.time, start.time, sills)
        return Term(space, time)

    def _sills(
        self,
        name: str,
        spec: MarginalSpec,
        start: Marginal,
        total: float | None = None,
        scale_free: bool = False,
    ) -> list[float]:
        """The nugget and the partial sills, which add up to ``total`` if there is one."""
        if total is not None:
            return share_out(self.vector, name, spec, total, wanted=_sills(start))
        return [
            self._sill(f"{name} {'sill' if index else 'nugget'}", held, wanted, scale_free)
            for index, (held, wanted) in enumerate(zip(spec.sills, _sills(start)))
        ]

    def _sill(
        self, name: str, held: float | None, wanted: float, scale_free: bool = False
    ) -> float:
        if held is not None:
            return held
        unit, top = (1.0, 1e4) if scale_free else (self.extent.gamma, FURTHEST)
        return self.vector.logarithmic(name, 0.0, top * unit, wanted, knee=0.05 * unit)

    def _marginal(
        self, name: str, spec: MarginalSpec, start: Marginal, sills: list[float]
    ) -> Marginal:
        parts = zip(spec.structures or (), sills[1:], start.structures)
        return Marginal(sills[0], tuple(self._structure(name, *part) for part in parts))

    def _structure(
        self, name: str, spec: StructureSpec, sill: float, start: Structure
    ) -> Structure:
        axis, owner = name.split()[-1], name if sill else "idle"
        shortest, longest = self.extent.lags(axis)
        length, shape = spec.range, spec.shape
        if length is None and spec.type in UNBOUNDED and spec.sill is None:
            length = longest  # without a sill, range and sill are one unknown
        elif length is None:
            limits = shortest / 2, FURTHEST * longest
            length = self.vector.logarithmic(f"{owner} range", *limits, start.range)
        if shape is None and spec.type in SHAPES:
            shape = self._shape(f"{owner} shape", axis, spec, start)
        azimuth, ratio = (0.0, spec.ratio or 1.0) if axis == "time" else self._direction(spec)
        return Structure(spec.type, sill, length, shape, azimuth, ratio=ratio, zonal=spec.zonal)

    def _shape(self, name: str, axis: str, spec: StructureSpec, start: Structure) -> float:
        default, _, highest = SHAPES[spec.type]
        low, high = _SHAPE_LIMITS.get(spec.type, (0.1, highest))
        if spec.type == "dampened-hole":
            dimensions = 1 if axis == "time" else 2 - spec.zonal + (axis == "joint")
            high = min(high, DAMPING_LIMITS[dimensions])
        wanted = start.shape if start.type == spec.type and start.shape else default
        return self.vector.logarithmic(name, low, high, wanted)

    def _direction(self, spec: StructureSpec) -> tuple[float, float]:
        azimuth, ratio = spec.azimuth or 0.0, 1.0 if spec.ratio is None else spec.ratio
        if fits_azimuth(spec, self.spec):
            key = "zonal_azimuth" if spec.zonal else "azimuth"
            if key not in self.shared:
                self.shared[key] = first = getattr(self.start, key)
                if len(self.extent.directions) > 2:
                    self.shared[key] = (
                        self.vector.linear(key, first - 120, first + 120, first) % 180
                    )
            azimuth = self.shared[key]
        if fits_ratio(spec, self.spec):
            if "ratio" not in self.shared:
                # A held azimuth may turn out to be the shorter axis.
                most = 1.0 if spec.azimuth is None else 1 / _LEAST_RATIO
                self.shared["ratio"] = self.vector.logarithmic(
                    "ratio", _LEAST_RATIO, most, self.start.ratio
                )
            ratio = self.shared["ratio"]
        return azimuth, ratio

    def _space_per_time(self) -> float:
        if self.spec.space_per_time is not None:
            return self.spec.space_per_time
        (near, far), (soon, late) = self.extent.distances, self.extent.durations
        limits = near / late / FURTHEST, far / soon * FURTHEST
        return self.vector.logarithmic("space per time", *limits, self.start.space_per_time)

    def _interaction(self) -> float:
        if self.spec.interaction is not None:
            return self.spec.interaction
        return self.vector.linear("interaction", 0.0, 1.0, self.start.interaction)


def _sills(marginal: Marginal) -> list[float]:
    return [marginal.nugget, *(structure.sill for structure in marginal.structures)]
