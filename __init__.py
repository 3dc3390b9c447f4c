"""ChronoKrige: space-time geostatistics for QGIS Processing and Python."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. ``iface`` is None under ``qgis_process``."""
    from .plugin import Plugin

    return Plugin(iface)
