"""The look of contours: labelled lines or coloured classes, each shown at its own time."""

from __future__ import annotations

import math

import numpy as np
from qgis import core
from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsLineSymbol,
    QgsPalLayerSettings,
    QgsRendererCategory,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)

from ...core.rasters.contours import Contours
from ...core.rasters.period import Period
from ...core.rasters.style import ColourScale
from .styling import time_features

_REPEAT = 120  # millimetres along a line from one label to the next


def show_contours(layer: QgsVectorLayer, contours: Contours, period: Period) -> QgsVectorLayer:
    if contours.upper is None:
        line = QgsLineSymbol.createSimple({"color": "#222222", "width": "0.25"})
        layer.setRenderer(QgsSingleSymbolRenderer(line))
        layer.setLabeling(QgsVectorLayerSimpleLabeling(_labels()))
        layer.setLabelsEnabled(True)
    else:
        ends = np.fmax(contours.level, -math.inf), np.fmin(contours.upper, math.inf)
        classes = set(zip(*(one.tolist() for one in ends)))
        layer.setRenderer(_classes(sorted(classes)))
    if period.plays:
        time_features(layer, "time", "time_end")
    layer.triggerRepaint()
    return layer


def _labels() -> QgsPalLayerSettings:
    settings = QgsPalLayerSettings()
    settings.fieldName, settings.repeatDistance = "level", _REPEAT
    settings.placement = getattr(Qgis, "LabelPlacement", QgsPalLayerSettings).Line
    look, along = settings.format(), settings.lineSettings()
    # QGIS 3.32 moved these flags.
    flags = getattr(Qgis, "LabelLinePlacementFlag", None) or core.QgsLabeling.LinePlacementFlag
    along.setPlacementFlags(flags.OnLine)
    halo = look.buffer()
    halo.setEnabled(True)
    halo.setSize(0.7)
    look.setBuffer(halo)
    look.setSize(8)
    settings.setFormat(look)
    settings.setLineSettings(along)
    return settings


def _classes(classes: list[tuple[float, float]]) -> QgsCategorizedSymbolRenderer:
    """The lowest class has no level, and is drawn as all other values are."""
    categories = []
    for (low, high), (_, colour) in zip(classes, ColourScale("estimate", 0, 1).stops(len(classes))):
        text = (
            f"≤ {high:g}"
            if math.isinf(low)
            else f"> {low:g}"
            if math.isinf(high)
            else f"{low:g} – {high:g}"
        )
        symbol = QgsFillSymbol.createSimple({"color": colour, "outline_style": "no"})
        categories.append(QgsRendererCategory("" if math.isinf(low) else low, symbol, text))
    return QgsCategorizedSymbolRenderer("level", categories[::-1])
