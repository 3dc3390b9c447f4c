"""Structures as a line of text: ``nugget(18) + exponential(102, 1626 km)``.

The two values are partial sill and range; ``sill``, ``range``, ``shape``, ``azimuth`` and ``ratio``
may also be named, and ``zonal`` stands alone. A value that is left out, or ``?``, is a gap.

The terms of a nested model wrap such lines: ``space(...) * time(...) + space(...) + time(...)``.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator
from typing import Any, NoReturn

from ..data.clock import Clock, Duration
from ..data.durations import parse_duration
from ..errors import ChronoKrigeError
from ..model.correlations import STRUCTURES
from ..model.model import Model
from ..model.structures import Marginal, Structure, Term
from ..model.validity import PARTS
from .specification import EXPONENTIAL, MarginalSpec, StructureSpec, TermSpec

_METRES = {"": 1.0, "m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
_KEYS = ("sill", "range", "shape", "azimuth", "ratio")
_STRUCTURE = re.compile(r"\s*([^\W\d][\w\- ]*?)\s*(?:\(([^()]*)\))?\s*(?:[+,;]|$)")
_FACTOR = re.compile(r"\s*(space|time)\s*(?:\(((?:[^()]|\([^()]*\))*)\))?\s*([*×+;]|$)")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)")


def parse_marginal(text: str | None, axis: str, clock: Clock, key: str = "") -> MarginalSpec:
    """Read the structures of ``space``, ``time`` or ``joint``, with time ranges on ``clock``."""
    key = key or f"{axis.upper()}_STRUCTURES"
    nuggets: list[float | None] = []
    structures: list[StructureSpec] = []
    for name, given in _split(text or "", key):
        values: dict[str, Any] = {"zonal": True} if given.pop("zonal", None) else {}
        for word, value in given.items():
            if value not in ("", "?"):
                timed = word == "range" and axis == "time"
                values[word] = _duration(value, key, clock) if timed else _number(value, word, key)
        if axis == "time" and {"azimuth", "ratio", "zonal"} & set(values):
            _refuse(key, "has a direction, which only space can have")
        if name != "nugget":
            # Numbers that are out of bounds are refused by the structure they are meant for.
            Structure(name, **{"sill": 1.0, "range": 1.0, **values})
            structures.append(StructureSpec(name, **values))
        elif nuggets or set(values) - {"sill"}:
            _refuse(key, "may have one nugget with one value")
        else:
            nuggets.append(values.get("sill"))
            Marginal(nuggets[0] or 0.0)
    # A nugget alone leaves the structure open; "none" says that there is none.
    closed = any(part.strip() == "none" for part in re.split("[+,;]", (text or "").lower()))
    return MarginalSpec(
        tuple(structures) if structures or closed else None, nuggets[0] if nuggets else None
    )


def parse_terms(text: str | None, clock: Clock) -> tuple[TermSpec, ...]:
    """Read the terms of a nested model. A bare ``space`` or ``time`` is an exponential.

    A factor in time has a nugget only where one is named, as few fits can tell it from those in
    space.
    """
    terms = []
    for term in _split_terms(text or ""):
        factors = {}
        for axis, inside in term.items():
            found = parse_marginal(inside, axis, clock, key="TERMS")
            has_nugget = axis == "space" or "nugget" in inside
            structures = found.structures or (() if inside else (EXPONENTIAL,))
            factors[axis] = MarginalSpec(structures, found.nugget if has_nugget else 0.0)
        terms.append(TermSpec(**factors))
    return tuple(terms)


def example_of(key: str) -> str:
    """How to write a parameter, as the remedy of an error."""
    space, time = (f"nugget(2) + spherical(10, {lag})" for lag in ("50 km", "5 days"))
    terms = f"space({space}) * time(exponential(1, 5 days)) + space(exponential(4, 200 km))"
    return "write it like " + {"TERMS": terms, "TIME_STRUCTURES": time}.get(key, space)


def parse_space_per_time(text: str | None, clock: Clock) -> float | None:
    """Read ``185 km per day``, or a plain number, as metres per unit of ``clock``."""
    if text is None:
        return None
    distance, per = _split_rate(text)
    lag = _duration(per, "SPACE_PER_TIME", clock) if per else 1.0
    return _number(distance, "distance", "SPACE_PER_TIME") / lag if lag else math.inf


def first_time_unit(
    structures: str | None, space_per_time: str | None, terms: str | None = None
) -> str | None:
    """The first time unit that is named in TIME_STRUCTURES, TERMS or SPACE_PER_TIME."""
    lines = [(structures or "", "TIME_STRUCTURES")]
    lines += [(term.get("time", ""), "TERMS") for term in _split_terms(terms or "")]
    texts = [(given.get("range"), key) for line, key in lines for _, given in _split(line, key)]
    texts.append((_split_rate(space_per_time or "")[1], "SPACE_PER_TIME"))
    units = (parse_duration(text, key).unit for text, key in texts if text and text != "?")
    return next(filter(None, units), None)


def spell_model(model: Model) -> dict[str, str]:
    """The parameters of ``definemodel`` that give a model's variogram, to six figures."""
    axes, numbers = PARTS[model.family]
    spelt = {"FAMILY": model.family}
    for axis in axes:
        spelt[f"{axis.upper()}_STRUCTURES"] = _spell(getattr(model, axis), axis, model.time_unit)
    if model.nested:
        spelt["TERMS"] = " + ".join(_spell_term(term, model.time_unit) for term in model.nested)
    spelt |= {key.upper(): f"{getattr(model, key):.6g}" for key in numbers}
    if model.family == "product-sum":
        # Rounding must not move a global sill at its bound out of the valid interval.
        sills = [
            sum(float(f"{sill:.6g}") for sill in (m.nugget, *(s.sill for s in m.structures)))
            for m in (model.space, model.time)
        ]
        spelt["GLOBAL_SILL"] = f"{max(float(spelt['GLOBAL_SILL']), *sills):.15g}"
    if model.noise:
        spelt["NOISE"] = f"{model.noise:.6g}"
    if model.time_unit and model.space_per_time:
        spelt["SPACE_PER_TIME"] = f"{_spell_length(model.space_per_time)} per {model.time_unit}"
    elif model.time_unit and not any(t.time and t.time.structures for t in model.terms):
        spelt["TIME_UNIT"] = model.time_unit
    return spelt


def _spell_term(term: Term, time_unit: str | None) -> str:
    """The weight goes into the first factor."""
    factors, weight = [], term.weight
    for axis, marginal in (("space", term.space), ("time", term.time)):
        if marginal is not None:
            text, weight = _spell(marginal.scaled(weight), axis, time_unit), 1.0
            factors.append(f"{axis}({text.removeprefix('nugget(0) + ' * (axis == 'time'))})")
    return " * ".join(factors)


def _spell(marginal: Marginal, axis: str, time_unit: str | None) -> str:
    structures = [f"nugget({marginal.nugget:.6g})"]
    for s in marginal.structures:
        length = _spell_length(s.range)
        if axis == "time":
            length = str(Duration(float(f"{s.range:.6g}"), time_unit))
        values = [f"{s.sill:.6g}", length]
        if s.shape is not None:  # rounded down, since it may be at the limit of validity
            values.append(f"shape={math.floor(s.shape * 1e4 + 1e-7) / 1e4 or s.shape:.10g}")
        if not s.is_isotropic:
            values += [f"azimuth={s.azimuth:.6g}", "zonal" if s.zonal else f"ratio={s.ratio:.6g}"]
        structures.append(f"{s.type}({', '.join(values)})")
    return " + ".join(structures)


def _spell_length(metres: float) -> str:
    return f"{metres / 1000:.6g} km" if metres >= 3000 else f"{metres:.6g} m"


def _split_rate(text: str) -> tuple[str, str]:
    distance, _, per = text.lower().replace("/", " per ").partition(" per ")
    return distance.strip(), per.strip()


def _split_terms(text: str) -> Iterator[dict[str, str]]:
    """The text of each term's factors, by axis."""
    text, place = text.strip().lower(), 0
    term: dict[str, str] = {}
    while place < len(text) or term:
        match = _FACTOR.match(text, place)
        if match is None:
            _refuse("TERMS", f"cannot be read from '{text[place:].strip()[:40] or '*'}'")
        if match[1] in term:
            _refuse("TERMS", f"multiplies two factors in {match[1]}")
        place, term[match[1]] = match.end(), (match[2] or "").strip()
        if match[3] not in ("*", "×"):
            yield term
            term = {}


def _split(text: str, key: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Each structure's type, and the text of its values by name."""
    text, place = text.strip().lower().replace("é", "e"), 0
    while place < len(text):
        match = _STRUCTURE.match(text, place)
        if match is None:
            _refuse(key, f"cannot be read from '{text[place:].strip()[:40]}'")
        place, name = match.end(), re.sub(r"[\s_]+", "-", match[1])
        if name == "none":
            continue
        if name not in (*STRUCTURES, "nugget"):
            near = difflib.get_close_matches(name, (*STRUCTURES, "nugget"), 1, 0.7)
            remedy = f"did you mean {near[0]}?" if near else f"use {', '.join(STRUCTURES)}."
            if re.search(r"\d", name):
                _refuse(key, f"cannot be read from '{match[1][:40]}'")
            raise ChronoKrigeError(f"{key} names the unknown structure '{name}'; {remedy}")
        yield name, _name_values(match[2] or "", key)


def _name_values(text: str, key: str) -> dict[str, str]:
    given: dict[str, str] = {}
    for place, part in enumerate(text.split(",") if text.strip() else ()):
        word, equals, value = (piece.strip() for piece in part.partition("="))
        if word == "zonal" and not equals:
            value = word
        elif not equals and place < 2:
            word, value = _KEYS[place], word
        elif not equals:
            _refuse(key, f"has too many values in ({text}), perhaps from a decimal comma")
        elif word not in _KEYS:
            _refuse(key, f"has '{word}', which is not one of {', '.join(_KEYS)}")
        if word in given:
            _refuse(key, f"gives the {word} twice in ({text})")
        given[word] = value
    return given


def _number(text: str, word: str, key: str) -> float:
    match = _NUMBER.fullmatch(text.removesuffix("°") if word == "azimuth" else text)
    units = _METRES if word in ("range", "distance") else {"": 1.0}
    if match is None or match[2] not in units:
        unit = " of metres, or one with km, ft or mi" if units is _METRES else ""
        raise ChronoKrigeError(f"The {word} '{text}' in {key} cannot be read; give a number{unit}.")
    return float(match[1]) * units[match[2]]


def _duration(text: str, key: str, clock: Clock) -> float:
    return clock.length(parse_duration(text, key))


def _refuse(key: str, fault: str) -> NoReturn:
    raise ChronoKrigeError(f"{key} {fault}; {example_of(key)}.")
