"""What a result remembers of the run that made it, so that the panel can go on from there.

The record is a custom property of the layer, and so is saved with the project. It holds the text
of the model, since a temporary model file goes when QGIS closes.
"""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
)

from .job import Job

_PROPERTY = "chronokrige/run"


@dataclass(frozen=True)
class Run:
    """An algorithm's id and inputs. Layers are given by their id in the project, else by source.

    ``rows`` counts the rows of ``INPUT`` that were read, and ``output`` is the layer's own key.
    """

    algorithm: str
    parameters: dict[str, Any]
    model: str | None = None
    rows: int | None = None
    output: str | None = None

    @classmethod
    def of(cls, job: Job) -> Run:
        """The record of a job whose files are in place."""
        parameters = {
            definition.name(): _plain(job, definition, job.parameters[definition.name()])
            for definition in job.algorithm.parameterDefinitions()
            if job.given(definition.name()) and not definition.isDestination()
        }
        model, file = None, job.results.get("OUTPUT_MODEL") or job.file("MODEL")
        with suppress(OSError, UnicodeError):
            model = Path(file).read_text(encoding="utf-8-sig") if file else None
        rows = len(job.sources["INPUT"].table) if "INPUT" in job.sources else None
        return cls(job.algorithm.name(), parameters, model, rows)

    @classmethod
    def on(cls, layer: QgsMapLayer | None) -> Run | None:
        """The record that a layer holds, if it is a result."""
        if layer is None:
            return None
        try:
            return cls(**json.loads(layer.customProperty(_PROPERTY) or ""))
        except (TypeError, ValueError):
            return None

    def record_on(self, layer: QgsMapLayer, output: str) -> None:
        layer.setCustomProperty(_PROPERTY, json.dumps({**asdict(self), "output": output}))

    def layer_id(self, key: str) -> str | None:
        value = self.parameters.get(key)
        return value["source"] if isinstance(value, dict) else value

    def values(self) -> dict[str, Any]:
        """The inputs as Processing takes them."""
        return {
            key: _part_of_layer(**value) if isinstance(value, dict) else value
            for key, value in self.parameters.items()
        }


def _plain(job: Job, definition: Any, value: Any) -> Any:
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        return {
            "source": _plain(
                job, definition, value.source.valueAsString(job.context.expressionContext())[0]
            ),
            "selected": value.selectedFeaturesOnly,
            "limit": value.featureLimit,
            "expression": getattr(value, "filterExpression", ""),
        }
    if isinstance(value, (list, tuple)):
        return [_plain(job, definition, item) for item in value]
    if isinstance(value, str) and definition.type() in ("source", "vector", "raster", "multilayer"):
        value = QgsProcessingUtils.mapLayerFromString(value, job.context, False) or value
    if isinstance(value, QgsMapLayer):
        return value.source() if value.project() is None else value.id()
    if isinstance(value, QgsCoordinateReferenceSystem):
        return value.authid() or value.toWkt()
    return value if isinstance(value, (str, int, float)) else job.text(definition.name())


def _part_of_layer(source: str, selected: bool, limit: int, expression: str) -> Any:
    definition = QgsProcessingFeatureSourceDefinition(source, selected, limit)
    if expression:
        definition.filterExpression = expression
    return definition
