"""Adds the provider to Processing, and takes it away again."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from .algorithms.glue import playback
from .algorithms.provider import Provider


class Plugin:
    """The desktop calls `initGui`; ``qgis_process`` calls only `initProcessing`."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        playback.start(self.iface)

    def unload(self) -> None:
        playback.stop()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
