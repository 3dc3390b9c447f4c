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
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDateTime, QEvent, QEventLoop, QPoint, QPointF, Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QAction,
    QApplication,
    QFileDialog,
    QLineEdit,
    QMenu,
    QMessageBox,
    QPushButton,
    QTextEdit,
)
from qgis.utils import iface

POPUPS = []
FAULTS = []  # exceptions in slots, which reach no step
MESSAGES = []  # what QGIS's own log says of Processing


def play(steps, record):
    """Call each step once the window is up, keep what it returns in `record`, and leave QGIS."""
    faulthandler.enable(sys.__stderr__)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    sys.excepthook = lambda *fault: FAULTS.append("".join(traceback.format_exception(*fault)))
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
                if FAULTS:
                    raise RuntimeError(FAULTS.pop())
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


def choose(title):
    """Pick an item of the ChronoKrige menu."""
    menu = iface.mainWindow().findChild(QMenu, "ChronoKrigeMenu")
    (action,) = [each for each in menu.findChildren(QAction) if each.text() == title]
    action.trigger()


def click_map(point):
    """Click a place, and return the place of the pixel that was hit."""
    canvas = iface.mapCanvas()
    pixel = canvas.getCoordinateTransform().transform(point)
    pixel = QPoint(round(pixel.x()), round(pixel.y()))
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=pixel)
    return canvas.getCoordinateTransform().toMapCoordinates(pixel)


def drag(slider, share):
    """Drag a slider's handle to a share of its length, roughly."""
    width, y = slider.width() - 16, slider.height() // 2
    start, end = (
        QPoint(8 + round(width * s), y) for s in (slider.value() / slider.maximum(), share)
    )
    left, plain = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QTest.mousePress(slider, left, pos=start)
    move = QMouseEvent(QEvent.Type.MouseMove, QPointF(end), Qt.MouseButton.NoButton, left, plain)
    QApplication.sendEvent(slider, move)
    QTest.mouseRelease(slider, left, pos=end)


def press_for_file(parent, button, path):
    """Press a button, or a menu item if there is no parent, and answer its file dialog."""

    def answer():
        dialog = QApplication.activeModalWidget()
        if isinstance(dialog, QFileDialog):
            dialog.findChild(QLineEdit, "fileNameEdit").setText(os.fspath(path))
            dialog.accept()

    typist = QTimer(interval=100, timeout=answer)
    typist.start()
    if parent is None:
        choose(button)
    else:
        QTest.mouseClick(parent.findChild(QPushButton, button), Qt.MouseButton.LeftButton)
    typist.stop()


def photograph(path, widget=None):
    drawn_map()
    (widget or iface.mainWindow()).grab().save(os.fspath(path))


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
    start = QDateTime.fromString(f"{day}T00:00:00Z", Qt.DateFormat.ISODate)
    controller.setCurrentFrameNumber(controller.findBestFrameNumberForFrameStart(start))
    return drawn_map()


def drawn_map():
    canvas = iface.mapCanvas()
    canvas.refresh()
    pause(0.3)
    wait_until(lambda: not canvas.isDrawing())
    pause(0.1)
    return canvas.grab().toImage()
