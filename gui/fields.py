"""Which fields of a layer look like the value and the time, to preselect them."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProject, QgsVectorLayer, QgsWkbTypes

from ..algorithms.framework.runs import Run
from ..core.reading import names as roles

_ROWS = 50  # that are looked at, for times and numbers which are stored as text
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4}|$)")
_NUMBER = re.compile(r"[<>]?\s*-?\d+([.,]\d+)?([eE][-+]?\d+)?$")
_TIMES = (roles.TIME, roles.YEAR, roles.DAY, roles.MONTH, roles.Role("t step week"))
_HEIGHT = roles.Role("z alt altitude elev elevation height")
_NO_VALUES = (
    *_TIMES,
    *(roles.HOUR, roles.MINUTE, roles.STATION, roles.IDENTIFIER, roles.FLAG, roles.LIMIT, _HEIGHT),
    *(roles.LONGITUDE, roles.LATITUDE, roles.EASTING, roles.NORTHING),
)


def guess_fields(layer: Any) -> dict[str, str]:
    """Field names by parameter key. A key is missing where no field suits it.

    The fields of an earlier run on the layer win over a guess.
    """
    if not isinstance(layer, QgsVectorLayer) or not layer.isValid():
        return {}
    request = QgsFeatureRequest().setLimit(_ROWS).setFlags(QgsFeatureRequest.Flag.NoGeometry)
    rows = [feature.attributes() for feature in layer.getFeatures(request)]
    fields = list(layer.fields())

    def holding(pattern: re.Pattern[str]) -> list[str]:
        found = []
        for index, field in enumerate(fields):
            texts = [row[index].strip() for row in rows if isinstance(row[index], str)]
            if 2 * sum(bool(pattern.match(text)) for text in texts) > sum(map(bool, texts)):
                found.append(field.name())
        return found

    names, written = layer.fields().names(), holding(_NUMBER)
    times = [field.name() for field in fields if field.isDateOrTime()]
    times += [name for name in holding(_DATE) if name not in written]
    times += [name for role in _TIMES for name in roles.named(names, role)]
    # Decimals are likelier readings than whole numbers are, and readings tend to come last.
    numeric = sorted(
        (field for field in reversed(fields) if field.isNumeric() or field.name() in written),
        key=lambda field: "int" in field.typeName().lower(),
    )
    numbers = [field.name() for field in numeric if field.name() not in times]
    likely = [name for name in numbers if not any(role.fits(name) for role in _NO_VALUES)]
    values = roles.named(likely, roles.VALUE) + likely + numbers
    guesses = {"VALUE_FIELD": values, "TIME_FIELD": times}
    for run in map(Run.on, QgsProject.instance().layerTreeRoot().layerOrder()[::-1]):
        if run is not None and run.layer_id("INPUT") == layer.id():
            for key, found in guesses.items():
                found[:0] = [name for name in names if name == run.parameters.get(key)]
    return {key: found[0] for key, found in guesses.items() if found}


def holds_readings(layer: Any) -> bool:
    """Whether a layer is a table or points with a time and a value."""
    kinds = QgsWkbTypes.GeometryType
    if not isinstance(layer, QgsVectorLayer) or layer.geometryType() not in (
        kinds.PointGeometry,
        kinds.NullGeometry,
    ):
        return False
    return len(guess_fields(layer)) == 2
