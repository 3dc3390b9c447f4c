"""ChronoKrige: space-time geostatistics for QGIS Processing and Python."""

from __future__ import annotations

import os
from typing import Any

# numba caches by path, so a checkout that is linked into several profiles compiles only once.
__path__ = [os.path.dirname(os.path.realpath(__file__))]


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. ``iface`` is None under ``qgis_process``."""
    from .plugin import Plugin

    return Plugin(iface)
