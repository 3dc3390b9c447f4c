"""A print layout of the time that the canvas shows, and its export with a page for each time."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsAbstractLayoutIterator,
    QgsCoordinateTransform,
    QgsDateTimeRange,
    QgsFeedback,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemPage,
    QgsLayoutItemScaleBar,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapLayerLegendUtils,
    QgsMapLayerStyle,
    QgsMarkerSymbol,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QLocale, QRectF, QSizeF, Qt, QTime
from qgis.PyQt.QtGui import QFont

from ..algorithms.framework.form import tr
from ..algorithms.framework.runs import Run
from ..algorithms.layers import playback
from ..core.errors import ChronoKrigeError

_MARK = "chronokrige/means"  # on our layouts: whether their maps are means over each step
_MARGIN, _HEAD, _LEGEND, _FOOT = 12, 24, 52, 16  # millimetres
_RAMP = 6, 50  # the width and height of a colour ramp
_DPI = 200


def make_layout(canvas: Any) -> QgsPrintLayout:
    """An A4 page with the title, the date, the map with its stations, a legend and a scale bar."""
    project = QgsProject.instance()
    layers = canvas.layers()
    results = [layer for layer in layers if Run.on(layer) or playback.is_stack(layer)]
    results.sort(key=lambda layer: not _is_area(layer))
    if not results:
        raise ChronoKrigeError(tr("No result is shown; tick one in the Layers list first."))
    runs = _runs_behind(results[0])
    stations = _stations(runs[-1]) if runs else None
    layers = [
        *([] if stations is None else [stations]),
        *(layer for layer in layers if layer is not stations),
    ]
    layout, extent = QgsPrintLayout(project), _extent(canvas, results[0])
    layout.initializeDefaults()
    layout.setName(_unused(results[0].name(), project))
    layout.setCustomProperty(_MARK, "yes" if any(map(_gives_means, runs)) else "no")
    is_wide, page = extent.width() > extent.height(), layout.pageCollection().page(0)
    ways = QgsLayoutItemPage.Orientation
    page.setPageSize("A4", ways.Landscape if is_wide else ways.Portrait)
    width, height = page.pageSize().width() - 2 * _MARGIN, page.pageSize().height() - 2 * _MARGIN
    _add_label(layout, "title", _title(results[0]), 16, QRectF(0, 0, width, 11))
    _add_label(layout, "date", "", 13, QRectF(0, 11, width, 9))
    frame = QRectF(0, _HEAD, width - _LEGEND, height - _HEAD - _FOOT)
    frame.setSize(
        QSizeF(extent.width(), extent.height()).scaled(
            frame.size(), Qt.AspectRatioMode.KeepAspectRatio
        )
    )
    item = _place(layout, QgsLayoutItemMap(layout), "map", frame)
    item.setCrs(canvas.mapSettings().destinationCrs())
    item.setLayers(layers)
    item.setKeepLayerSet(True)
    if stations is not None:
        item.setLayerStyleOverrides({stations.id(): _plain_dots()})
        item.setKeepLayerStyles(True)
    item.zoomToExtent(extent)
    item.setFrameEnabled(True)
    # What lies under the main result, such as a mask or a base map, needs no key.
    keyed = layers[: layers.index(results[0]) + 1]
    beside = QRectF(frame.right() + 2, _HEAD, _LEGEND - 2, frame.height())
    _add_legend(item, keyed, stations, beside)
    bar = _place(
        layout, QgsLayoutItemScaleBar(layout), "scale", QRectF(0, frame.bottom() + 3, 60, 10)
    )
    bar.setLinkedMap(item)
    bar.applyDefaultSize(bar.guessUnits())
    if canvas.mapSettings().isTemporal():
        show_time(layout, canvas.temporalRange())
    project.layoutManager().addLayout(layout)
    return layout


def latest_layout() -> QgsPrintLayout | None:
    """The last that `make_layout` made, with whatever its user has changed since."""
    layouts = QgsProject.instance().layoutManager().printLayouts()
    return next((one for one in reversed(layouts) if one.customProperty(_MARK)), None)


def show_time(layout: QgsPrintLayout, shown: QgsDateTimeRange) -> None:
    for item in layout.items():
        if isinstance(item, QgsLayoutItemMap):
            item.setIsTemporal(True)
            item.setTemporalRange(shown)
            item.invalidateCache()
        elif isinstance(item, QgsLayoutItemLabel) and item.id() == "date":
            item.setText(_spell(shown, layout.customProperty(_MARK) == "yes"))


def export_pages(
    layout: QgsPrintLayout, times: Sequence[QgsDateTimeRange], path: str, feedback: QgsFeedback
) -> bool:
    """Write a PDF with the layout at each time. False if that was cancelled."""
    settings = QgsLayoutExporter.PdfExportSettings()
    settings.dpi, settings.appendGeoreference = _DPI, False
    copy = layout.clone()
    result, reason = QgsLayoutExporter.exportToPdf(_Pages(copy, times), path, settings, feedback)
    outcomes = QgsLayoutExporter.ExportResult
    if result not in (outcomes.Success, outcomes.Canceled):
        message = tr("The PDF could not be written; close it in other programs. {reason}")
        raise ChronoKrigeError(message.format(reason=reason))
    return bool(result == outcomes.Success)


class _Pages(QgsAbstractLayoutIterator):
    def __init__(self, layout: QgsPrintLayout, times: Sequence[QgsDateTimeRange]) -> None:
        super().__init__()
        self._layout, self._times, self._next = layout, times, 0

    def layout(self) -> QgsPrintLayout:
        return self._layout

    def count(self) -> int:
        return len(self._times)

    def filePath(self, base: str, extension: str) -> str:
        return base

    def beginRender(self) -> bool:
        return True

    def endRender(self) -> bool:
        return True

    def next(self) -> bool:
        if self._next == len(self._times):
            return False
        show_time(self._layout, self._times[self._next])
        playback.follow(QgsProject.instance(), self._times[self._next])
        self._next += 1
        return True


def _is_area(layer: Any) -> bool:
    """Whether a layer is a map of its own, unlike the points and lines that are drawn on one."""
    return (
        isinstance(layer, QgsRasterLayer)
        or layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
    )


def _runs_behind(layer: Any) -> list[Run]:
    """The run that made a layer, then any that made its input, as far back as the readings."""
    runs: list[Run] = []
    while (run := Run.on(layer)) and run not in runs:
        runs.append(run)
        if "VALUE_FIELD" in run.parameters:
            break
        layer = QgsProject.instance().mapLayer(run.layer_id("INPUT") or "")
    return runs


def _stations(run: Run) -> QgsVectorLayer | None:
    layer = QgsProject.instance().mapLayer(run.layer_id("STATIONS") or run.layer_id("INPUT") or "")
    return layer if isinstance(layer, QgsVectorLayer) and layer.isSpatial() else None


def _dot() -> QgsMarkerSymbol:
    """The sign of a station. The colours of single readings would be taken for the map's."""
    return QgsMarkerSymbol.createSimple({"color": "white", "size": "1.6"})


def _plain_dots() -> str:
    plain, style = QgsVectorLayer("Point", "", "memory"), QgsMapLayerStyle()
    plain.renderer().setSymbol(_dot())
    style.readFromLayer(plain)
    return str(style.xmlData())


def _title(layer: Any) -> str:
    return str(layer.customProperty(playback.TITLE) or layer.name())


def _gives_means(run: Run) -> bool:
    return run.algorithm == "aggregate" or str(run.parameters.get("BLOCK_STEP")).lower() == "true"


def _extent(canvas: Any, layer: Any) -> QgsRectangle:
    """That of the layer, as far as the canvas shows it."""
    onto = QgsCoordinateTransform(
        layer.crs(), canvas.mapSettings().destinationCrs(), QgsProject.instance()
    )
    whole = onto.transformBoundingBox(layer.extent())
    whole.scale(1.03)
    shown = whole.intersect(canvas.extent())
    return whole if shown.isEmpty() else shown


def _unused(name: str, project: QgsProject) -> str:
    names = (name, *(f"{name} {number}" for number in range(2, 10_000)))
    return next(one for one in names if project.layoutManager().layoutByName(one) is None)


def _place(layout: QgsPrintLayout, item: Any, name: str, frame: QRectF) -> Any:
    layout.addLayoutItem(item)
    item.setId(name)
    item.attemptSetSceneRect(frame.translated(_MARGIN, _MARGIN))
    return item


def _font(size: int) -> QFont:
    font = QFont()
    font.setPointSize(size)
    return font


def _add_label(layout: QgsPrintLayout, name: str, text: str, size: int, frame: QRectF) -> None:
    label = _place(layout, QgsLayoutItemLabel(layout), name, frame)
    look = label.textFormat() if hasattr(label, "textFormat") else None
    if look is None:
        label.setFont(_font(size))
    else:
        look.setSize(size)
        label.setTextFormat(look)
    label.setText(text)


def _add_legend(item: QgsLayoutItemMap, layers: list[Any], stations: Any, frame: QRectF) -> None:
    legend = _place(item.layout(), QgsLayoutItemLegend(item.layout()), "legend", frame)
    legend.setLinkedMap(item)
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.clear()
    keys = QgsMapLayerLegendUtils
    for layer in layers:
        node = root.addLayer(layer)
        title = tr("Stations") if layer is stations else _title(layer)
        node.setCustomProperty("legend/title-label", "\n".join(textwrap.wrap(title, 26)))
        if layer is stations:  # a legend knows nothing of the styles that its map overrides
            keys.setLegendNodeOrder(node, [0])
            keys.setLegendNodeCustomSymbol(node, 0, _dot())
            keys.setLegendNodeUserLabel(node, 0, title)
            QgsLegendRenderer.setNodeLegendStyle(node, QgsLegendStyle.Style.Hidden)
        elif isinstance(layer, QgsRasterLayer):  # its first entry names the first band
            count = len(legend.model().layerOriginalLegendNodes(node))
            keys.setLegendNodeOrder(node, list(range(1, count)))
            keys.setLegendNodeSymbolSize(node, 1, QSizeF(*_RAMP))
        legend.model().refreshLayerLegend(node)
    for part in (QgsLegendStyle.Style.Subgroup, QgsLegendStyle.Style.SymbolLabel):
        style = legend.rstyle(part)
        if hasattr(style, "textFormat"):
            look = style.textFormat()
            look.setSize(9)
            style.setTextFormat(look)
        else:
            style.setFont(_font(9))


def _spell(shown: QgsDateTimeRange, is_mean: bool) -> str:
    """A map's date. That of a mean is its year, its month, or its first and last day."""
    begin, end, locale = shown.begin().toUTC(), shown.end().toUTC(), QLocale()
    is_daily = begin.time() == end.time() == QTime(0, 0)

    def spelt(time: Any, form: str = "d MMMM yyyy") -> str:
        return str(locale.toString(time, form if is_daily else "d MMMM yyyy, HH:mm 'UTC'"))

    if not is_mean or (is_daily and begin.daysTo(end) == 1):
        return spelt(begin)
    if is_daily and begin.date().dayOfYear() == 1 and begin.addYears(1) == end:
        return spelt(begin, "yyyy")
    if is_daily and begin.date().day() == 1 and begin.addMonths(1) == end:
        return spelt(begin, "MMMM yyyy")
    return f"{spelt(begin)} – {spelt(end.addDays(-1) if is_daily else end)}"
