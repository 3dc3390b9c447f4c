"""The steps that every reader of readings takes: choose the rows, then read values and times."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..choices import TIME_UNITS
from ..data.labels import Label
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .names import CRS, LIMIT, QUANTITY, SPAN, UNIT, ZONE, describing, named, station_names
from .places.points import coordinate_fields, locate, no_points
from .places.stations import find_station_field, join_stations, locate_stations, warn_of_unlisted
from .rows.filters import filter_fields, matching_rows
from .table import Column, Table, counted, listed, quoted, report
from .times.columns import Times, parse_times
from .times.hours import add_hours, in_utc
from .values.censored import read_measurements
from .values.flags import flag_fields, invalid_rows, long_totals, mark_censored, unpack_flags
from .values.quantities import require_one_quantity
from .values.units import Conversion, find_conversion

NAME_FIELD, UNIT_FIELD = "value_name", "value_unit"  # in which an imported layer remembers them


@dataclass(frozen=True)
class Fields:
    """Which fields of a table hold what, and how to read them."""

    value: str
    time: str
    station: str | None = None
    hour: str | None = None
    time_format: str | None = None
    time_unit: str | None = None  # of times that are plain numbers
    nodata: float | Sequence[float] | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    covariates: Sequence[str] = ()
    mean: str | None = None
    stations: Table | None = None  # each station's place and covariates
    filter: str | None = None  # the rows to use, in QGIS's expression syntax
    direction: str | None = None  # what to map of values that are compass directions
    name: str | None = None  # of the values, for people to read
    unit: str | None = None

    @property
    def codes(self) -> tuple[float, ...]:
        return () if self.nodata is None else tuple(np.atleast_1d(self.nodata).astype(float))

    def without_listed_station(self, tables: Iterable[Table]) -> Fields:
        """A ``station`` that only the stations have names their ids; the readings' are found."""
        if self.station and self.stations is not None and self.stations.find(self.station):
            return (
                self
                if any(one.find(self.station) for one in tables)
                else replace(self, station=None)
            )
        return self

    def settled(self, table: Table) -> set[str]:
        """The fields that the user has chosen rows by, or treats as covariates."""
        return set(filter(None, map(table.find, [*filter_fields(self.filter), *self.covariates])))

    def used(self, table: Table) -> set[str]:
        """Every field that has a part in the reading."""
        names = filter(None, (self.value, self.time, self.station, self.hour, self.mean))
        return {
            *filter(None, map(table.find, names)),
            *table.coordinate_fields,
            *self.settled(table),
        }

    def context(self, names: Iterable[str]) -> list[str]:
        """The fields, beyond those named here, that bear on what the values mean."""
        names = list(names)
        return [
            *filter_fields(self.filter),
            *named(names, QUANTITY),
            *filter(_is_zone, names),
            *filter(SPAN.mentions, names),
            *named(names, CRS),
            *(name for name in names if name.lower() == NAME_FIELD),
            *flag_fields(self.value, names),
            *describing(self.value, names, UNIT),
            *describing(self.value, names, LIMIT),
            *(() if self.station else station_names(names)[:2]),
        ]


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows in use with their points, and the index of each in the table that was given."""

    table: Table
    fields: Fields
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Values:
    """A value for each row, in one unit, or NaN. ``limit`` is that of `read_measurements`."""

    column: Column
    value: np.ndarray
    limit: np.ndarray | None
    explained: np.ndarray  # the rows that were left out for a cause already given
    conversion: Conversion | None


def select_rows(
    table: Table, fields: Fields, feedback: Feedback, every_field: bool = False
) -> Selection:
    """Join the stations, apply the filter, and give each row its point.

    The stations give only the fields that are needed, unless ``every_field`` is asked for.
    """
    require_rows(table, feedback)
    fields = fields.without_listed_station([table])
    if table.find(fields.value):
        table = unpack_flags(table, fields.value, feedback)
    kept, known, placed = np.ones(len(table), dtype=bool), None, False
    if fields.stations is not None:
        stations = locate_stations(fields.stations, fields.x, fields.y, fields.crs, feedback)
        own = table.points is not None or fields.x or coordinate_fields(table.columns, True)
        if stations.points is None and not own:
            raise no_points(stations.name, stations.columns)
        table = table if fields.station else table.whole()
        station = fields.station or find_station_field(
            table, stations, feedback, fields.used(table)
        )
        needed = [*fields.covariates, *filter_fields(fields.filter), fields.mean or station]
        table, at = join_stations(
            table, station, stations, None if every_field else needed, feedback
        )
        fields, known, placed = (
            replace(fields, station=station),
            at >= 0,
            stations.points is not None,
        )
        if placed:
            known &= np.isfinite(np.asarray(table.points)[:, 0])
    if fields.filter:
        aliases = {"value": fields.value, "time": fields.time, "station": fields.station}
        kept = matching_rows(table, fields.filter, aliases, fields.time_format)
        feedback.info(f"FILTER kept {counted(kept.sum(), 'row')} of {len(table):,}.")
    if known is not None:
        ids = table.column(station, "STATION_FIELD")
        warn_of_unlisted(ids, kept & ~known, stations.name, feedback)
        kept = kept & known
        if not kept.any():
            raise ChronoKrigeError(
                f"{stations.name} lists no station of the rows that pass FILTER; add them to it."
            )
    rows = np.flatnonzero(kept)
    table = replace(table if kept.all() else table.take(rows), filter=fields.filter)
    if not placed:
        table.column(fields.value, "VALUE_FIELD")  # a misspelt field is the likelier mistake
        table = locate(table, fields.x, fields.y, fields.crs, feedback, fields.codes)
    return Selection(table, fields, rows)


def read_values(table: Table, fields: Fields, feedback: Feedback) -> Values:
    """The values, once it is sure that they are valid, of one quantity, and in one unit."""
    column, settled = (
        mark_censored(table.column(fields.value, "VALUE_FIELD")),
        fields.settled(table),
    )
    value, limit = read_measurements(column, feedback, fields.codes)
    usable = np.isfinite(value)
    require_one_quantity(column, usable, settled, feedback)
    value = np.where(invalid_rows(column, usable, settled, feedback), np.nan, value)
    value = np.where(long_totals(column, usable, settled, feedback), np.nan, value)
    conversion = find_conversion(column, np.isfinite(value), feedback)
    if conversion is not None:
        value, limit = conversion(value), None if limit is None else conversion(limit)
    return Values(column, value, limit, usable & np.isnan(value), conversion)


def label_of(values: Values, fields: Fields) -> Label:
    """The name and the unit of the values: as given, or else as the table says them."""
    table, field = values.column.table, values.column.name

    def only_entry(names: Iterable[str | None]) -> str | None:
        for name in filter(None, names):
            index, labels = table.column(name, name).labels()
            if len(used := np.unique(index[np.isfinite(values.value) & (index >= 0)])) == 1:
                return str(labels[used[0]])
        return None

    remembered = only_entry([table.find(NAME_FIELD)]) if field.lower() == "value" else None
    unit = values.conversion.unit if values.conversion else None
    unit = fields.unit or unit or only_entry(describing(field, table.columns, UNIT))
    return Label(fields.name or remembered or field, unit)


def read_times(table: Table, fields: Fields, usable: np.ndarray, feedback: Feedback) -> Times:
    """The time of each row. Only the ``usable`` rows must have a valid one."""
    if fields.time_unit not in (None, *TIME_UNITS):
        raise ChronoKrigeError(
            f"TIME_UNIT is {quoted(str(fields.time_unit))}; choose one of {', '.join(TIME_UNITS)}."
        )
    column = table.column(fields.time, "TIME_FIELD")
    try:
        times = parse_times(column, feedback, fields.time_format, fields.time_unit)
    except ChronoKrigeError:
        # Rows without a value help to tell day from month, but a footnote among them is no fault.
        if usable.all():
            raise
        times = parse_times(column.only(usable), feedback, fields.time_format, fields.time_unit)
    if times.dated and fields.time_unit:
        feedback.info("The times are dates, so TIME_UNIT was not needed.")
    hours = [table.column(fields.hour, "HOUR_FIELD")] if fields.hour else []
    times = add_hours(times, hours[0], feedback, usable) if hours else times
    times = in_utc(times, [*hours, column], feedback)
    for name in [name for name in table.columns if _is_zone(name)][:1]:
        index, zones = table.column(name, name).labels()
        zones = zones[np.unique(index[usable & (index >= 0)])]
        if len(zones) > 1 and times.dated and (times.instants % 86_400 > 0).any():
            feedback.warn(
                f"The field {quoted(name)} has several time zones ({listed(zones, 4)}); it was not "
                "used, so times without a UTC offset are taken as written."
            )
    return times


def _is_zone(name: str) -> bool:
    return ZONE.mentions(name) and bool(re.search("tz|time|zeit", name, re.IGNORECASE))


def require_rows(table: Table, feedback: Feedback) -> None:
    """Refuse an empty table, and pass on what was assumed in reading it."""
    if not len(table):
        raise ChronoKrigeError(
            f"There are no rows in {table.name}, so it is empty; choose a layer with features, "
            "or clear its filter or selection."
        )
    report(table.notes, feedback)


def complete_rows(
    table: Table,
    needed: dict[str, np.ndarray],
    feedback: Feedback,
    explained: np.ndarray | None = None,
) -> np.ndarray:
    """The rows with a finite number in each of ``needed``. The others are counted by cause."""
    kept = np.ones(len(table), dtype=bool) if explained is None else ~explained
    for what, values in needed.items():
        lacking = kept & ~np.isfinite(values)
        kept &= ~lacking
        if not kept.any():
            raise ChronoKrigeError(
                f"No usable row of {table.name} has {what}; choose another field, or fill it in."
            )
        if lacking.any():
            feedback.info(
                f"Dropped {counted(lacking.sum(), 'row')} of {len(table):,} in {table.name} "
                f"without {what}, first in {table.where(int(np.argmax(lacking)))}."
            )
    return np.flatnonzero(kept)
