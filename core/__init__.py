"""Space-time geostatistics without QGIS.

The names below are the public interface, and keep working in later releases. The submodules are
internal. Nothing heavy is imported until a name is used, so the plugin loads without numpy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ChronoKrigeError

if TYPE_CHECKING:
    from .api import Maps, cross_validate, interpolate, krige_points, read_model, write_model

__all__ = [
    "ChronoKrigeError",
    "Maps",
    "cross_validate",
    "interpolate",
    "krige_points",
    "read_model",
    "write_model",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
