"""The trend file: versioned JSON. docs/trend-file.md describes each key."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..choices import TIME_UNITS, TREND_METHODS
from ..data.clock import SECONDS, Clock, Duration
from ..data.frame import Frame
from ..gis import GdalError, library
from ..runtime.documents import Entry, read_document
from .harmonics import Harmonics
from .moving_average import SeasonalIndices
from .polish import TimeEffects
from .recipe import WHOLE, Recipe
from .regression import Polynomial, Regression
from .segments import Segments
from .stations import StationTable
from .trend import Trend

VERSION = 1
_COMMON = ("format", "version", "value", "recipe", "clock", "frame", "span")
_FARTHEST = 10_000 * SECONDS["year"]
_OWN = ("segments", "stations")


def trend_to_json(trend: Trend) -> str:
    """The text of a trend's file, with one line for each key and for each station."""
    recipe = {key: value for key, value in asdict(trend.recipe).items() if value not in (None, ())}
    if trend.recipe.segment == WHOLE:
        recipe["segment"] = "all"
    document = {
        "format": "chronokrige-trend",
        "version": VERSION,
        "value": trend.name,
        "recipe": recipe,
        "clock": asdict(trend.clock),
        "frame": asdict(trend.frame),
        "span": trend.span,
        **_shared_keys(trend.shared),
    }
    stations = []
    if (table := trend.table) is not None:
        document["segments"] = table.segments.edges
        if len(table.shape):
            document["phases" if isinstance(table.shape, SeasonalIndices) else "waves"] = asdict(
                table.shape
            )
        rows = zip(trend.station_names, trend.station_coordinates, table.levels, table.cycles)
        stations = [
            _dumps({"name": str(name), "x": x, "y": y, "levels": levels, "cycles": cycles})
            for name, (x, y), levels, cycles in rows
        ]
    lines = [f'  "{key}": {_dumps(value)}' for key, value in document.items()]
    if stations:
        lines.append('  "stations": [\n    ' + ",\n    ".join(stations) + "\n  ]")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_trend(path: str | Path) -> Trend:
    """Read a trend file. A damaged one is refused with the key at fault."""
    root = read_document(path, "trend", VERSION)
    recipe, clock = _read_recipe(root["recipe"]), _read_clock(root["clock"])
    first, last = _numbers(root["span"], 2)
    if first > last:
        root["span"].refuse("the first time and then the last")
    for key in ("span", "segments"):
        _require_dates(root[key], clock)
    shared: Regression | TimeEffects | None = None
    shape: SeasonalIndices | Harmonics | None = None
    if recipe.method == "surface":
        root.allow(*_COMMON, "surface")
        shared = _read_surface(root["surface"], recipe)
    elif recipe.method == "median-polish":
        root.allow(*_COMMON, *_OWN, "time_effects")
        shared, shape = _read_time_effects(root["time_effects"]), Harmonics(())
    elif recipe.method == "moving-average":
        root.allow(*_COMMON, *_OWN, "phases")
        shape = _read_seasonal_indices(root["phases"])
    elif recipe.shared:
        root.allow(*_COMMON, "waves")
        basis = _read_harmonics(root["waves"], "coefficients")
        shared = Regression(basis, _numbers(root["waves"]["coefficients"], len(basis) + 1))
    else:
        root.allow(*_COMMON, *_OWN, "waves")
        shape = _read_harmonics(root["waves"])
    table = None if shape is None else _read_table(root, clock, shape)
    names, coordinates = _read_places(root["stations"])
    frame, span = _read_frame(root["frame"]), (float(first), float(last))
    return Trend(
        recipe, root["value"].text(), clock, frame, span, names, coordinates, shared, table
    )


def _dumps(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda array: array.tolist())


def _shared_keys(shared: Regression | TimeEffects | None) -> dict[str, Any]:
    if shared is None:
        return {}
    if isinstance(shared, TimeEffects):
        return {"time_effects": asdict(shared)}
    if isinstance(shared.form, Harmonics):
        return {"waves": {"periods": shared.form.periods, "coefficients": shared.coefficients}}
    scaling = {"centre": shared.form.centre, "scale": shared.form.scale}
    return {"surface": {**scaling, "coefficients": shared.coefficients}}


def _numbers(entry: Entry, count: int | None = None) -> np.ndarray:
    values = entry.value
    if not isinstance(values, list) or count not in (None, len(values)):
        entry.refuse("a list of numbers" if count is None else f"a list of {count} numbers")
    # Checking each number as an entry is slow, so that is left to lists with a doubtful one.
    if all(type(value) is float and abs(value) < 1e300 for value in values):
        return np.array(values, dtype=float)
    return np.array([item.number() for item in entry.items()], dtype=float)


def _positive(entry: Entry, count: int | None = None) -> tuple[float, ...]:
    numbers = _numbers(entry, count)
    if (numbers <= 0).any():
        entry.refuse("a list of numbers above zero")
    return tuple(numbers.tolist())


def _ascending(entry: Entry, least: int) -> np.ndarray:
    numbers = _numbers(entry)
    if len(numbers) < least or (np.diff(numbers) <= 0).any():
        entry.refuse(f"a list of {least} or more times, earliest first")
    return numbers


def _above_zero(entry: Entry) -> float:
    if entry.number() <= 0:
        entry.refuse("a number above zero")
    return entry.number()


def _unit(entry: Entry) -> str | None:
    if entry and entry.value not in TIME_UNITS:
        entry.refuse(f"one of {', '.join(TIME_UNITS)}")
    return entry.text() if entry else None


def _read_duration(entry: Entry) -> Duration:
    entry.allow("amount", "unit")
    return Duration(_above_zero(entry["amount"]), _unit(entry["unit"]))


def _read_recipe(entry: Entry) -> Recipe:
    entry.allow(*(field.name for field in fields(Recipe)))
    method, segment = entry["method"], entry["segment"]
    if method.value not in TREND_METHODS:
        method.refuse(f"one of {', '.join(TREND_METHODS)}")
    needs = {"moving-average": ("periods",), "harmonics": ("periods", "harmonics")}
    for key in needs.get(method.text(), ()):
        if not entry[key].items():
            entry[key].refuse("a list with at least one item")
    counts = ["max_gap", *(key for key in ("min_run",) if entry[key])]
    counts += ["degree", "time_degree"] if method.value == "surface" else []
    given: dict[str, Any] = {key: entry[key].integer() for key in counts}
    if segment:
        given["segment"] = WHOLE if segment.value == "all" else _read_duration(segment)
    with entry.blamed():
        return Recipe(
            method.text(),
            tuple(map(_read_duration, entry["periods"].items())),
            boundaries=tuple(item.number() for item in entry["boundaries"].items()),
            harmonics=tuple(item.integer() for item in entry["harmonics"].items()),
            shared=entry["shared"].flag() and method.value == "harmonics",
            **given,
        )


def _read_clock(entry: Entry) -> Clock:
    entry.allow("unit", "origin", "dated")
    if not entry["dated"]:
        entry["dated"].refuse("true or false")
    if entry["dated"].flag() and not entry["unit"]:
        entry["unit"].refuse(f"one of {', '.join(TIME_UNITS)}")
    if entry["dated"].flag() and abs(entry["origin"].number()) > _FARTHEST:
        entry["origin"].refuse("a date in seconds since 1970")
    return Clock(_unit(entry["unit"]), entry["origin"].number(), entry["dated"].flag())


def _require_dates(entry: Entry, clock: Clock) -> None:
    if (
        entry
        and clock.dated
        and (np.abs(_numbers(entry)) * SECONDS[str(clock.unit)] > _FARTHEST).any()
    ):
        entry.refuse(f"a list of {clock.unit}s since the clock's origin")


def _read_frame(entry: Entry) -> Frame:
    entry.allow("crs", "metres_per_unit", "centre")
    crs = entry["crs"].text() if entry["crs"] else None
    try:
        if crs is not None:
            library.describe_crs(crs)
    except GdalError:
        entry["crs"].refuse('a CRS such as "EPSG:4326"')
    centre = None
    if entry["centre"]:
        longitude, latitude = _numbers(entry["centre"], 2).tolist()
        centre = longitude, latitude
    return Frame(crs, _above_zero(entry["metres_per_unit"]), centre)


def _read_surface(entry: Entry, recipe: Recipe) -> Regression:
    entry.allow("centre", "scale", "coefficients")
    centre, scale = tuple(_numbers(entry["centre"], 3).tolist()), _positive(entry["scale"], 3)
    form = Polynomial(recipe.degree or 0, recipe.time_degree or 0, centre, scale)
    return Regression(form, _numbers(entry["coefficients"], len(form.powers)))


def _read_time_effects(entry: Entry) -> TimeEffects:
    entry.allow("times", "effects")
    times = _ascending(entry["times"], 1)
    return TimeEffects(times, _numbers(entry["effects"], len(times)))


def _read_seasonal_indices(entry: Entry) -> SeasonalIndices:
    entry.allow("start", "step", "count")
    if not 2 <= entry["count"].integer() < 2**31:
        entry["count"].refuse("the number of values in a cycle, 2 or more")
    return SeasonalIndices(
        entry["start"].number(), _above_zero(entry["step"]), entry["count"].integer()
    )


def _read_harmonics(entry: Entry, *other_keys: str) -> Harmonics:
    entry.allow("periods", *other_keys)
    return Harmonics(_positive(entry["periods"]))


def _read_table(root: Entry, clock: Clock, shape: SeasonalIndices | Harmonics) -> StationTable:
    segments, stations = Segments(clock, _ascending(root["segments"], 2)), root["stations"].items()
    if not stations:
        root["stations"].refuse("a list with at least one station")
    levels, cycles = [], []
    for station in stations:
        station.allow("name", "x", "y", "levels", "cycles")
        levels.append(_numbers(station["levels"], len(segments)))
        if len(station["cycles"].items()) != len(segments):
            station["cycles"].refuse(f"a list of {len(segments)} cycles, one for each segment")
        cycles.append([_numbers(cycle, len(shape)) for cycle in station["cycles"].items()])
    return StationTable(segments, shape, np.array(levels), np.array(cycles))


def _read_places(entry: Entry) -> tuple[np.ndarray, np.ndarray]:
    places: dict[tuple[float, float], str] = {}
    for station in entry.items():
        place = station["x"].number(), station["y"].number()
        if place in places:
            station["x"].refuse(f"differ from that of station {places[place]}, or remove one")
        places[place] = station["name"].text()
    return np.array(list(places.values()), dtype=object), np.array(list(places)).reshape(-1, 2)
