"""The dock: a choice of layer, above the series and the variogram."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsMapLayerProxyModel, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsDockWidget, QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QFormLayout, QFrame, QScrollArea, QTabWidget, QWidget

from ..algorithms.framework.form import tr
from ..algorithms.framework.runs import Run
from ..core.choices import BAND_EDGES
from .fields import guess_fields, holds_readings
from .series import SeriesTab
from .study import Study
from .variogram import VariogramTab


class Panel(QgsDockWidget):
    """Works on a result, which knows its readings and its model, or on a layer of readings."""

    def __init__(self, iface: Any) -> None:
        super().__init__("ChronoKrige", iface.mainWindow())
        self.setObjectName("ChronoKrigePanel")
        self.iface = iface
        self.study: Study | None = None
        self.layers = QgsMapLayerComboBox()
        kinds = getattr(Qgis, "LayerFilter", None) or QgsMapLayerProxyModel.Filter  # before 3.34
        flags = getattr(Qgis, "LayerFilters", None) or QgsMapLayerProxyModel.Filters
        self.layers.setFilters(flags(kinds.RasterLayer | kinds.PointLayer | kinds.NoGeometry))
        self.fields = {"VALUE_FIELD": QgsFieldComboBox(), "TIME_FIELD": QgsFieldComboBox()}
        self.series, self.variogram = SeriesTab(iface.mapCanvas()), VariogramTab()
        self.tabs = QTabWidget()
        self.tabs.addTab(self.series, tr("Series"))
        self.tabs.addTab(self.variogram, tr("Variogram"))
        # On a small screen the panel scrolls, and so never makes the window larger.
        content, scroll = (
            QWidget(),
            QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame),
        )
        scroll.setWidget(content)
        self.setWidget(scroll)
        self._form = QFormLayout(content)
        self._form.addRow(tr("Layer"), self.layers)
        self._form.addRow(tr("Value field"), self.fields["VALUE_FIELD"])
        self._form.addRow(tr("Time field"), self.fields["TIME_FIELD"])
        self._form.addRow(self.tabs)
        # A result is added before it gets its record, so each change waits for the event loop.
        self._changed = QTimer(self, singleShot=True, timeout=self._take_layer)
        self._activated = QTimer(self, singleShot=True, timeout=self._follow_active_layer)
        self.layers.layerChanged.connect(lambda: self._changed.start())
        for box in self.fields.values():
            box.activated.connect(self._open)
        iface.currentLayerChanged.connect(self._activate_soon)
        QgsProject.instance().layersWillBeRemoved.connect(self._let_go)
        self.closed.connect(self.series.leave_map)
        self.layers.setLayer(_likeliest_layer(iface.activeLayer()))
        self._take_layer()

    def shut(self) -> None:
        """Stop all work and leave nothing behind in the desktop."""
        self.iface.currentLayerChanged.disconnect(self._activate_soon)
        QgsProject.instance().layersWillBeRemoved.disconnect(self._let_go)
        self.series.leave_map()
        for tab in (self.series, self.variogram):
            tab.open(None)
            tab.worker.close()

    def _activate_soon(self) -> None:
        self._activated.start()

    def _follow_active_layer(self) -> None:
        layer = self.iface.activeLayer()
        if isinstance(layer, QgsRasterLayer) and Run.on(layer):
            self.layers.setLayer(layer)

    def _take_layer(self) -> None:
        self._changed.stop()
        layer = self.layers.currentLayer()
        raw, guesses = _is_raw(layer), guess_fields(layer)
        for key, box in self.fields.items():
            box.setLayer(layer if raw else None)
            box.setField(guesses.get(key, ""))
            box.setVisible(raw)
            self._form.labelForField(box).setVisible(raw)
        self._open()

    def _open(self) -> None:
        layer = self.layers.currentLayer()
        run = Run.on(layer)
        if _is_raw(layer):
            fields = {key: box.currentField() for key, box in self.fields.items()}
            run = Run("krige", {"INPUT": layer.id(), **fields})
        study = None if layer is None else Study(run, layer)
        if study is None or self.study is None or not self.study.is_like(study):
            self._use(study)

    def _use(self, study: Study | None) -> None:
        self.study = study
        readings = study and study.run and study.run.layer_id("INPUT")
        layer = QgsProject.instance().mapLayer(readings or "")
        if study is not None and layer is not None:
            layer.dataChanged.connect(study.forget_readings)
        self.series.open(study)
        self.variogram.open(study)

    def _let_go(self, removed: list[Any]) -> None:
        ids = {layer if isinstance(layer, str) else layer.id() for layer in removed}
        if self.study is not None and ids & self.study.layer_ids():
            self._use(None)
            self._changed.start()


def _is_raw(layer: Any) -> bool:
    """Whether a layer is to be taken as readings, rather than as the result of some."""
    run = Run.on(layer)
    estimated = run is not None and run.model is not None
    return isinstance(layer, QgsVectorLayer) and not estimated


def _likeliest_layer(active: Any) -> Any:
    root = QgsProject.instance().layerTreeRoot()
    layers = [active, *root.checkedLayers(), *root.layerOrder()]
    rasters = [layer for layer in layers if isinstance(layer, QgsRasterLayer)]
    ranked = [layer for layer in rasters if Run.on(layer)]
    ranked += [layer for layer in rasters if layer.customProperty(BAND_EDGES)]
    return next(iter(ranked), None) or next(filter(holds_readings, layers), None)
