"""Space-time geostatistics without QGIS.

The names below are the public interface, and keep working in later releases. The submodules are
internal. Nothing heavy is imported until a name is used, so the plugin loads without numpy.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from .errors import ChronoKrigeError

# The module of `api` that holds each name.
_MODULES = {
    "Maps": "maps",
    "aggregate": "assessment",
    "animate": "animation",
    "check_data": "quality",
    "contours": "contours",
    "cross_validate": "assessment",
    "define_model": "models",
    "design_network": "questions",
    "fill_gaps": "quality",
    "fit_model": "models",
    "idw": "estimation",
    "import_legacy": "legacy",
    "import_readings": "reading",
    "interpolate": "estimation",
    "krige_change": "questions",
    "krige_points": "estimation",
    "krige_zones": "zones",
    "read_model": "models",
    "remove_trend": "exploration",
    "sample_variogram": "exploration",
    "select_model": "selection",
    "simulate": "simulation",
    "wide_to_long": "legacy",
    "write_model": "models",
    "write_trend": "exploration",
}

__all__ = ["ChronoKrigeError"]
__all__ += _MODULES


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f".api.{_MODULES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
