"""The numbers of a model as dials, each of which can be turned without making the model invalid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Union

from ..errors import ChronoKrigeError
from ..model.correlations import SHAPES
from ..model.model import Model
from ..model.structures import Marginal, Structure, Term
from ..model.validity import PARTS
from ..variogram.sample import SampleVariogram

Path = tuple[Union[str, int], ...]

WHOLE = "The whole model"
_WHOLE_SPAN = 20.0  # the factor by which its dials go down and up
_HEADROOM = 2.0  # a sill may go to this multiple of the model's or the sample's, the larger
_RANGE_SPAN = 100.0, 10.0  # a range may be this many times below and above the longest lag
_OPEN_END = 1e-3  # the share of an interval that keeps a dial off an end that is excluded
_LARGEST_SHAPE = 5.0  # beyond it, a Matérn curve hardly changes


@dataclass(frozen=True)
class Dial:
    """The number at ``path`` in a model, and the interval in which it may be set.

    ``unit`` is "metre", "time", "speed", "degree" or None. Positions along the dial run from 0
    to 1: evenly on a ``linear`` scale, by equal factors on a ``log`` scale, and on a ``square``
    scale more finely near zero, where nuggets lie.
    """

    group: str
    label: str
    path: Path
    low: float
    high: float
    scale: str = "linear"
    unit: str | None = None

    def read(self, model: Model) -> float:
        return float(_at(model, self.path))

    def interval(self, model: Model) -> tuple[float, float]:
        """Only that of a product-sum's global sill moves with the other dials."""
        if self.path == ("global_sill",) and model.family == "product-sum":
            return _valid_global_sills(model.space, model.time)
        return self.low, self.high

    def position(self, model: Model) -> float:
        (low, high), value = self.interval(model), self.read(model)
        if self.scale == "log":
            return math.log(max(value / low, 1)) / math.log(high / low)
        return max((value - low) / (high - low), 0.0) ** (0.5 if self.scale == "square" else 1)

    def value_at(self, model: Model, position: float) -> float:
        low, high = self.interval(model)
        if self.scale == "log":
            return low * (high / low) ** position
        return low + (high - low) * position ** (2 if self.scale == "square" else 1)

    def turn(self, model: Model, value: float) -> Model:
        """The model with this number set. A global sill is pushed along to stay valid."""
        head = str(self.path[0])
        changes: dict[str, Any] = {head: _with(getattr(model, head), self.path[1:], value)}
        if model.family == "product-sum":
            space, time = (changes.get(axis, getattr(model, axis)) for axis in ("space", "time"))
            low, high = _valid_global_sills(space, time)
            changes["global_sill"] = min(
                max(changes.get("global_sill", model.global_sill or 0.0), low), high
            )
        return replace(model, **changes, fit={"method": "by eye"})


@dataclass(frozen=True)
class WholeDial(Dial):
    """Multiplies all the numbers at ``paths`` alike. It reads their largest."""

    paths: tuple[Path, ...] = ()

    def read(self, model: Model) -> float:
        return max(_at(model, path) for path in self.paths)

    def turn(self, model: Model, value: float) -> Model:
        if not 0 < value < math.inf or not (now := self.read(model)):
            raise ChronoKrigeError(f"{self.label} multiplies several numbers; keep it above zero.")
        for path in self.paths:
            model = Dial.turn(replace(self, path=path), model, _at(model, path) * value / now)
        return model


def _whole_dials(model: Model, own: list[Dial]) -> list[Dial]:
    """A few dials that each act on all the terms of a nested model, from its ``own`` dials."""

    def dial(label: str, unit: str | None, paths: list[Path]) -> Iterator[Dial]:
        if now := max((_at(model, path) for path in paths), default=0):
            ends = now / _WHOLE_SPAN, now * _WHOLE_SPAN
            yield WholeDial(WHOLE, label, (label,), *ends, "log", unit, tuple(paths))

    def ending(*steps: str) -> list[Path]:
        return [one.path for one in own if one.path[2:3] + one.path[-1:] == steps]

    sills = [one.path for one in own if one.path[-1] == "variance"]
    lasting = [path for path in sills if _at(model, path[:2]).time is None]
    cycles = [path for path in ending("time", "range") if "hole" in _at(model, path[:-1]).type]
    return [
        *dial("Sill of the changes", None, [path for path in sills if path not in lasting]),
        *dial("Sill of the lasting pattern", None, lasting),
        *dial("Range in space", "metre", ending("space", "range")),
        *dial("Range in time", "time", [p for p in ending("time", "range") if p not in cycles]),
        *dial("Nugget in space", None, ending("space", "nugget")),
        replace(own[-1], group=WHOLE),
    ]


def dials(model: Model, sample: SampleVariogram) -> list[Dial]:
    """Every number of a model, for fitting it to a sample in the same time unit.

    A nested model has dozens, so those of the group `WHOLE` come first.
    """
    sample = sample.filled()
    top = _HEADROOM * max(sample.gamma.max(initial=0), model.sill if model.is_bounded else 0) or 1
    longest = {"metre": sample.distance.max(initial=0), "time": sample.duration.max(initial=0)}
    found: list[Dial] = []
    for axis in PARTS[model.family][0]:
        marginal, unit = getattr(model, axis), "time" if axis == "time" else "metre"
        group, high = axis.capitalize(), max(top, _HEADROOM * marginal.sill)
        found.append(Dial(group, "Nugget", (axis, "nugget"), 0, high, "square"))
        found += _structure_dials(group, "", (axis,), marginal, high, unit, longest[unit])
    for number, term in enumerate(model.nested):
        found += _term_dials(term, number, top, longest)
    group = "Together"
    if model.global_sill is not None:
        found.append(Dial(group, "Global sill", ("global_sill",), _OPEN_END * top, top))
    if model.space_per_time is not None:
        low, high = model.space_per_time / 100, model.space_per_time * 100
        found.append(Dial(group, "Space per time", ("space_per_time",), low, high, "log", "speed"))
    if model.interaction is not None:
        found.append(Dial(group, "Interaction", ("interaction",), 0, 1))
    found.append(Dial(group, "Noise", ("noise",), 0, top, "square"))
    return [*_whole_dials(model, found), *found[:-1]] if model.nested else found


def _term_dials(term: Term, number: int, top: float, longest: dict[str, float]) -> Iterator[Dial]:
    """A term has one sill. Where a factor has several parts, their sills share it out."""
    group, path = f"Term {number + 1}: {_describe(term)}", ("nested", number)
    sized = all(factor.is_bounded and factor.sill > 0 for factor in term.factors)
    if sized:
        yield Dial(group, "Sill", (*path, "variance"), 0, top, "square")
    for axis, unit in (("space", "metre"), ("time", "time")):
        factor = getattr(term, axis)
        if factor is None:
            continue
        shared = len(factor.structures) + (factor.nugget > 0) > 1 or not sized
        high = _HEADROOM * (factor.nugget + sum(s.sill for s in factor.structures)) or 1
        if shared:
            yield Dial(group, f"Nugget in {axis}", (*path, axis, "nugget"), 0, high, "square")
        yield from _structure_dials(
            group, f" in {axis}", (*path, axis), factor, high * shared, unit, longest[unit]
        )


def _structure_dials(
    group: str, where: str, path: Path, marginal: Marginal, top: float, unit: str, longest: float
) -> Iterator[Dial]:
    """A ``top`` of zero leaves the partial sills out."""
    for index, structure in enumerate(marginal.structures):
        own = (*path, "structures", index)
        which = where + (f" {index + 1}" if len(marginal.structures) > 1 else "")
        if top:
            high = max(top, _HEADROOM * structure.sill)
            yield Dial(group, f"Partial sill{which}", (*own, "sill"), 0, high, "square")
        lag = longest or structure.range
        low = min(lag / _RANGE_SPAN[0], structure.range / 2)
        high = max(lag * _RANGE_SPAN[1], structure.range * 2)
        yield Dial(group, f"Range{which}", (*own, "range"), low, high, "log", unit)
        if structure.shape is not None:
            _, low, high = SHAPES[structure.type]
            high = min(high, max(_LARGEST_SHAPE, structure.shape))
            low = min(low + _OPEN_END * (high - low), structure.shape)
            yield Dial(group, f"Shape{which}", (*own, "shape"), low, high)
        yield from _direction_dials(group, which, own, structure)


def _direction_dials(group: str, which: str, path: Path, structure: Structure) -> Iterator[Dial]:
    if not structure.is_isotropic:
        low, high = min(structure.azimuth, 0), max(structure.azimuth, 180)
        yield Dial(group, f"Azimuth{which}", (*path, "azimuth"), low, high, unit="degree")
    if structure.ratio != 1:
        low, high = min(structure.ratio, 0.1), max(structure.ratio, 1)
        yield Dial(group, f"Range ratio{which}", (*path, "ratio"), low, high, "log")


def _describe(term: Term) -> str:
    def name(factor: Marginal) -> str:
        return " + ".join(s.type for s in factor.structures) or "nugget"

    axes = {"space": term.space, "time": term.time}
    return " × ".join(f"{name(factor)} in {axis}" for axis, factor in axes.items() if factor)


def _valid_global_sills(space: Marginal, time: Marginal) -> tuple[float, float]:
    """From the larger marginal sill to just short of their sum (De Iaco, Myers and Posa 2001)."""
    low = max(space.sill, time.sill)
    return low, low + (1 - _OPEN_END) * min(space.sill, time.sill)


def _at(part: Any, path: Path) -> Any:
    for step in path:
        part = part[step] if isinstance(step, int) else getattr(part, step)
    return part


def _with(part: Any, path: Path, value: float) -> Any:
    """A copy of nested tuples and dataclasses with one number changed."""
    if not path:
        return value
    step = path[0]
    if isinstance(step, int):
        return (*part[:step], _with(part[step], path[1:], value), *part[step + 1 :])
    if step == "variance":
        return replace(part, weight=value / (replace(part, weight=1.0).variance or 1))
    return replace(part, **{step: _with(getattr(part, step), path[1:], value)})
