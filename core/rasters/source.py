"""A raster file that is read: its cells, and its values at points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from ..data.frame import LONLAT, transform
from ..errors import ChronoKrigeError
from ..gis import Affine, Dataset, GdalError, Window
from ..gis.common import MOST_BANDS_READ
from .extent import Extent
from .grid import extent_of, locate

_OPTIONS = {"GDAL_MAX_BAND_COUNT": str(MOST_BANDS_READ)}
_CHUNK_SIDE = 512  # cells read at once along each axis: a usual tile size of GeoTIFFs
_CHUNK_VALUES = 2_000_000  # read in one call: 16 MB
_EDGE = 1e-5  # cells; a point this near an edge is on it, whatever a transform has rounded


@contextmanager
def open_raster(path: str | Path) -> Iterator[Dataset]:
    """A dataset of the calling thread's own. A fault while reading it names the file."""
    try:
        dataset = Dataset(str(path), _OPTIONS)
        if dataset.driver == "netCDF" and dataset.tags().get("NC_GLOBAL#source") == "ChronoKrige":
            # Our rows ascend. Older stacks have an attribute that tells GDAL 3.13 otherwise.
            dataset.close()
            dataset = Dataset(str(path), {**_OPTIONS, "GDAL_NETCDF_BOTTOMUP": "YES"})
        with closing(dataset):
            yield dataset
    except GdalError as error:
        raise ChronoKrigeError(
            f"The raster {path} cannot be read ({str(error).rstrip('.')}); "
            "check that the file is whole, or save it as a GeoTIFF."
        ) from None


@dataclass(frozen=True)
class Raster:
    """What is known of a raster without keeping it open, so it can go to any thread or worker."""

    path: str
    name: str
    crs: str | None
    affine: Affine
    rows: int
    columns: int
    bands: int
    paletted: bool
    nodata: tuple[tuple[float, float], ...] = ()  # ranges that are no-data, beside the file's own
    parts: tuple[
        tuple[str, int], ...
    ] = ()  # the file and band behind each band, if files are joined

    @classmethod
    def open(cls, path: str | Path, name: str | None = None, crs: str | None = None) -> Raster:
        """``name`` and ``crs`` take the place of the file's own."""
        name = name or Path(path).stem
        with open_raster(path) as dataset:
            path = _variable_of(dataset) or path
        with open_raster(path) as dataset:
            _require_usable(dataset, name)
            size = dataset.rows, dataset.columns, dataset.bands
            crs = crs or dataset.crs() or _described_crs(dataset)
            return cls(str(path), name, crs, dataset.affine, *size, dataset.is_paletted())

    @property
    def file(self) -> str:
        """The file itself, where ``path`` names one of its variables."""
        return self.path.split('"')[1] if self.path.upper().startswith('NETCDF:"') else self.path

    @property
    def extent(self) -> Extent:
        return extent_of(self.affine, self.rows, self.columns, self.crs)

    def read(self, bands: Sequence[int], window: Window) -> np.ndarray:
        """(bands, rows, columns) of true values, with NaN for no-data. Bands count from 0.

        The file is closed again, which frees its part of GDAL's cache.
        """
        with open_raster(self.path) as dataset:
            return self._read(dataset, list(bands), window)

    def has_data(self, window: Window) -> np.ndarray:
        """Which cells of a window have a value in the first band."""
        known = np.empty((window.height, window.width), bool)
        height = max(_CHUNK_VALUES // window.width, 1)
        for row in range(0, window.height, height):
            part = known[row : row + height]
            strip = Window(window.col_off, window.row_off + row, window.width, len(part))
            part[:] = np.isfinite(self.read([0], strip)[0])
        return known

    def sample(self, coordinates: np.ndarray, crs: str | None, bands: np.ndarray) -> np.ndarray:
        """(bands, points): the value of the cell that each point lies in, or NaN."""
        values = np.full((len(bands), len(coordinates)), np.nan)
        chunks = list(self._chunks(coordinates, crs))
        parts = [self.parts[band] if self.parts else (self.path, band) for band in bands.tolist()]
        for path, run in groupby(range(len(parts)), lambda place: parts[place][0]):
            places = list(run)
            with open_raster(path) as dataset:
                own = [parts[place][1] for place in places]
                for points, row, column in chunks:
                    values[np.ix_(places, points)] = self._cells(dataset, own, row, column)
        return values

    def _cells(
        self, dataset: Dataset, bands: list[int], row: np.ndarray, column: np.ndarray
    ) -> np.ndarray:
        """(bands, cells), for cells that lie close together."""
        top, left = int(row.min()), int(column.min())
        window = Window(left, top, int(column.max()) - left + 1, int(row.max()) - top + 1)
        count = max(_CHUNK_VALUES // (window.width * window.height), 1)
        runs = (bands[first : first + count] for first in range(0, len(bands), count))
        return np.vstack(
            [self._read(dataset, run, window)[:, row - top, column - left] for run in runs]
        )

    def _read(self, dataset: Dataset, bands: list[int], window: Window) -> np.ndarray:
        values = dataset.read(bands, window)
        unknown = np.isinf(values)
        for low, high in self.nodata:
            unknown |= (values >= low) & (values <= high)
        values[unknown] = np.nan
        scales, offsets = dataset.packing(bands)
        values *= scales[:, None, None]
        values += offsets[:, None, None]
        return values

    def _chunks(
        self, coordinates: np.ndarray, crs: str | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The points inside the raster with their rows and columns, in groups that lie close."""
        x, y = transform(coordinates[:, 0], coordinates[:, 1], crs, self.crs)
        with np.errstate(invalid="ignore"):
            column, row = locate(self.affine, self.extent.turned_to(x), y)
        inside = np.flatnonzero(
            (np.abs(column - self.columns / 2) <= self.columns / 2 + _EDGE)
            & (np.abs(row - self.rows / 2) <= self.rows / 2 + _EDGE)
        )
        row = np.minimum((row[inside] + _EDGE).astype(np.int64), self.rows - 1)
        column = np.minimum((column[inside] + _EDGE).astype(np.int64), self.columns - 1)
        chunk = row // _CHUNK_SIDE * self.columns + column // _CHUNK_SIDE
        order = np.argsort(chunk, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1):
            if len(group):
                yield inside[group], row[group], column[group]


def _variable_of(dataset: Dataset) -> str | None:
    """The one variable of a NetCDF file that changes in time, beside any that are fixed."""
    found = dataset.variables()  # each is described by its size, such as [24x48x37]
    sizes = {key: text.partition("]")[0] for key, text in found.items() if key.endswith("DESC")}
    timed = [found[key.replace("DESC", "NAME")] for key in sizes if sizes[key].count("x") > 1]
    return timed[0] if len(timed) == 1 and not dataset.bands else None


def _described_crs(dataset: Dataset) -> str | None:
    """The CRS of a NetCDF grid that has none for GDAL, from its axes or from an attribute."""
    tags = dataset.tags()
    for key, text in tags.items():
        if key.startswith("NC_GLOBAL#") and text.lstrip().startswith(("+proj=", "EPSG:")):
            return text
    axes = {key.partition("#")[0].lower() for key in tags}
    west, south, east, north = astuple(
        extent_of(dataset.affine, dataset.rows, dataset.columns, None)
    )[:4]
    in_degrees = -181 <= west < east <= 361 and -91 <= south < north <= 91
    return (
        LONLAT
        if in_degrees and axes & {"lon", "longitude"} and axes & {"lat", "latitude"}
        else None
    )


def _require_usable(dataset: Dataset, name: str) -> None:
    if not dataset.bands:
        raise ChronoKrigeError(
            f"The raster {name} holds several variables; load the one that is meant as a layer, "
            "and choose that."
        )
    if dataset.bands >= MOST_BANDS_READ:  # GDAL has dropped any more
        raise ChronoKrigeError(
            f"The raster {name} has {MOST_BANDS_READ:,} bands or more; split it by time."
        )
    _, a, b, _, d, e = numbers = dataset.affine.to_gdal()
    if numbers == (0, 1, 0, 0, 0, 1) or a * e == b * d:
        raise ChronoKrigeError(f"The raster {name} has no coordinates; georeference it first.")
