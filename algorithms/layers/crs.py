"""QGIS's coordinate systems as the core takes them."""

from __future__ import annotations

from qgis.core import QgsCoordinateReferenceSystem


def crs_text(crs: QgsCoordinateReferenceSystem) -> str | None:
    """The authority's code where there is one, else WKT. An undefined CRS is None."""
    from ...core.reading.formats import frames

    if not crs.isValid():
        return None
    if crs.authid().startswith(("EPSG:", "ESRI:")):
        return str(crs.authid())
    return frames.crs_text(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED))
