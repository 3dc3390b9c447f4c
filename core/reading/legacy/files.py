"""Tells the legacy files apart by their content, and reads each as a table or a model."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...choices import SPACE_UNITS
from ...errors import ChronoKrigeError
from ...model.model import Model
from ...runtime.feedback import Feedback
from ..formats.text import read_text
from ..places.points import coordinate_fields
from ..table import Table, counted, quoted, unused_name
from ..values.codes import warn_of_codes
from ..values.numbers import parse_numbers, read_numbers
from .data import edinburgh_coordinates, read_edinburgh_table, read_gslib
from .edinburgh import below, heading_index, read_edinburgh
from .kt3d import find_grid, read_kt3d
from .lines import Line, split_lines
from .parameters import Parameters, in_units


@dataclass(frozen=True, eq=False)
class Legacy:
    """What a file held. A parameter file brings its data too, if that is found beside it."""

    model: Model | None = None
    table: Table | None = None
    coordinates: tuple[str, str] | None = None  # the table's fields of x and y
    data_path: Path | None = None


def read_legacy(
    path: str | Path,
    space_unit: str = "metre",
    time_unit: str | None = None,
    nodata: tuple[float, ...] = (),
    feedback: Feedback | None = None,
    with_data: bool = True,
) -> Legacy:
    """Read a data, grid or parameter file. The units are those of a parameter file's ranges."""
    path, feedback = Path(path), feedback or Feedback()
    lines = _read_lines(path, feedback)
    parameters = _read_parameters(lines, feedback)
    if parameters is None:
        units = {"space_unit": space_unit != "metre", "time_unit": time_unit}
        feedback.unused("this is no parameter file, and its data are not converted", **units)
        return _read_data(path, lines, nodata, feedback)
    model = in_units(parameters.model, SPACE_UNITS[space_unit], time_unit)
    feedback.info(
        f"{path.name} states no units, so distances were taken in the unit '{space_unit}' and "
        f"times as {f'{time_unit}s' if time_unit else 'plain numbers'}; "
        "SPACE_UNIT and TIME_UNIT change that."
    )
    data_path = _find_data(path, parameters.data_file) if with_data else None
    if data_path is None:
        return Legacy(model)
    data = _read_data(data_path, _read_lines(data_path, feedback), nodata, feedback, parameters)
    return replace(data, model=model)


def _read_lines(path: Path, feedback: Feedback) -> list[Line]:
    text, notes = read_text(path)
    for note in notes:
        feedback.info(note.text)
    lines = split_lines(text, path.name)
    if not lines:
        raise ChronoKrigeError(f"{path.name} is empty; choose another file.")
    return lines


def _read_parameters(lines: list[Line], feedback: Feedback) -> Parameters | None:
    file, top = lines[0].file, lines[:60]
    if heading_index(top, "WEIGHTING FUNCTION") is not None:
        (power,) = below(lines, "WEIGHTING").numbers(1, "power")
        (count,) = below(lines, "SEARCH").counts(1, "neighbours")
        raise ChronoKrigeError(
            f"{file} is for inverse distance weighting and holds no model; "
            f"run idw with POWER={power:g} and NEIGHBOURS={count}."
        )
    if any(heading_index(top, heading) is not None for heading in ("FILENAMES", "GLOBAL SILL")):
        return read_edinburgh(lines, feedback)
    started = heading_index(top, "START OF PARAMETERS") is not None
    if not started and not any(re.search(r"nx,\s*xmn", line.text) for line in top):
        return None
    grid = find_grid(lines)
    if grid is None:
        raise ChronoKrigeError(
            f"{file} is a GSLIB parameter file without the grid and search lines of KT3D; for "
            "GAMV use samplevariogram, for REMOVE use removetrend, or else restore those lines."
        )
    return read_kt3d(lines, grid, feedback)


def _find_data(path: Path, name: str | None) -> Path | None:
    """The data file where the parameter file says, or else beside it, in any letter case."""
    if not name:
        return None
    written = Path(name.replace("\\", "/"))
    beside = (one for one in path.parent.iterdir() if one.name.lower() == written.name.lower())
    try:
        return next((one for one in (path.parent / written, *beside) if one.is_file()), None)
    except OSError:
        return None


def _read_data(
    path: Path,
    lines: list[Line],
    nodata: tuple[float, ...],
    feedback: Feedback,
    parameters: Parameters | None = None,
) -> Legacy:
    gslib = read_gslib(lines)
    table = read_edinburgh_table(lines) if gslib is None else gslib
    if table is None:
        raise ChronoKrigeError(
            f"{path.name} is not a GSLIB or Edinburgh data, grid or parameter file; "
            "choose one, or open it as a layer if it is an ordinary table."
        )
    coordinates = coordinate_fields(table.columns, planar_first=True)
    columns = {name: _numbers(table, name, nodata, feedback) for name in table.columns}
    if gslib is None and (by_place := edinburgh_coordinates(table)):
        coordinates = coordinates or by_place
        # Data and grid may name it differently, but a covariate is found at targets by its name.
        columns[unused_name("secondary", columns)] = columns[list(columns)[-1]]
    if parameters and parameters.columns and parameters.limits:
        x, y, time, value = (_named(table, number) for number in parameters.columns)
        coordinates = x, y
        values = read_numbers(table.column(value, value), feedback, nodata)
        columns[value] = _trimmed(value, values, parameters.limits, feedback)
        feedback.info(f"In {path.name}, the time is {quoted(time)} and the value {quoted(value)}.")
    table, original = replace(table, columns=columns), table.columns
    for name, values in columns.items():
        if values.dtype != object and name in original:
            warn_of_codes(table.column(name, name), values, feedback)
    kind = "an Edinburgh" if gslib is None else "a GSLIB"
    feedback.info(f"Read {counted(len(table), 'row')} from {path.name} as {kind} table.")
    return Legacy(None, table, coordinates, path)


def _numbers(table: Table, name: str, nodata: tuple[float, ...], feedback: Feedback) -> np.ndarray:
    """A column as numbers, or as it is where that would lose some text."""
    column = table.column(name, name)
    numbers = parse_numbers(column, feedback)
    if numbers.unreadable.any() or numbers.censored.any():
        return column.values
    values = read_numbers(column, feedback, nodata)
    whole = np.isfinite(values).all() and all(map(str.isdigit, column.distinct[1][:-1]))
    return values.astype(np.int64) if whole and values.max() < 2**53 else values


def _named(table: Table, number: int) -> str:
    if not 1 <= number <= len(table.columns):
        raise ChronoKrigeError(
            f"The parameter file asks for column {number} of {table.name}, which has "
            f"{len(table.columns)}; correct the columns of x, y, time and value."
        )
    return list(table.columns)[number - 1]


def _trimmed(
    name: str, values: np.ndarray, limits: tuple[float, float], feedback: Feedback
) -> np.ndarray:
    outside = (values < limits[0]) | (values >= limits[1])
    if outside.any():
        feedback.info(
            f"Emptied {counted(outside.sum(), 'value')} of {quoted(name)} outside the trimming "
            f"limits {limits[0]:g} and {limits[1]:g}."
        )
    return np.where(outside, np.nan, values)
