"""Spells a run as the command of qgis_process that repeats it."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
)

if TYPE_CHECKING:
    from .job import Job

_LAYERS = ("source", "vector", "raster", "multilayer")


def command(job: Job) -> str:
    """Parameters at their defaults are left out."""
    words, remarks = [], []
    for definition in job.algorithm.parameterDefinitions():
        key, value = definition.name(), job.parameters.get(definition.name())
        if value is None or (value == definition.defaultValue() and not definition.isDestination()):
            continue
        if getattr(value, "selectedFeaturesOnly", False):
            remarks.append(f"# Only the selected features of {key} were used.\n")
        items = value if isinstance(value, (list, tuple)) else [value]
        for text in (_text(job, definition, item) for item in items):
            if text.startswith("memory://"):
                remarks.append(f"# {key} was a temporary layer. Save it, and give that file.\n")
                text = f"{key.lower()}.gpkg"
            words.append(f"{key}={shlex.quote(text)}")
    start = f"qgis_process run {job.algorithm.id() or job.algorithm.name()} --"
    return "".join(remarks) + " \\\n  ".join([start, *words])


def input_name(job: Job) -> str | None:
    """The file of ``INPUT``, or else the name of its layer."""
    definition = job.algorithm.parameterDefinition("INPUT")
    if definition is None or not job.given("INPUT"):
        return None
    found = _resolved(job, definition, job.parameters["INPUT"])
    if not isinstance(found, QgsMapLayer):
        return Path(str(found)).name
    address = QgsProviderRegistry.instance().decodeUri(found.providerType(), found.source())
    return Path(address.get("path") or "").name or str(found.name())


def _text(job: Job, definition: Any, value: Any) -> str:
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink.staticValue()
    if definition.isDestination():
        is_kept = isinstance(value, str) and not value.startswith(
            ("memory:", QgsProcessingUtils.tempFolder())
        )
        return value if is_kept else str(QgsProcessing.TEMPORARY_OUTPUT)
    found = _resolved(job, definition, value)
    if isinstance(found, QgsMapLayer):  # the public source lacks any password
        provider = "" if found.providerType() in ("ogr", "gdal") else f"{found.providerType()}://"
        return provider + str(found.publicSource())
    if isinstance(found, bool):
        return str(found).lower()
    if isinstance(found, (str, int, float)):
        return str(found)
    return str(found.authid()) if hasattr(found, "authid") else job.text(definition.name()) or ""


def _resolved(job: Job, definition: Any, value: Any) -> Any:
    """The layer of the project that a value names, or else the value."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source.valueAsString(job.context.expressionContext())[0]
    if isinstance(value, str) and definition.type() in _LAYERS:
        return QgsProcessingUtils.mapLayerFromString(value, job.context, False) or value
    return value
