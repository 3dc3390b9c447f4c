"""The panel and the dialogs' guesses, off screen. tests/desktop works them in the desktop."""

import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import samples
from chronokrige.algorithms.layers import sources
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.gui import dialogs
from chronokrige.gui.fields import guess_fields
from chronokrige.gui.panel import Panel
from qgis.core import QgsPointXY, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, pyqtSignal
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QLineEdit, QSlider
from raster_samples import NORTH, WEST, grid, noise, save_stack

MODEL = samples.REFERENCE / "model_product_sum.json"
KRIGE = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "MODEL": MODEL, "PIXEL_SIZE": 100_000}


class Desktop(QObject):
    currentLayerChanged = pyqtSignal()

    def __init__(self):
        super().__init__()
        self.canvas = QgsMapCanvas()
        self.mapCanvas = lambda: self.canvas
        self.mainWindow = self.activeLayer = lambda: None


@pytest.fixture
def open_panel(run):
    opened = []

    def make():
        opened.append(Panel(Desktop()))
        opened[0].show()
        return opened[0]

    yield make
    opened[0].shut()
    sip.delete(opened[0])


def csv_layer(path, points="&xField=x&yField=y&crs=EPSG:32632"):
    return QgsVectorLayer(f"{path.as_uri()}?type=csv{points}", "readings", "delimitedtext")


def kriged(run, **options):
    stations = QgsProject.instance().addMapLayer(csv_layer(samples.PM10_FORTNIGHT))
    results = run("krige", INPUT=stations, **KRIGE, **options, OUTPUT="TEMPORARY_OUTPUT", load=True)
    return stations, results["OUTPUT"]


def wait(condition):
    deadline = time.monotonic() + 300
    while QCoreApplication.processEvents() or not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def click(panel, place):
    panel.series.show_place(place)
    wait(lambda: not panel.series.worker.busy)
    return panel.series.series


def middle_cell(path):
    """The centre of a cell, and its values as QGIS reads them."""
    layer = QgsRasterLayer(path)
    place = QgsPointXY(layer.extent().xMinimum() + 350_000, layer.extent().yMinimum() + 450_000)
    return place, [layer.dataProvider().sample(place, 1 + b)[0] for b in range(layer.bandCount())]


@pytest.mark.parametrize(
    ("text", "value", "moment"),
    [
        ("station,x,y,pm10,altitude,date\nA,1.5,2.5,16.2,8.5,2005-01-01", "pm10", "date"),
        ("id,when,benzene,lon,lat\n7,31/01/2005 13:00,<1,1.5,2.5", "benzene", "when"),
        ("Year,count,Easting,Northing\n1990,4,1.5,2.5", "count", "Year"),
        ("time,value,wind\n1,4,1.5", "value", "time"),
    ],
)
def test_the_value_and_the_time_are_preselected(tmp_path, text, value, moment):
    (tmp_path / "a.csv").write_text(text)
    found = guess_fields(csv_layer(tmp_path / "a.csv", "&geomType=none"))
    assert found == {"VALUE_FIELD": value, "TIME_FIELD": moment}


@pytest.mark.parametrize("options", [{"NEIGHBOURS": 3}, {"STEP": "1 week", "BLOCK_STEP": True}])
def test_the_series_agrees_with_the_map_and_outlives_the_readings(run, open_panel, options):
    stations, maps = kriged(run, **options)
    panel, (place, values) = open_panel(), middle_cell(maps)
    series = click(panel, place)
    np.testing.assert_allclose(series.columns["estimate"], values, rtol=1e-4)
    assert (series.columns["lower_95"] < series.columns["estimate"]).all()

    stations.setSubsetString("altitude < 500")
    click(panel, place)
    assert "have changed" in panel.series.status.text()

    QgsProject.instance().removeMapLayer(stations.id())
    wait(lambda: panel.study is not None)
    assert click(panel, place).columns["estimate"].tolist() == values
    assert "Only the map is shown" in panel.series.status.text()


def test_layers_are_opened_on_the_desktops_thread_alone(run, open_panel, monkeypatch):
    """On another thread, that crashes QGIS if a layer is added or filtered at the same moment."""
    _, maps = kriged(run)
    threads, read = [], sources.read_source

    def noting(*arguments):
        threads.append(threading.current_thread())
        return read(*arguments)

    monkeypatch.setattr(sources, "read_source", noting)
    assert click(open_panel(), middle_cell(maps)[0]) is not None
    assert threads == [threading.main_thread()]


def test_the_dialog_class_is_found_under_its_name_in_qgis_4(monkeypatch):
    monkeypatch.setitem(sys.modules, "processing.gui.AlgorithmDialog", None)
    renamed = SimpleNamespace(AlgorithmWidget=object())
    monkeypatch.setitem(sys.modules, "processing.gui.algorithm_widget", renamed)
    assert dialogs._dialog_class() is renamed.AlgorithmWidget


def test_any_stack_gives_the_values_of_its_cell(open_panel, tmp_path):
    values = noise(grid().shape)
    layer = QgsRasterLayer(str(save_stack(tmp_path / "a.tif", grid(), values)), "a")
    QgsProject.instance().addMapLayer(layer)
    panel = open_panel()
    series = click(panel, QgsPointXY(WEST + 2500, NORTH - 1500))
    assert series.columns["estimate"].tolist() == values[:, 1, 2].tolist()
    assert series.to_csv().startswith("time,estimate,x,y\n2005-03-01T00:00:00Z,")
    assert click(panel, QgsPointXY(0, 0)) is None
    assert "click inside the map" in panel.series.status.text()


def test_sliders_keep_the_model_valid_and_only_the_last_error_counts(run, open_panel):
    stations, _ = kriged(run)
    panel = open_panel()
    tab = panel.variogram
    panel.tabs.setCurrentWidget(tab)
    wait(lambda: tab.scores is not None)
    first, start = tab.sliders.model, tab.scores.rmse

    def type_in(name, text):
        box = tab.findChild(QLineEdit, name)
        box.selectAll()
        QTest.keyClicks(box, text)
        QTest.keyClick(box, Qt.Key.Key_Return)

    for text, reason in (("-1", "zero or more"), ("much", "not a number")):
        type_in("space.nugget", text)
        assert reason in tab.status.text() and tab.sliders.model == first
    tab.findChild(QSlider, "global_sill").setValue(0)
    assert tab.sliders.model.global_sill == max(first.space.sill, first.time.sill)
    wait(lambda: tab.worker.busy)
    type_in("space.structures.0.range", "20")
    assert tab.sliders.model.space.structures[0].range == 20_000
    wait(lambda: tab.scores is not None)
    expected = panel.study.score(tab.sliders.model, Feedback())
    assert tab.scores == expected and expected.rmse > start
