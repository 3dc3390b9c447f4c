"""Makes results play in the Temporal Controller, also where a raster has no time per band.

Before QGIS 3.38 a layer has one time range. A short stack then becomes a group with a layer for
each band, which needs nothing of this plugin afterwards. For a long stack such a group would take
minutes to load, so it stays one layer whose band follows the time of the map canvas.
"""

from __future__ import annotations

import bisect
from typing import TYPE_CHECKING, Any

import qgis.utils
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsInterval,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRasterLayerTemporalProperties,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QDateTime, Qt
from qgis.PyQt.QtWidgets import QDockWidget

from .form import tr

if TYPE_CHECKING:
    from ...core.rasters.period import Period

MOST_GROUPED_BANDS = 400
_STARTS = "chronokrige/band_starts"  # milliseconds since 1970, as text, in a followed layer
_followed_canvases: list[Any] = []


def has_ranges_per_band() -> bool:
    return hasattr(QgsRasterLayerTemporalProperties, "setFixedRangePerBand")


def start(iface: Any) -> None:
    """Let long stacks follow the map canvas, in projects that are opened later too."""
    if not _followed_canvases:
        _followed_canvases.append(iface.mapCanvas())
        iface.mapCanvas().temporalRangeChanged.connect(_follow_canvas)


def stop() -> None:
    while _followed_canvases:
        _followed_canvases.pop().temporalRangeChanged.disconnect(_follow_canvas)


def play_without_ranges(
    layer: QgsRasterLayer, period: Period, feedback: Any
) -> QgsLayerTreeGroup | None:
    """Give a stack a time for each band by other means. Returns the group, if one is made."""
    if len(period) <= MOST_GROUPED_BANDS and layer.project() is not None:
        return _group_bands(layer, period)
    _fix_range(layer, period.starts[0], period.ends[-1])
    layer.setCustomProperty(_STARTS, " ".join(f"{1000 * start:.0f}" for start in period.starts))
    if qgis.utils.iface is not None:
        start(qgis.utils.iface)
        _follow_canvas()
    if feedback is not None:
        note = tr(
            "In this QGIS, {name} follows the Temporal Controller on the map canvas while "
            "ChronoKrige is enabled; to export it as an animation, use QGIS 3.38 or later."
        )
        feedback.pushInfo(note.format(name=layer.name()))
    return None


def follow(project: QgsProject, shown: QgsDateTimeRange) -> None:
    """Switch each followed layer to the band that holds the start of a time range."""
    if not shown.begin().isValid():
        return
    for layer in project.mapLayers().values():
        starts = layer.customProperty(_STARTS)
        renderer = layer.renderer() if starts else None
        switch = getattr(renderer, "setInputBand", None) or getattr(renderer, "setBand", None)
        if switch is not None:
            now = shown.begin().toMSecsSinceEpoch()
            band = max(bisect.bisect_right(list(map(int, starts.split())), now), 1)
            if layer.renderer().usesBands() != [band]:
                switch(band)
                layer.triggerRepaint()


def set_controller(project: QgsProject | None, period: Period) -> None:
    """Set the animation to a period, unless the user is already looking at a time within it."""
    whole = _range(period.starts[0], period.ends[-1])
    if project is not None and not project.timeSettings().temporalRange().begin().isValid():
        project.timeSettings().setTemporalRange(whole)
    iface = qgis.utils.iface
    if iface is None or project is not QgsProject.instance():
        return
    canvas = iface.mapCanvas()
    controller = sip.cast(canvas.temporalController(), QgsTemporalNavigationObject)
    if canvas.mapSettings().isTemporal() and canvas.temporalRange().overlaps(whole):
        return
    for dock in iface.mainWindow().findChildren(QDockWidget, "Temporal Controller"):
        dock.show()
    controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
    controller.setTemporalExtents(whole)
    if period.step is None:
        controller.setAvailableTemporalRanges(list(map(_range, period.starts, period.ends)))
    controller.setFrameDuration(_interval(period))
    controller.rewindToStart()


def _follow_canvas() -> None:
    for canvas in _followed_canvases:
        follow(QgsProject.instance(), canvas.temporalRange())


def _group_bands(layer: QgsRasterLayer, period: Period) -> QgsLayerTreeGroup:
    """A group in the layer's place. The layer itself stays in it, as the first band."""
    project = layer.project()
    node = project.layerTreeRoot().findLayer(layer)
    parent = project.layerTreeRoot() if node is None else node.parent()
    group = QgsLayerTreeGroup(layer.name())
    group.setExpanded(False)
    options = QgsRasterLayer.LayerOptions(False)
    options.skipCrsValidation = True
    layers = [layer]
    for band, (label, _) in enumerate(period.labels()[1:], 2):
        layers.append(QgsRasterLayer(layer.source(), label, "gdal", options))
        layers[-1].setCrs(layer.crs())
        layers[-1].setRenderer(layer.renderer().clone())
        layers[-1].renderer().setBand(band)
    project.addMapLayers(layers[1:], False)
    for one, first, last in zip(layers, period.starts, period.ends):
        _fix_range(one, first, last)
        group.addLayer(one).setExpanded(one is layer)
    parent.insertChildNode(0 if node is None else parent.children().index(node), group)
    if node is not None:
        parent.removeChildNode(node)
    return group


def _fix_range(layer: QgsMapLayer, first: float, last: float) -> None:
    """Old QGIS takes ranges that only touch to overlap, so each side is moved in a little."""
    margin = min(1, (last - first) / 3)
    properties = layer.temporalProperties()
    properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
    properties.setFixedTemporalRange(_range(first + margin, last - margin))
    properties.setIsActive(True)


def _range(first: float, last: float) -> QgsDateTimeRange:
    begin, end = (
        QDateTime.fromMSecsSinceEpoch(round(1000 * instant), Qt.TimeSpec.UTC)
        for instant in (first, last)
    )
    return QgsDateTimeRange(begin, end, True, False)


def _interval(period: Period) -> QgsInterval:
    units = QgsUnitTypes.TemporalUnit
    if period.step is None or period.step.unit is None:
        return QgsInterval(1, units.TemporalIrregularStep)
    return QgsInterval(period.step.amount, getattr(units, f"Temporal{period.step.unit.title()}s"))
