"""Makes results play in the Temporal Controller, also where a raster has no time per band.

Before QGIS 3.38 a layer has one time range. A group with a layer for each band would freeze QGIS
for seconds on a year of days, so a stack stays one layer, whose band is switched to the time drawn.
"""

from __future__ import annotations

import bisect
from typing import TYPE_CHECKING, Any

import qgis.utils
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsInterval,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRasterLayerTemporalProperties,
    QgsRenderContext,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QDateTime, Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget

from ...core.choices import BAND_EDGES

if TYPE_CHECKING:
    from ...core.rasters.period import Period

TITLE = "chronokrige/title"  # what a result shows, without the remarks in its name
_ADOPTED = "chronokrige/adopted"  # from then on, the layer's time settings are the user's
# The controller's widget saves its mode here, but only when one of its buttons is clicked.
_SAVED_MODE = ("TemporalControllerWidget", "/NavigationMode")
_OFF, _ANIMATED = 0, 1
_canvases: list[Any] = []


class _SwitchingLayer(QgsRasterLayer):
    """Switches its band for whatever draws it: a layout, or the export of an animation.

    A saved project holds it as a plain raster layer, which still follows the map canvas.
    """

    def createMapRenderer(self, context: QgsRenderContext) -> Any:
        if context.isTemporal():
            _switch_band(self, context.temporalRange())
        return super().createMapRenderer(context)


def has_ranges_per_band() -> bool:
    return hasattr(QgsRasterLayerTemporalProperties, "setFixedRangePerBand")


def is_stack(layer: QgsMapLayer) -> bool:
    return bool(_band_edges(layer))


def start(iface: Any) -> None:
    """Let stacks follow the map canvas, whether they are added by hand or come with a project."""
    if not _canvases:
        _canvases.append(iface.mapCanvas())
        iface.mapCanvas().temporalRangeChanged.connect(_follow_canvas)
        QgsProject.instance().layersAdded.connect(_adopt_soon)
        QgsProject.instance().readProject.connect(_resume_soon)


def stop() -> None:
    if _canvases:
        _canvases.pop().temporalRangeChanged.disconnect(_follow_canvas)
        QgsProject.instance().layersAdded.disconnect(_adopt_soon)
        QgsProject.instance().readProject.disconnect(_resume_soon)


def replace_with_switching(layer: QgsRasterLayer, style: Any) -> QgsRasterLayer:
    """Put a layer that switches its band, with a stack's style, in the place of a plain one."""
    options = QgsRasterLayer.LayerOptions(False)
    options.skipCrsValidation = True
    switching = _SwitchingLayer(layer.source(), layer.name(), "gdal", options)
    switching.setCrs(layer.crs())
    switching.importNamedStyle(style)
    adopt([switching])
    project = layer.project()
    node = project.layerTreeRoot().findLayer(layer)
    project.addMapLayer(switching, False)
    if node is not None:
        node.parent().insertLayer(node.parent().children().index(node), switching)
    project.removeMapLayer(layer.id())
    return switching


def adopt(layers: list[QgsMapLayer]) -> list[QgsMapLayer]:
    """Switch on the time of new stacks, which QGIS switches off as it opens a file with a style.

    Returns the layers that were new.
    """
    new = []
    for layer in layers:
        edges = _band_edges(layer)
        if not edges or layer.customProperty(_ADOPTED):
            continue
        new.append(layer)
        layer.setCustomProperty(_ADOPTED, "yes")
        properties = layer.temporalProperties()
        properties.setIsActive(True)
        if not has_ranges_per_band():
            # This QGIS also takes ranges that only touch to overlap, and saves whole seconds.
            margin = min(1000, (edges[1] - edges[0]) // 3)
            whole = _range((edges[0] + margin) / 1000, (edges[-1] - margin) / 1000)
            properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
            properties.setFixedTemporalRange(whole)
        _follow_canvas()
    return new


def follow(project: QgsProject, shown: QgsDateTimeRange) -> None:
    """Switch the stacks of a project to a time."""
    for layer in project.mapLayers().values():
        if _switch_band(layer, shown):
            layer.legendChanged.emit()  # it may name the band
            layer.triggerRepaint()


def set_controller(project: QgsProject | None, period: Period, is_new: bool = False) -> None:
    """Set the animation to a period, unless the user is already looking at a time within it.

    Even then, a result that ``is_new`` brings its own frames. Otherwise monthly means would play by
    hours, and a frame from January to January would show two of the years that begin in April.
    """
    whole = _range(period.starts[0], period.ends[-1])
    if project is not None and not project.timeSettings().temporalRange().begin().isValid():
        project.timeSettings().setTemporalRange(whole)
    iface = qgis.utils.iface
    if iface is None or project is not QgsProject.instance():
        return
    canvas = iface.mapCanvas()
    controller = sip.cast(canvas.temporalController(), QgsTemporalNavigationObject)
    shown, step = canvas.temporalRange(), _interval(period)
    is_within = canvas.mapSettings().isTemporal() and shown.overlaps(whole)
    now = shown.begin().toMSecsSinceEpoch() / 1000
    fits = step == controller.frameDuration() and now in period.starts
    if is_within and (fits or not is_new):
        return
    _show_controller()
    project.writeEntry(*_SAVED_MODE, _ANIMATED)
    controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
    controller.setTemporalExtents(whole)
    if period.step is None:
        controller.setAvailableTemporalRanges(list(map(_range, period.starts, period.ends)))
    controller.setFrameDuration(step)
    controller.rewindToStart()
    if is_within:
        band = period.starts.searchsorted(now, "right") - 1
        controller.setCurrentFrameNumber(max(int(band), 0))
    settings = project.timeSettings()
    settings.setTimeStep(step.originalDuration())
    settings.setTimeStepUnit(step.originalUnit())


def _show_controller() -> None:
    for dock in qgis.utils.iface.mainWindow().findChildren(QDockWidget, "Temporal Controller"):
        dock.show()


def _resume_soon(document: Any) -> None:
    QTimer.singleShot(0, _resume)


def _resume() -> None:
    """Make the stacks of an opened project play, unless their user had switched time off."""
    project = QgsProject.instance()
    layers = project.layerTreeRoot().layerOrder()
    stacks = [each for each in layers if _band_edges(each) and each.temporalProperties().isActive()]
    if not stacks or project.readNumEntry(*_SAVED_MODE, _ANIMATED)[0] == _OFF:
        return
    _show_controller()
    period = _period_of(stacks[0])
    for canvas in _canvases if period.step is None else ():  # a project does not save these
        controller = sip.cast(canvas.temporalController(), QgsTemporalNavigationObject)
        controller.setAvailableTemporalRanges(list(map(_range, period.starts, period.ends)))
        controller.rewindToStart()
    set_controller(project, period)
    _follow_canvas()


def _period_of(layer: QgsMapLayer) -> Period:
    import numpy as np

    from ...core.rasters.dates import stamped_period

    return stamped_period(np.array(_band_edges(layer)[:-1]) / 1000)


def _adopt_soon(layers: list[QgsMapLayer]) -> None:
    """The desktop loads a file's style only after it has added the layer."""
    QTimer.singleShot(0, _adopt_and_play)


def _adopt_and_play() -> None:
    for layer in adopt(list(QgsProject.instance().mapLayers().values())):
        set_controller(layer.project(), _period_of(layer))


def _follow_canvas() -> None:
    for canvas in _canvases:
        follow(QgsProject.instance(), canvas.temporalRange())


def _band_edges(layer: QgsMapLayer) -> list[int]:
    """The start of each band and the end of the last, in milliseconds, if the layer is a stack."""
    if not isinstance(layer, QgsRasterLayer):
        return []
    edges = [int(edge) for edge in str(layer.customProperty(BAND_EDGES) or "").split()]
    return edges if len(edges) == layer.bandCount() + 1 else []


def _switch_band(layer: QgsMapLayer, shown: QgsDateTimeRange) -> bool:
    """Show the last band that starts before a range ends, as later versions of QGIS do."""
    edges = _band_edges(layer)
    if not edges or not shown.end().isValid() or not layer.temporalProperties().isActive():
        return False
    fixed = Qgis.RasterTemporalMode.FixedTemporalRange
    if has_ranges_per_band() and layer.temporalProperties().mode() != fixed:
        return False
    renderer = layer.renderer()
    names = ("setInputBand", "setBand", "setGrayBand")
    switch = next((getattr(renderer, name) for name in names if hasattr(renderer, name)), None)
    if switch is None:
        return False
    last = max(shown.end().toMSecsSinceEpoch() - 1, shown.begin().toMSecsSinceEpoch())
    switch(min(max(bisect.bisect_right(edges, last), 1), len(edges) - 1))
    return True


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
