"""Declares an algorithm's parameters, each with its help."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)
from qgis.PyQt.QtCore import QCoreApplication

_ALWAYS_SHOWN = ("INPUT", "VALUE_FIELD", "TIME_FIELD", "OUTPUT", "OUTPUT_HTML")


def tr(text: str) -> str:
    """Mark text for translation."""
    return QCoreApplication.translate("@default", text)


class Form:
    """Adds parameters to an algorithm. Those without a default may be left empty.

    Given the ``usual`` keys, a dialog shows just those, the readings, the main result and the
    report. The rest go under Advanced.
    """

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, usual: Sequence[str] | None = None
    ) -> None:
        self.algorithm, self._usual = algorithm, usual

    def add(self, parameter: Any, help: str, advanced: bool = False) -> None:
        parameter.setHelp(help)
        if self._usual is not None:
            advanced = parameter.name() not in (*_ALWAYS_SHOWN, *self._usual)
        if advanced:
            flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
            parameter.setFlags(parameter.flags() | flag)
        self.algorithm.addParameter(parameter)

    def number(
        self,
        key: str,
        label: str,
        help: str,
        default: float | None = None,
        minimum: float | None = None,
        integer: bool = False,
        advanced: bool = False,
        maximum: float | None = None,
        decimals: int | None = None,
    ) -> None:
        kinds = QgsProcessingParameterNumber.Type
        kind = kinds.Integer if integer else kinds.Double
        parameter = QgsProcessingParameterNumber(key, label, kind, default, default is None)
        if minimum is not None:
            parameter.setMinimum(minimum)
        if maximum is not None:
            parameter.setMaximum(maximum)
        if decimals is not None:  # A dialog otherwise rounds what is typed to six.
            parameter.setMetadata({"widget_wrapper": {"decimals": decimals}})
        self.add(parameter, help, advanced)

    def text(
        self, key: str, label: str, help: str, default: str | None = None, advanced: bool = False
    ) -> None:
        self.add(QgsProcessingParameterString(key, label, default, optional=True), help, advanced)

    def flag(
        self, key: str, label: str, help: str, default: bool = False, advanced: bool = False
    ) -> None:
        self.add(QgsProcessingParameterBoolean(key, label, default), help, advanced)

    def choice(
        self,
        key: str,
        label: str,
        help: str,
        options: Sequence[str],
        default: str | None = None,
        advanced: bool = False,
    ) -> None:
        parameter = QgsProcessingParameterEnum(
            key, label, list(options), False, default, default is None, usesStaticStrings=True
        )
        self.add(parameter, help, advanced)

    def field(
        self,
        key: str,
        label: str,
        help: str,
        layer: str = "INPUT",
        required: bool = False,
        several: bool = False,
        advanced: bool = False,
    ) -> None:
        parameter = QgsProcessingParameterField(
            key, label, parentLayerParameterName=layer, allowMultiple=several, optional=not required
        )
        self.add(parameter, help, advanced)

    def json_input(
        self, key: str, label: str, help: str, required: bool = False, advanced: bool = False
    ) -> None:
        parameter = QgsProcessingParameterFile(
            key, label, optional=not required, fileFilter=tr("JSON files (*.json)")
        )
        self.add(parameter, help, advanced)

    def json_output(self, key: str, label: str, help: str, required: bool = False) -> None:
        parameter = QgsProcessingParameterFileDestination(
            key, label, tr("JSON files (*.json)"), optional=not required
        )
        self.add(parameter, help)

    def report(self, help: str) -> None:
        parameter = QgsProcessingParameterFileDestination(
            "OUTPUT_HTML", tr("Report"), tr("HTML files (*.html)"), optional=True
        )
        self.add(parameter, help)

    def number_output(self, key: str, label: str) -> None:
        self.algorithm.addOutput(QgsProcessingOutputNumber(key, label))
