"""Gives each row of a table its point, from geometry or from two fields."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...data.frame import LONLAT
from ...errors import ChronoKrigeError
from ...gis import library
from ...runtime.feedback import Feedback
from ..names import CRS, EASTING, LATITUDE, LONGITUDE, NORTHING, STATION, words
from ..rows.filters import condition
from ..table import Column, Table, listed, quoted
from .angles import read_coordinates
from .ground import looks_like_degrees, looks_swapped, parse_crs

_PLANAR = (EASTING, NORTHING)
_GEOGRAPHIC = (LONGITUDE, LATITUDE)
_NOT_WHOLE = {"min", "minutes", "sec", "seconds", "dir", "direction", "hem", "hemisphere", "max"}


def coordinate_fields(names: Iterable[str], planar_first: bool) -> tuple[str, str] | None:
    """The one pair of fields that is named like x and y, or like longitude and latitude.

    Failing that, both may have the same other words, as a join or an agency puts before them.
    """
    names = list(names)
    kinds = (_PLANAR, _GEOGRAPHIC) if planar_first else (_GEOGRAPHIC, _PLANAR)
    for plain in (True, False):
        for east, north in kinds:
            xs, ys = (
                {n: r for n in names if (r := one.rest(n)) is not None} for one in (east, north)
            )
            pairs = [
                (x, y)
                for x in xs
                for y in ys
                if x != y and xs[x] == ys[y] and plain != bool(xs[x]) and not xs[x] & _NOT_WHOLE
                if plain or east is LONGITUDE or _is_of_place(x, xs[x])
            ]
            decimal = [pair for pair in pairs if all("dec" in name.lower() for name in pair)]
            for found in (pairs, decimal):
                if len(found) == 1:
                    return found[0]
    return None


def _is_of_place(name: str, rest: set[str]) -> bool:
    """Whether the other words of ``wind_x`` or ``sites_x`` speak of a place."""
    placed = STATION.mentions(name) or bool(rest & {"etrs", "utm", "gk", "meta", "metadata"})
    return placed or bool({"easting", "coord", "coordenada"} & set(words(name)))


def locate(
    table: Table,
    x: str | None,
    y: str | None,
    crs: str | None,
    feedback: Feedback,
    nodata: tuple[float, ...] = (),
) -> Table:
    """The table with its points and CRS. The fields ``x`` and ``y`` come before geometry."""
    if (x is None) != (y is None):
        raise ChronoKrigeError("Only one of X_FIELD and Y_FIELD is set; give both, or neither.")
    if x is None and table.points is not None:
        if table.crs and crs and not library.same_crs(parse_crs(crs).wkt2, table.crs):
            feedback.warn(f"INPUT_CRS was not used for {table.name}, which has a CRS of its own.")
        return _checked(replace(table, crs=table.crs or crs), feedback)
    if x is None or y is None:
        x, y = _detect(table, crs, feedback)
    columns = table.column(x, "X_FIELD"), table.column(y, "Y_FIELD")
    if columns[0].name == columns[1].name:
        raise ChronoKrigeError(f"X_FIELD and Y_FIELD are both {quoted(x)}; choose two fields.")
    points = np.column_stack([read_coordinates(column, feedback, nodata) for column in columns])
    named = [[one.mentions(name) for one in _GEOGRAPHIC] for name in (x, y)]
    if any(ys.fits(x) and xs.fits(y) for xs, ys in (_PLANAR, _GEOGRAPHIC)):
        feedback.warn(f"X_FIELD is {quoted(x)} and Y_FIELD is {quoted(y)}, which looks swapped.")
    crs = crs or table.crs or _stated_crs(table, feedback)
    if all(map(any, named)) and (crs is None or parse_crs(crs).is_geographic):
        points = _from_gps(points, columns, feedback)
    if crs is None and all(map(any, named)) and looks_like_degrees(points):
        feedback.warn(
            f"There is no CRS for {table.name}, so {quoted(x)} and {quoted(y)} were taken as "
            "WGS 84 degrees (EPSG:4326); set INPUT_CRS to confirm or change that."
        )
        crs = LONLAT
    names = tuple(column.name for column in columns)
    table = replace(table, points=points, crs=crs, coordinate_fields=names)
    return _checked(table, feedback)


def _stated_crs(table: Table, feedback: Feedback) -> str | None:
    """The CRS whose code fills a field such as ``EPSG``."""
    for name in filter(CRS.fits, table.columns):
        column = table.column(name, name)
        codes = column.labels()[1]
        if len(codes) and all(re.fullmatch(r"(EPSG:)?\d{4,6}", code, re.I) for code in codes):
            if len(codes) > 1:
                raise ChronoKrigeError(
                    f"The rows of {table.name} are in several CRSs ({listed(codes)}); import one "
                    f"at a time, and set FILTER to {condition(column, codes[:1])}."
                )
            crs = f"EPSG:{codes[0].rpartition(':')[2]}"
            feedback.info(f"The field {quoted(name)} gives the CRS, {crs}; INPUT_CRS overrules it.")
            return crs
    return None


def _from_gps(points: np.ndarray, columns: tuple[Column, Column], feedback: Feedback) -> np.ndarray:
    """Degrees from a GPS receiver's ddmm.mmm, where the numbers can be nothing else."""
    degrees, minutes = np.divmod(np.abs(points), 100)
    found = np.sign(points) * (degrees + minutes / 60)
    is_packed = (degrees > 0).any(axis=0).all() and not (minutes >= 60).any()
    if looks_like_degrees(points) or not (is_packed and looks_like_degrees(found)):
        return points
    row = np.isfinite(found).all(axis=1)
    feedback.warn(
        f"Coordinates like {columns[1].example(row)} were read as degrees and minutes (ddmm.mmm), "
        f"so as {found[row][0, 1]:.5f}. If they are metres, set INPUT_CRS."
    )
    return np.asarray(found)


def warn_of_no_crs(table: Table, feedback: Feedback) -> None:
    if table.crs is None and table.points is not None:
        are_degrees = looks_like_degrees(table.points)
        hint = " (EPSG:4326 if they are degrees, as they may be)" if are_degrees else ""
        feedback.warn(
            f"There is no CRS for {table.name}, so its coordinates were taken as metres and the "
            f"results have no CRS; set INPUT_CRS{hint}."
        )


def no_points(owner: str, names: Iterable[str]) -> ChronoKrigeError:
    return ChronoKrigeError(
        f"There are no points in {owner}; set X_FIELD and Y_FIELD to the two of its fields "
        f"({listed(names)}) that hold the coordinates, and INPUT_CRS. If the places are in another "
        "table, give that as STATIONS; if they stand above the header, run importreadings."
    )


def _detect(table: Table, crs: str | None, feedback: Feedback) -> tuple[str, str]:
    pair = coordinate_fields(table.columns, crs is not None and not parse_crs(crs).is_geographic)
    if pair is None:
        raise no_points(table.name, table.whole().columns)
    feedback.info(
        f"The coordinates of {table.name} were taken from the fields {listed(pair)}; "
        "X_FIELD and Y_FIELD choose others."
    )
    return pair


def _checked(table: Table, feedback: Feedback) -> Table:
    """Set the coordinates against their CRS. A row with one coordinate has none."""
    if table.points is None:
        return table
    whole = (np.abs(table.points) < 1e12).all(axis=1)
    points = np.where(whole[:, None], table.points, np.nan)
    if table.crs is None or not whole.any():
        return replace(table, points=points)
    if parse_crs(table.crs).is_geographic:
        points = _as_degrees(table, points, feedback)
    elif looks_like_degrees(points):
        feedback.warn(
            f"The coordinates of {table.name} look like degrees, but its CRS is not in degrees; "
            "if they are longitude and latitude, assign EPSG:4326."
        )
    elif looks_swapped(points, table.crs):
        feedback.warn(
            f"The points of {table.name} lie far outside the area of their CRS, but inside it "
            "with x and y swapped; check the order of the coordinates."
        )
    return replace(table, points=points)


def _as_degrees(table: Table, points: np.ndarray, feedback: Feedback) -> np.ndarray:
    wrong = (np.abs(points[:, 0]) > 360) | (np.abs(points[:, 1]) > 90)
    if not wrong.any():
        return points
    row = int(np.argmax(wrong))
    example = f"({points[row, 0]:.10g}, {points[row, 1]:.10g}) in {table.where(row)}"
    if looks_like_degrees(points[:, ::-1]) and wrong.sum() > 0.5 * np.isfinite(points[:, 0]).sum():
        feedback.warn(
            f"The x and y of {table.name} are swapped, as the latitude of {example} shows; "
            "they were read the other way round."
        )
        return points[:, ::-1]
    raise ChronoKrigeError(
        f"The point {example} of {table.name} is not a longitude and latitude, as its CRS says; "
        "assign the right CRS, or correct the point if x and y are swapped."
    )
