"""The steps of docs/tutorial.md, in its words. scripts/illustrate runs them for the pictures."""

import os
import sys
from pathlib import Path

from driver import (
    choose,
    click_map,
    drag,
    pause,
    photograph,
    play,
    show_day,
    wait_until,
)
from qgis.core import QgsProject
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QPushButton, QSlider, QTextEdit
from qgis.utils import iface

FOLDER = Path(os.environ["SESSION_FOLDER"])
PROJECT, WINDOW = QgsProject.instance(), iface.mainWindow()


def dock(name):
    return WINDOW.findChild(QDockWidget, name)


def node(name):
    return next(each for each in PROJECT.layerTreeRoot().findLayers() if each.name() == name)


def photograph_window(name):
    iface.messageBar().clearWidgets()  # they come only because no window is active here
    WINDOW.resizeDocks([dock("Temporal Controller")], [135], Qt.Orientation.Vertical)
    photograph(FOLDER / name)


def close_results_viewer():
    next(d for d in WINDOW.findChildren(QDockWidget) if d.windowTitle() == "Results Viewer").close()


def run_dialog(open_it, entries, picture=None):
    """Open a dialog, fill in the entries whose labels start with some words, run it, close it."""
    outcome = []

    def work():
        dialogs = WINDOW.findChildren(QgsProcessingAlgorithmDialogBase)
        (dialog,) = [each for each in dialogs if each.isVisible()]
        try:
            panel = dialog.mainWidget()
            for label, value in entries.items():
                wrapper = next(
                    each
                    for each in panel.wrappers.values()
                    if each.parameterDefinition().description().startswith(label)
                )
                wrapper.setParameterValue(value, panel.processing_context)
            if picture:
                dialog.setGeometry(0, 0, 820, 780)
                photograph(FOLDER / picture, dialog)
            dialog.algorithmFinished.connect(lambda succeeded, results: outcome.append(succeeded))
            dialog.runButton().click()
            wait_until(dialog.runButton().isEnabled, 900)
            if outcome != [True]:
                raise RuntimeError(dialog.findChild(QTextEdit, "txtLog").toPlainText())
        finally:
            dialog.close()

    QTimer.singleShot(500, work)
    open_it()


def load_the_readings():
    WINDOW.setGeometry(0, 0, 1600, 940)
    dock("Browser").close()
    WINDOW.resizeDocks([dock("Layers")], [400], Qt.Orientation.Horizontal)
    choose("Add the example layers")
    pause(1)
    return PROJECT.crs().authid()


def interpolate():
    mask = {"Mask polygons": node("germany").layerId()}
    run_dialog(lambda: choose("Interpolate in space and time…"), mask, "dialog.png")


def read_the_report():
    close_results_viewer()
    return sys.modules["processing.core.ProcessingResults"].resultsList.results[-1].name


def play_the_maps():
    show_day("2005-03-25")
    photograph_window("desktop.png")
    node("pm10 standard deviation (kriging)").setItemVisibilityChecked(True)
    node("pm10 standard deviation (kriging)").setExpanded(True)
    photograph_window("stddev.png")
    node("pm10 standard deviation (kriging)").setItemVisibilityChecked(False)
    node("pm10 standard deviation (kriging)").setExpanded(False)


def see_the_series():
    choose("Series at a click")
    pause(1)
    click_map(node("germany").layer().extent().center())
    wait_until(lambda: dock("ChronoKrigePanel").series.series is not None)
    photograph_window("series.png")


def adjust_the_model():
    panel = dock("ChronoKrigePanel")
    tab = panel.variogram
    panel.tabs.setCurrentWidget(tab)
    wait_until(lambda: tab.scores is not None)
    slider = next(s for s in tab.findChildren(QSlider) if "Range in space" in s.accessibleName())
    drag(slider, 0.3)
    wait_until(lambda: tab.scores is not None)
    photograph_window("variogram.png")
    tab.findChild(QPushButton, "reset").click()


def map_the_annual_mean():
    panel = dock("ChronoKrigePanel")
    entries = {"Time step": "1 year", "Mean over each time step": True}
    run_dialog(panel.findChild(QPushButton, "map").click, entries)
    panel.close()
    photograph_window("annual.png")


def map_the_risk():
    entries = {
        "Number of realisations": 25,
        "Threshold": 45,
        "Time steps allowed": 18,
        "Mask polygons": node("germany").layerId(),
    }
    run_dialog(lambda: choose("Simulate fields and map risk…"), entries)
    close_results_viewer()
    photograph_window("risk.png")
    return [each.name() for each in PROJECT.layerTreeRoot().findLayers()]


def make_a_film():
    entries = {
        "Stack": node("pm10 estimate (kriging)").layerId(),
        "Overlays": [node(name).layerId() for name in ("germany", "pm10_germany_2005")],
        "First time": "2005-03-21",
        "Last time": "2005-03-27",
        "Film": str(FOLDER / "march.gif"),
    }
    run_dialog(lambda: choose("Animate a stack as a GIF…"), entries)


STEPS = [load_the_readings, interpolate, read_the_report, play_the_maps, see_the_series]
STEPS += [adjust_the_model, map_the_annual_mean, map_the_risk, make_a_film]
play(STEPS, FOLDER / "record.json")
