"""Which fields of a layer look like the value, the time and the station, to preselect them."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProject, QgsVectorLayer, QgsWkbTypes

from ..algorithms.framework.runs import Run

_ROWS = 50  # that are looked at, for times and numbers which are stored as text
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4}|$)")
_NUMBER = re.compile(r"[<>]?\s*-?\d+([.,]\d+)?([eE][-+]?\d+)?$")
_TIME = re.compile(r"date|time|datum|fecha|^(t|day|week|month|year|step)$")
_STATION = re.compile(
    r"^(station|site|well|sensor|location|borehole|estacion)[ _]?(id|code|name)?$"
)
_VALUE = re.compile(r"value|conc|result|reading|level")
_NOT_VALUE = re.compile(
    r"^(x|y|z|lon|long|lng|lat|hour|minute|fid|objectid|id|code|flag)$"
    r"|[ _](id|code|flag|x|y)$|longitude|latitude|easting|northing|altitude|elevation"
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

    def named(pattern: re.Pattern[str], names: list[str]) -> list[str]:
        return [name for name in names if pattern.search(name.lower())]

    names, written = layer.fields().names(), holding(_NUMBER)
    dates = [field.name() for field in fields if field.isDateOrTime()]
    dates += [name for name in holding(_DATE) if name not in written]
    times, stations = dates + named(_TIME, names), named(_STATION, names)
    # Decimals are likelier readings than whole numbers are, and readings tend to come last.
    numeric = sorted(
        (field for field in reversed(fields) if field.isNumeric() or field.name() in written),
        key=lambda field: "int" in field.typeName().lower(),
    )
    numbers = [field.name() for field in numeric if field.name() not in times + stations]
    likely = [name for name in numbers if name not in named(_NOT_VALUE, numbers)]
    values = named(_VALUE, likely) + likely + numbers
    guesses = {"VALUE_FIELD": values, "TIME_FIELD": times, "STATION_FIELD": stations}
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
    return {"VALUE_FIELD", "TIME_FIELD"} <= set(guess_fields(layer))
