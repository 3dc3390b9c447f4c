"""Stores a stack as CF NetCDF, in the classic 64-bit format that every reader knows.

scipy writes the header. It would hold the maps in memory, so they are written here: the format
keeps one record for each time at the end of the file, with each variable's values in turn.
"""

from __future__ import annotations

import re
import unicodedata
from io import FileIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from ..data.labels import Label
from ..errors import ChronoKrigeError
from ..gis import GdalError, library
from .dates import FORMAT_VERSION, TIME_UNIT, VERSION
from .extent import in_degrees, unit_name
from .grid import Grid, Tile, apply
from .period import Period

_STORED = np.dtype(">f4")
_OWN_ATTRIBUTES = ("crs_wkt", "spatial_ref")
_TAKEN = ("", "time", "time_bnds", "bnds", "x", "y", "lon", "lat", "crs")


class NetCdfFile:
    """Dimensions are (time, y, x), with y ascending, as QGIS's mesh reader wants."""

    def __init__(self, path: Path, grid: Grid, name: str) -> None:
        if grid.affine.b or grid.affine.d:
            raise ChronoKrigeError("NetCDF cannot hold a rotated grid; end the name in .tif.")
        self._grid = grid
        self._map_bytes = _STORED.itemsize * grid.rows * grid.columns
        self._record_bytes = self._map_bytes + 3 * 8  # the map, the time and its two bounds
        _write_header(path, grid, name)
        self._start = path.stat().st_size - self._record_bytes
        self._path = path

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        grid, row = self._grid, tile.row
        if grid.affine.e < 0:
            row, values = grid.rows - tile.row - tile.rows, values[:, ::-1]
        corner = _STORED.itemsize * (row * grid.columns + tile.column)
        with self._path.open("r+b", buffering=0) as file:
            for band, plane in enumerate(values, first_band):
                lines = np.ascontiguousarray(plane, _STORED)
                offset = self._start + band * self._record_bytes + corner
                for line in [lines] if tile.columns == grid.columns else lines:
                    _put(file, offset, line.tobytes())
                    offset += _STORED.itemsize * grid.columns

    def finish(self) -> None:
        period = self._grid.period
        times = np.column_stack([period.starts, period.starts, period.ends]) - _epoch(period)
        with self._path.open("r+b", buffering=0) as file:
            for band, row in enumerate(times.astype(">f8")):
                _put(file, self._start + band * self._record_bytes + self._map_bytes, row.tobytes())
            _put(file, 4, len(period).to_bytes(4, "big"))  # the number of records


def _put(file: FileIO, offset: int, data: bytes) -> None:
    file.seek(offset)
    while data:  # a disk that fills up takes a part, and raises at the next try
        data = data[file.write(data) :]


def variable_name(name: str) -> str:
    """A name as CF wants it: a letter, then letters, digits and underscores."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = "_".join(re.findall("[A-Za-z0-9]+", plain))
    return word if word[:1].isalpha() and word not in _TAKEN else f"value_{word}".rstrip("_")


def _epoch(period: Period) -> float:
    return float(np.floor(period.starts[0])) if period.clock.dated else 0.0


def _write_header(path: Path, grid: Grid, name: str) -> None:
    """The file with its coordinates and one record, whose variables are in the order made."""
    name, unit = Label.of(name).name, Label.of(name).unit
    with netcdf_file(str(path), "w", version=2) as file:
        _describe(file, Conventions="CF-1.8", title=name, source="ChronoKrige")
        _describe(file, **{VERSION: str(FORMAT_VERSION)})
        file.createDimension("time", None)
        file.createDimension("bnds", 2)
        x, y = _add_coordinates(file, grid)
        maps = file.createVariable(variable_name(name), "f4", ("time", y, x))
        _describe(maps, long_name=name, _FillValue=np.float32(np.nan))
        if unit:
            _describe(maps, units=unit)
        maps[0] = np.nan
        if grid.crs is not None:
            _describe(maps, grid_mapping="crs")
        _add_time(file, grid.period)


def _add_coordinates(file: netcdf_file, grid: Grid) -> tuple[str, str]:
    x = apply(grid.affine, np.arange(grid.columns) + 0.5, 0)[0]
    y = np.sort(apply(grid.affine, 0, np.arange(grid.rows) + 0.5)[1])
    if in_degrees(grid.crs):
        axes = [("lon", "longitude", "degrees_east"), ("lat", "latitude", "degrees_north")]
    else:
        unit = _length_unit(grid.crs)
        axes = [("x", "projection_x_coordinate", unit), ("y", "projection_y_coordinate", unit)]
    for (name, standard_name, units), values, axis in zip(axes, (x, y), "XY"):
        file.createDimension(name, len(values))
        variable = file.createVariable(name, "f8", (name,))
        variable[:] = values
        _describe(variable, standard_name=standard_name, units=units, axis=axis)
    if grid.crs is not None:
        # scipy puts a variable without dimensions after the records, where it cannot be.
        file.createDimension("crs", 1)
        mapping = file.createVariable("crs", "i4", ("crs",))
        mapping[:] = 0
        wkt = library.describe_crs(grid.crs).wkt
        _describe(mapping, **_projection(grid), crs_wkt=wkt, spatial_ref=wkt)
        # GDAL 3.13 reads rows from the top if it finds this, so only a grid whose coordinates
        # cannot give the size of its cells has it.
        if 1 in (grid.rows, grid.columns):
            _describe(mapping, GeoTransform=" ".join(map(repr, grid.affine.to_gdal())))
    return axes[0][0], axes[1][0]


def _projection(grid: Grid) -> dict[str, Any]:
    """CF's own description of the CRS, for readers without WKT, as GDAL gives it in a tiny file."""
    with TemporaryDirectory() as folder:
        image, copy = Path(folder, "crs.tif"), Path(folder, "crs.nc")
        image.write_bytes(library.empty_geotiff((1, 2, 2), grid.affine, grid.crs, {}))
        try:
            library.copy_as_netcdf(image, copy)
        except GdalError:  # This GDAL was built without NetCDF.
            return {}
        with netcdf_file(str(copy), mmap=False) as file:
            described = [vars(variable) for variable in file.variables.values()]
    mapping: dict[str, Any] = next(
        (found["_attributes"] for found in described if "grid_mapping_name" in found), {}
    )
    return {key: mapping[key] for key in mapping if key.islower() and key not in _OWN_ATTRIBUTES}


def _length_unit(crs: str | None) -> str:
    if crs is None or unit_name(crs) != "feet":
        return "m"
    return "US_survey_foot" if "US" in library.describe_crs(crs).unit else "ft"


def _add_time(file: netcdf_file, period: Period) -> None:
    time = file.createVariable("time", "f8", ("time",))
    file.createVariable("time_bnds", "f8", ("time", "bnds"))[0] = 0
    time[0] = 0
    _describe(time, long_name="time", axis="T", bounds="time_bnds")
    if period.clock.dated:
        since = period.clock.label(_epoch(period)).replace("T", " ").removesuffix("Z")
        _describe(time, standard_name="time", units=f"seconds since {since}")
        _describe(time, calendar="proleptic_gregorian")
    else:
        # In the singular, since xarray would turn "days" from numbers into durations.
        _describe(time, units=period.clock.unit or "1")
        if period.clock.unit:
            _describe(file, **{TIME_UNIT: period.clock.unit})


def _describe(target: Any, **attributes: Any) -> None:
    for key, value in attributes.items():
        setattr(target, key, value.encode() if isinstance(value, str) else value)
