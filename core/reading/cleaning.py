"""The last step of an import: a long table, checked, as station, time and value."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..runtime.feedback import Feedback
from .layouts.guessing import find_station
from .names import QUANTITY, VALUE, named
from .places.ground import choose_frame
from .places.points import warn_of_no_crs
from .places.strays import misdated, warn_of_strays, without_null_island
from .readings import (
    NAME_FIELD,
    UNIT_FIELD,
    Fields,
    Values,
    complete_rows,
    label_of,
    read_values,
    select_rows,
)
from .table import Table, counted, quoted, unused_name
from .times.clocks import choose_clock
from .times.columns import Times
from .values.codes import certain_codes, warn_of_codes
from .values.flags import censored_columns
from .values.numbers import typed
from .values.quantities import check_repeats


@dataclass(frozen=True, eq=False)
class Readings:
    """``station``, ``time``, ``value`` and the other fields, with a point for each row."""

    columns: dict[str, np.ndarray]
    points: np.ndarray
    crs: str | None


def clean_readings(table: Table, fields: Fields, spent: set[str], feedback: Feedback) -> Readings:
    """The usable rows of a table whose times are already read, from the fields ``spent``."""
    selection = select_rows(table, fields, feedback, every_field=True)
    table, fields = selection.table, selection.fields
    spent = spent | {fields.value, fields.time}
    warn_of_no_crs(table, feedback)
    if not fields.station and (found := find_station(table, {*spent, *table.coordinate_fields})):
        fields = replace(fields, station=found)
        feedback.info(f"The station ids were taken from {quoted(found)}.")
    values = _without_codes(read_values(table, fields, feedback), fields, feedback)
    stamps = table.columns[fields.time]
    dated = stamps.dtype.kind == "M"
    instants = (
        np.where(np.isnat(stamps), np.nan, stamps.astype("int64") / 1000) if dated else stamps
    )
    points = without_null_island(table, fields.station, feedback)
    needed = {f"a number in {quoted(fields.value)}": values.value, "coordinates": points[:, 0]}
    rows = complete_rows(table, {**needed, "a time": instants}, feedback, values.explained)
    feedback.progress(0.6)

    value, instants = values.value[rows], instants[rows]
    site, found_places = pd.factorize(points[rows, 0] + 1j * points[rows, 1], sort=True)
    places = np.column_stack([found_places.real, found_places.imag])
    positions = choose_frame(places, table.crs, feedback.quiet()).positions(*places.T)
    warn_of_strays(table, fields.station, rows, positions, site, feedback)
    misdated(table, rows, instants, feedback, "Check")
    key = pd.factorize(instants)[0] * len(places) + site
    if repeats := len(key) - len(pd.unique(key)):
        check_repeats(
            table,
            fields.value,
            rows,
            key,
            value,
            fields.used(table) | spent,
            fields.station,
            feedback,
        )
        feedback.warn(
            f"Kept {counted(repeats, 'row')} at the place and time of another; the other "
            "algorithms average such duplicates."
        )
    table, label = table.take(rows), label_of(values, fields)
    columns = {"station": _ids(table, fields, places, site, feedback), "time": stamps[rows]}
    columns |= censored_columns(value, None if values.limit is None else values.limit[rows])
    for name, cells in _other_fields(table, values).items():
        if name not in spent and name != table.find(fields.station or fields.value):
            columns[unused_name(name, columns)] = cells
    for field, text in ((NAME_FIELD, _name(table, label.name)), (UNIT_FIELD, label.unit)):
        columns.pop(field, None)
        columns |= {field: np.full(len(rows), text, dtype=object)} if text else {}
    clock = choose_clock(Times(instants, dated, "day" if dated else fields.time_unit))
    feedback.info(
        f"Imported {counted(len(rows), 'reading')} at {counted(len(places), 'site')}, from "
        f"{clock.label(instants.min())} to {clock.label(instants.max())}; the values run from "
        f"{value.min():.6g} to {value.max():.6g}, with a mean of {value.mean():.6g}."
    )
    return Readings(columns, points[rows], table.crs)


def _without_codes(values: Values, fields: Fields, feedback: Feedback) -> Values:
    """Drop the unmistakable no-data codes, unless NODATA says which they are."""
    if not fields.codes and (coded := certain_codes(values.value)).any():
        feedback.warn(
            f"Left out {counted(coded.sum(), 'value')} like {values.column.example(coded)} as a "
            "no-data code; to choose the codes yourself, set NODATA."
        )
        value = np.where(coded, np.nan, values.value)
        values = replace(values, value=value, explained=values.explained | coded)
    warn_of_codes(values.column, values.value, feedback)
    return values


def _name(table: Table, name: str) -> str:
    """A field that is only called something like ``value`` takes its quantity's or file's name."""
    if not (VALUE.fits(name) or name.startswith("field_")):
        return name
    for field in named(table.columns, QUANTITY):
        if len(labels := table.column(field, field).labels()[1]) == 1:
            return str(labels[0])
    return name if table.name.startswith("the ") else table.name.partition(".")[0]


def _ids(
    table: Table, fields: Fields, places: np.ndarray, site: np.ndarray, feedback: Feedback
) -> np.ndarray:
    if fields.station:
        codes, texts = table.column(fields.station, "STATION_FIELD").distinct
        return np.array(texts, dtype=object)[codes]
    feedback.info("No field was seen to hold station ids; STATION_FIELD can name one.")
    if len(site) < 2 * len(places):  # the points of a track are no stations
        return np.full(len(site), None)
    return np.array([f"{x:.10g} {y:.10g}" for x, y in places], dtype=object)[site]


def _other_fields(table: Table, values: Values) -> dict[str, np.ndarray]:
    """The fields as numbers where they are such, with the coordinates and the unit as now meant."""
    changed = dict(zip(table.coordinate_fields, np.asarray(table.points).T))
    if values.conversion is not None:
        changed[values.conversion.field] = np.full(len(table), values.conversion.unit, dtype=object)
    return {
        name: changed[name] if name in changed else typed(table.column(name, name))
        for name in table.columns
    }
