"""Turns a point of the unit cube into a valid model of a given outline."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ..model.correlations import SHAPES, UNBOUNDED
from ..model.model import Model
from ..model.structures import Marginal, Structure
from ..model.validity import DAMPING_LIMITS, PARTS
from .cube import Cube
from .outline import AXES, Axis, Outline, Term
from .sills import share_out, total_sills

FURTHEST = 20  # how many times the longest lag a range may be, and the highest class a sill
_LEAST_RATIO = 0.05
_SHAPE_LIMITS = {"matern": (0.1, 10.0), "dampened-hole": (0.05, 1000.0)}


@dataclass(frozen=True)
class Scales:
    """The extent of a sample variogram, which sets the interval of every unknown."""

    distances: tuple[float, float]  # the shortest and the longest beyond zero
    durations: tuple[float, float]
    gamma: float  # the highest
    directions: tuple[float, ...]
    time_unit: str | None

    def lags(self, axis: str) -> tuple[float, float]:
        return self.durations if axis == "time" else self.distances


@dataclass(frozen=True)
class Guess:
    """Where a search starts. Unlike a model, it need not be valid."""

    space: Marginal
    time: Marginal
    joint: Marginal
    global_sill: float
    space_per_time: float
    interaction: float = 0.5
    noise: float = 0.0
    azimuth: float = 0.0
    ratio: float = 0.6
    zonal_azimuth: float = 0.0

    def with_axis(self, axis: str, marginal: Marginal) -> Guess:
        changes: dict[str, Any] = {axis: marginal}
        return replace(self, **changes)

    def sills(self, axis: str) -> list[float]:
        marginal = getattr(self, axis)
        return [marginal.nugget, *(structure.sill for structure in marginal.structures)]


def fits_ratio(term: Term, outline: Outline) -> bool:
    asked = outline.anisotropy == "geometric" or term.azimuth is not None
    return term.ratio is None and not term.zonal and asked


def fits_azimuth(term: Term, outline: Outline) -> bool:
    directed = term.zonal or term.ratio not in (None, 1) or fits_ratio(term, outline)
    return term.azimuth is None and directed


@dataclass
class Assembly:
    """Builds one model, taking from the cube each value that the outline leaves open."""

    family: str
    outline: Outline
    scales: Scales
    guess: Guess
    cube: Cube
    shared: dict[str, float] = field(default_factory=dict)  # azimuths and the ratio

    def model(self) -> Model:
        axes, numbers = PARTS[self.family]
        outline, guess = self.outline, self.guess
        global_sill = None
        if "global_sill" in numbers:
            wanted = sum(guess.sills("space")), sum(guess.sills("time")), guess.global_sill
            top = FURTHEST * self.scales.gamma
            *totals, global_sill = total_sills(self.cube, self.family, outline, wanted, top)
            sills = [
                share_out(self.cube, name, getattr(outline, name), total, guess.sills(name))
                for name, total in zip(axes, totals)
            ]
        else:
            sills = [self._free_sills(name) for name in axes]
        marginals = {name: self._marginal(name, parts) for name, parts in zip(axes, sills)}
        space, time, joint = (marginals.get(name, Marginal()) for name in AXES)
        return Model(
            self.family,
            space,
            time,
            joint,
            global_sill=global_sill,
            space_per_time=self._space_per_time() if "space_per_time" in numbers else None,
            interaction=self._interaction() if "interaction" in numbers else None,
            noise=self._sill("noise", outline.noise, guess.noise),
            time_unit=self.scales.time_unit,
        )

    def _free_sills(self, name: str) -> list[float]:
        axis: Axis = getattr(self.outline, name)
        scale_free = self.family == "gneiting" and name == "time"
        return [
            self._sill(f"{name} {'sill' if index else 'nugget'}", held, wanted, scale_free)
            for index, (held, wanted) in enumerate(zip(axis.sills, self.guess.sills(name)))
        ]

    def _sill(
        self, name: str, held: float | None, wanted: float, scale_free: bool = False
    ) -> float:
        if held is not None:
            return held
        unit, top = (1.0, 1e4) if scale_free else (self.scales.gamma, FURTHEST)
        return self.cube.logarithmic(name, 0.0, top * unit, wanted, knee=0.05 * unit)

    def _marginal(self, name: str, sills: list[float]) -> Marginal:
        parts = zip(
            getattr(self.outline, name).terms, sills[1:], getattr(self.guess, name).structures
        )
        return Marginal(sills[0], tuple(self._structure(name, *part) for part in parts))

    def _structure(self, axis: str, term: Term, sill: float, wanted: Structure) -> Structure:
        shortest, longest = self.scales.lags(axis)
        length, owner = term.range, axis if sill else "idle"
        if length is None and term.type in UNBOUNDED and term.sill is None:
            length = longest  # without a sill, range and sill are one unknown
        elif length is None:
            limits = shortest / 2, FURTHEST * longest
            length = self.cube.logarithmic(f"{owner} range", *limits, wanted.range)
        shape = term.shape
        if shape is None and term.type in SHAPES:
            shape = self._shape(f"{owner} shape", axis, term, wanted)
        if axis == "time":
            return Structure(term.type, sill, length, shape, 0.0, term.ratio or 1.0, term.zonal)
        return Structure(term.type, sill, length, shape, *self._direction(term), term.zonal)

    def _shape(self, name: str, axis: str, term: Term, wanted: Structure) -> float:
        default, _, highest = SHAPES[term.type]
        low, high = _SHAPE_LIMITS.get(term.type, (0.1, highest))
        if term.type == "dampened-hole":
            dimensions = 1 if axis == "time" else 2 - term.zonal + (axis == "joint")
            high = min(high, DAMPING_LIMITS[dimensions])
        start = wanted.shape if wanted.type == term.type and wanted.shape else default
        return self.cube.logarithmic(name, low, high, start)

    def _direction(self, term: Term) -> tuple[float, float]:
        azimuth, ratio = term.azimuth or 0.0, 1.0 if term.ratio is None else term.ratio
        if fits_azimuth(term, self.outline):
            key = "zonal_azimuth" if term.zonal else "azimuth"
            if key not in self.shared:
                self.shared[key] = wanted = getattr(self.guess, key)
                if len(self.scales.directions) > 2:
                    self.shared[key] = (
                        self.cube.linear(key, wanted - 120, wanted + 120, wanted) % 180
                    )
            azimuth = self.shared[key]
        if fits_ratio(term, self.outline):
            if "ratio" not in self.shared:
                # A held azimuth may turn out to be the shorter axis.
                most = 1.0 if term.azimuth is None else 1 / _LEAST_RATIO
                self.shared["ratio"] = self.cube.logarithmic(
                    "ratio", _LEAST_RATIO, most, self.guess.ratio
                )
            ratio = self.shared["ratio"]
        return azimuth, ratio

    def _space_per_time(self) -> float:
        if self.outline.space_per_time is not None:
            return self.outline.space_per_time
        (near, far), (soon, late) = self.scales.distances, self.scales.durations
        limits = near / late / FURTHEST, far / soon * FURTHEST
        return self.cube.logarithmic("space per time", *limits, self.guess.space_per_time)

    def _interaction(self) -> float:
        if self.outline.interaction is not None:
            return self.outline.interaction
        return self.cube.linear("interaction", 0.0, 1.0, self.guess.interaction)
