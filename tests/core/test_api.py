"""The public interface, as a script calls it."""

import inspect
import logging

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import samples
from chronokrige import core
from chronokrige.core.rasters.grid import apply

MODEL = samples.REFERENCE / "model_product_sum.json"
# What was released must stay. New names and new optional arguments may be added here.
PROMISED = {
    "interpolate": "points value time model covariate_rasters extent pixel_size start end step",
    "krige_points": "points value time targets model",
    "cross_validate": "points value time model scheme cutoff",
    "read_model": "path",
    "write_model": "model path",
}
OPTIONS = {
    "station": "station",
    "hour": None,
    "time_format": "%Y-%m-%d",
    "time_unit": None,
    "nodata": -9999,
    "x": "x",
    "y": "y",
    "crs": 32632,
    "covariates": "altitude",
    "method": "external-drift",
    "mean": None,
    "neighbours": 0,
    "window": "all",
    "radius": None,
}


def geoframe(table):
    return geopandas.GeoDataFrame(
        table.drop(columns=["x", "y"]),
        geometry=geopandas.points_from_xy(table.x, table.y),
        crs=32632,
    )


@pytest.fixture(scope="module")
def points():
    return geoframe(pd.read_csv(samples.PM10_FORTNIGHT, parse_dates=["date"]))


def test_the_promised_names_and_arguments_stay():
    assert set(core.__all__) >= {*PROMISED, "Maps", "ChronoKrigeError"}
    for name, arguments in PROMISED.items():
        found = list(inspect.signature(getattr(core, name)).parameters)
        assert found[: len(arguments.split())] == arguments.split()


def test_one_step_gives_maps_a_model_and_scores(points, tmp_path):
    maps = core.interpolate(points, value="pm10", time="date", pixel_size=40_000)
    assert maps.estimate.shape == maps.stddev.shape == (14, *maps.estimate.shape[1:])
    assert maps.times[0] == points.date.min()
    assert maps.crs == "EPSG:32632"
    assert 0 < maps.scores.mae < maps.scores.rmse < points.pm10.std()
    assert 0.9 < maps.scores.coverage_95 < 0.99

    maps.save(tmp_path / "pm10.tif", tmp_path / "error.tif")
    with rasterio.open(tmp_path / "error.tif") as stack:
        assert stack.transform == maps.transform
        np.testing.assert_array_equal(stack.read(), maps.stddev)

    core.write_model(maps.model, tmp_path / "model.json")
    model = core.read_model(tmp_path / "model.json")
    again = core.interpolate(points, "pm10", "date", model=model, pixel_size=40_000)
    np.testing.assert_array_equal(again.estimate, maps.estimate)
    assert again.scores.rmse == pytest.approx(maps.scores.rmse)


def test_an_extent_and_a_period_shape_the_maps(points):
    first = points.date.min()
    maps = core.interpolate(
        points,
        "pm10",
        "date",
        model=MODEL,
        extent=(400_000, 5_400_000, 700_000, 5_600_000),
        pixel_size=100_000,
        start=first,
        end=first + pd.Timedelta(days=1),
        step="12 hours",
    )
    assert maps.estimate.shape == (3, 2, 3)
    x, y = apply(maps.transform, 2.5, 1.5)
    centre = geoframe(pd.DataFrame({"x": [x], "y": [y], "date": maps.times[1]}))
    found = core.krige_points(points, "pm10", "date", centre, MODEL)
    assert maps.estimate[1, 1, 2] == pytest.approx(found.estimate[0], rel=1e-6)


def test_points_match_gstat_under_the_targets_index():
    table = pd.read_csv(samples.REFERENCE / "kriging_product_sum.csv")
    table = table.rename(columns={"time": "date"}).set_index(table.index + 100)
    table["date"] = pd.to_datetime(table.date)
    found = core.krige_points(samples.PM10_FORTNIGHT, "pm10", "date", table, MODEL, **OPTIONS)
    np.testing.assert_allclose(table.ked - found.estimate, 0, atol=1e-6)


def test_cross_validation_lines_up_with_the_rows(points):
    shuffled = points.sample(frac=1, random_state=1)
    scores, table = core.cross_validate(shuffled, "pm10", "date", MODEL, scheme="observation")
    np.testing.assert_array_equal(table.observed, shuffled.pm10)
    assert table.index.equals(shuffled.index)
    assert scores.rmse == pytest.approx(np.sqrt(np.mean(table.error**2)))


def test_mistakes_are_named_and_warnings_logged(points, caplog):
    with pytest.raises(core.ChronoKrigeError, match="pm25"):
        core.interpolate(points, "pm25", "date")
    with pytest.raises(TypeError, match="no option 'neighbors'"):
        core.interpolate(points, "pm10", "date", neighbors=5)
    with caplog.at_level(logging.WARNING, "chronokrige"):
        core.cross_validate(points, "pm10", "date", MODEL, radius=20_000)
    assert "no-data for lack of neighbours" in caplog.text


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    def example(page, language):
        text = (samples.ROOT / "docs" / page).read_text()
        return text.partition(f"```{language}\n")[2].partition("```")[0]

    (tmp_path / "examples").symlink_to(samples.ROOT / "examples")
    (tmp_path / "model.json").write_text(example("model-file.md", "json"))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example("python.md", "python"), names)
    assert names["maps"].estimate.shape[0] == 31
    assert len(names["errors"]) == len(names["january"])
    assert names["fitted"].transform.kind == names["maps"].model.transform.kind
    assert core.read_model("model.json").family == "product-sum"
