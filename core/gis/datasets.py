"""Vector layers, sheets and NetCDF variables through ``osgeo``, as rasterio reads none of them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from .with_osgeo import _calling, _checked, _configured

_SCALARS_TOO = ["SHOW_ZERO_DIM=YES"]
_AS_WRITTEN = {
    f"OGR_{driver}_{key}": value
    for driver in ("XLSX", "XLS", "ODS")
    for key, value in (("HEADERS", "DISABLE"), ("FIELD_TYPES", "STRING"))
}


def read_layers(path: Path, only: str | None) -> list[dict[str, Any]]:
    """Each layer's name, fields, rows, feature ids, boxes (x, x, y, y) and CRS.

    A sheet comes as rows of text from its first row on, whatever its header.
    """
    with _calling(), _configured(_AS_WRITTEN):
        dataset = _checked(gdal.OpenEx(str(path), gdal.OF_VECTOR))
        layers = map(dataset.GetLayer, range(dataset.GetLayerCount()))
        return [_read_layer(layer) for layer in layers if only in (None, layer.GetName())]


def read_variables(path: Path) -> dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, Any]]]:
    """The dimensions, stored values and attributes of each variable of a NetCDF file."""
    with _calling():
        dataset = _checked(gdal.OpenEx(str(path), gdal.OF_MULTIDIM_RASTER))
        group = _checked(dataset.GetRootGroup())
        arrays = {
            name: _checked(group.OpenMDArray(name))
            for name in group.GetMDArrayNames(_SCALARS_TOO) or ()
        }
        return {name: _read_variable(one) for name, one in arrays.items() if _is_readable(one)}


def _is_readable(array: Any) -> bool:
    """Of a variable that is a single text, GDAL gives the address in memory."""
    kind = array.GetDataType().GetClass()
    texts = kind == gdal.GEDTC_STRING and array.GetDimensionCount()
    return bool((texts or kind == gdal.GEDTC_NUMERIC) and array.GetTotalElementsCount())


def variable_sizes(path: Path) -> dict[str, int]:
    with _calling():
        dataset = _checked(gdal.OpenEx(str(path), gdal.OF_MULTIDIM_RASTER))
        group = _checked(dataset.GetRootGroup())
        names = group.GetMDArrayNames(_SCALARS_TOO) or ()
        return {name: _checked(group.OpenMDArray(name)).GetTotalElementsCount() for name in names}


def _read_layer(layer: Any) -> dict[str, Any]:
    names = [field.GetName() for field in layer.schema]
    rows, ids, boxes = [], [], []
    for feature in layer:
        rows.append([feature.GetField(at) for at in range(len(names))])
        ids.append(feature.GetFID())
        shape = feature.GetGeometryRef()
        boxes.append((np.nan,) * 4 if shape is None or shape.IsEmpty() else shape.GetEnvelope())
    system = layer.GetSpatialRef()
    crs = None if system is None else system.ExportToWkt()
    if system is not None and system.GetAuthorityName(None) in ("EPSG", "ESRI"):
        crs = f"{system.GetAuthorityName(None)}:{system.GetAuthorityCode(None)}"
    found = {"name": layer.GetName(), "fields": names, "rows": rows, "ids": ids, "crs": crs}
    return found | {"boxes": np.array(boxes, dtype=float).reshape(-1, 4)}


def _read_variable(array: Any) -> tuple[tuple[str, ...], np.ndarray, dict[str, Any]]:
    dimensions = array.GetDimensions() or []
    attributes = {one.GetName(): one.Read() for one in array.GetAttributes() or ()}
    apart = {"units": array.GetUnit() or None, "_FillValue": array.GetNoDataValueAsDouble()}
    apart |= {"scale_factor": array.GetScale(), "add_offset": array.GetOffset()}
    attributes |= {key: value for key, value in apart.items() if value is not None}
    kind = array.GetDataType()
    if kind.GetClass() == gdal.GEDTC_STRING:
        values = np.array(_checked(array.Read()), dtype=object)
    else:
        stored = gdal.GetDataTypeName(kind.GetNumericDataType()).lower().replace("byte", "uint8")
        values = np.frombuffer(_checked(array.Read()), stored)
    shape = [one.GetSize() for one in dimensions]
    return tuple(one.GetName() for one in dimensions), values.reshape(shape), attributes
