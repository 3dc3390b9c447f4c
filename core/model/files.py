"""The model file: JSON that a person can edit."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ..data.clock import Duration
from ..runtime.documents import Entry, read_document
from .effects import Effect
from .model import Model
from .recipe import Cycle, Intermittency, Transform
from .settings import Settings, parse_window
from .structures import Marginal, Structure, Term
from .validity import PARTS

VERSION = 3
_METRES = {"metre": 1.0, "meter": 1.0, "kilometre": 1000.0, "kilometer": 1000.0, "foot": 0.3048}
_AXES = ("space", "time", "joint")
_BOUNDS = ("minimum", "maximum")
_NUMBERS = ("global_sill", "space_per_time", "interaction", "noise", "variance_scale", *_BOUNDS)
_USE = (
    "transform",
    "cycles",
    "covariates",
    "trend",
    "adapts",
    "learns",
    "effects",
    "outliers",
    "kriging",
    "fit",
)


def read_model(path: str | Path) -> Model:
    """Read a model file. A damaged one is refused with the key at fault."""
    return _read_model(read_document(path, "model", VERSION))


def _read_model(root: Entry) -> Model:
    root.allow(
        "format", "version", "family", "units", "terms", "station_noise", *_AXES, *_NUMBERS, *_USE
    )
    metres, time_unit = _read_units(root["units"])
    numbers: dict[str, Any] = {key: root[key].number() for key in _NUMBERS if root[key]}
    if "space_per_time" in numbers:
        numbers["space_per_time"] *= metres
    family = root["family"].text()
    for axis in PARTS.get(family, ((),))[0]:
        root[axis].mapping()
    with root.blamed():
        return Model(
            family,
            space=_read_marginal(root["space"]).stretched(metres),
            time=_read_marginal(root["time"]),
            joint=_read_marginal(root["joint"]).stretched(metres),
            nested=tuple(_read_term(entry, metres) for entry in root["terms"].items()),
            station_noise=_read_station_noise(root["station_noise"]),
            time_unit=time_unit,
            settings=_read_settings(root["kriging"], metres),
            transform=_read_transform(root["transform"]),
            cycles=tuple(map(_read_cycle, root["cycles"].items())),
            covariates=tuple(name.text() for name in root["covariates"].items()),
            trend=root["trend"].text() if root["trend"] else None,
            outliers=root["outliers"].text() if root["outliers"] else "keep",
            adapts=root["adapts"].flag(),
            # Until version 2, one key stood for both.
            learns=root["adapts" if root["version"].integer() < 3 else "learns"].flag(),
            effects=tuple(map(_read_effect, root["effects"].items())),
            fit=root["fit"].mapping() if root["fit"] else {},
            **numbers,
        )


def model_to_json(model: Model) -> str:
    """The text of a model's file. Keys at their defaults are left out."""
    return json.dumps(_document(model), indent=2, ensure_ascii=False, default=_spell) + "\n"


def _document(model: Model) -> dict[str, Any]:
    document: dict[str, Any] = {
        "format": "chronokrige-model",
        "version": VERSION,
        "family": model.family,
        "units": {"space": "metre", "time": model.time_unit or "number"},
    }
    for axis in PARTS[model.family][0]:
        document[axis] = getattr(model, axis)
    if model.nested:
        document["terms"] = [_changed(term) for term in model.nested]
    document |= {key: value for key, value in _changed(model).items() if key in _NUMBERS}
    use = {
        "transform": _changed(model.transform) if model.transform.kind != "none" else {},
        "cycles": [{"period": str(c.period), "harmonics": c.harmonics} for c in model.cycles],
        "covariates": model.covariates,
        "effects": list(map(_changed, model.effects)),
        "trend": model.trend,
        "adapts": model.adapts,
        "learns": model.learns,
        "outliers": model.outliers != "keep" and model.outliers,
        "kriging": _changed(model.settings),
        "station_noise": dict(model.station_noise),
        "fit": _plain(model.fit),
    }
    return document | {key: value for key, value in use.items() if value}


def _changed(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults."""
    values = ((field, getattr(record, field.name)) for field in fields(record))
    return {field.name: value for field, value in values if value != field.default}


def _spell(value: Any) -> Any:
    if isinstance(value, Model):
        return _document(value)
    if isinstance(value, Transform):
        return _changed(value)
    if isinstance(value, Marginal):
        return {"nugget": value.nugget, "structures": list(map(_changed, value.structures))}
    if isinstance(value, Duration):
        return "all" if math.isinf(value.amount) else str(value)
    return value.tolist() if hasattr(value, "tolist") else asdict(value)


def _plain(value: Any) -> Any:
    """Fit statistics without the NaN and infinity that JSON lacks."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _read_units(entry: Entry) -> tuple[float, str | None]:
    entry.mapping()
    entry.allow("space", "time")
    space, time = (entry[key].text().lower().removesuffix("s") for key in ("space", "time"))
    if space not in _METRES:
        entry["space"].refuse("metre, kilometre or foot")
    return _METRES[space], None if time == "number" else time


def _read_marginal(entry: Entry) -> Marginal:
    entry.allow("nugget", "structures")
    with entry.blamed():
        structures = tuple(map(_read_structure, entry["structures"].items()))
        return Marginal(entry["nugget"].number(0.0), structures)


def _read_term(entry: Entry, metres: float) -> Term:
    entry.mapping()
    entry.allow("space", "time", "weight")
    space, time = (_read_marginal(entry[key]) if entry[key] else None for key in ("space", "time"))
    return Term(space and space.stretched(metres), time, entry["weight"].number(1.0))


def _read_station_noise(entry: Entry) -> tuple[tuple[str, float], ...]:
    return tuple((name, entry[name].number()) for name in (entry.mapping() if entry else ()))


def _read_structure(entry: Entry) -> Structure:
    entry.allow(*(field.name for field in fields(Structure)))
    with entry.blamed():
        return Structure(
            entry["type"].text(),
            entry["sill"].number(),
            entry["range"].number(),
            entry["shape"].number() if entry["shape"] else None,
            entry["azimuth"].number(0.0),
            entry["ratio"].number(1.0),
            entry["zonal"].flag(),
        )


def _read_transform(entry: Entry) -> Transform:
    if not entry:
        return Transform()
    entry.allow("kind", "power", "shift", "zeros", "ceiling")
    with entry.blamed():
        return Transform(
            entry["kind"].text(),
            entry["power"].number(1.0),
            entry["shift"].number(0.0),
            _read_zeros(entry["zeros"]) if entry["zeros"] else None,
            entry["ceiling"].number() if entry["ceiling"] else None,
        )


def _read_zeros(entry: Entry) -> Intermittency:
    entry.allow("level", "power", "floor", "widening")
    with entry.blamed():
        level, power, floor = (entry[key].number() for key in ("level", "power", "floor"))
        return Intermittency(level, power, floor, entry["widening"].number(1.0))


def _read_effect(entry: Entry) -> Effect:
    entry.allow(*(field.name for field in fields(Effect)))
    with entry.blamed():
        return Effect(
            entry["name"].text(),
            entry["slope"].number(0.0),
            entry["centre"].number(0.0),
            _read_transform(entry["transform"]),
            entry["varies"].flag(),
            entry["widening"].number() if entry["widening"] else None,
            _read_model(entry["model"]) if entry["model"] else None,
            entry["proportional"].flag(),
        )


def _read_cycle(entry: Entry) -> Cycle:
    entry.allow("period", "harmonics")
    with entry.blamed():
        harmonics = entry["harmonics"].integer() if entry["harmonics"] else 1
        return Cycle(_read_duration(entry["period"]), harmonics)


def _read_duration(entry: Entry) -> Duration:
    if not isinstance(entry.value, str):
        return Duration(entry.number())
    return parse_window(entry.value, f"'{entry.key}'")


def _read_settings(entry: Entry, metres: float) -> Settings:
    entry.allow(*(field.name for field in fields(Settings)))
    counts = ("neighbours", "min_neighbours", "max_per_sector")
    given: dict[str, Any] = {key: entry[key].integer() for key in counts if entry[key]}
    with entry.blamed():
        return Settings(
            method=entry["method"].text() if entry["method"] else None,
            mean=entry["mean"].number() if entry["mean"] else None,
            drift=tuple(term.text() for term in entry["drift"].items()),
            window=_read_duration(entry["window"]) if entry["window"] else None,
            radius=entry["radius"].number() * metres if entry["radius"] else None,
            filter_nugget=entry["filter_nugget"].flag(),
            **given,
        )
