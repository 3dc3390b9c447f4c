"""Processing's own dialog, with the readings preselected and the manual behind Help."""

from __future__ import annotations

import html
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingParameterDefinition,
    QgsProcessingParameters,
    QgsProject,
)
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtWidgets import QAbstractSpinBox, QComboBox, QDialogButtonBox

from ..algorithms.framework.form import tr
from ..algorithms.framework.runs import Run
from .fields import guess_fields, holds_readings
from .manual import Manual


def make_dialog(algorithm: Any, parent: Any) -> Any:
    """None where Processing has no such class, which leaves the dialog to QGIS."""
    if (kind := _dialog_class()) is None:
        return None
    dialog = kind(algorithm, parent=parent)
    url, buttons = QUrl(algorithm.helpUrl()), dialog.findChild(QDialogButtonBox, "mButtonBox")
    buttons.helpRequested.disconnect()
    buttons.helpRequested.connect(lambda: Manual(parent, url))
    dialog.algorithmFinished.connect(_name_report)
    wrappers = dialog.mainWidget().wrappers
    _tidy(dialog.mainWidget(), algorithm)
    definitions = map(algorithm.parameterDefinition, ("INPUT", "VALUE_FIELD", "TIME_FIELD"))
    if [each and each.type() for each in definitions] == ["source", "field", "field"]:
        _preselect(wrappers)
    return dialog


def _dialog_class() -> Any:
    """QGIS 4.2 has renamed it."""
    for module, name in (("AlgorithmDialog",) * 2, ("algorithm_widget", "AlgorithmWidget")):
        with suppress(ImportError):
            return getattr(import_module(f"processing.gui.{module}"), name)
    return None


def _tidy(panel: Any, algorithm: Any) -> None:
    """Put the advanced outputs under Advanced too, and say what an empty choice means."""
    for definition in algorithm.parameterDefinitions():
        wrapper = panel.wrappers.get(definition.name())
        if wrapper is None:
            continue
        widget, flags = wrapper.wrappedWidget(), definition.flags()
        if (
            definition.isDestination()
            and flags & QgsProcessingParameterDefinition.Flag.FlagAdvanced
        ):
            panel.addParameterLabel(definition, wrapper.wrappedLabel())
            panel.addParameterWidget(definition, widget)
        elif flags & QgsProcessingParameterDefinition.Flag.FlagOptional:
            if definition.type() == "enum" and isinstance(widget, QComboBox):
                widget.setItemText(0, tr("Automatic"))
            elif isinstance(widget, QAbstractSpinBox) and "Empty:" in definition.help():
                widget.setSpecialValueText(tr("Automatic"))


def _preselect(wrappers: dict[str, Any]) -> None:
    context, source = QgsProcessingContext(), wrappers["INPUT"]
    context.setProject(QgsProject.instance())
    seen: list[str] = []

    def layer() -> Any:
        value = source.parameterValue()
        value = getattr(value, "source", value)
        return QgsProcessingParameters.parameterAsVectorLayer(
            source.parameterDefinition(), {"INPUT": value}, context
        )

    def follow() -> None:
        """Only another layer changes the fields. Ticking 'selected features' does not."""
        chosen = layer()
        if chosen is not None and seen != [chosen.id()]:
            seen[:] = [chosen.id()]
            for key, name in guess_fields(chosen).items():
                wrappers[key].setParameterValue(name, context)

    # QGIS offers the active layer, which may be the mask or a result.
    layers = [layer(), *QgsProject.instance().layerTreeRoot().layerOrder()]
    readings = next((each for each in layers if not Run.on(each) and holds_readings(each)), None)
    if readings is not None:
        source.setParameterValue(readings.id(), context)
    source.widgetValueHasChanged.connect(follow)
    follow()


def _name_report(successful: bool, results: dict[str, Any]) -> None:
    """List a report under its title in the Results Viewer, where each would be 'Report'."""
    from processing.core.ProcessingResults import resultsList

    file = results.get("OUTPUT_HTML")
    for result in resultsList.getResults()[-1:] if successful else ():
        if result.filename == file:
            title = re.search("<title>(.*?)</title>", Path(file).read_text(encoding="utf-8"))
            result.name = html.unescape(title[1]) if title else result.name
            resultsList.resultAdded.emit()
