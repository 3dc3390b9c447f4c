"""Reads a layer parameter in the fastest way that still shows what QGIS shows.

A whole CSV file is read by the core, as GDAL misses titles, UTF-16 and code pages, and so are the
folders, archives and workbooks of which GDAL shows only the first table. A whole GeoPackage table
is read by the core for speed. Everything else, such as a selection, a filter, a join or unsaved
edits, is read feature by feature.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameters,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from ...core.errors import ChronoKrigeError
from ...core.reading.formats.delimited import read_delimited
from ...core.reading.formats.files import read_table
from ...core.reading.formats.formulas import unescape
from ...core.reading.formats.geopackage import read_geopackage
from ...core.reading.formats.header import is_numbered, promote_header
from ...core.reading.formats.workbooks import counts_from_1904, merged_cells
from ...core.reading.places.points import coordinate_fields
from ...core.reading.table import Table, find_name, listed, require_name
from ..framework.job import Job
from .crs import crs_text
from .features import has_geometry, read_features
from .tables import named_path

_IN_EVERY_PART = ("VALUE_FIELD", "TIME_FIELD", "TARGET_TIME_FIELD")
_WORKBOOKS = ("XLSX", "XLS", "ODS")
_OGR_TIME = re.compile(r"^(\d{4})/(\d\d)/(\d\d)")


@dataclass(frozen=True, eq=False)
class Source:
    """A layer as it was read. Without ``features``, the table holds all that there is."""

    table: Table
    features: Any = None  # a QgsProcessingFeatureSource
    ids: np.ndarray | None = None  # the feature of each row
    time: str | None = None  # the field that gave the times
    station: str | None = None
    moved: bool = False  # whether the points come from elsewhere than the features


def read_source(
    job: Job,
    key: str,
    required: Sequence[tuple[str, str]] | None = None,
    optional: Sequence[str] = (),
    located: bool = True,
    related: Callable[[list[str]], list[str]] = lambda names: [],
) -> Source:
    """Read the ``required`` (field, parameter) pairs and the ``optional`` fields, or else all.

    ``related`` picks more from the names that the layer has. Geometry is read only if ``located``.
    """
    value = job.parameters.get(key)
    definition = value if isinstance(value, QgsProcessingFeatureSourceDefinition) else None
    layer = QgsProcessingParameters.parameterAsVectorLayer(
        job.algorithm.parameterDefinition(key),
        {key: definition.source if definition else value},
        job.context,
    )
    wanted = [name for name, parameter in required or () if parameter in _IN_EVERY_PART]
    if layer is None or not layer.isValid():
        path = named_path(value, job.context)
        if path is None:
            raise ChronoKrigeError(f"{key} cannot be opened as a layer; check its name and format.")
        return Source(read_table(path, wanted=wanted, feedback=job.feedback))
    storage = layer.storageType() if _is_whole(layer, definition) else None
    address = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = Path(address.get("path") or "")
    if storage == "CSV" and not has_geometry(layer) and _is_plain_file(path, address):
        return Source(read_delimited(path, _code_page(layer)))
    others = _other_layers(layer, address) if storage != "CSV" or path.is_dir() else []
    if _is_download(storage, path, address, others) and (
        storage != "CSV" or not has_geometry(layer)
    ):
        return Source(read_table(path, None, wanted, _code_page(layer), job.feedback))
    if layer.storageType() == "XLSX" and (counts_from_1904(path) or merged_cells(path)):
        if storage and address.get("layerId") is None:
            return Source(read_table(path, address.get("layerName") or None, wanted))
        job.feedback.warn(
            f"{path.name} has merged cells, or counts its dates from 1904, and QGIS shows neither "
            "rightly; give the file itself, and choose its rows with FILTER."
        )
    if others and key == "INPUT":
        job.feedback.warn(
            f"Only one table of {path.name} was read, and {listed(others)} left; to use all, run "
            "importreadings on the file."
        )

    label = path.name if layer.name() in ("", layer.source()) else f"the layer '{layer.name()}'"
    features = job.algorithm.parameterAsSource(job.parameters, key, job.context)
    located = located and has_geometry(layer)
    every = layer.fields().names()
    names = _choose(every, required, [*optional, *related(every)], label)
    found = None
    if storage == "GPKG" and _is_plain_file(path, address) and address.get("layerId") is None:
        found = read_geopackage(path, address.get("layerName") or None, names)
    if found is None:
        found = read_features(features, names, located, label, job.feedback)
        found = _with_written_times(*found, layer, address)
    table, ids = found
    points, crs = table.points if located else None, crs_text(layer.crs())
    columns = dict(table.columns)
    if layer.storageType() == "CSV" or layer.providerType() == "delimitedtext":
        columns = {name: _unescaped(cells) for name, cells in columns.items()}

    @cache
    def unread() -> dict[str, np.ndarray]:
        return dict(read_source(job, key, located=False).table.columns)

    skipped = unread if len(names) < len(every) else None
    table = replace(table, columns=columns, name=label, points=points, crs=crs, unread=skipped)
    promoted = promote_header(table)
    return Source(table, features, ids) if promoted is table else Source(promoted)


def _is_whole(layer: Any, definition: Any) -> bool:
    """Whether the job's features are just those of a file that GDAL reads."""
    if definition is not None and (
        definition.selectedFeaturesOnly
        or definition.featureLimit >= 0
        or getattr(definition, "filterExpression", "")
    ):
        return False
    return bool(
        layer.providerType() == "ogr"
        and not layer.subsetString()
        and not layer.isModified()
        and layer.fields().count() == layer.dataProvider().fields().count()
    )


def _is_plain_file(path: Path, address: dict[str, Any]) -> bool:
    return path.is_file() and not any(address.get(key) for key in ("vsiPrefix", "geometryType"))


def _is_download(
    storage: str | None, path: Path, address: dict[str, Any], others: list[str]
) -> bool:
    """Whether a path was given whole, and holds more than the one table that GDAL shows."""
    if any(address.get(key) not in (None, "") for key in ("layerName", "layerId", "vsiSuffix")):
        return False
    several = storage == "netCDF" or (storage in _WORKBOOKS and bool(others))
    return path.exists() and (several or (storage == "CSV" and not address.get("geometryType")))


def _other_layers(layer: Any, address: dict[str, Any]) -> list[str]:
    """The tables of the layer's file that its user may think are read too."""
    chosen = address.get("layerName") or address.get("layerId")
    if layer.providerType() != "ogr" or not (chosen is None or layer.storageType() in _WORKBOOKS):
        return []
    whole = layer if chosen is None else QgsVectorLayer(address["path"])
    provider = whole.dataProvider()
    found = (one.split(provider.sublayerSeparator())[1] for one in provider.subLayers())
    names = [name for name in dict.fromkeys(found) if name != "layer_styles"]
    if chosen is None:
        return names[1:]
    fields = layer.dataProvider().fields().names()
    return [
        name
        for at, name in enumerate(names)
        if chosen not in (at, name)
        and QgsVectorLayer(f"{address['path']}|layername={name}").fields().names() == fields
    ]


def _unescaped(cells: np.ndarray) -> np.ndarray:
    if cells.dtype != object:
        return cells
    return np.array([unescape(one) if isinstance(one, str) else one for one in cells], dtype=object)


def _code_page(layer: Any) -> str | None:
    """The layer's encoding, where its user has chosen one other than Unicode."""
    encoding = str(layer.dataProvider().encoding())
    with suppress(LookupError):
        if not codecs.lookup(encoding).name.startswith("utf"):
            return encoding
    return None


def _choose(
    names: list[str],
    required: Sequence[tuple[str, str]] | None,
    optional: Sequence[str],
    label: str,
) -> list[str]:
    if required is None or is_numbered(names):
        return names
    chosen = {require_name(name, names, key, label) for name, key in required}
    chosen.update(find_name(name, names) or "" for name in optional)
    for planar_first in (True, False):
        chosen.update(coordinate_fields(names, planar_first) or ())
    return [name for name in names if name in chosen]


def _with_written_times(
    table: Table, ids: np.ndarray, layer: Any, address: dict[str, Any]
) -> tuple[Table, np.ndarray]:
    """Take times from the file itself, since QGIS may have changed them.

    QGIS 3.22 drops the UTC offsets that GDAL gives it, and types a column of delimited text as
    dates alone if the machine's clocks skip one of its hours.
    """
    fields = layer.dataProvider().fields()
    names = [
        field.name()
        for field in fields
        if field.name() in table.columns and field.isDateOrTime() and len(ids)
    ]
    written: dict[str, np.ndarray] = {}
    if names and layer.providerType() == "delimitedtext":
        written = _text_cells(Path(address["path"]), names, ids)
    elif names and layer.providerType() == "ogr" and not layer.isModified():
        written = _gdal_times(address, names, ids)
    return replace(table, columns={**table.columns, **written}), ids


def _text_cells(path: Path, names: list[str], lines: np.ndarray) -> dict[str, np.ndarray]:
    """The cells of features whose ids are, as that provider has it, their line numbers."""
    with suppress(ChronoKrigeError):
        text = read_delimited(path)
        if text.lines is not None and np.isin(lines, text.lines).all():
            rows = np.searchsorted(text.lines, lines)
            return {name: text.columns[name][rows] for name in names if name in text.columns}
    return {}


def _gdal_times(
    address: dict[str, Any], names: list[str], ids: np.ndarray
) -> dict[str, np.ndarray]:
    from osgeo import ogr

    with suppress(RuntimeError, AttributeError, KeyError):  # QGIS's own values then stand
        dataset = ogr.Open(address["path"])
        layer = dataset.GetLayer(address.get("layerName") or address.get("layerId") or 0)
        kinds = {field.GetName(): field.GetType() for field in layer.schema}
        names = [name for name in names if kinds[name] == ogr.OFTDateTime]
        if names:
            layer.SetIgnoredFields(["OGR_GEOMETRY", *(set(kinds) - set(names))])
            texts = {row.GetFID(): [row.GetFieldAsString(name) for name in names] for row in layer}
            cells = [
                [_OGR_TIME.sub(r"\1-\2-\3", text) for text in texts[id]] for id in ids.tolist()
            ]
            return dict(zip(names, np.array(cells, dtype=object).T))
    return {}
