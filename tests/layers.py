"""Vector files and layers for tests in QGIS, made with GDAL and not by the plugin."""

import pandas as pd
from osgeo import gdal
from qgis.core import QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QVariant


def convert(source, destination, crs="EPSG:32632", to=None):
    """A CSV file with x and y as typed points in another format. `crs=None` gives a table."""
    opening = ["AUTODETECT_TYPE=YES", "AUTODETECT_SIZE_LIMIT=0"]
    arguments = []
    if crs:
        opening += ["X_POSSIBLE_NAMES=x,lon", "Y_POSSIBLE_NAMES=y,lat"]
        arguments += ["-s_srs", crs, "-t_srs", to] if to else ["-a_srs", crs]
    table = gdal.OpenEx(str(source), gdal.OF_VECTOR, open_options=opening)
    assert gdal.VectorTranslate(str(destination), table, options=arguments) is not None
    return destination


def open_layer(source):
    layer = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(str(source), "points")
    assert layer.isValid()
    return layer


def frame_of(source):
    """A layer's attributes, with times as ISO text, and its geometry in the column `wkt`."""
    layer = open_layer(source)
    rows = [
        [*map(_plain, one.attributes()), one.geometry().asWkt(3)] for one in layer.getFeatures()
    ]
    return pd.DataFrame(rows, columns=[*layer.fields().names(), "wkt"])


def _plain(value):
    if isinstance(value, (QDate, QDateTime)):
        return value.toString(Qt.DateFormat.ISODate).removesuffix("Z") or None
    return None if isinstance(value, QVariant) else value
