"""Gives results their colours and times when Processing loads them into a project."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsExpression,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsRasterLayer,
    QgsRendererCategory,
    QgsRendererRange,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDateTime, Qt
from qgis.PyQt.QtXml import QDomDocument

from ..framework.form import tr
from ..framework.job import Job
from . import playback

if TYPE_CHECKING:
    from ...core.rasters.stack import StackWriter

_SAMPLED_FEATURES = 20_000  # enough for steady class breaks, and quick to read
_CLASSES = 8  # about as many colours as a reader tells apart
_MOST_UNEVEN_FRAMES = 200  # more times than this, unevenly spaced, are played in round steps
_KINDS = {
    "action": {"add": "#1a936f", "remove": "#d1600f"},
    "flag": dict(
        zip(
            ("spike", "stuck", "shift", "offset", "date"),
            ("#d7191c", "#7b3294", "#e08214", "#2c7bb6", "#222222"),
        )
    ),
}
_ENDLESS = 1e30  # the outer bound of the first and last class


def style_stack(job: Job, destination: str, writer: StackWriter) -> None:
    """Name and style a stack if it is loaded."""
    job.looks[destination] = writer.name, lambda layer: _show_stack(layer, writer)


def style_points(
    job: Job,
    destination: str,
    value_field: str | None,
    time_field: str | None,
    ramp: str | None = None,
) -> None:
    """Colour a layer of points by one field and time it by another, if it is loaded."""
    job.looks[destination] = None, lambda layer: show_points(layer, value_field, time_field, ramp)


def _show_stack(layer: QgsRasterLayer, writer: StackWriter) -> QgsRasterLayer:
    """Give a stack one colour scale and make it play. The result may replace ``layer``."""
    from ...core.rasters.style import stack_style

    if writer.scale is None:
        return layer
    period, project, document = writer.grid.period, layer.project(), QDomDocument()
    document.setContent(stack_style(writer.scale, period))
    if period.plays and project is not None and not playback.has_ranges_per_band():
        layer = playback.replace_with_switching(layer, document)
    else:
        layer.importNamedStyle(document)
        playback.adopt([layer])
    if period.plays:
        playback.set_controller(project, period, is_new=True)
    node = None if project is None else project.layerTreeRoot().findLayer(layer)
    if node is not None:  # The legend would name the first band, whichever is drawn.
        node.setCustomProperty("legend/label-0", str(writer.name))
        layer.legendChanged.emit()
    layer.triggerRepaint()
    return layer


def show_points(
    layer: QgsVectorLayer, value_field: str | None, time_field: str | None, ramp: str | None = None
) -> QgsVectorLayer:
    """Colour points in classes that hold for all times, and show each at its own time."""
    if layer.isSpatial() and value_field and layer.fields().lookupField(value_field) >= 0:
        is_kind = value_field in _KINDS
        layer.setRenderer(
            _by_kind(value_field) if is_kind else _graduated(layer, value_field, ramp)
        )
    if time_field and layer.fields().lookupField(time_field) >= 0:
        time_features(layer, time_field)
    layer.triggerRepaint()
    return layer


def _by_kind(field: str) -> QgsCategorizedSymbolRenderer:
    """Rows of no kind are small and grey, and lie under the others."""
    categories = []
    for kind, colour in {**_KINDS[field], **({"": "#b8bfc7"} if field == "flag" else {})}.items():
        look = {"color": colour, "outline_color": "white", "size": "4" if kind else "1.6"}
        symbol = QgsMarkerSymbol.createSimple(look)
        symbol.symbolLayer(0).setRenderingPass(int(bool(kind)))
        categories.append(QgsRendererCategory(kind, symbol, kind or tr("no flag")))
    renderer = QgsCategorizedSymbolRenderer(field, categories)
    renderer.setUsingSymbolLevels(True)
    return renderer


def _graduated(layer: QgsVectorLayer, field: str, ramp: str | None) -> QgsGraduatedSymbolRenderer:
    import numpy as np

    from ...core.rasters.rounding import round_outward, round_size
    from ...core.rasters.style import colour_scale

    ids = sorted(layer.allFeatureIds())
    request = QgsFeatureRequest().setFilterFids(ids[:: len(ids) // _SAMPLED_FEATURES + 1])
    request.setSubsetOfAttributes([field], layer.fields())
    values = [feature[field] for feature in layer.getFeatures(request)]
    numbers = np.array([value for value in values if isinstance(value, (int, float))], dtype=float)
    ramp = ramp or {"error": "error", "residual": "error", "probability": "probability"}.get(field)
    scale = colour_scale(numbers, ramp or "estimate")
    width = round_size((scale.high - scale.low) / _CLASSES)
    low, high = round_outward(scale.low, scale.high, width)
    count = round((high - low) / width)
    ranges, are_areas = [], layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
    for index, (_, colour) in enumerate(scale.stops(count)):
        lower, upper = low + index * width, low + (index + 1) * width
        label = f"{lower:.6g} – {upper:.6g}"
        if index == 0:
            lower, label = -_ENDLESS, f"≤ {upper:.6g}"
        if index == count - 1:
            upper, label = _ENDLESS, f"> {low + index * width:.6g}"
        look = {"color": colour, "outline_color": "#333333", "outline_width": "0.2", "size": "2.6"}
        symbol = (QgsFillSymbol if are_areas else QgsMarkerSymbol).createSimple(look)
        ranges.append(QgsRendererRange(lower, upper, symbol, label))
    return QgsGraduatedSymbolRenderer(field, ranges)


def time_features(layer: QgsVectorLayer, field: str, end_field: str | None = None) -> None:
    """Show each feature at its own time, or from then until its ``end_field``."""
    import numpy as np

    from ...core.rasters.dates import stamped_period
    from ...core.rasters.period import covering_period

    cells = layer.uniqueValues(layer.fields().lookupField(field))
    stamps = [stamp for stamp in map(_as_utc, cells) if stamp.isValid()]
    if len(stamps) < 2:
        return
    properties = layer.temporalProperties()
    if any(isinstance(cell, str) for cell in cells):  # a Shapefile has no type for times
        text = QgsExpression.quotedColumnRef(field)
        start = f"to_datetime(replace({text}, array('/', ' '), array('-', 'T')))"
        properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromExpressions)
        properties.setStartExpression(start)
        properties.setEndExpression(f"{start} + make_interval(seconds:=1)")
    elif end_field:
        properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromFields)
        properties.setStartField(field)
        properties.setEndField(end_field)
    else:
        properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeInstantFromField)
        properties.setStartField(field)
    properties.setIsActive(True)
    period = stamped_period(np.unique([stamp.toMSecsSinceEpoch() / 1000 for stamp in stamps]))
    if period.step is None and len(period) > _MOST_UNEVEN_FRAMES:
        period = covering_period(period.clock, period.starts[0], period.starts[-1])
    playback.set_controller(layer.project(), period, is_new=True)


def _as_utc(cell: Any) -> QDateTime:
    """A time as it is written, whatever the machine's zone. It is invalid for anything else."""
    if isinstance(cell, str):
        cell = QDateTime.fromString(cell.replace("/", "-").replace(" ", "T"), Qt.DateFormat.ISODate)
    if not isinstance(cell, QDateTime):
        return QDateTime()
    return QDateTime(cell.date(), cell.time(), Qt.TimeSpec.UTC)
