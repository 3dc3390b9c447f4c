"""`simulate` in real QGIS."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import samples
from chronokrige.core.rasters.stack import read_stack
from layers import frame_of
from qgis.core import QgsProcessingException, QgsProject

PM10 = {
    "INPUT": samples.PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "INPUT_CRS": "EPSG:32632",
}
COARSE = {**PM10, "PIXEL_SIZE": 80_000}
MODEL = samples.REFERENCE / "model_product_sum.json"
SUMMARIES = ("MEAN", "STDDEV", "EXCEEDANCE", "COUNT", "COUNT_RISK")


def test_the_stacks_summarise_the_dated_realisations(run, tmp_path):
    outputs = {f"OUTPUT_{name}": tmp_path / f"{name}.tif" for name in SUMMARIES}
    outputs |= {"OUTPUT_HTML": tmp_path / "report.html", "OUTPUT_MODEL": tmp_path / "model.json"}
    risk = {"THRESHOLD": 25, "MAX_COUNT": 2, "QUANTILES": "5, 95"}
    folder = tmp_path / "fields"
    run("simulate", **COARSE, **risk, **outputs, REALISATIONS=6, OUTPUT_FOLDER=folder)
    stacks = [read_stack(folder / f"realisation_000{number}.tif") for number in range(1, 7)]
    dates = sorted(set(pd.read_csv(samples.PM10_FORTNIGHT).date))
    assert [start[:10] for start, _ in stacks[0].grid.period.labels()] == dates
    fields = np.array([stack.read() for stack in stacks])
    counts = (fields > 25).sum(axis=1, keepdims=True)
    expected = (fields.mean(0), fields.std(0, ddof=1), (fields > 25).mean(0))
    for name, values in zip(SUMMARIES, (*expected, counts.mean(0), (counts > 2).mean(0))):
        assert read_stack(tmp_path / f"{name}.tif").read() == pytest.approx(values, rel=1e-4)
    low, high = (read_stack(folder / f"quantile_{share}.tif").read() for share in ("05", "95"))
    assert fields.min() >= 0 and 0.85 < np.mean((low < fields) & (fields < high)) < 1
    assert json.loads(outputs["OUTPUT_MODEL"].read_text())["transform"]["kind"] == "normal-score"
    report = outputs["OUTPUT_HTML"].read_text()
    assert all(text in report for text in ("Histogram", "Variograms", "normal scores"))
    assert f"exceeds 25 at a place in {counts.mean():.3g} of the 14 time steps" in report

    again = tmp_path / "again.tif"
    run("simulate", **COARSE, MODEL=outputs["OUTPUT_MODEL"], REALISATIONS=6, OUTPUT_MEAN=again)
    assert read_stack(again).read() == pytest.approx(expected[0], rel=1e-4)


def test_targets_get_summaries_and_tables_of_realisations(run, tmp_path):
    table = pd.read_csv(samples.PM10_FORTNIGHT).iloc[::9].reset_index(drop=True)
    moved = table.index % 2 == 1
    table.assign(x=table.x + 5000 * moved).to_csv(tmp_path / "targets.csv", index=False)
    results = run(
        "simulate",
        **PM10,
        COVARIATE_FIELDS=["altitude"],
        TARGETS=tmp_path / "targets.csv",
        TARGET_TIME_FIELD="date",
        THRESHOLD=20,
        REALISATIONS=4,
        OUTPUT_POINTS="TEMPORARY_OUTPUT",
        OUTPUT_MEAN="TEMPORARY_OUTPUT",
        OUTPUT_FOLDER=tmp_path / "tables",
        OUTPUT_HTML=tmp_path / "report.html",
    )
    points = frame_of(results["OUTPUT_POINTS"])
    tables = [pd.read_csv(file) for file in (tmp_path / "tables").iterdir()]
    assert len(tables) == 4 and list(tables[0].target) == list(table.index + 1)
    assert list(points["mean"]) == pytest.approx(np.mean([one.value for one in tables], 0), 1e-5)
    assert list(points.quantile_95[~moved]) == pytest.approx(list(table.pm10[~moved]))
    assert list(points.exceedance[~moved]) == list(table.pm10[~moved] > 20)
    assert (points.stddev[moved] > 0).all() and "external-drift" in results.log


def test_a_covariate_raster_shapes_the_fields_and_its_no_data_is_kept(run, tmp_path):
    random = np.random.default_rng(1)
    height = random.uniform(0, 1000, (12, 150)).astype("f4")
    height[:2, :3] = np.nan
    affine = rasterio.Affine(1000, 0, 400e3, 0, -1000, 5600e3)
    profile = {"driver": "GTiff", "count": 1, "dtype": "float32", "nodata": np.nan}
    place = {"width": 150, "height": 12, "crs": "EPSG:32632", "transform": affine}
    with rasterio.open(tmp_path / "height.tif", "w", **profile, **place) as raster:
        raster.write(height, 1)
    row, column = np.repeat([random.integers(2, 12, 40), random.permutation(150)[:40]], 4, axis=1)
    x, y = rasterio.transform.xy(affine, row, column)
    value = 20 - height[row, column] / 100 + random.normal(0, 0.3, 160)
    readings = pd.DataFrame({"x": x, "y": y, "step": np.tile(range(4), 40), "value": value})
    readings.to_csv(tmp_path / "readings.csv", index=False)
    run(
        "simulate",
        INPUT=tmp_path / "readings.csv",
        VALUE_FIELD="value",
        TIME_FIELD="step",
        INPUT_CRS="EPSG:32632",
        COVARIATE_RASTERS=[tmp_path / "height.tif"],
        EXTENT="400000,550000,5588000,5600000 [EPSG:32632]",
        REALISATIONS=3,
        OUTPUT_MEAN=tmp_path / "mean.tif",
    )
    mean, known = read_stack(tmp_path / "mean.tif").read(), np.isfinite(height)
    assert (np.isfinite(mean) == known).all()
    assert np.corrcoef(mean[0][known], height[known])[0, 1] < -0.9
    assert mean[readings.step, row, column] == pytest.approx(value, rel=1e-6)


def test_a_model_alone_gives_unconditional_fields_in_degrees(run, tmp_path):
    grid = {"EXTENT": "0,60,0,60 [EPSG:4326]", "PIXEL_SIZE": 6}
    period = {"START": "2030-01-01", "END": "2030-12-01", "STEP": "1 month"}
    outputs = {"OUTPUT_STDDEV": tmp_path / "spread.tif", "OUTPUT_MEAN": tmp_path / "mean.tif"}
    run("simulate", MODEL=MODEL, MEAN=100, **grid, **period, **outputs)
    spread, mean = (read_stack(path).read() for path in outputs.values())
    assert spread.shape == (12, 10, 10) and mean.mean() == pytest.approx(100, abs=0.5)
    assert np.mean(spread**2) == pytest.approx(128.756, rel=0.05)


def test_a_raw_model_warns_of_negative_values_and_the_dialog_loads_what_was_made(run):
    temporary = {f"OUTPUT_{name}": "TEMPORARY_OUTPUT" for name in (*SUMMARIES, "POINTS")}
    results = run("simulate", load=True, **COARSE, MODEL=MODEL, REALISATIONS=3, **temporary)
    assert set(results) == {"OUTPUT_MEAN", "OUTPUT_STDDEV"} and QgsProject.instance().count() >= 2
    assert any("No observation is negative" in warning for warning in results.warnings)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"PIXEL_SIZE": 100, "STEP": "1 hour"}, r"[\d,.]+ GB of memory"),
        (
            {"PIXEL_SIZE": 1000, "REALISATIONS": 10**6, "OUTPUT_FOLDER": "a"},
            r"[\d,.]+ GB, and their",
        ),
        ({"OUTPUT_EXCEEDANCE": "a.tif"}, "needs THRESHOLD"),
        ({"QUANTILES": "0, 100"}, "above 0 and below 100"),
        ({"TARGETS": samples.PM10_FORTNIGHT}, "use OUTPUT_POINTS"),
        ({"OUTPUT_MEAN": ""}, "No output"),
        ({"INPUT": None, "VALUE_FIELD": None, "TIME_FIELD": None}, "nothing to simulate from"),
    ],
)
def test_a_job_that_cannot_be_done_is_refused_and_leaves_nothing(run, tmp_path, parameters, cause):
    parameters = {**PM10, "OUTPUT_MEAN": "mean.tif", **parameters}
    files = {key: tmp_path / name for key, name in parameters.items() if "OUTPUT" in key and name}
    with pytest.raises(QgsProcessingException, match=cause):
        run("simulate", **(parameters | files))
    assert not list(tmp_path.iterdir())


def test_cancelling_keeps_the_files_of_the_earlier_run(run, tmp_path):
    job = {**COARSE, "MODEL": MODEL, "OUTPUT_FOLDER": tmp_path, "OUTPUT_MEAN": tmp_path / "m.tif"}
    run("simulate", **job, REALISATIONS=2)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert run("simulate", **job, REALISATIONS=40, BATCH_SIZE=1, SEED=2, cancel_at=12) == {}
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_fields_without_their_layer_are_named(run, tmp_path):
    result = run(
        "simulate",
        MODEL=samples.REFERENCE / "model_product_sum.json",
        TIME_FIELD="date",
        NODATA="-99",
        EXTENT="0,3000,0,3000 [EPSG:32632]",
        PIXEL_SIZE=1000,
        START="2005-01-01",
        REALISATIONS=1,
        OUTPUT_MEAN=tmp_path / "mean.tif",
    )
    for key in ("TIME_FIELD", "NODATA"):
        assert f"{key} is unused, because there is no INPUT" in result.log
