"""Time series in NetCDF, as in chapter 9 of the CF conventions: orthogonal, padded or ragged."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...data.frame import LONLAT
from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback, Note
from ...runtime.limits import MAX_POINTS, require_within
from ...runtime.packages import fault
from ..names import LATITUDE, LONGITUDE
from ..table import Table, listed, quoted, unused_name
from ..times.columns import parse_times

_SINCE = re.compile(r"\s*([a-z]+) since (\d+)-(\d+)-(\d+)(?:[T ]+([\d:.]+))? ?(.*)", re.IGNORECASE)
_STEPS = {"d": "day", "h": "hour", "hr": "hour", "min": "minute", "s": "second", "sec": "second"}
_STEPS |= {"ms": "millisecond", "msec": "millisecond", "us": "microsecond", "ns": "nanosecond"}
# What NetCDF leaves in cells that were never written. Bytes have no such value.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILLS |= {"i8": 2 - 2**63, "u8": 2**64 - 2, "f4": 15 * 2**119, "f8": 15 * 2**119}
_GRID = "give station series instead, or use the file as a raster"


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: dict[str, Any]


def read_netcdf(path: Path) -> Table:
    """A row for each station and time, with a field for each variable along those."""
    variables = {name: Variable(*found) for name, found in _variables(path).items()}
    timed = [n for n, one in variables.items() if _SINCE.match(str(one.attributes.get("units")))]
    bounds = {one.attributes.get("bounds") for one in variables.values()}
    timed = sorted(
        set(timed) - bounds, key=lambda n: (not _is(variables[n], "time"), n != "time", n)
    )
    if not timed:
        raise ChronoKrigeError(
            f"{path.name} has no variable with units like 'days since 2005-01-01'; {_GRID}."
        )
    x = _axis(variables, "longitude", "degrees?_?e(ast)?", LONGITUDE.fits)
    y = _axis(variables, "latitude", "degrees?_?n(orth)?", LATITUDE.fits)
    index = _row_indices(variables, timed[0], x, y, path.name)
    count, columns = len(next(iter(index.values()))), {}
    for name, one in variables.items():
        counts_rows = {"sample_dimension", "instance_dimension"} & set(one.attributes)
        along = [at for at, size in zip(one.dimensions, one.values.shape) if size > 1]
        if set(along) <= set(index) and not counts_rows and name not in bounds:
            values = _stamps(name, one) if name in timed else _unpacked(one)
            cells = values[tuple(index.get(at, 0) for at in one.dimensions)]
            columns[name] = np.broadcast_to(np.asarray(cells, dtype=values.dtype), count)
    notes: tuple[Note, ...] = ()
    deeper = [
        n for n, one in variables.items() if n not in {*columns, *bounds} and one.values.ndim > 1
    ]
    if deeper:
        text = f"Left unread in {path.name}, as they have other dimensions: {listed(deeper)}."
        notes = (Note(text, warning=True),)
    ids = [name for name in columns if "cf_role" in variables[name].attributes]
    if ids and ids[0] != "station":  # that name may be taken by a mere numbering
        renamed = {ids[0]: "station", "station": unused_name("station", columns)}
        columns = {renamed.get(name, name): columns[name] for name in [ids[0], *columns]}
    table = Table(columns, name=path.name, notes=notes)
    if x not in columns or y not in columns:
        return table
    points = np.column_stack([columns[x], columns[y]]).astype(float)
    return Table(columns, points, LONLAT, path.name, notes=notes)


def _variables(path: Path) -> dict[str, Any]:
    remedy = "cut it to fewer stations or times"
    try:
        if not fault("osgeo.gdal"):
            from ...gis.datasets import read_variables, variable_sizes

            size = max(variable_sizes(path).values(), default=0)
            require_within(size, MAX_POINTS, f"A variable of {path.name}", "values", remedy)
            return read_variables(path)
        import netCDF4

        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            size = max((one.size for one in dataset.variables.values()), default=0)
            require_within(size, MAX_POINTS, f"A variable of {path.name}", "values", remedy)
            return {name: _plain(one, netCDF4) for name, one in dataset.variables.items()}
    except ChronoKrigeError:
        raise
    except ImportError:
        raise ChronoKrigeError(
            f"{path.name} is NetCDF, which needs a library outside QGIS; run pip install netCDF4."
        ) from None
    except Exception as error:  # each library has errors of its own
        raise ChronoKrigeError(
            f"The file {path.name} cannot be read as NetCDF ({error}); download it again."
        ) from None


def _plain(variable: Any, library: Any) -> tuple[tuple[str, ...], np.ndarray, dict[str, Any]]:
    dimensions, values = variable.dimensions, np.asarray(variable[...])
    if values.dtype.kind == "S" and dimensions:
        dimensions, values = dimensions[:-1], library.chartostring(values)
    return (
        dimensions,
        values.astype(object) if values.dtype.kind in "SU" else values,
        vars(variable),
    )


def _is(variable: Variable, standard_name: str) -> bool:
    return bool(variable.attributes.get("standard_name") == standard_name)


def _axis(variables: dict[str, Variable], standard_name: str, units: str, fits: Any) -> str | None:
    def is_axis(name: str, one: Variable) -> bool:
        unit = str(one.attributes.get("units")).lower()
        return bool(_is(one, standard_name) or re.fullmatch(units, unit) or fits(name))

    found = [name for name, one in variables.items() if is_axis(name, one)]
    return min(found, key=lambda name: not fits(name), default=None)


def _row_indices(
    variables: dict[str, Variable], time: str, x: str | None, y: str | None, file: str
) -> dict[str, np.ndarray]:
    """Each row's index along each dimension."""
    sizes = {at: n for one in variables.values() for at, n in zip(one.dimensions, one.values.shape)}
    along = list(variables[time].dimensions)
    for one in variables.values():
        counts = np.nan_to_num(one.values) if one.values.dtype != object else None
        if counts is not None and [one.attributes.get("sample_dimension")] == along:
            if counts.ndim != 1 or counts.min() < 0 or counts.sum() > sizes[along[0]]:
                raise ChronoKrigeError(f"The row counts of {file} are damaged; download it again.")
            station = np.repeat(np.arange(counts.size), counts.astype(int))
            return {along[0]: np.arange(len(station)), one.dimensions[0]: station}
        instances = one.attributes.get("instance_dimension")
        if counts is not None and instances in sizes and list(one.dimensions) == along:
            rows = np.flatnonzero((one.values >= 0) & (one.values < sizes[instances]))
            return {along[0]: rows, instances: counts[rows].astype(int)}
    places = [set(variables[name].dimensions) for name in (x, y) if name]
    if len(places) == 2 and sum(sizes[at] > 1 for at in (places[0] | places[1]) - {*along}) > 1:
        raise ChronoKrigeError(f"{file} holds a grid, not stations; {_GRID}.")
    # Every dimension of the largest series, so that depths become rows for FILTER to choose.
    bounds = {one.attributes.get("bounds") for one in variables.values()}
    series = [v for n, v in variables.items() if {*along} <= {*v.dimensions} and n not in bounds]
    placed = [one for one in series if places and places[0] <= set(one.dimensions)]
    largest = max(placed or series, key=lambda one: one.values.size)
    shape = largest.values.shape or (1,)
    return dict(zip(largest.dimensions or ("",), np.indices(shape).reshape(len(shape), -1)))


def _unpacked(variable: Variable) -> np.ndarray:
    """The values as the netCDF4 library gives them: NaN where missing, and scaled."""
    stored, attributes, kind = variable.values, variable.attributes, variable.values.dtype
    if kind.kind == "O":
        return stored
    is_unsigned = kind.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
    meant = np.dtype(f"u{kind.itemsize}") if is_unsigned else kind

    def numbers(key: str) -> np.ndarray:
        """An attribute in the stored type. One that it cannot hold is in other units, and void."""
        try:
            given = np.atleast_1d(np.asarray(attributes.get(key, ()), dtype=float))
        except ValueError:
            return np.empty(0, meant)
        with np.errstate(over="ignore", invalid="ignore"):
            cast = given.astype(kind if kind.kind == "f" else np.int64).astype(kind).astype(meant)
        fits = kind.kind == "f" or ((cast == given) | (cast.astype(kind) == given)).all()
        return cast if fits else cast[:0]

    values, codes = stored.astype(meant), [*numbers("_FillValue"), *numbers("missing_value")]
    if "_FillValue" not in attributes and not is_unsigned:
        codes.append(float(_DEFAULT_FILLS.get(kind.str[1:], np.nan)))
    missing, span = np.isin(values, codes), numbers("valid_range")
    for least in span[:1] if len(span) else numbers("valid_min"):
        missing |= values < least
    for most in span[1:] if len(span) else numbers("valid_max"):
        missing |= values > most
    scale, offset = attributes.get("scale_factor", 1.0), attributes.get("add_offset", 0.0)
    return np.asarray(
        np.where(missing, np.nan, values.astype(float)) * float(scale) + float(offset)
    )


def _months_on(date: tuple[int, int, int], counts: np.ndarray) -> np.ndarray:
    """So many calendar months after a date. A day that a month lacks becomes its last."""
    year, month, day = date

    def after(months: np.ndarray) -> np.ndarray:
        first = (months + 12 * (year - 1970) + month - 1).astype("datetime64[M]")
        days = np.minimum(first + np.timedelta64(day - 1, "D"), first + 1 - np.timedelta64(1, "D"))
        return np.asarray(days.astype("datetime64[ms]"))

    start, end = after(np.floor(counts)), after(np.floor(counts) + 1)
    return np.asarray(start + (end - start) * np.nan_to_num(counts % 1))


def _stamps(name: str, variable: Variable) -> np.ndarray:
    units = str(variable.attributes["units"])
    calendar = str(variable.attributes.get("calendar", "standard")).lower()
    step, *date, clock, zone = (part or "" for part in _SINCE.findall(units)[0])
    year, month, day = map(int, date)
    step = _STEPS.get(step.lower(), _STEPS.get(step.lower()[:-1], step.lower().rstrip("s")))
    known = step in (*_STEPS.values(), "millisecond", "microsecond", "nanosecond", "week")
    counts = _unpacked(variable).astype(float)
    if step in ("month", "year"):
        return _months_on((year, month, day), counts * (12 if step == "year" else 1))
    if calendar not in ("standard", "gregorian", "proleptic_gregorian") or not known:
        raise ChronoKrigeError(
            f"The times {quoted(name)} are in {quoted(units)} of the calendar {quoted(calendar)}, "
            "which are no real dates; convert them to days of the standard calendar."
        )
    hour, minute, second = (float(part or 0) for part in (clock + "::").split(":")[:3])
    zone = "" if re.fullmatch(r"[0:]*", zone.strip()) else zone.strip()
    origin = f"{year:04}-{month:02}-{day:02} {hour:02.0f}:{minute:02.0f}:{second:06.3f}{zone}"
    table = Table({name: counts.ravel()})
    instants = parse_times(table.column(name, name), Feedback(), f"{step}s since {origin}").instants
    if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):
        julian = year - (month < 3)  # the standard calendar is the Julian one until then
        instants = instants + 86_400 * (julian // 100 - julian // 400 - 2)
    return np.round(instants * 1000).astype("datetime64[ms]").reshape(counts.shape)
