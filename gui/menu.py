"""The ChronoKrige menu. It loads no scientific library until the panel is asked for."""

from __future__ import annotations

from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from qgis.core import QgsFillSymbol, QgsMarkerSymbol, QgsProject, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtWidgets import QDockWidget, QMenu

from ..algorithms.framework.base import MANUAL, Algorithm
from ..algorithms.framework.form import tr
from ..algorithms.framework.packages import require_packages
from ..algorithms.provider import ALGORITHMS
from ..core.errors import ChronoKrigeError
from ..core.runtime.feedback import Feedback
from .dialogs import make_dialog
from .manual import Manual
from .printing import export_times, open_layout, warn_of_timeless_maps

if TYPE_CHECKING:
    from .panel import Panel

_EXAMPLES = MANUAL.with_name("examples") / "data"
_PANEL_WIDTH = 560  # pixels, for two plots side by side


class Menu:
    def __init__(self, iface: Any) -> None:
        self.iface, window = iface, iface.mainWindow()
        self.panel: Panel | None = None
        self.menu = QMenu("Chrono&Krige", window, objectName="ChronoKrigeMenu")
        algorithms = sorted((kind() for kind in ALGORITHMS), key=lambda each: each.group())
        for group, members in groupby(algorithms, lambda each: each.group()):
            title = group.partition(" ")[2]
            parent = self.menu if self.menu.isEmpty() else self.menu.addMenu(title)
            for each in members:
                parent.addAction(each.icon(), f"{each.title()}…", partial(_open_dialog, each.ID))
        self.menu.addSeparator()
        self.menu.addAction(tr("Series at a click"), partial(self.show_panel, "series"))
        self.menu.addAction(tr("Adjust the variogram"), partial(self.show_panel, "variogram"))
        self.menu.addSeparator()
        self.menu.addAction(tr("Print layout of this time"), partial(open_layout, iface))
        self.menu.addAction(tr("Export a page for each time…"), partial(export_times, iface))
        iface.layoutDesignerOpened.connect(warn_of_timeless_maps)
        self.menu.addSeparator()
        self.menu.addAction(tr("Add the example layers"), _add_examples)
        pages = {
            tr("Tutorial"): MANUAL / "tutorial.md",
            tr("Manual"): MANUAL.with_name("README.md"),
        }
        for title, page in pages.items():
            self.menu.addAction(title, partial(Manual, window, QUrl.fromLocalFile(str(page))))
        window.menuBar().insertMenu(iface.firstRightStandardMenu().menuAction(), self.menu)
        Algorithm.make_dialog = make_dialog

    def show_panel(self, tab: str) -> None:
        if self.panel is None:
            try:
                require_packages(True, Feedback())
            except ChronoKrigeError as error:
                self.iface.messageBar().pushCritical("ChronoKrige", str(error))
                return
            from .panel import Panel

            self.panel = Panel(self.iface)
            self._dock(self.panel)
        self.panel.tabs.setCurrentWidget(getattr(self.panel, tab))
        self.panel.setUserVisible(True)
        if tab == "series":
            self.panel.series.pick()

    def _dock(self, panel: Panel) -> None:
        """On the right, with a third of the window at most. The room is taken from the map."""
        window, areas = self.iface.mainWindow(), Qt.DockWidgetArea
        left = [
            dock
            for dock in window.findChildren(QDockWidget)
            if dock.isVisible() and window.dockWidgetArea(dock) == areas.LeftDockWidgetArea
        ]
        widths = [min(_PANEL_WIDTH, window.width() // 3), *(dock.width() for dock in left)]
        self.iface.addTabifiedDockWidget(areas.RightDockWidgetArea, panel, raiseTab=True)
        window.resizeDocks([panel, *left], widths, Qt.Orientation.Horizontal)

    def remove(self) -> None:
        Algorithm.make_dialog = None
        self.iface.layoutDesignerOpened.disconnect(warn_of_timeless_maps)
        if self.panel is not None:
            self.panel.shut()
            self.iface.removeDockWidget(self.panel)
            sip.delete(self.panel)
        self.iface.mainWindow().menuBar().removeAction(self.menu.menuAction())
        self.menu.deleteLater()


def _open_dialog(name: str) -> None:
    import processing

    processing.execAlgorithmDialog(f"chronokrige:{name}", {})


def _add_examples() -> None:
    """The readings and the mask of the tutorial."""
    table = QUrl.fromLocalFile(str(_EXAMPLES / "pm10_germany_2005.csv")).toEncoded().data().decode()
    readings = QgsVectorLayer(
        f"{table}?xField=x&yField=y&crs=EPSG:32632", "pm10_germany_2005", "delimitedtext"
    )
    readings.renderer().setSymbol(QgsMarkerSymbol.createSimple({"color": "white"}))
    border = QgsVectorLayer(str(_EXAMPLES / "germany.geojson"), "germany", "ogr")
    border.renderer().setSymbol(QgsFillSymbol.createSimple({"color": "#efeee9"}))
    QgsProject.instance().addMapLayer(border)
    QgsProject.instance().addMapLayer(readings)
