"""krigezones, and means over steps at points, in QGIS."""

import json

import dense
import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import samples
import shapely.geometry as shapes
from chronokrige import core
from layers import frame_of
from qgis.core import QgsProcessingException, QgsProject

MODEL = samples.REFERENCE / "model_product_sum.json"
DATA = {
    "INPUT": samples.PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "INPUT_CRS": "EPSG:32632",
    "MODEL": MODEL,
}
UTM = {"type": "name", "properties": {"name": "EPSG:32632"}}
DAY = {"START": "2005-01-30", "END": "2005-01-30"}
RING = shapes.box(450e3, 5500e3, 650e3, 5700e3) - shapes.box(500e3, 5550e3, 600e3, 5650e3)
ISLANDS = shapes.box(700e3, 5800e3, 720e3, 5820e3) | shapes.box(500e3, 5900e3, 510e3, 5940e3)
ZONES = geopandas.GeoDataFrame(
    {"name": ["ring", "islands", "nothing"], "estimate": [1, 2, 3]},
    geometry=[RING, ISLANDS, None],
    crs=32632,
)


@pytest.fixture
def zones(tmp_path):
    (tmp_path / "zones.geojson").write_text(
        ZONES.to_json()[:-1] + ',"crs":' + json.dumps(UTM) + "}"
    )
    return tmp_path / "zones.geojson"


def block_kriging(places, days, window=1):
    """A dense solve for the mean of some places on some days."""
    data = samples.pm10(samples.PM10_FORTNIGHT)
    days = samples.days(days)
    near = (data.time >= days[0] - window) & (data.time <= days[-1] + window)
    block = np.column_stack([np.tile(places, (len(days), 1)), np.repeat(days, len(places))])
    found = dense.solve(core.read_model(MODEL), dense.rows(data)[near], data.value[near], block)
    return found[0], np.sqrt(found[1])


def inside(shape, spacing):
    west, south, east, north = shape.bounds
    axes = (
        np.arange(low + spacing / 2, high, spacing) for low, high in ((west, east), (south, north))
    )
    places = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    return places[geopandas.GeoSeries.from_xy(*places.T).within(shape)]


def write_raster(path, values, size=10_000):
    transform = rasterio.Affine(size, 0, 400_000, 0, -size, 6_000_000)
    rows, columns = values.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, "EPSG:32632", transform, "float32"
    ) as f:
        f.write(values.astype("float32"), 1)
    return path


def test_zone_means_equal_dense_block_kriging(run, zones, tmp_path):
    report = tmp_path / "report.html"
    results = run(
        "krigezones", **DATA, ZONES=zones, OUTPUT=tmp_path / "z.gpkg", OUTPUT_HTML=report, load=True
    )
    table = frame_of(results["OUTPUT"])
    assert len(table) == 3 * 14 and table.wkt[0].startswith(("Polygon", "MultiPolygon"))
    day = table[table.time == "2005-01-30T00:00:00"].set_index("name")
    for name, shape, spacing in (("ring", RING, 5_000), ("islands", ISLANDS, 1_250)):
        estimate, stddev = block_kriging(inside(shape, spacing), ["2005-01-30"])
        assert day.estimate[name] == pytest.approx(estimate, abs=0.03 * stddev)
        assert day.stddev[name] == pytest.approx(stddev, rel=0.02)
    assert day.estimate.isna()["nothing"] and any("row 3" in text for text in results.warnings)
    assert "islands" in report.read_text()
    (layer,) = QgsProject.instance().mapLayers().values()
    assert layer.temporalProperties().isActive() and layer.renderer().classAttribute() == "estimate"

    other = core.krige_zones(DATA["INPUT"], "pm10", "date", ZONES.to_crs(4326), MODEL, crs=32632)
    assert other.index.tolist() == [0] * 14 + [1] * 14 + [2] * 14
    np.testing.assert_allclose(other.estimate, table.estimate.astype(float), rtol=0.015)
    np.testing.assert_allclose(other.stddev, table.stddev.astype(float), rtol=0.03)


@pytest.mark.parametrize("size", [10_000, 250])
def test_weights_follow_the_people(run, zones, tmp_path, size):
    people, cells = np.zeros((600_000 // size, 400_000 // size)), 10_000 // size
    people[31 * cells : 32 * cells, 6 * cells : 7 * cells] = 3
    people[48 * cells : 49 * cells, 23 * cells : 24 * cells] = 1
    people[40 * cells, 15 * cells] = 1e6  # in the hole
    weights = write_raster(tmp_path / "people.tif", people, size)
    results = run("krigezones", **DATA, **DAY, ZONES=zones, WEIGHTS=weights, OUTPUT="memory:")
    table = frame_of(results["OUTPUT"])
    town, village = (
        inside(shapes.box(x, y, x + 10e3, y + 10e3), 1_250)
        for x, y in ((460e3, 5680e3), (630e3, 5510e3))
    )
    truth = block_kriging(np.vstack([town, town, town, village]), ["2005-01-30"])
    assert (table.estimate[0], table.stddev[0]) == pytest.approx(truth, rel=0.02)
    assert table.estimate[1:].isna().all()


def test_a_rough_covariate_is_averaged_over_the_zone(run, zones, tmp_path):
    height = np.random.default_rng(1).uniform(0, 100, (450, 300))
    raster = write_raster(tmp_path / "height.tif", height, 2_000)
    readings = pd.read_csv(samples.PM10_FORTNIGHT).query("400e3 < x < 1e6 and 5.1e6 < y < 6e6")
    cells = ((6e6 - readings.y) // 2000).astype(int), ((readings.x - 4e5) // 2000).astype(int)
    readings.assign(pm10=5 + height[cells]).to_csv(tmp_path / "exact.csv", index=False)
    data = {**DATA, "INPUT": tmp_path / "exact.csv", "COVARIATE_RASTERS": [raster]}
    table = frame_of(run("krigezones", **data, **DAY, ZONES=zones, OUTPUT="memory:")["OUTPUT"])
    islands = np.concatenate([height[90:100, 150:160].ravel(), height[30:50, 50:55].ravel()])
    assert table.estimate[1] == pytest.approx(5 + islands.mean(), abs=1.0)


def test_means_over_steps_agree_at_points_on_maps_and_with_the_days(run, tmp_path):
    model = json.loads(MODEL.read_text()) | {"transform": {"kind": "square-root"}}
    (tmp_path / "root.json").write_text(json.dumps(model))
    data, weekly = {**DATA, "MODEL": tmp_path / "root.json"}, {"STEP": "1 week", "BLOCK_STEP": True}
    grid = {"EXTENT": "500000,600000,5600000,5700000 [EPSG:32632]", "PIXEL_SIZE": 100_000}
    files = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_STDDEV", "OUTPUT_LOWER")}

    def read():
        return [rasterio.open(path).read().ravel() for path in files.values()]

    run("krige", **data, **grid, **files)
    daily = [values.reshape(2, 7).mean(axis=1) for values in read()]
    results = run("aggregate", INPUT=files["OUTPUT_STDDEV"], OUTPUT=tmp_path / "wrong.tif")
    assert any("BLOCK_STEP" in text for text in results.warnings)
    assert not run("aggregate", INPUT=files["OUTPUT"], OUTPUT=tmp_path / "right.tif").warnings
    run("krige", **data, **grid, **weekly, **files)
    means = read()
    np.testing.assert_allclose(means[0], daily[0], rtol=1e-5)
    assert (means[1] < daily[1]).all() and (means[2] > 0).all()

    (tmp_path / "t.csv").write_text(
        "x,y,when\n550000,5650000,2005-01-31\n550000,5650000,2005-01-24\n"
    )
    targets = {"TARGETS": tmp_path / "t.csv", "TARGET_TIME_FIELD": "when", "OUTPUT": "memory:"}
    results = run("krigepoints", **data, **targets, **weekly)
    table = frame_of(results["OUTPUT"])[::-1]
    np.testing.assert_allclose(table[["estimate", "stddev", "lower_95"]].T, means, rtol=1e-5)
    assert not any("STEP" in text for text in results.warnings)


def test_mistakes_are_named(run, zones, tmp_path):
    common = {**DATA, **DAY, "ZONES": zones, "OUTPUT": "memory:"}
    for values, text in ((np.full((60, 40), -9999), "negative"), (np.zeros((60, 40)), "no weight")):
        with pytest.raises(QgsProcessingException, match=text):
            run("krigezones", **common, WEIGHTS=write_raster(tmp_path / f"{text}.tif", values))
    with pytest.raises(QgsProcessingException, match="known only at the stations"):
        run("krigezones", **common, COVARIATE_FIELDS=["altitude"])
    north = write_raster(tmp_path / "north.tif", np.ones((35, 40)))
    results = run("krigezones", **common, WEIGHTS=north, STEP="1 month", BLOCK_STEP=True)
    for text in ("covers only a part of 1 zone", "outside the observed period"):
        assert any(text in warning for warning in results.warnings)


@pytest.mark.parametrize("is_mean, words", [(False, "start of each"), (True, "mean o")])
def test_log_layer_and_report_say_what_a_long_step_stands_for(run, zones, tmp_path, is_mean, words):
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "OUTPUT_HTML": tmp_path / "a.html", "load": True}
    results = run("krigezones", **DATA, ZONES=zones, STEP="1 week", BLOCK_STEP=is_mean, **outputs)
    (layer,) = QgsProject.instance().mapLayers().values()
    assert words in layer.name() and ("is no mean" in results.log) != is_mean
    assert ("at the start of each step alone" in (tmp_path / "a.html").read_text()) != is_mean
