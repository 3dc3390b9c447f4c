"""GDAL through its own bindings, which every QGIS has. `with_rasterio` describes each name.

Whether the bindings raise or return None is a setting that all plugins share, so it is left alone
and both are understood. ``osgeo.gdal_array`` is not needed, as it fails beside another numpy.
"""

from __future__ import annotations

import json
import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, ogr, osr

from .common import Crs, GdalError, NoTransformationError, Window


class Affine(NamedTuple):
    """x = a·column + b·row + c and y = d·column + e·row + f, as in the package affine."""

    a: float
    b: float
    c: float
    d: float
    e: float
    f: float

    def __mul__(self, cell: Any) -> Any:
        column, row = cell
        return self.a * column + self.b * row + self.c, self.d * column + self.e * row + self.f

    def to_gdal(self) -> tuple[float, ...]:
        return tuple(map(float, (self.c, self.a, self.b, self.f, self.d, self.e)))


@contextmanager
def _calling() -> Iterator[None]:
    """Keep GDAL's messages out of QGIS's log, and its exceptions to one kind."""
    with ExitStack() as stack:
        if hasattr(gdal, "ExceptionMgr"):  # From 3.7, GDAL warns unless the thread has chosen.
            for module in (gdal, ogr, osr):
                stack.enter_context(module.ExceptionMgr(useExceptions=False))
        gdal.PushErrorHandler("CPLQuietErrorHandler")
        stack.callback(gdal.PopErrorHandler)
        gdal.ErrorReset()
        try:
            yield
        except RuntimeError as error:
            raise GdalError(str(error)) from None


def _checked(result: Any) -> Any:
    if result is None:
        raise GdalError(gdal.GetLastErrorMsg() or "GDAL gave no reason")
    return result


def _system(text: str) -> Any:
    system = osr.SpatialReference()
    if system.SetFromUserInput(text):
        raise GdalError(f"{text} is not a CRS")
    system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return system


def _code(system: Any) -> str | None:
    """The authority code of the CRS that matches fully, if there is one."""
    for match, confidence in system.FindMatches() or ():
        if confidence == 100 and match.GetAuthorityCode(None):
            return f"{match.GetAuthorityName(None)}:{match.GetAuthorityCode(None)}"
    return None


@lru_cache(maxsize=32)
def describe_crs(text: str) -> Crs:
    with _calling():
        system = _system(text)
        kinds = bool(system.IsGeographic()), bool(system.IsProjected())
        unit = system.GetLinearUnitsName() or "unknown", system.GetLinearUnits() or 1.0
        wkt2 = system.ExportToWkt(["FORMAT=WKT2_2018"])
        try:
            wkt = system.ExportToWkt()
        except RuntimeError:  # Version 1 cannot describe the newer projections.
            wkt = None
        return Crs(*kinds, *unit, wkt or wkt2, wkt2)


@lru_cache(maxsize=32)
def same_crs(one: str, other: str) -> bool:
    with _calling():
        return one == other or bool(_system(one).IsSame(_system(other)))


def transform(source: str, target: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    with _calling():
        try:
            operation = _checked(
                osr.CreateCoordinateTransformation(_system(source), _system(target))
            )
        except (RuntimeError, GdalError) as error:
            raise NoTransformationError(str(error)) from None
        return np.array(operation.TransformPoints(np.column_stack([x, y]).tolist())).T[:2]


def rasterize(shapes: Sequence[dict[str, Any]], affine: Affine, shape: tuple[int, int]) -> Any:
    with _calling():
        image = _checked(gdal.GetDriverByName("MEM").Create("", shape[1], shape[0]))
        image.SetGeoTransform(affine.to_gdal())
        # GDAL 3.11 merged the driver Memory into MEM.
        store = (ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")).CreateDataSource("")
        layer = store.CreateLayer("shapes")
        for polygon in shapes:
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometry(_checked(ogr.CreateGeometryFromJson(json.dumps(polygon))))
            layer.CreateFeature(feature)
        if gdal.RasterizeLayer(image, [1], layer, burn_values=[1]):
            _checked(None)
        return np.frombuffer(_checked(image.ReadRaster()), np.uint8).reshape(shape) > 0


def empty_geotiff(
    shape: tuple[int, int, int],
    affine: Affine,
    crs: str | None,
    tags: dict[str, str],
    **options: Any,
) -> bytes:
    name, (bands, rows, columns) = f"/vsimem/{uuid.uuid4().hex}.tif", shape
    settings = [f"{key}={value}".upper() for key, value in options.items()]
    with _calling():
        driver = gdal.GetDriverByName("GTiff")
        image = _checked(driver.Create(name, columns, rows, bands, gdal.GDT_Float32, settings))
        try:
            image.SetGeoTransform(affine.to_gdal())
            if crs is not None:
                image.SetSpatialRef(_system(crs))
            image.SetMetadata(tags)
            image.GetRasterBand(1).SetNoDataValue(math.nan)  # a GeoTIFF has one for all its bands
            del image  # which closes it
            file = _checked(gdal.VSIFOpenL(name, "rb"))
            data = gdal.VSIFReadL(1, gdal.VSIStatL(name).size, file)
            gdal.VSIFCloseL(file)
            return bytes(data)
        finally:
            gdal.Unlink(name)


def copy_as_netcdf(source: Path, target: Path) -> None:
    with _calling():
        driver, image = _checked(gdal.GetDriverByName("netCDF")), _checked(gdal.Open(str(source)))
        _checked(driver.CreateCopy(str(target), image, options=["FORMAT=NC"]))


@contextmanager
def _configured(options: dict[str, str]) -> Iterator[None]:
    before = {key: gdal.GetThreadLocalConfigOption(key, None) for key in options}
    try:
        for key, value in options.items():
            gdal.SetThreadLocalConfigOption(key, value)
        yield
    finally:
        for key, value in before.items():
            gdal.SetThreadLocalConfigOption(key, value)


class Dataset:
    def __init__(self, path: str, options: dict[str, str]) -> None:
        with _configured(options), _calling():
            self._file = _checked(gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR))
            c, a, b, f, d, e = self._file.GetGeoTransform()
        self.driver: str = self._file.GetDriver().ShortName
        self.affine = Affine(a, b, c, d, e, f)
        self.bands: int = self._file.RasterCount
        self.rows: int = self._file.RasterYSize
        self.columns: int = self._file.RasterXSize

    def close(self) -> None:
        self._file = None

    def file(self) -> str:
        return str(self._file.GetFileList()[0])

    def variables(self) -> dict[str, str]:
        return dict(self._file.GetMetadata("SUBDATASETS"))

    def crs(self) -> str | None:
        with _calling():
            wkt = self._file.GetProjection()
            return (_code(_system(wkt)) or wkt) if wkt else None

    def is_paletted(self) -> bool:
        return bool(self._band(0).GetColorInterpretation() == gdal.GCI_PaletteIndex)

    def tags(self, band: int | None = None) -> dict[str, str]:
        return dict((self._file if band is None else self._band(band)).GetMetadata())

    def descriptions(self) -> list[str]:
        return [self._band(band).GetDescription() for band in range(self.bands)]

    def packing(self, bands: list[int]) -> tuple[np.ndarray, np.ndarray]:
        scales = [self._band(band).GetScale() for band in bands]
        offsets = [self._band(band).GetOffset() or 0.0 for band in bands]
        return np.array([1.0 if scale is None else scale for scale in scales]), np.array(offsets)

    def read(self, bands: list[int], window: Window) -> np.ndarray:
        part, indexes = [int(number) for number in window], [band + 1 for band in bands]
        with _calling():
            data = self._file.ReadRaster(*part, buf_type=gdal.GDT_Float64, band_list=indexes)
            values = np.frombuffer(_checked(data)).reshape(-1, window.height, window.width).copy()
            for plane, band in zip(values, map(self._band, bands)):
                is_marked = math.isnan(band.GetNoDataValue() or 0.0)
                if not is_marked and band.GetMaskFlags() != gdal.GMF_ALL_VALID:
                    mask = _checked(band.GetMaskBand().ReadRaster(*part, buf_type=gdal.GDT_Byte))
                    plane[np.frombuffer(mask, np.uint8).reshape(plane.shape) == 0] = np.nan
        return values

    def _band(self, band: int) -> Any:
        return self._file.GetRasterBand(band + 1)
