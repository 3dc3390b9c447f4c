"""GDAL through rasterio. Any failure is a `GdalError`."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio import features, warp
from rasterio._err import CPLE_BaseError, CPLE_NotSupportedError
from rasterio.crs import CRS
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.io import DatasetReader, MemoryFile
from rasterio.transform import Affine

from .common import Crs, GdalError, NoTransformationError, Window

__all__ = ["Affine"]

# Catching warnings changes the whole process, so threads take turns.
_opening = threading.Lock()


@contextmanager
def _calling() -> Iterator[None]:
    try:
        yield
    except (RasterioError, RasterioIOError, CRSError, CPLE_BaseError) as error:
        raise GdalError(str(error.__cause__ or error)) from None


def _system(text: str) -> CRS:
    try:
        with rasterio.Env():
            return CRS.from_user_input(text)
    except ValueError as error:
        raise GdalError(str(error)) from None


@lru_cache(maxsize=32)
def describe_crs(text: str) -> Crs:
    """The CRS that an authority code, WKT or PROJ string names."""
    system = _system(text)
    try:
        metres = float(system.units_factor[1]) or 1.0
    except CRSError:
        metres = 1.0
    with _calling():
        texts = system.to_wkt(), system.to_wkt(version="WKT2_2019")
    kinds = bool(system.is_geographic), bool(system.is_projected)
    return Crs(*kinds, system.linear_units, 1.0 if system.is_geographic else metres, *texts)


@lru_cache(maxsize=32)
def same_crs(one: str, other: str) -> bool:
    """Whether two texts name one CRS."""
    return one == other or bool(_system(one) == _system(other))


def transform(source: str, target: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The (2, points) coordinates in another CRS. One point out of bounds may fail them all."""
    with _calling():
        try:
            return np.array(
                warp.transform(_system(source), _system(target), x.tolist(), y.tolist())
            )
        except CPLE_NotSupportedError as error:
            raise NoTransformationError(str(error)) from None
        except SystemError as error:
            raise GdalError(str(error)) from None


def rasterize(shapes: Sequence[dict[str, Any]], affine: Affine, shape: tuple[int, int]) -> Any:
    """Which cells of (rows, columns) have their centre in any of some GeoJSON polygons."""
    with _calling():
        return features.rasterize(shapes, shape, transform=affine, dtype="uint8").view(bool)


def empty_geotiff(
    shape: tuple[int, int, int],
    affine: Affine,
    crs: str | None,
    tags: dict[str, str],
    **options: Any,
) -> bytes:
    """A float32 GeoTIFF of (bands, rows, columns), made with GDAL's creation ``options``."""
    size = dict(zip(("count", "height", "width"), shape))
    with _calling(), MemoryFile() as memory:
        with memory.open(
            "GTiff", dtype="float32", nodata=np.nan, crs=crs, transform=affine, **size, **options
        ) as dataset:
            dataset.update_tags(**tags)
        return bytes(memory.getbuffer())


def copy_as_netcdf(source: Path, target: Path) -> None:
    """Copy a raster to a classic NetCDF file."""
    with _calling():
        try:
            rasterio.shutil.copy(source, target, driver="netCDF", format="NC")
        except rasterio.errors.DriverRegistrationError as error:
            raise GdalError(str(error)) from None


class _ManyBandReader(DatasetReader):
    """rasterio lists all bands anew for each band that it reads, which takes seconds for a year of
    hours. A range answers the same questions at once."""

    @property
    def indexes(self) -> range:
        return range(1, self.count + 1)


class Dataset:
    """An open raster, for one thread. Bands count from 0."""

    def __init__(self, path: str, options: dict[str, str]) -> None:
        with _opening, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)  # The transform shows it.
            with _calling(), rasterio.Env(**options):
                self._file = rasterio.open(path)
        self._file.__class__ = _ManyBandReader
        self.driver: str = self._file.driver
        self.affine: Affine = self._file.transform
        self.bands: int = self._file.count
        self.rows: int = self._file.height
        self.columns: int = self._file.width

    def close(self) -> None:
        self._file.close()

    def file(self) -> str:
        """The path without the name of a driver or a variable."""
        return str(self._file.files[0])

    def variables(self) -> dict[str, str]:
        """GDAL's NAME and DESC of each variable, in a file that holds several."""
        return dict(self._file.tags(ns="SUBDATASETS"))

    def crs(self) -> str | None:
        """The authority code where there is one, else WKT."""
        if not self._file.crs:
            return None
        authority = self._file.crs.to_authority(confidence_threshold=100)
        return ":".join(authority) if authority else str(self._file.crs.to_wkt())

    def is_paletted(self) -> bool:
        return bool(self._file.colorinterp[0].name == "palette")

    def tags(self, band: int | None = None) -> dict[str, str]:
        """The metadata of a band, or of the whole file."""
        return dict(self._file.tags(0 if band is None else band + 1))

    def descriptions(self) -> list[str]:
        return [text or "" for text in self._file.descriptions]

    def packing(self, bands: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The scales and the offsets that turn stored values into true ones."""
        return np.array(self._file.scales)[bands], np.array(self._file.offsets)[bands]

    def read(self, bands: list[int], window: Window) -> np.ndarray:
        """(bands, rows, columns) of stored values as floats, with NaN for no-data."""
        indexes, part = [band + 1 for band in bands], rasterio.windows.Window(*window)
        with _calling():
            values: np.ndarray = self._file.read(indexes, window=part, out_dtype="float64")
            if self._file.nodata is None or not np.isnan(self._file.nodata):
                values[self._file.read_masks(indexes, window=part) == 0] = np.nan
        return values
