"""Refuses parameter values that QGIS would misread, or refuse without saying why.

QGIS reads the number ``1,5`` as 0 and the flag ``no`` as true, and inside a model it replaces a
misspelt choice with the default.
"""

from __future__ import annotations

import math
import os
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
)
from qgis.core import QgsProcessingParameterNumber as Number
from qgis.PyQt.QtCore import QVariant

from ...core.errors import ChronoKrigeError
from .form import tr
from .job import Job


def without_blanks(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters that have a value. An empty cell of a batch table then means the default."""
    return {key: value for key, value in parameters.items() if not _is_blank(value)}


def _is_blank(value: Any) -> bool:
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        return not value.sink.expressionString() and _is_blank(value.sink.staticValue())
    if isinstance(value, (list, tuple)):
        return all(map(_is_blank, value))
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, QVariant) and value.isNull())


def check_values(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: Any
) -> None:
    """Raise `ChronoKrigeError` for the first value that its parameter cannot take."""
    for definition in algorithm.parameterDefinitions():
        key = definition.name()
        name = f"'{definition.description()}' ({key})"
        if key not in parameters:
            optional = definition.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional
            if not optional and _is_blank(definition.defaultValue()):
                raise ChronoKrigeError(tr("{name} is empty; give it a value.").format(name=name))
        elif definition.type() in _EXPECTATIONS:
            value = parameters[key]
            listed = isinstance(value, (list, tuple))
            for text in map(str, value) if listed else [_text(algorithm, parameters, key, context)]:
                expected = _EXPECTATIONS[definition.type()](definition, text)
                if expected:
                    message = tr("{name} cannot be '{value}'; give {expected}.")
                    raise ChronoKrigeError(message.format(name=name, value=text, expected=expected))


def check_sources(job: Job) -> None:
    """Refuse a file that is not there, and the fields that an untouched dialog preselects."""
    for definition in job.algorithm.parameterDefinitions():
        file = job.file(definition.name()) if definition.type() == "file" else None
        exists = os.path.exists if definition.metadata().get("or_folder") else os.path.isfile
        if file and not exists(file):
            message = tr("There is no file {file}; choose an existing one for {key}.")
            raise ChronoKrigeError(message.format(file=file, key=definition.name()))
    field = job.text("VALUE_FIELD")
    if field and field == job.text("TIME_FIELD"):
        message = tr("The value field and the time field are both '{field}'; choose one for each.")
        raise ChronoKrigeError(message.format(field=field))


def _text(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], key: str, context: Any
) -> str:
    value = parameters[key]
    if isinstance(value, (int, float)):
        return str(value)
    return str(algorithm.parameterAsString(parameters, key, context)).strip()


def _expect_choice(definition: Any, text: str) -> str | None:
    names = text.split(",") if definition.allowMultiple() else [text]
    if not definition.usesStaticStrings() or set(names) <= set(definition.options()):
        return None
    return tr("one of {options}").format(options=", ".join(definition.options()))


def _expect_number(definition: Any, text: str) -> str | None:
    try:
        # Python takes underscores and other scripts' digits, which Qt would read as 0.
        number = float(text) if text.isascii() and "_" not in text else math.nan
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        return tr("a number, with a point as its decimal mark")
    if definition.dataType() == Number.Type.Integer and not number.is_integer():
        return tr("a whole number")
    if number < definition.minimum():
        return tr("at least {limit:g}").format(limit=definition.minimum())
    if number > definition.maximum():
        return tr("at most {limit:g}").format(limit=definition.maximum())
    return None


def _expect_flag(definition: Any, text: str) -> str | None:
    return None if text.lower() in ("true", "false", "1", "0") else tr("true or false")


_EXPECTATIONS = {
    "enum": _expect_choice,
    "number": _expect_number,
    "distance": _expect_number,
    "boolean": _expect_flag,
}
