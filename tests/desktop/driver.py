"""Works the QGIS desktop from inside, as an analyst's clicks would."""

import faulthandler
import json
import os
import sys
import time
import traceback
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProject,
    QgsTemporalNavigationObject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDateTime, QEventLoop, Qt, QTimer, QUrl
from qgis.PyQt.QtWidgets import QApplication, QMessageBox, QTextEdit
from qgis.utils import iface

POPUPS = []
MESSAGES = []  # what QGIS's own log says of Processing


def play(steps, record):
    """Call each step once the window is up, keep what it returns in `record`, and leave QGIS."""
    faulthandler.enable(sys.__stderr__)
    watcher = QTimer(iface.mainWindow())
    watcher.timeout.connect(_dismiss_popups)
    watcher.start(200)
    QgsApplication.messageLog().messageReceived.connect(_keep_message)

    def begin():
        seen = {}
        iface.mainWindow().setGeometry(0, 0, 1600, 1000)
        for step in steps:
            try:
                seen[step.__name__] = {"value": step()}
            except Exception:
                seen[step.__name__] = {"error": traceback.format_exc() + "\n".join(POPUPS)}
            Path(record).write_text(json.dumps(seen))
        wait_until(lambda: not QgsApplication.taskManager().countActiveTasks())
        QgsProject.instance().clear()
        iface.actionExit().trigger()

    QTimer.singleShot(0, begin)


def _keep_message(text, tag, level):
    if tag == "Processing":
        MESSAGES.append(text)


def _dismiss_popups():
    popup = QApplication.activeModalWidget()
    if isinstance(popup, QMessageBox):
        POPUPS.append(popup.text())
        popup.reject()


def pause(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def wait_until(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        pause(0.02)


def add_stations(path, name, x="x", y="y", crs="EPSG:32632"):
    """Add a CSV file as the Data Source Manager does."""
    uri = f"{QUrl.fromLocalFile(os.fspath(path)).toString()}?xField={x}&yField={y}&crs={crs}"
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(uri, name, "delimitedtext"))
    QgsProject.instance().setCrs(QgsCoordinateReferenceSystem(crs))
    return layer


def algorithms():
    provider = QgsApplication.processingRegistry().providerById("chronokrige")
    return sorted(algorithm.name() for algorithm in provider.algorithms()) if provider else []


class Dialog:
    """The dialog of an algorithm or a model, filled in. `start` presses Run."""

    def __init__(self, algorithm, **parameters):
        import processing

        self.algorithm = f"chronokrige:{algorithm}" if isinstance(algorithm, str) else algorithm
        self.window = processing.createAlgorithmDialog(self.algorithm, parameters)
        self.window.show()
        self.succeeded, self.results = None, None
        self.window.algorithmFinished.connect(self._finish)

    def _finish(self, succeeded, results):
        self.succeeded, self.results = succeeded, results

    def start(self):
        POPUPS.clear()
        MESSAGES.clear()
        self.window.runButton().click()
        if POPUPS:
            raise RuntimeError(f"The run was refused: {POPUPS}")
        return self

    def finish(self):
        wait_until(self.window.runButton().isEnabled)
        log = self.window.findChild(QTextEdit, "txtLog").toPlainText() + "\n".join(MESSAGES)
        self.window.close()
        return {"succeeded": self.succeeded, "results": self.results, "log": log}


def show_day(day):
    """Step the Temporal Controller to a day, and return the map once it is drawn."""
    canvas = iface.mapCanvas()
    controller = canvas.temporalController()
    controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
    start = QDateTime.fromString(f"{day}T00:00:00Z", Qt.DateFormat.ISODate)
    controller.setCurrentFrameNumber(controller.findBestFrameNumberForFrameStart(start))
    canvas.refresh()
    pause(0.3)
    wait_until(lambda: not canvas.isDrawing())
    pause(0.1)
    return canvas.grab().toImage()
