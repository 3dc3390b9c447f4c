"""An analyst's first session, run inside the desktop. test_desktop.py judges what it records."""

import os
import re
import shutil
import sys
import time
from pathlib import Path

import pyplugin_installer
import qgis.utils
from driver import (
    POPUPS,
    Dialog,
    add_stations,
    algorithms,
    choose,
    click_map,
    drag,
    pause,
    photograph,
    play,
    press_for_file,
    show_day,
    wait_until,
)
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsCoordinateTransform,
    QgsLayoutExporter,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QPoint, QSize
from qgis.PyQt.QtWidgets import QDialogButtonBox, QDockWidget, QProgressBar, QSlider, QTextBrowser
from qgis.utils import iface

FOLDER = Path(os.environ["SESSION_FOLDER"])
PROJECT = QgsProject.instance()
MODEL = "examples/milan_chain.model3"
# Only the first run chooses everything. The others fit one model, to a coarse grid.
QUICK = {
    "FAMILY": "product",
    "SPACE_STRUCTURE": "spherical",
    "FITTING": "likelihood",
    "TRANSFORM": "none",
    "ANISOTROPY": "none",
    "PIXEL_SIZE": 20_000,
}


def interpolation(**parameters):
    (stations,) = PROJECT.mapLayersByName("stations")
    fields = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date"}
    return Dialog("interpolate", INPUT=stations.id(), **fields, **parameters)


def rasters():
    return [layer for layer in PROJECT.mapLayers().values() if isinstance(layer, QgsRasterLayer)]


def remove_rasters():
    PROJECT.removeMapLayers([layer.id() for layer in rasters()])


def menus():
    return [
        each.text() for each in iface.mainWindow().menuBar().actions() if "Krige" in each.text()
    ]


def panel():
    return iface.mainWindow().findChild(QDockWidget, "ChronoKrigePanel")


def install():
    before = algorithms()
    pyplugin_installer.instance().installFromZipFile(str(FOLDER / "plugin.zip"))
    add_stations(os.environ["SESSION_STATIONS"], "stations")
    return {"before": before, "after": algorithms(), "file": sys.modules["chronokrige"].__file__}


def disable_and_enable():
    qgis.utils.unloadPlugin("chronokrige")
    disabled = algorithms() + menus()
    qgis.utils.loadPlugin("chronokrige")
    qgis.utils.startPlugin("chronokrige")
    return {"disabled": disabled, "enabled": algorithms(), "menus": menus()}


def untouched_dialogs():
    """The parameters whose widgets hand back something other than the default."""
    changed, context = {}, QgsProcessingContext()
    for name in algorithms():
        window = Dialog(name).window
        algorithm, changed[name] = window.algorithm(), []
        for key, wrapper in window.mainWidget().wrappers.items():
            definition = algorithm.parameterDefinition(key)
            if definition.type() in ("number", "enum", "string", "boolean", "crs", "extent"):
                values = {key: wrapper.parameterValue()}, {}
                shown, default = (algorithm.parameterAsString(v, key, context) for v in values)
                if shown != default:
                    changed[name].append([key, shown, default])
        window.close()
    return changed


def graphical_model():
    """Before any other run, so that the libraries are first imported on the task's thread."""
    (stations,) = PROJECT.mapLayersByName("stations")
    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(Path(sys.modules["chronokrige"].__file__).parent / MODEL))
    model.setProvider(QgsApplication.processingRegistry().providerById("model"))
    values = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "PERIOD": "2 days", "PIXEL_SIZE": 50_000}
    run = Dialog(model, INPUT=stations.id(), **values).start().finish()
    loaded = [layer for layer in PROJECT.mapLayers().values() if layer is not stations]
    timed = {layer.name(): layer.temporalProperties().isActive() for layer in loaded}
    PROJECT.removeMapLayers([layer.id() for layer in loaded])
    return {"succeeded": run["succeeded"], "log": run["log"], "timed": timed}


def help_button():
    window = Dialog("simulate").window
    window.buttonBox().button(QDialogButtonBox.StandardButton.Help).click()
    browser = iface.mainWindow().findChild(QTextBrowser, "ChronoKrigeManual")
    photograph(FOLDER / "help.png", browser.window())
    top = [browser.cursorForPosition(QPoint(20, y)).block().text() for y in range(10, 150, 10)]
    browser.window().close()
    window.close()
    return list(dict.fromkeys(top))


def first_run():
    """Nothing is filled in, and Run is pressed."""
    run = Dialog("interpolate").start().finish()
    run["layers"] = [node.name() for node in PROJECT.layerTreeRoot().findLayers()]
    run["report"] = sys.modules["processing.core.ProcessingResults"].resultsList.results[-1].name
    if run["succeeded"]:  # QGIS deletes temporary outputs when it closes.
        for key in "OUTPUT", "OUTPUT_MODEL":
            run["results"][key] = shutil.copy(run["results"][key], FOLDER)
    return run


def reopen():
    """Save the project, start a new one and open it again. The later steps work on that."""
    PROJECT.write(str(FOLDER / "project.qgz"))
    iface.newProject(False)
    dock = iface.mainWindow().findChild(QDockWidget, "Temporal Controller")
    dock.hide()
    before = iface.mapCanvas().mapSettings().isTemporal()
    iface.addProject(str(FOLDER / "project.qgz"))
    pause(0.2)
    controller = iface.mapCanvas().temporalController()
    timed = iface.mapCanvas().mapSettings().isTemporal()
    return {
        "timed": [before, timed],
        "shown": dock.isVisible(),
        "frames": controller.totalFrameCount(),
    }


def series_at_a_click():
    choose("Series at a click")
    layer = panel().layers.currentLayer()
    iface.mapCanvas().setExtent(layer.extent())
    photograph(FOLDER / "series.png")
    place = click_map(layer.extent().center())
    wait_until(lambda: not panel().series.worker.busy)
    press_for_file(panel(), "export", FOLDER / "series")
    photograph(FOLDER / "series.png")
    return {"place": [place.x(), place.y()], "status": panel().series.status.text()}


def slide_and_save():
    choose("Adjust the variogram")
    tab = panel().variogram
    wait_until(lambda: tab.scores is not None, 200)
    errors = [tab.scores.rmse]
    drag(tab.findChild(QSlider, "noise"), 0.7)
    wait_until(lambda: tab.scores is not None, 200)
    press_for_file(panel(), "save", FOLDER / "by_eye.json")
    photograph(FOLDER / "variogram.png")
    panel().close()
    return [*errors, tab.scores.rmse]


def two_dates():
    """For two days: colours on the screen, and each band's colours at the same cells."""
    (stations,) = PROJECT.mapLayersByName("stations")
    PROJECT.layerTreeRoot().findLayer(stations).setItemVisibilityChecked(False)
    layer = next(each for each in rasters() if Path(each.source()).stem == "OUTPUT")
    canvas = iface.mapCanvas()
    canvas.setExtent(layer.extent())
    stack = gdal.Open(layer.source())
    values, affine = stack.ReadAsArray(), stack.GetGeoTransform()
    _, rows, columns = values.shape
    cells = [(rows * i // 8, columns * j // 8) for i in range(3, 6) for j in range(3, 6)]
    to_map = QgsCoordinateTransform(layer.crs(), PROJECT.crs(), PROJECT)
    places = [
        to_map.transform(QgsPointXY(*gdal.ApplyGeoTransform(affine, column + 0.5, row + 0.5)))
        for row, column in cells
    ]
    shader = layer.renderer().shader()
    bands = {
        stack.GetRasterBand(number).GetDescription()[:10]: [
            shader.shade(float(band[cell]))[1:4] for cell in cells
        ]
        for number, band in enumerate(values, 1)
    }
    screens = {}
    for day in sorted(bands)[2], sorted(bands)[-3]:
        image = show_day(day)
        pixels = [canvas.getCoordinateTransform().transform(place) for place in places]
        screens[day] = [image.pixelColor(int(p.x()), int(p.y())).getRgb()[:3] for p in pixels]
    return {"bands": bands, "screens": screens}


def layout_and_pages():
    """The colour at the middle of the map, on the canvas and in the layout, and the pages."""
    layer = next(each for each in rasters() if Path(each.source()).stem == "OUTPUT")
    traced = Dialog("contours", INPUT=layer.id(), LEVELS="15, 30").start().finish()
    (lines,) = [each for each in PROJECT.mapLayers().values() if "Contours" in each.name()]
    is_timed = lines.temporalProperties().isActive() and lines.labelsEnabled()
    PROJECT.removeMapLayer(lines.id())
    stack = gdal.Open(layer.source())  # a band does not keep its dataset alive
    day = stack.GetRasterBand(9).GetDescription()[:10]
    screen = show_day(day)
    choose("Print layout of this time")
    (designer,) = iface.openLayoutDesigners()
    layout = designer.layout()
    designer.close()
    frame = layout.itemById("map").sceneBoundingRect()
    paper = QgsLayoutExporter(layout).renderRegionToImage(frame, QSize(), 50)
    press_for_file(None, "Export a page for each time…", FOLDER / "pages")
    return {
        "traced": traced["succeeded"] and is_timed,
        "date": [layout.itemById("date").text(), day],
        "colours": [
            image.pixelColor(image.rect().center()).getRgb()[:3] for image in (screen, paper)
        ],
        "pages": len(re.findall(rb"/Type /Page\b", (FOLDER / "pages.pdf").read_bytes())),
    }


def shifted_frames():
    """Where the animation begins after two runs of one step, of which the second starts later."""
    controller, begins = iface.mapCanvas().temporalController(), []
    first = controller.temporalExtents().begin().date()
    for start in (first, first.addDays(1)):
        interpolation(**QUICK, STEP="3 days", START=str(start.toPyDate())).start().finish()
        begins.append(first.daysTo(controller.temporalExtents().begin().date()))
    return begins


def five_in_a_row():
    remove_rasters()
    outputs = [str(FOLDER / f"row_{number}.tif") for number in range(5)]
    return [interpolation(**QUICK, OUTPUT=output).start().finish() for output in outputs]


def two_at_once():
    remove_rasters()
    dialogs = [
        interpolation(**QUICK, OUTPUT=str(FOLDER / f"pair_{number}.tif")) for number in range(2)
    ]
    for dialog in dialogs:
        dialog.start()
    running = QgsApplication.taskManager().countActiveTasks()
    return {"running": running, "runs": [dialog.finish() for dialog in dialogs]}


def cancel():
    remove_rasters()
    folder = FOLDER / "cancelled"
    folder.mkdir()
    dialog = interpolation(**{**QUICK, "PIXEL_SIZE": 150}, OUTPUT=str(folder / "fine.tif")).start()

    def is_writing():
        return any(file.stat().st_size > 1e6 for file in folder.glob("*/*"))

    wait_until(lambda: dialog.window.runButton().isEnabled() or is_writing())
    percentage = dialog.window.findChild(QProgressBar, "progressBar").value()
    pressed = time.monotonic()
    dialog.window.cancelButton().click()
    wait_until(dialog.window.runButton().isEnabled)
    return {
        "seconds": time.monotonic() - pressed,
        "percentage": percentage,
        "files": [file.name for file in folder.iterdir()],
        "layers": len(rasters()),
        **dialog.finish(),
    }


def mistake():
    dialog = interpolation(STEP="every so often")
    POPUPS.clear()
    dialog.window.runButton().click()
    popups = list(POPUPS)
    dialog.finish()
    return popups


def batch():
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    (stations,) = PROJECT.mapLayersByName("stations")
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("chronokrige:interpolate")
    window = BatchAlgorithmDialog(algorithm, iface.mainWindow())
    panel, context = window.mainWidget(), QgsProcessingContext()
    context.setProject(PROJECT)
    panel.addRow()
    column = panel.parameter_to_column
    for row, size in enumerate([20_000, 40_000]):
        values = {**QUICK, "VALUE_FIELD": "pm10", "TIME_FIELD": "date", "PIXEL_SIZE": size}
        for key, value in {"INPUT": stations.id(), **values}.items():
            panel.wrappers[row][column[key]].setParameterValue(value, context)
        cell = panel.tblParameters.cellWidget(row + 1, column["OUTPUT"])
        cell.setValue(str(FOLDER / f"batch_{size}.tif"))
    window.show()  # QGIS 3.44 deletes a hidden one, and then never ends the batch's task
    window.runAlgorithm()
    wait_until(lambda: not QgsApplication.taskManager().countActiveTasks())
    window.close()


def leave_while_the_panel_works():
    panel().layers.setLayer(PROJECT.mapLayersByName("stations")[0])
    choose("Adjust the variogram")
    pause(0.1)
    return panel().variogram.worker.busy


def modules():
    return {"pyproj": "pyproj" in sys.modules}


STEPS = [install, disable_and_enable, untouched_dialogs, graphical_model, help_button]
STEPS += [first_run, reopen, series_at_a_click, slide_and_save, two_dates, layout_and_pages]
STEPS += [shifted_frames, five_in_a_row, two_at_once, cancel, mistake, batch, modules]
STEPS += [leave_while_the_panel_works]
play(STEPS, FOLDER / "record.json")
