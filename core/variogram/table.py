"""A sample variogram as a table that carries its own units, and back.

Field names have at most ten letters, so that they survive in a dBASE file.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..choices import TIME_UNITS
from ..data.clock import SAME_TIME
from ..data.durations import parse_duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.recipe import Cycle, Transform
from ..reading.table import Table, counted, quoted
from ..reading.values.numbers import read_numbers
from ..runtime.feedback import Feedback
from .cloud import Cloud
from .estimators import require_estimator
from .sample import SampleVariogram

_METRES = {"metre": 1.0, "meter": 1.0, "m": 1.0, "foot": 0.3048}
_METRES |= dict.fromkeys(("kilometre", "kilometer", "km"), 1000.0)
_PLAIN_TIME = "number"
# Tables made elsewhere may name the unit in the field.
_OTHER_NAMES = {
    "time_lag": tuple(f"time_lag_{unit}s" for unit in TIME_UNITS),
    "space_lag": ("space_lag_m",),
    "distance": ("mean_distance_m",),
}


def to_columns(sample: SampleVariogram) -> dict[str, np.ndarray]:
    """One row for each class. Columns that would say nothing are left out."""
    names = ["time_lag", "space_lag", "pairs", "distance", "gamma"]
    if (np.abs(sample.duration - sample.time_lag) > SAME_TIME).any():
        names.append("duration")
    if sample.directions:
        names += ["azimuth", "half_angle"]
    texts = {
        "space_unit": "metre",
        "time_unit": sample.time_unit or _PLAIN_TIME,
        "gamma_unit": "variance" if sample.standardised else "data",
        "estimator": sample.estimator,
        "variable": sample.name,
    }
    if sample.covariates:
        texts["covariates"] = ";".join(sample.covariates)
    if sample.trend:
        texts["trend"] = sample.trend
    if sample.cycles:
        texts["cycles"] = "; ".join(f"{c.harmonics} harmonics of {c.period}" for c in sample.cycles)
    numbers = {"variance": sample.variance}
    if transform := sample.transform:
        texts["transform"] = transform.kind
        numbers |= {"power": transform.power} if transform.kind == "box-cox" else {}
        numbers |= {"shift": transform.shift} if transform.shift else {}
    columns = {name: getattr(sample, name) for name in names}
    columns |= {name: np.full(len(sample), text, dtype=object) for name, text in texts.items()}
    return columns | {name: np.full(len(sample), number) for name, number in numbers.items()}


def cloud_columns(cloud: Cloud, observations: Observations) -> dict[str, np.ndarray]:
    """One row for each pair, with the station, time and value at both ends."""
    names = ("distance", "duration", "azimuth", "gamma")
    columns = {name: getattr(cloud, name) for name in names}
    clock = observations.clock
    for end, index in (("tail", cloud.tail), ("head", cloud.head)):
        instants = clock.to_instants(observations.time[index])
        labels = np.array(list(map(clock.label, instants)), dtype=object)
        columns[f"{end}_site"] = observations.sites.names[observations.site[index]]
        columns[f"{end}_time"] = labels if clock.dated else instants
        columns[f"{end}_value"] = observations.value[index]
    return columns | {"time_unit": np.full(len(cloud.gamma), clock.unit or _PLAIN_TIME, object)}


def from_table(
    table: Table, feedback: Feedback | None = None, time_unit: str | None = None
) -> SampleVariogram:
    """Read a table back, in any row order. ``time_unit`` serves where it names none."""
    feedback = feedback or Feedback()
    if not len(table):
        raise ChronoKrigeError(
            f"There are no rows in {table.name}; give the table that Sample variogram writes."
        )
    time_lag, space_lag, pairs, gamma = (
        _numbers(table, name, feedback) for name in ("time_lag", "space_lag", "pairs", "gamma")
    )
    blank = np.full(len(table), np.nan)
    metres = _metres(table, feedback)
    sample = SampleVariogram(
        time_lag=time_lag,
        space_lag=space_lag * metres,
        pairs=np.round(np.nan_to_num(pairs)).astype(np.int64),
        distance=_numbers(table, "distance", feedback, space_lag) * metres,
        duration=_numbers(table, "duration", feedback, time_lag),
        gamma=gamma,
        azimuth=_numbers(table, "azimuth", feedback, blank) % 180,
        half_angle=_numbers(table, "half_angle", feedback, blank),
        time_unit=_time_unit(table, time_unit, feedback),
        estimator=(_text(table, "estimator") or "classical").lower(),
        variance=float(np.fmax.reduce(_numbers(table, "variance", feedback, blank))),
        standardised=_text(table, "gamma_unit") == "variance",
        name=_text(table, "variable") or "value",
        covariates=tuple(filter(None, (_text(table, "covariates") or "").split(";"))),
        trend=_text(table, "trend"),
        transform=_transform(table, feedback),
        cycles=tuple(map(_cycle, filter(None, (_text(table, "cycles") or "").split(";")))),
    )
    _check(sample, table, feedback)
    spread = np.where(np.isnan(sample.azimuth), 90.0, np.nan_to_num(sample.half_angle))
    sample = replace(sample, half_angle=spread)
    placed = np.flatnonzero(np.isfinite(time_lag + space_lag))
    keys = space_lag[placed], time_lag[placed], sample.azimuth[placed]
    return sample.select(placed[np.lexsort(keys)])


def _check(sample: SampleVariogram, table: Table, feedback: Feedback) -> None:
    require_estimator(sample.estimator)
    signed = sample.estimator in ("covariogram", "correlogram")
    for name in ("time_lag", "space_lag", "pairs", "distance", "duration", "gamma")[: 6 - signed]:
        negative = getattr(sample, name) < 0
        if negative.any():
            raise ChronoKrigeError(
                f"The {name} in {table.where(int(np.argmax(negative)))} of {table.name} is "
                "negative, which it cannot be; mend or delete that row."
            )
    if (signed or sample.standardised) and not sample.variance >= 0:
        raise ChronoKrigeError(
            f"The field 'variance' is missing from {table.name}, and its values cannot be turned "
            "into semivariances without it; run Sample variogram again."
        )
    incomplete = (sample.pairs > 0) & np.isnan(sample.time_lag + sample.space_lag + sample.gamma)
    if incomplete.any():
        feedback.warn(
            f"Left out {counted(incomplete.sum(), 'row')} with pairs but no lag or gamma, such as "
            f"{table.where(int(np.argmax(incomplete)))}."
        )


def _find(table: Table, name: str) -> str | None:
    return next(filter(None, map(table.find, (name, *_OTHER_NAMES.get(name, ())))), None)


def _numbers(
    table: Table, name: str, feedback: Feedback, default: np.ndarray | None = None
) -> np.ndarray:
    found = _find(table, name)
    if found is None and default is not None:
        return default
    if found is None:
        raise ChronoKrigeError(
            f"There is no field '{name}' in {table.name}, so it is not a sample variogram; give "
            "the table that Sample variogram writes."
        )
    values = read_numbers(table.column(found, "INPUT"), feedback)
    return values if default is None else np.where(np.isnan(values), default, values)


def _text(table: Table, name: str) -> str | None:
    """The one text that a column holds, if it is there."""
    if table.find(name) is None:
        return None
    texts = table.column(name, "INPUT").labels()[1]
    if len(texts) > 1:
        raise ChronoKrigeError(
            f"The field '{name}' holds both {quoted(texts[0])} and {quoted(texts[1])}, so the "
            "table mixes sample variograms; give one at a time."
        )
    return str(texts[0]) if len(texts) else None


def _transform(table: Table, feedback: Feedback) -> Transform | None:
    """A table of ours that names no transform is one of the values. Another's is unknown."""
    kind = _text(table, "transform") or ("none" if table.find("gamma_unit") else None)
    power, shift = (
        float(_numbers(table, name, feedback, np.full(len(table), default))[0])
        for name, default in (("power", 1.0), ("shift", 0.0))
    )
    return None if kind is None else Transform(kind, power, shift)


def _cycle(text: str) -> Cycle:
    count, _, period = text.strip().partition(" harmonics of ")
    if not count.isdecimal():
        raise ChronoKrigeError(
            f"The table's cycles hold {quoted(text)}; write each like '2 harmonics of 1 day'."
        )
    return Cycle(parse_duration(period, "cycles"), int(count))


def _metres(table: Table, feedback: Feedback) -> float:
    unit = _text(table, "space_unit")
    if unit is None:
        if not table.find("space_lag_m"):
            feedback.warn("The table has no field 'space_unit', so distances were read as metres.")
        return 1.0
    if unit.lower().removesuffix("s") not in _METRES:
        raise ChronoKrigeError(
            f"The table's space_unit {quoted(unit)} is unknown; use metre, kilometre or foot."
        )
    return _METRES[unit.lower().removesuffix("s")]


def _time_unit(table: Table, given: str | None, feedback: Feedback) -> str | None:
    in_name = (_find(table, "time_lag") or "").lower().partition("time_lag_")[2]
    stated = _text(table, "time_unit") or in_name
    unit = stated.lower().removesuffix("s")
    if unit in TIME_UNITS:
        return unit
    if unit not in ("", _PLAIN_TIME):
        raise ChronoKrigeError(
            f"The table's time_unit {quoted(stated)} is unknown; use {', '.join(TIME_UNITS)} or "
            f"{_PLAIN_TIME}."
        )
    if not unit and given is None:
        feedback.warn(
            "The table has no field 'time_unit', so its time lags were read as plain numbers; "
            "for a model of dated values, give TIME_UNIT."
        )
    return given
