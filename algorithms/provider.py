"""Lists the algorithms in the Processing toolbox."""

from __future__ import annotations

import importlib
import pkgutil
from pathlib import Path

from qgis.core import QgsMessageLog, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .glue.base import ICONS, Algorithm
from .glue.form import tr


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "chronokrige"

    def name(self) -> str:
        return "ChronoKrige"

    def longName(self) -> str:
        return tr("ChronoKrige: space-time geostatistics")

    def svgIconPath(self) -> str:
        return str(ICONS / "chronokrige.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff", "nc"]

    def defaultRasterFileExtension(self) -> str:
        return "tif"

    def loadAlgorithms(self) -> None:
        """Add the one algorithm that each module of this folder defines."""
        for entry in pkgutil.iter_modules([str(Path(__file__).parent)]):
            try:
                module = importlib.import_module(f".{entry.name}", __package__)
                for member in vars(module).values():
                    own = isinstance(member, type) and member.__module__ == module.__name__
                    if own and issubclass(member, Algorithm):
                        member().initAlgorithm()
                        self.addAlgorithm(member())
            except Exception as error:
                QgsMessageLog.logMessage(f"{entry.name}: {error!r}", "ChronoKrige")
