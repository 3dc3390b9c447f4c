"""Writes records to a file, whole or not at all, or to a memory layer or a database."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureSink,
    QgsFeatureSource,
    QgsField,
    QgsFields,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from ...core.errors import ChronoKrigeError
from ...core.reading.formats.formulas import escape
from ...core.reading.places.points import coordinate_fields
from ...core.reading.table import find_name, unused_name
from ...core.runtime.limits import MAX_POINTS, require_within
from ...core.runtime.parallel import meanwhile
from ..framework.job import Job
from .records import Cells, Records, new_field

_URI = re.compile(r"\w{2,}:.*", re.DOTALL)  # memory:, ogr:, postgres:; a drive has one letter
_BATCH = 5000  # features written between two checks for cancellation


def write_records(job: Job, key: str, records: Records) -> str:
    """Fill the output ``key``, and return its path or layer id."""
    require_within(len(records), MAX_POINTS, "The table", "rows", "use fewer points or times")
    if not _is_file(job, key):
        sink, destination = job.algorithm.parameterAsSink(
            job.parameters, key, job.context, _fields(records), records.geometry_type, records.crs
        )
        _fill(sink, records, destination, job)
        return str(destination)
    name = str(job.algorithm.parameterAsOutputLayer(job.parameters, key, job.context))
    name += "" if Path(name).suffix else ".gpkg"
    _write_file(records, job.staging.path(name), Path(name), job)
    return name


def _is_file(job: Job, key: str) -> bool:
    value = job.parameters[key]
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(job.context.expressionContext())[0]
    return value != QgsProcessing.TEMPORARY_OUTPUT and not _URI.fullmatch(str(value))


def _write_file(records: Records, staged: Path, final: Path, job: Job) -> None:
    driver = QgsVectorFileWriter.driverForExtension(final.suffix[1:].lower())
    if not driver:
        raise ChronoKrigeError(
            f"{final.name} is not a kind of table that QGIS writes; end it in .gpkg, .shp or .csv."
        )
    if driver == "CSV":
        records.columns[:] = (_as_text(_with_iso_times(cells)) for cells in records.columns)
    fields = _fields(records)
    writer = QgsVectorFileWriter.create(
        str(staged),
        fields,
        records.geometry_type,
        records.crs,
        job.context.transformContext(),
        _options(driver, fields.names(), records.geometry_type),
    )
    try:
        if writer.hasError():
            raise _not_written(final, writer.errorMessage())
        _fill(writer, records, final, job)
    finally:
        sip.delete(writer)  # closes the file now, whoever still refers to the writer
    if len(records) and not _is_whole(staged, records):
        raise _not_written(final, "a part of it is missing")


def _options(driver: str, names: list[str], geometry_type: Any) -> Any:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = driver, "UTF-8"
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
    options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(driver)
    if driver == "GPKG":  # a copied fid need not be unique any more
        options.layerOptions = [f"FID={unused_name('fid', names)}"]
    is_point = QgsWkbTypes.flatType(geometry_type) == QgsWkbTypes.Type.Point
    placed = coordinate_fields(names, True) or find_name("x", names) or find_name("y", names)
    if driver == "CSV" and is_point and not placed:
        options.layerOptions = ["GEOMETRY=AS_XY"]
    return options


def _is_whole(path: Path, records: Records) -> bool:
    """Read a file back, because a failure while it is closed is reported nowhere."""
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    layer = QgsVectorLayer(str(path), "written", "ogr", options)
    if layer.featureCount() != len(records):
        return False
    indexed = layer.hasSpatialIndex() == QgsFeatureSource.SpatialIndexPresence.SpatialIndexPresent
    return bool(indexed or layer.storageType() != "GPKG" or records.geometries is None)


def _fields(records: Records) -> QgsFields:
    fields = QgsFields()
    for cells in records.columns:
        fields.append(cells.field)
    return fields


def _with_iso_times(cells: Cells) -> Cells:
    """GDAL would write 2005/01/31 00:00:00 to a CSV file."""
    if cells.values.dtype.kind != "M":
        return cells
    whole = (cells.values.astype("datetime64[s]") == cells.values).all()
    texts = np.datetime_as_string(cells.values, "s" if whole else "ms", "UTC")
    return Cells(new_field(cells.field.name(), "U"), texts, cells.index)


def _as_text(cells: Cells) -> Cells:
    """A spreadsheet would run a name like =1+1 in a CSV file."""
    field, values = QgsField(cells.field), cells.values
    field.setName(escape(field.name()))
    if values.dtype.kind in "OU":
        texts = [one for one in values.tolist() if isinstance(one, str)]
        if escaped := {text: safe for text in set(texts) if (safe := escape(text)) != text}:
            field.setLength(0)
            safe_cells = [
                escaped.get(one, one) if isinstance(one, str) else one for one in values.tolist()
            ]
            values = np.array(safe_cells, dtype=object)
    return Cells(field, values, cells.index)


def _features(records: Records) -> Iterator[QgsFeature]:
    fields = _fields(records)
    shapes = repeat(None) if records.geometries is None else records.geometries
    for cells, geometry in zip(records.rows(), shapes):
        feature = QgsFeature(fields)
        feature.setAttributes(list(cells))
        if geometry is not None:
            feature.setGeometry(geometry)
        yield feature


def _fill(sink: Any, records: Records, destination: object, job: Job) -> None:
    features = _features(records)

    def next_batch() -> list[QgsFeature]:
        return list(islice(features, _BATCH))

    batch = next_batch()
    while batch:
        job.feedback.check()
        with meanwhile(next_batch) as following:  # QGIS writes without the interpreter lock
            if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
                raise _not_written(destination, sink.lastError())
            batch = following()
    if not sink.flushBuffer():
        raise _not_written(destination, sink.lastError())


def _not_written(destination: object, reason: str) -> ChronoKrigeError:
    return ChronoKrigeError(
        f"{destination} could not be written ({' '.join(reason.split())[:200]}); "
        "free some space if the disk is full, or choose another file or format."
    )
