"""krige, krigepoints and idw in QGIS."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import samples
from layers import frame_of
from qgis.core import QgsProcessingException
from scipy import stats

MODEL = samples.REFERENCE / "model_product_sum.json"
DATA = {
    "INPUT": samples.PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "INPUT_CRS": "EPSG:32632",
}
GRID = {"EXTENT": "300000,900000,5300000,6100000 [EPSG:32632]", "PIXEL_SIZE": 100_000}
READINGS = pd.read_csv(samples.PM10_FORTNIGHT)


def read(path):
    with rasterio.open(path) as stack:
        return stack.read()


def centres(path, folder):
    """A table of targets at every cell and band of a stack, in the order of its values."""
    with rasterio.open(path) as stack:
        band, row, column = (index.ravel() for index in np.indices((stack.count, *stack.shape)))
        x, y = stack.xy(row, column)
        table = pd.DataFrame({"x": x, "y": y, "when": np.array(stack.descriptions)[band]})
    table.to_csv(folder / "centres.csv", index=False)
    return {"TARGETS": folder / "centres.csv", "TARGET_TIME_FIELD": "when"}


def write_plane(path):
    """A covariate raster that rises to the south-east."""
    rows, columns = np.indices((100, 80))
    transform = rasterio.Affine(10_000, 0, 200_000, 0, -10_000, 6_200_000)
    layout = {"width": 80, "height": 100, "count": 1, "dtype": "float32", "crs": "EPSG:32632"}
    with rasterio.open(path, "w", driver="GTiff", transform=transform, **layout) as raster:
        raster.write((10 + rows / 10 + np.sin(columns / 5)).astype("float32"), 1)
    return path


@pytest.mark.parametrize("family", ["product_sum", "product", "sum_metric"])
@pytest.mark.parametrize(
    ("column", "method"),
    [
        ("ok", {}),
        ("sk", {"METHOD": "simple", "MEAN": 18}),
        ("ked", {"COVARIATE_FIELDS": ["altitude"]}),
    ],
)
def test_points_match_gstat(run, family, column, method):
    results = run(
        "krigepoints",
        **DATA,
        **method,
        MODEL=samples.REFERENCE / f"model_{family}.json",
        NEIGHBOURS=0,
        WINDOW="all",
        TARGETS=samples.REFERENCE / f"kriging_{family}.csv",
        TARGET_TIME_FIELD="time",
        OUTPUT="TEMPORARY_OUTPUT",
    )
    table = frame_of(results["OUTPUT"])
    assert len(table) == 70
    np.testing.assert_allclose(table.estimate, table[column].astype(float), atol=1e-6, rtol=0)
    truth = table[f"{column}_variance"].astype(float)
    np.testing.assert_allclose(table.variance, truth, atol=1e-6, rtol=0)
    np.testing.assert_allclose(table.stddev**2, table.variance)


@pytest.mark.parametrize("case", ["fast", "general", "drift", "mean", "trend"])
def test_a_cell_equals_the_point_at_its_centre(run, case, tmp_path):
    plane = write_plane(tmp_path / "plane.tif")
    extra = {
        "general": {"NEIGHBOURS": 8, "RADIUS": 120_000, "MIN_NEIGHBOURS": 2},
        "drift": {"COVARIATE_RASTERS": [plane]},
        "mean": {"MEAN_RASTER": plane},
        "trend": {"TREND": tmp_path / "trend.json"},
    }.get(case, {})
    if case == "trend":
        outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "OUTPUT_TREND": extra["TREND"]}
        run("removetrend", **DATA, METHOD="median-polish", **outputs)
    kriging = {**DATA, "MODEL": MODEL, **extra}
    stacks = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_STDDEV", "OUTPUT_UPPER")}
    run("krige", **kriging, **GRID, **stacks, OUTPUT_DIAGNOSTICS=tmp_path / "diagnostics")
    targets = centres(stacks["OUTPUT"], tmp_path)
    table = frame_of(run("krigepoints", **kriging, **targets, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"])

    assert read(stacks["OUTPUT"]).shape == (14, 8, 6)
    assert table.estimate.isna().any() == (case == "general")
    files = dict(zip(("estimate", "stddev", "upper_95"), stacks.values()))
    files |= {path.stem: path for path in (tmp_path / "diagnostics").glob("*.tif")}
    assert {"local_mean", "nearest_distance", "mean_distance"} < set(files)
    assert ({"intercept", "slope_plane", "mean_plane"} < set(files)) == (case == "drift")
    key = pd.read_csv(tmp_path / "diagnostics" / "stations.csv").set_index("station").number
    table["nearest_station"] = table.nearest_station.map(key)
    for name, path in files.items():
        truth = table[name].astype(float)
        np.testing.assert_allclose(read(path).ravel(), truth, rtol=1e-6, atol=1e-6, err_msg=name)


def test_block_means_equal_the_mean_of_their_points(run, tmp_path):
    kriging = {**DATA, "MODEL": MODEL, "WINDOW": "all", "EXTENT": GRID["EXTENT"]}
    fine, block = (
        {"OUTPUT": tmp_path / f"{name}.tif", "OUTPUT_STDDEV": tmp_path / f"{name}_sd.tif"}
        for name in ("fine", "block")
    )
    run("krige", **kriging, PIXEL_SIZE=50_000, **fine)
    run(
        "krige",
        **kriging,
        PIXEL_SIZE=200_000,
        STEP="1 week",
        BLOCK_CELL=True,
        BLOCK_STEP=True,
        **block,
    )
    means = {
        key: read(path).reshape(2, 7, 4, 4, 3, 4).mean(axis=(1, 3, 5)) for key, path in fine.items()
    }
    np.testing.assert_allclose(read(block["OUTPUT"]), means["OUTPUT"], rtol=1e-5)
    assert (read(block["OUTPUT_STDDEV"]) < 0.8 * means["OUTPUT_STDDEV"]).all()


def test_the_weights_rebuild_each_estimate(run, tmp_path):
    (tmp_path / "homes.csv").write_text("name,x,y\nmill,500000,5600000\nfarm,700000,5800000\n")
    first = READINGS.date.min()
    results = run(
        "krigepoints",
        **DATA,
        MODEL=MODEL,
        NEIGHBOURS=5,
        TARGETS=tmp_path / "homes.csv",
        START=first,
        END=f"{first}T18:00",
        STEP="6 hours",
        OUTPUT="TEMPORARY_OUTPUT",
        OUTPUT_WEIGHTS="TEMPORARY_OUTPUT",
    )
    table, weights = frame_of(results["OUTPUT"]), frame_of(results["OUTPUT_WEIGHTS"])
    assert list(table.name) == ["mill"] * 4 + ["farm"] * 4
    assert (weights.groupby("target").station.nunique() == 5).all()
    np.testing.assert_allclose(weights.groupby("target").weight.sum(), 1)
    rebuilt = (weights.weight * weights.observed).groupby(weights.target).sum()
    np.testing.assert_allclose(rebuilt, table.estimate)
    assert "the 5 nearest stations, ±1 day" in results.log


def test_idw_follows_its_formula_on_cells_and_at_points(run, tmp_path):
    run("idw", **DATA, **GRID, POWER=3, OUTPUT=tmp_path / "idw.tif")
    targets = centres(tmp_path / "idw.tif", tmp_path)
    results = run("idw", **DATA, **targets, POWER=3, OUTPUT_POINTS="TEMPORARY_OUTPUT")
    table, truth = frame_of(results["OUTPUT_POINTS"]), []
    for target in pd.read_csv(targets["TARGETS"]).itertuples():
        day = READINGS[READINGS.date == target.when[:10]].to_records()
        truth.append(
            np.average(day.pm10, weights=np.hypot(day.x - target.x, day.y - target.y) ** -3)
        )
    np.testing.assert_allclose(table.estimate, truth)
    np.testing.assert_allclose(read(tmp_path / "idw.tif").ravel(), truth, rtol=1e-6)


def test_the_number_of_threads_does_not_change_the_maps(run, tmp_path, monkeypatch):
    for threads in ("1", "3"):
        monkeypatch.setenv("CHRONOKRIGE_THREADS", threads)
        results = run(
            "krige", **DATA, MODEL=MODEL, PIXEL_SIZE=4000, OUTPUT=tmp_path / f"{threads}.tif"
        )
    assert len(results.progress) > 2
    np.testing.assert_array_equal(read(tmp_path / "1.tif"), read(tmp_path / "3.tif"))


@pytest.mark.parametrize("neighbours", [0, 10], ids=["fast", "general"])
def test_cancelling_leaves_no_file(run, neighbours, tmp_path):
    kriging = {**DATA, "MODEL": MODEL, "NEIGHBOURS": neighbours, "PIXEL_SIZE": 1500}
    results = run("krige", **kriging, OUTPUT=tmp_path / "maps.tif", cancel_at=1)
    assert max(results.progress) < 50
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"MODEL": "invalid.json"}, "global sill 999.*choose one from"),
        ({"VALUE_FIELD": "pm25"}, "pm25"),
        ({"INPUT": "empty.csv"}, "empty"),
        ({"WINDOW": "soon"}, "WINDOW"),
        ({"METHOD": "external-drift"}, "needs covariates"),
        ({"COVARIATE_FIELDS": ["altitude"]}, "COVARIATE_RASTERS"),
        ({"MEAN_FIELD": "altitude"}, "MEAN_RASTER"),
        ({"DRIFT_TERMS": "x, z"}, "drift term 'z'"),
        ({"NEIGHBOURS": 3, "MIN_NEIGHBOURS": 4}, "MIN_NEIGHBOURS"),
    ],
    ids=lambda value: "" if isinstance(value, str) else "-".join(value),
)
def test_a_mistake_gets_one_sentence_and_no_file(run, changes, message, tmp_path):
    (tmp_path / "invalid.json").write_text(
        json.dumps(json.loads(MODEL.read_text()) | {"global_sill": 999})
    )
    (tmp_path / "empty.csv").write_text("x,y,date,pm10\n")
    changes = {key: tmp_path / v if key in ("MODEL", "INPUT") else v for key, v in changes.items()}
    with pytest.raises(QgsProcessingException, match=message) as caught:
        run("krige", **{**DATA, "MODEL": MODEL, **GRID, **changes}, OUTPUT=tmp_path / "maps.tif")
    assert ";" in str(caught.value) and ". " not in str(caught.value)
    assert {path.name for path in tmp_path.iterdir()} == {"invalid.json", "empty.csv"}


def test_targets_without_the_covariate_are_refused(run, tmp_path):
    (tmp_path / "homes.csv").write_text("x,y\n500000,5600000\n")
    kriging = {**DATA, "MODEL": MODEL, "COVARIATE_FIELDS": ["altitude"]}
    with pytest.raises(QgsProcessingException, match="altitude is unknown at the targets"):
        run("krigepoints", **kriging, TARGETS=tmp_path / "homes.csv", OUTPUT="TEMPORARY_OUTPUT")


def test_the_log_says_what_long_steps_and_late_times_give(run, tmp_path):
    log = run(
        "idw", **DATA, **GRID, END="2006-01-01", STEP="1 week", OUTPUT=tmp_path / "idw.tif"
    ).log
    assert f"{len(read(tmp_path / 'idw.tif')) - 2} of the" in log and "repeat the nearest" in log
    assert "shows the start of its step alone" in log


def test_idw_adds_a_trend_back(run, tmp_path):
    trend = tmp_path / "trend.json"
    run("removetrend", **DATA, METHOD="surface", OUTPUT="TEMPORARY_OUTPUT", OUTPUT_TREND=trend)
    run("idw", **DATA, **GRID, TREND=trend, OUTPUT=tmp_path / "idw.tif")
    targets = centres(tmp_path / "idw.tif", tmp_path)
    results = run("idw", **DATA, **targets, TREND=trend, OUTPUT_POINTS="TEMPORARY_OUTPUT")
    table = frame_of(results["OUTPUT_POINTS"])
    assert table.trend.std() > 0.1 and table.residual.std() > 0.1
    np.testing.assert_allclose(table.estimate, table.trend + table.residual)
    np.testing.assert_allclose(read(tmp_path / "idw.tif").ravel(), table.estimate, rtol=1e-6)
    stations = {"TARGETS": DATA["INPUT"], "TARGET_TIME_FIELD": "date"}
    results = run("idw", **DATA, **stations, TREND=trend, OUTPUT_POINTS="TEMPORARY_OUTPUT")
    np.testing.assert_allclose(frame_of(results["OUTPUT_POINTS"]).estimate, READINGS.pm10)


def test_maps_and_points_give_the_median_and_the_chance_of_a_lognormal_value(run, tmp_path):
    model = tmp_path / "log.json"
    scale = {"transform": {"kind": "log"}, "variance_scale": 0.005}
    model.write_text(json.dumps(json.loads(MODEL.read_text()) | scale))
    names = ("OUTPUT", "OUTPUT_MEDIAN", "OUTPUT_EXCEEDANCE")
    paths = {name: tmp_path / f"{name}.tif" for name in names}
    run("krige", **DATA, **GRID, MODEL=model, THRESHOLD=15, **paths)
    mean, median, chance = (read(path).ravel().astype(float) for path in paths.values())
    truth = stats.lognorm(np.sqrt(2 * np.log(mean / median)), scale=median).sf(15)
    np.testing.assert_allclose(chance, truth, atol=1e-4)
    assert chance.min() < 0.1 and chance.max() > 0.7
    targets = centres(paths["OUTPUT"], tmp_path)
    found = run("krigepoints", **DATA, **targets, MODEL=model, THRESHOLD=15, OUTPUT="memory:")
    table = frame_of(found["OUTPUT"])
    np.testing.assert_allclose(table["median"], median, rtol=1e-4)
    np.testing.assert_allclose(table.exceedance, chance, atol=1e-4)


def test_a_threshold_and_its_map_need_each_other(run, tmp_path):
    given = {**DATA, **GRID, "OUTPUT": tmp_path / "mean.tif"}
    with pytest.raises(QgsProcessingException, match="needs a"):
        run("interpolate", **given, OUTPUT_EXCEEDANCE=tmp_path / "chance.tif")
    assert "THRESHOLD is unused" in run("krige", **given, MODEL=MODEL, THRESHOLD=0).log
