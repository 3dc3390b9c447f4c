"""The tab that shows the series at a place which was clicked on the map."""

from __future__ import annotations

from typing import Any

from matplotlib.backends.backend_qtagg import NavigationToolbar2QT
from qgis.core import QgsApplication, QgsCoordinateTransform, QgsCsException, QgsPointXY, QgsProject
from qgis.gui import QgsMapToolEmitPoint, QgsVertexMarker
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QHBoxLayout, QVBoxLayout

from ..algorithms.framework.form import tr
from ..algorithms.layers.crs import crs_text
from ..core.jobs.series import Series
from ..core.reports.figures import BLUE, ORANGE
from ..core.reports.page import format_number
from .plots import draw_series
from .study import Study
from .tab import Tab

# QGIS's own icons, which show on its dark theme too.
_ICONS = {"Home": "ZoomFullExtent", "Pan": "Pan", "Zoom": "ZoomIn", "Save": "SaveMapAsImage"}


class _Tools(NavigationToolbar2QT):
    toolitems = [tool for tool in NavigationToolbar2QT.toolitems if tool[0] in _ICONS]


class SeriesTab(Tab):
    def __init__(self, canvas: Any) -> None:
        super().__init__()
        self.series: Series | None = None
        self._canvas = canvas
        self._marks: list[QgsVertexMarker] = []
        self._tool = QgsMapToolEmitPoint(canvas)
        self._tool.canvasClicked.connect(lambda point, button: self.show_place(point))
        self._pick = self.button(tr("Click on the map"), "pick", self.pick)
        self._pick.setCheckable(True)
        self._tool.setButton(self._pick)
        self._export = self.button(tr("Export…"), "export", self._save_file)
        self._tools = _Tools(self.plot, self, coordinates=False)
        self._tools.setIconSize(QSize(18, 18))
        for action in self._tools.actions():
            action.setIcon(QgsApplication.getThemeIcon(f"/mAction{_ICONS[action.text()]}.svg"))
        buttons, layout = QHBoxLayout(), QVBoxLayout(self)
        buttons.addWidget(self._pick)
        buttons.addWidget(self._export)
        buttons.addStretch()
        buttons.addWidget(self._tools)
        layout.addLayout(buttons)
        self.plot.setMaximumHeight(420)  # a series reads badly when it is taller than wide
        layout.addWidget(self.plot, 10)
        layout.addWidget(self.status)
        layout.addStretch(1)
        canvas.destinationCrsChanged.connect(self._unmark)

    def open(self, study: Study | None) -> None:
        super().open(study)
        self.series = None
        self._export.setEnabled(False)
        self._unmark()
        self.say(tr("Click a place on the map.") if study else tr("Choose a stack or readings."))

    def pick(self) -> None:
        self._canvas.setMapTool(self._tool)
        self._pick.setChecked(True)

    def leave_map(self) -> None:
        self._canvas.unsetMapTool(self._tool)
        self._unmark()

    def show_place(self, point: QgsPointXY) -> None:
        """``point`` is in the CRS of the map."""
        study, place = self.study, (point.x(), point.y())
        if study is None:
            return
        crs = crs_text(self._canvas.mapSettings().destinationCrs())
        self.open(study)
        self._mark(point, QgsVertexMarker.IconType.ICON_X, BLUE)
        self.say(tr("Estimating…"))
        self.ask(lambda feedback: study.series(place, crs, feedback), self._show)

    def _show(self, series: Series, warnings: list[str]) -> None:
        self.series = series
        draw_series(self.plot.figure, series)
        self._tools.update()  # forgets the zoom on the last place
        self.plot.draw_idle()
        self._export.setEnabled(True)
        self.say(self._caption(), warnings)
        if series.station is not None:
            crs = self._canvas.mapSettings().destinationCrs()
            onto_map = QgsCoordinateTransform(
                type(crs)(series.crs or ""), crs, QgsProject.instance()
            )
            try:
                place = onto_map.transform(QgsPointXY(*series.station.place))
            except QgsCsException:
                return
            self._mark(place, QgsVertexMarker.IconType.ICON_CIRCLE, ORANGE)

    def _caption(self) -> str:
        if self.series is None:
            return ""
        x, y = self.series.place
        text = tr("At {x:.7g}, {y:.7g}.").format(x=x, y=y)
        columns = self.series.columns
        if len(self.series.period) == 1:
            text += f" {self.series.name}: {format_number(columns['estimate'][0], 3)}"
            if "lower_95" in columns:
                low, high = (format_number(columns[end][0], 3) for end in ("lower_95", "upper_95"))
                text += tr(", with a 95 % interval from {low} to {high}").format(low=low, high=high)
            text += "."
        if self.series.station:
            text += " " + tr("A ring marks the nearest station.")
        return text

    def _mark(self, point: QgsPointXY, icon: Any, colour: str) -> None:
        """A white halo keeps the mark visible on any colour of the map."""
        for width, ink in ((6, "white"), (3, colour)):
            mark = QgsVertexMarker(self._canvas)
            mark.setCenter(point)
            mark.setIconType(icon)
            mark.setIconSize(14)
            mark.setPenWidth(width)
            mark.setColor(QColor(ink))
            self._marks.append(mark)

    def _unmark(self) -> None:
        while self._marks:
            self._canvas.scene().removeItem(self._marks.pop())

    def _save_file(self) -> None:
        if self.series is not None:
            name, kinds = f"{self.series.name}_series.csv", tr("CSV files (*.csv)")
            path = self.save_text(tr("Export the series"), name, kinds, self.series.to_csv())
            if path is not None:
                self.say(f"{self._caption()} " + tr("Saved as {file}.").format(file=path.name))
