"""Loaded results, drawn by QGIS at chosen times."""

import time

import numpy as np
import pytest
import samples
from chronokrige.algorithms.layers import playback
from qgis.core import (
    QgsDateTimeRange,
    QgsFeature,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsMeshDatasetIndex,
    QgsMeshLayer,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from raster_samples import NORTH, WEST, grid, noise, save_stack

DAYS = grid()
LEVELS = np.array([0.0, 40.0, 80.0])[:, None, None]
COLOURS = {"2005-03-01": "#440154", "2005-03-02": "#21918c", "2005-03-03": "#fde725"}
MODEL = samples.REFERENCE / "model_product_sum.json"
STATIONS = {"VALUE_FIELD": "v", "TIME_FIELD": "t", "INPUT_CRS": "EPSG:32632"}


@pytest.fixture(params=["WEST8", "EAST-9"])
def zone(request, monkeypatch):
    monkeypatch.setenv("TZ", request.param)
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def day(date):
    begin = QDateTime.fromString(f"{date}T00:00:00Z", Qt.DateFormat.ISODate)
    return QgsDateTimeRange(begin, begin.addDays(1), True, False)


def drawn(date, centre=(WEST + 3500, NORTH - 2500)):
    """The colour at one place of the project's map."""
    settings = QgsMapSettings()
    settings.setLayers(QgsProject.instance().layerTreeRoot().checkedLayers())
    settings.setOutputSize(QSize(41, 41))
    x, y = centre
    settings.setExtent(QgsRectangle(x - 400, y - 400, x + 400, y + 400))
    settings.setIsTemporal(True)
    settings.setTemporalRange(day(date))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage().pixelColor(20, 20).name()


def drawn_on_canvas(date):
    playback.follow(QgsProject.instance(), day(date))  # what the canvas's signal calls
    return drawn(date)


@pytest.mark.parametrize("name", ["a.tif", "a.nc"])
def test_each_date_shows_its_own_band_also_after_saving(run, tmp_path, name):
    days = save_stack(tmp_path / "days.tif", DAYS, LEVELS)
    run("aggregate", INPUT=days, STEP="1 day", OUTPUT=tmp_path / name, load=True)
    expected = {"2005-02-28": "#ffffff", **COLOURS, "2005-03-04": "#ffffff"}
    assert {date: drawn(date) for date in expected} == expected
    project = QgsProject.instance()
    assert project.write(str(tmp_path / "map.qgs")) and project.read(str(tmp_path / "map.qgs"))
    assert {date: drawn_on_canvas(date) for date in expected} == expected


def test_a_stack_that_is_opened_later_has_its_style(run, tmp_path):
    layer = QgsRasterLayer(str(save_stack(tmp_path / "days.tif", DAYS, LEVELS)))
    playback.adopt([QgsProject.instance().addMapLayer(layer)])  # as the desktop has it done
    assert {date: drawn_on_canvas(date) for date in COLOURS} == COLOURS


def test_the_style_of_a_vector_layer_of_the_same_name_is_kept(run, tmp_path):
    style = tmp_path / "pm10.qml"
    style.write_text("<qgis><renderer-v2/></qgis>")
    days = save_stack(tmp_path / "days.tif", DAYS, LEVELS)
    assert "another layer" in run("aggregate", INPUT=days, OUTPUT=tmp_path / "pm10.tif").log
    assert style.read_text() == "<qgis><renderer-v2/></qgis>"


def test_netcdf_opens_as_a_mesh(tmp_path):
    values = noise(DAYS.shape)
    mesh = QgsMeshLayer(str(save_stack(tmp_path / "days.nc", DAYS, values)), "days", "mdal")
    assert mesh.isValid() and mesh.crs().authid() == DAYS.crs
    mesh.updateTriangularMesh()
    index = mesh.datasetIndexAtTime(day("2005-03-02"), 0)
    assert index == QgsMeshDatasetIndex(0, 1)
    found = mesh.datasetValue(index, QgsPointXY(WEST + 2500, NORTH - 1500)).scalar()
    assert found == pytest.approx(values[1, 1, 2])


def test_results_are_named_and_lie_between_the_stations_and_the_mask(run, tmp_path):
    project = QgsProject.instance()
    stations = project.addMapLayer(QgsVectorLayer(str(samples.PM10_FORTNIGHT), "stations"))
    mask = project.addMapLayer(QgsVectorLayer("Polygon?crs=EPSG:32632", "mask", "memory"))
    square = QgsFeature()
    square.setGeometry(QgsGeometry.fromRect(QgsRectangle(4e5, 5.4e6, 7e5, 5.9e6)))
    mask.dataProvider().addFeatures([square])
    fields = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": "EPSG:32632"}
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "OUTPUT_STDDEV": tmp_path / "b.tif"}
    inputs = {"INPUT": stations, "MASK": mask, "MODEL": MODEL, "PIXEL_SIZE": 50_000}
    run("krige", **inputs, **fields, **outputs, load=True)
    nodes = project.layerTreeRoot().findLayers()
    assert [(node.name(), node.isVisible()) for node in nodes] == [
        ("stations", True),
        ("pm10 standard deviation (kriging, b.tif)", False),
        ("pm10 estimate (kriging)", True),
        ("mask", True),
    ]
    ramps = [node.layer().renderer().shader().rasterShaderFunction() for node in nodes[1:3]]
    assert [ramp.colorRampItemList()[0].color.name() for ramp in ramps] == ["#fcfdbf", "#440154"]
    assert nodes[2].customProperty("legend/label-0") == "pm10 estimate"


@pytest.mark.parametrize("output", ["TEMPORARY_OUTPUT", "points.gpkg", "points.shp"])
def test_points_show_at_their_own_time_in_any_time_zone(run, tmp_path, zone, output):
    table = tmp_path / "stations.csv"
    rows = [
        f"{WEST + x},{NORTH},{date},{level}"
        for x in (0, 9000)
        for date, level in zip(COLOURS, (1, 45, 79))
    ]
    table.write_text("\n".join(["x,y,t,v", *rows]))
    destination = output if output.isupper() else tmp_path / output
    targets = {"TARGETS": table, "TARGET_TIME_FIELD": "t", "OUTPUT": destination}
    run("krigepoints", INPUT=table, MODEL=MODEL, **STATIONS, **targets, load=True)
    colours = [drawn(date, (WEST, NORTH)) for date in ("2005-02-28", *COLOURS, "2005-03-04")]
    assert colours[:2] + colours[3:] == ["#ffffff", "#440154", "#fde725", "#ffffff"]
    assert len(set(colours)) == 4


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ({}, "pm10 mean (simulation)"),
        ({"THRESHOLD": 20}, "probability of pm10 above 20 (simulation)"),
        (
            {"THRESHOLD": 20, "MAX_COUNT": 1},
            "probability of pm10 above 20 over 1 times (simulation)",
        ),
    ],
)
def test_a_simulation_shows_the_risk_that_was_asked_for(run, asked, shown):
    fields = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": "EPSG:32632"}
    small = {"MODEL": MODEL, "PIXEL_SIZE": 300_000, "END": "2005-01-26", "REALISATIONS": 2}
    keys = ("MEAN", "STDDEV", "EXCEEDANCE", "COUNT", "COUNT_RISK")
    outputs = {f"OUTPUT_{key}": "TEMPORARY_OUTPUT" for key in keys}
    run("simulate", INPUT=samples.PM10_FORTNIGHT, **fields, **small, **asked, **outputs, load=True)
    layers = QgsProject.instance().layerTreeRoot().checkedLayers()
    assert [layer.name() for layer in layers] == [shown]
