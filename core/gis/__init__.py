"""GDAL, through rasterio where that loads and through QGIS's own ``osgeo`` elsewhere.

The two modules offer the same names, and nothing else in the plugin imports either library.
pyproj is kept out because it crashes the QGIS desktop when a second background task calls it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..errors import ChronoKrigeError
from ..runtime.packages import describe_faults, fault, outdated
from .common import Crs, GdalError, NoTransformationError, Window

_fault = fault("rasterio") or outdated("rasterio")
if TYPE_CHECKING or not _fault:
    from . import with_rasterio as library
elif not fault("osgeo.gdal"):
    from . import with_osgeo as library
else:
    raise ChronoKrigeError(describe_faults({"rasterio": _fault}))

if TYPE_CHECKING:
    from .with_rasterio import Affine, Dataset
else:
    Affine, Dataset = library.Affine, library.Dataset

__all__ = ["Affine", "Crs", "Dataset", "GdalError", "NoTransformationError", "Window", "library"]
