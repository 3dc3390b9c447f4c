"""Adds the provider to Processing and the menu to the desktop, and takes them away again."""

from __future__ import annotations

import sys
from typing import Any

from qgis.core import QgsApplication

from .algorithms.layers import playback
from .algorithms.provider import Provider


class Plugin:
    """The desktop calls `initGui`; ``qgis_process`` calls only `initProcessing`."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.menu: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from .gui.menu import Menu

        self.initProcessing()
        playback.start(self.iface)
        self.menu = Menu(self.iface)

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.remove()
            self.menu = None
        playback.stop()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
        # QGIS forgets only the modules that it saw imported by name. Any that stayed would mix
        # their old classes with the new ones after an upgrade, or when enabled again.
        for name in [name for name in sys.modules if name.startswith(f"{__package__}.")]:
            del sys.modules[name]
