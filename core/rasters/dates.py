"""Reads the times of a raster's bands, from a stack of ours or of another program."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.clock import SECONDS, Clock
from ..errors import ChronoKrigeError
from ..gis import Dataset, Window
from .period import Period, uneven_period
from .source import open_raster

FORMAT_VERSION = 1
VERSION, START, END, TIME_UNIT = "chronokrige_stack_version", "start", "end", "time_unit"

_DAY = SECONDS["day"]
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_CF_UNITS = re.compile(r"(second|minute|hour|day|month|year)s? since (\d+)-(\d+)-(\d+)[ T]?(.*)")
_YEAR = re.compile(r"\D*(19|20)\d\d")
_DATE = re.compile(
    r"(?<!\d)([12]\d{3})(?:[-._/](\d\d)(?:[-._/](\d\d))?|(\d\d)(\d\d))"
    r"(?:[T _.](\d\d)[:.]?(\d\d)(?:[:.]?(\d\d(?:\.\d+)?))?(Z|[+-]\d\d:\d\d)?)?(?!\d)"
)


def read_period(dataset: Dataset, name: str) -> Period | None:
    """The bands' times, or None if the raster does not give them."""
    tags = {key.removeprefix("NC_GLOBAL#"): value for key, value in dataset.tags().items()}
    version = tags.get(VERSION, "0")
    if not version.isdigit() or int(version) > FORMAT_VERSION:
        raise ChronoKrigeError(
            f"The stack {name} has format version {version}, and this ChronoKrige reads up to "
            f"version {FORMAT_VERSION}; update the plugin."
        )
    period = (
        _from_tags(dataset, tags.get(TIME_UNIT))
        or _from_netcdf(dataset, tags, name)
        or _from_descriptions(dataset.descriptions())
    )
    if period is not None and not (np.diff(period.starts) > 0).all():
        raise ChronoKrigeError(
            f"The bands of {name} are not in order of time, or repeat a time; "
            "make a stack with one band for each time, earliest first."
        )
    return period


def _from_tags(dataset: Dataset, unit: str | None) -> Period | None:
    bands = [dataset.tags(band) for band in range(dataset.bands)]
    texts = [[tags.get(key, "") for tags in bands] for key in (START, END)]
    if not all(texts[0]) or not all(texts[1]):
        return None
    try:
        starts, ends = np.array(texts, dtype=float)
    except ValueError:
        first, last = _dates(texts[0]), _dates(texts[1])
        return None if first is None or last is None else Period(_clock(first, last), first, last)
    return Period(Clock(unit, starts[0], dated=False), starts, ends)


def _from_descriptions(descriptions: Sequence[str]) -> Period | None:
    stamps = _dates(descriptions)
    return None if stamps is None else _from_stamps(stamps)


def _from_netcdf(dataset: Dataset, tags: dict[str, str], name: str) -> Period | None:
    axis = tags.get("NETCDF_DIM_EXTRA", "{}").strip("{}").split(",")
    dated = [key for key in axis if " since " in tags.get(f"{key}#units", "")]
    key = dated[0] if dated else "time"
    texts = [dataset.tags(band).get(f"NETCDF_DIM_{key}") for band in range(dataset.bands)]
    if None in texts:
        return None
    stamps = np.array(texts, dtype=float)
    bounds = _netcdf_bounds(dataset, tags.get(f"{key}#bounds"))
    if not dated:
        unit = tags.get(TIME_UNIT) or tags.get(f"{key}#units", "").removesuffix("s")
        clock = Clock(unit if unit in SECONDS else None, stamps[0], dated=False)
        return uneven_period(clock, stamps) if bounds is None else Period(clock, *bounds)
    ruler = _cf_clock(tags[f"{key}#units"], tags.get(f"{key}#calendar", "standard"), name)
    if bounds is None:
        return _from_stamps(ruler.to_instants(stamps))
    starts, ends = ruler.to_instants(bounds)
    return Period(_clock(starts, ends), starts, ends)


def _netcdf_bounds(dataset: Dataset, variable: str | None) -> np.ndarray | None:
    """The (2, bands) starts and ends, which GDAL shows as a raster that may be upside down."""
    if variable is None or dataset.driver != "netCDF":
        return None
    try:
        with open_raster(f'NETCDF:"{dataset.file()}":{variable}') as bounds:
            values = np.sort(bounds.read([0], Window(0, 0, bounds.columns, bounds.rows))[0], 0).T
    except ChronoKrigeError:
        return None
    usable = values.shape == (2, dataset.bands) and (values[1] > values[0]).all()
    return values if usable else None


def _cf_clock(units: str, calendar: str, name: str) -> Clock:
    """A clock whose axis is a CF time coordinate."""
    match = _CF_UNITS.fullmatch(units.strip())
    try:
        if match is None or calendar.lower() not in _CALENDARS:
            raise ValueError
        unit, year, month, day, rest = match.groups()
        if int(year) < 1583 and calendar != "proleptic_gregorian":
            raise ValueError
        midnight = np.datetime64(f"{year:0>4}-{month:0>2}-{day:0>2}", "s").astype(float)
        return Clock(unit, midnight + pd.Timestamp(f"1970-01-01 {rest}").timestamp())
    except ValueError:
        raise ChronoKrigeError(
            f"The times of {name} ({units}, {calendar} calendar) are not Gregorian dates; "
            "convert the file to the standard calendar."
        ) from None


def dated_name(name: str) -> tuple[str, float | None]:
    """A file's name without its date, and that date if it has one."""
    found = _dates([name]) if _DATE.search(name) else None
    if found is None:
        return name, None
    return _DATE.sub("", name).strip(" ._-"), float(found[0])


def _dates(texts: Sequence[str]) -> np.ndarray | None:
    """The year-first date in each text, such as ``2005-03-01T06:00Z`` or ``X2005.03.01``."""
    instants = []
    for text in texts:
        match = _DATE.search(f"{text}-01" if _YEAR.fullmatch(text) else text)
        if match is None:
            return None
        year, month, day, packed_month, packed_day, hour, minute, second, zone = match.groups()
        date = f"{year}-{month or packed_month}-{day or packed_day or '01'}"
        try:
            stamp = np.datetime64(f"{date}T{hour or '00'}:{minute or '00'}:{second or '00'}", "ms")
        except ValueError:
            return None
        offset = 0 if zone in (None, "Z") else int(zone[:3]) * 60 + int(zone[0] + zone[4:])
        instants.append(stamp.astype(float) / 1000 - 60 * offset)
    return np.array(instants)


def _from_stamps(stamps: np.ndarray) -> Period:
    """Bands with one stamp each. Months stamped in their middle, and days at noon, are whole."""
    months = np.floor(Clock("month").to_axis(stamps))
    month_starts = Clock("month").to_instants(months)
    day = (stamps - month_starts) // _DAY + 1
    if len(stamps) > 1 and (np.diff(months) == 1).all() and ((day >= 14) & (day <= 17)).all():
        stamps = month_starts
    elif (stamps % _DAY == _DAY / 2).all():
        stamps = stamps - _DAY / 2
    return stamped_period(stamps)


def stamped_period(stamps: np.ndarray) -> Period:
    """Bands that start at ascending dates. In a regular series, a missing one leaves a gap."""
    clock = _clock(stamps, stamps)
    times = clock.to_axis(stamps)
    gaps = np.diff(times) if len(times) > 1 else np.ones(1)
    step = float(gaps.min())
    if step <= 0 or np.median(gaps) > step or not np.allclose(np.round(gaps / step), gaps / step):
        return uneven_period(clock, stamps)
    return Period(clock, stamps, clock.to_instants(times + step), clock.duration(step))


def _clock(starts: np.ndarray, ends: np.ndarray) -> Clock:
    """The clock with the longest unit of which every time is a whole number."""
    for unit in ("year", "month", "day", "hour", "minute"):
        clock = Clock(unit, float(starts[0]))
        times = clock.to_axis(np.append(starts, ends))
        if np.abs(times - np.round(times)).max() < 1e-9 and (times.any() or unit == "day"):
            return clock
    return Clock("second", float(starts[0]))
