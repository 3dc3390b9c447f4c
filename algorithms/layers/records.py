"""The fields, cells and geometry of an output layer, before it is written."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsField,
    QgsGeometry,
    QgsPointXY,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDateTime, QMetaType, Qt, QVariant

from ...core.reading.table import find_name, quoted, unused_name
from ...core.reading.values.numbers import typed
from ...core.runtime.feedback import Feedback
from .features import UNCHECKED, has_geometry
from .sources import Source

_TYPES = {"b": "Int", "i": "LongLong", "u": "LongLong", "f": "Double", "M": "DateTime"}
_META_TYPES = {"DateTime": "QDateTime", "String": "QString"}
_BATCH = 20_000  # rows held as Python objects at once: some tens of MB


@dataclass(frozen=True, eq=False)
class Cells:
    """One field, whose rows are ``values``, or ``values[index]`` with -1 for NULL."""

    field: QgsField
    values: np.ndarray
    index: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values if self.index is None else self.index)

    def take(self, part: slice) -> list[Any]:
        if self.index is None:
            return _qt_values(self.values[part])
        index = self.index[part]
        return [None if at < 0 else cell for at, cell in zip(index, _qt_values(self.values[index]))]


@dataclass(frozen=True, eq=False)
class Records:
    columns: list[Cells]
    geometries: Iterable[QgsGeometry] | None
    geometry_type: Any
    crs: QgsCoordinateReferenceSystem

    @staticmethod
    def of(
        columns: Mapping[str, np.ndarray],
        coordinates: np.ndarray | None,
        crs: str | None,
        first: Iterable[Cells] = (),
    ) -> Records:
        """A table, or points where there are ``coordinates``."""
        cells = [*first, *_cells(columns)]
        if coordinates is None:
            return Records(cells, None, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem())
        return Records(cells, _points(coordinates), QgsWkbTypes.Type.Point, _qgis_crs(crs))

    def __len__(self) -> int:
        return len(self.columns[0])

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Made in batches, since Python objects for every cell at once would fill the memory."""
        for start in range(0, len(self), _BATCH):
            yield from zip(*(cells.take(slice(start, start + _BATCH)) for cells in self.columns))


def new_field(name: str, kind: str) -> QgsField:
    """A field for a kind of numpy array."""
    type_name = _TYPES.get(kind, "String")
    if Qgis.QGIS_VERSION_INT < 33800:
        return QgsField(name, getattr(QVariant, type_name))
    return QgsField(name, getattr(QMetaType.Type, _META_TYPES.get(type_name, type_name)))


def time_cells(instants: np.ndarray, dated: bool) -> np.ndarray:
    return np.round(instants * 1000).astype("datetime64[ms]") if dated else instants


def copied(
    source: Source,
    rows: np.ndarray | None,
    added: np.ndarray | None,
    omit: Collection[str],
    new: Mapping[str, np.ndarray],
    feedback: Feedback,
) -> Records:
    """Rows of a source with new columns. Those keep their names, and the source's give way."""
    table = source.table
    rows = np.arange(len(table)) if rows is None else np.asarray(rows)
    if source.features is None:
        fields = _cells({name: typed(table.column(name, name)) for name in table.columns})
        geometries = None
    else:
        fields, geometries = _fetch(source, omit, feedback)
    names = [cells.field.name() for cells in fields]
    kept = []
    for name, cells in zip(names, fields):
        clash = find_name(name, new)
        if name in omit or (clash == "time" and name == source.time):
            continue
        field = QgsField(cells.field)
        if clash:
            field.setName(unused_name(name, [*names, *new]))
            feedback.info(f"The field {quoted(name)} was copied as {quoted(field.name())}.")
        whole = added is None or name in (source.station, *table.coordinate_fields)
        kept.append(Cells(field, cells.values, rows if whole else np.where(added, -1, rows)))
    if geometries is None or table.coordinate_fields or source.moved:
        return Records.of(
            new, None if table.points is None else table.points[rows], table.crs, kept
        )
    shapes = (geometries[row] for row in rows)
    return Records([*kept, *_cells(new)], shapes, source.features.wkbType(), _qgis_crs(table.crs))


def _fetch(
    source: Source, omit: Collection[str], feedback: Feedback
) -> tuple[list[Cells], list[QgsGeometry] | None]:
    """The attributes and geometry of each row of a source, as QGIS has them."""
    fields = {at: one for at, one in enumerate(source.features.fields()) if one.name() not in omit}
    place = {id: row for row, id in enumerate(np.asarray(source.ids).tolist())}
    values = np.full((len(fields), len(place)), None, dtype=object)
    geometries = [QgsGeometry()] * len(place)
    request = QgsFeatureRequest().setSubsetOfAttributes(list(fields))
    for count, feature in enumerate(source.features.getFeatures(request, UNCHECKED)):
        if count % 5000 == 0:
            feedback.check()
        if (row := place.get(feature.id())) is not None:
            geometries[row] = feature.geometry()
            for column, index in enumerate(fields):
                values[column, row] = feature.attribute(index)
    cells = [Cells(_unconstrained(one), column) for one, column in zip(fields.values(), values)]
    return cells, geometries if has_geometry(source.features) else None


def _unconstrained(field: QgsField) -> QgsField:
    """A copied row may repeat a key or leave a field empty."""
    copy = QgsField(field)
    copy.setConstraints(type(field.constraints())())
    return copy


def _cells(columns: Mapping[str, np.ndarray]) -> list[Cells]:
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    return [Cells(new_field(name, values.dtype.kind), values) for name, values in arrays.items()]


def _qt_values(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "M":
        distinct, index = np.unique(values.astype("datetime64[ms]"), return_inverse=True)
        stamps = [
            None if empty else QDateTime.fromMSecsSinceEpoch(milliseconds, Qt.TimeSpec.UTC)
            for milliseconds, empty in zip(distinct.astype("int64").tolist(), np.isnat(distinct))
        ]
        return [stamps[at] for at in index.tolist()]
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), None)
    return list((values.astype(int) if values.dtype.kind == "b" else values).tolist())


def _points(coordinates: np.ndarray) -> Iterator[QgsGeometry]:
    known = np.isfinite(coordinates).all(axis=1)
    for x, y, is_known in zip(coordinates[:, 0], coordinates[:, 1], known):
        yield QgsGeometry.fromPointXY(QgsPointXY(x, y)) if is_known else QgsGeometry()


def _qgis_crs(crs: str | None) -> QgsCoordinateReferenceSystem:
    return QgsCoordinateReferenceSystem(crs or "")
