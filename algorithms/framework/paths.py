"""Finds the files that a job reads and writes, so that no output replaces an input."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
)

from ...core.errors import ChronoKrigeError
from ...core.runtime.atomic import require_writable
from .form import tr

_INPUT_TYPES = ("source", "vector", "raster", "layer", "multilayer", "file")


def input_files(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: Any
) -> list[Path]:
    """The files behind the input parameters. No layer is opened."""
    files = []
    for definition in algorithm.parameterDefinitions():
        if definition.type() in _INPUT_TYPES:
            value = parameters.get(definition.name())
            for item in value if isinstance(value, (list, tuple)) else [value]:
                source = _source(_plain(item, context), context)
                if os.path.isfile(source):
                    files.append(Path(source))
    return files


def is_plain_path(value: Any, context: Any) -> bool:
    """Whether a value is a file or a folder that is no layer of the project. QGIS opens neither a
    folder nor some NetCDF files as a raster, and is slow to open hundreds."""
    if not (isinstance(value, (str, Path)) and os.path.exists(value)):
        return False
    layer = QgsProcessingUtils.mapLayerFromString(str(value), context, False)
    return layer is None or layer.project() is None


def check_destinations(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: Any
) -> None:
    """Refuse, before any work is done, an output that is taken or cannot be written."""
    inputs = input_files(algorithm, parameters, context)
    taken = set()
    for definition in algorithm.destinationParameterDefinitions():
        value = _plain(parameters.get(definition.name()), context)
        if not isinstance(value, str) or not _names_file(value):
            continue
        path = Path(value).resolve()
        if os.path.exists(path) and any(path.samefile(file) for file in inputs):
            problem = tr("The output {path} is also an input; choose another name.")
        elif path in taken:
            problem = tr("Two outputs are named {path}; give each its own name.")
        elif os.path.isdir(path) and definition.type() != "folderDestination":
            problem = tr("The output {path} is a folder; give a file name.")
        else:
            require_writable(path)
            taken.add(path)
            continue
        raise ChronoKrigeError(problem.format(path=path))


def _names_file(destination: str) -> bool:
    """False for a temporary output and for ``provider:uri``. A drive has one letter."""
    provider, colon, _ = destination.partition(":")
    is_uri = bool(colon) and len(provider) > 1 and provider.isalnum()
    return bool(destination) and destination != QgsProcessing.TEMPORARY_OUTPUT and not is_uri


def _plain(value: Any, context: Any) -> Any:
    """The text or layer inside the wrappers that dialogs put around a value."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    elif isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(context.expressionContext())[0]
    return value


def _source(value: Any, context: Any) -> str:
    """The path in a layer, a layer's id or name, or a data source."""
    if isinstance(value, str):
        value = QgsProcessingUtils.mapLayerFromString(value, context, False) or value
    if isinstance(value, QgsMapLayer):
        provider, uri = value.providerType(), value.source()
    elif isinstance(value, str):
        provider, marked, uri = value.partition("://")
        if not marked:
            provider, uri = "ogr", value
    else:
        return ""
    return str(QgsProviderRegistry.instance().decodeUri(provider, uri).get("path") or uri)
