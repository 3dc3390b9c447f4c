"""The features of any QGIS source as a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from ...core.reading.formats import frames
from ...core.reading.table import Table, as_array
from ...core.runtime.feedback import Feedback

UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
_PLAIN = {int, float, str, bool, type(None)}
_NOWHERE = (np.nan, np.nan)


def has_geometry(source: Any) -> bool:
    return bool(source.wkbType() != QgsWkbTypes.Type.NoGeometry)


def read_features(
    source: Any, names: Sequence[str], located: bool, label: str, feedback: Feedback
) -> tuple[Table, np.ndarray]:
    """The named columns, with points if ``located``, and each row's feature id."""
    indices = [source.fields().indexOf(name) for name in names]
    request = QgsFeatureRequest().setSubsetOfAttributes(indices)
    if not located:
        request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
    ids: list[int] = []
    points = []
    cells: list[list[Any]] = [[] for _ in names]
    for feature in source.getFeatures(request, UNCHECKED):
        if len(ids) % 5000 == 0:
            feedback.check()
        if located:
            points.append(_point(feature.geometry(), len(ids), label))
        ids.append(feature.id())
        for column, index in zip(cells, indices):
            value = feature.attribute(index)
            column.append(value if type(value) in _PLAIN else _plain(value))
    places = np.array(points, dtype=float).reshape(-1, 2) if located else None
    return Table(dict(zip(names, map(as_array, cells))), places), np.array(ids, dtype=np.int64)


def _point(geometry: Any, row: int, label: str) -> tuple[float, float]:
    if geometry.isEmpty():
        return _NOWHERE
    box = geometry.boundingBox()
    if box.width() > 0 or box.height() > 0:
        raise frames.not_one_point(QgsWkbTypes.displayString(geometry.wkbType()), row, label)
    return box.xMinimum(), box.yMinimum()


def _plain(value: Any) -> str | None:
    """A Qt value as text. A local time stays as written, even in an hour that the clocks skip."""
    if isinstance(value, QDateTime):
        if value.timeSpec() != Qt.TimeSpec.LocalTime and value.isValid():
            return str(value.toUTC().toString(Qt.DateFormat.ISODateWithMs))
        date = _plain(value.date())
        return date and f"{date}T{_plain(value.time()) or '00:00'}"
    if isinstance(value, (QDate, QTime)):
        return str(value.toString(Qt.DateFormat.ISODateWithMs)) or None
    return None if isinstance(value, QVariant) and value.isNull() else str(value)
