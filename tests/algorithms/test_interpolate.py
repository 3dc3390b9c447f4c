import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import samples
from qgis.core import QgsProcessingException

FORTNIGHT = {
    "INPUT": samples.PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "X_FIELD": "x",
    "Y_FIELD": "y",
    "INPUT_CRS": "EPSG:32632",
}
QUICK = {
    "FAMILY": "product",
    "SPACE_STRUCTURE": "spherical",
    "FITTING": "likelihood",
    "ANISOTROPY": "none",
}


def bands(path):
    with rasterio.open(path) as stack:
        return stack.read()


def outputs(folder, name):
    return {"OUTPUT": folder / f"{name}.tif", "OUTPUT_STDDEV": folder / f"{name}_stddev.tif"}


def assert_krige_repeats_the_maps(run, folder, parameters):
    run("krige", **parameters, **outputs(folder, "again"), MODEL=folder / "model.json")
    for first, second in zip(outputs(folder, "maps").values(), outputs(folder, "again").values()):
        assert np.isfinite(bands(first)).any()
        np.testing.assert_array_equal(bands(first), bands(second))


def test_defaults_give_dated_maps_that_krige_repeats_from_the_model_file(run, tmp_path):
    files = {"OUTPUT_MODEL": tmp_path / "model.json", "OUTPUT_HTML": tmp_path / "report.html"}
    results = run("interpolate", **FORTNIGHT, **outputs(tmp_path, "maps"), **files)
    table = pd.read_csv(samples.PM10_FORTNIGHT)
    with rasterio.open(results["OUTPUT"]) as stack:
        assert stack.descriptions == tuple(f"{day}T00:00:00Z" for day in sorted(set(table.date)))
        sampled = np.array(list(stack.sample(zip(table.x, table.y))))
    at_stations = sampled[np.arange(len(table)), pd.factorize(table.date, sort=True)[0]]
    assert np.corrcoef(at_stations, table.pm10)[0, 1] > results["CORRELATION"] > 0.6
    assert bands(results["OUTPUT"]).min() >= 0
    assert bands(results["OUTPUT_STDDEV"]).min() >= 0
    assert results.progress == sorted(results.progress)
    assert "Expect an error of about" in results.log
    assert "Expect an error of about" in files["OUTPUT_HTML"].read_text(encoding="utf-8")
    assert_krige_repeats_the_maps(run, tmp_path, FORTNIGHT)


def test_krige_repeats_maps_with_a_covariate_raster_a_transform_and_a_cycle(run, tmp_path):
    wide = pd.read_csv(samples.EXAMPLES / "tmax_colorado_1988_1997_wide.csv").iloc[::8, :40]
    table = wide.melt(["station", "lon", "lat", "elevation"], var_name="month").dropna()
    table.to_csv(tmp_path / "tmax.csv", index=False)
    parameters = {
        "INPUT": tmp_path / "tmax.csv",
        "VALUE_FIELD": "value",
        "TIME_FIELD": "month",
        "X_FIELD": "lon",
        "Y_FIELD": "lat",
        "INPUT_CRS": "EPSG:4326",
        "COVARIATE_FIELDS": ["elevation"],
        "COVARIATE_RASTERS": [samples.EXAMPLES / "elevation_colorado.tif"],
        "END": "1988-07",
    }
    chosen = {"TRANSFORM": "log", "SHIFT": 100, "CYCLES": "annual", **QUICK}
    model = tmp_path / "model.json"
    run("interpolate", **parameters, **chosen, **outputs(tmp_path, "maps"), OUTPUT_MODEL=model)
    recorded = json.loads(model.read_text())
    assert recorded["transform"] == {"kind": "log", "shift": 100}
    assert recorded["cycles"][0]["period"] == "1 year"
    july, elevation = bands(tmp_path / "maps.tif")[6], bands(parameters["COVARIATE_RASTERS"][0])[0]
    assert july.max() - july.min() > 0.004 * np.ptp(elevation)
    assert_krige_repeats_the_maps(run, tmp_path, parameters)


def test_covariate_fields_without_rasters_are_refused_before_any_work(run, tmp_path):
    with pytest.raises(QgsProcessingException, match="COVARIATE_RASTERS, or run selectmodel"):
        run("interpolate", **FORTNIGHT, COVARIATE_FIELDS=["altitude"], OUTPUT=tmp_path / "a.tif")
    assert not list(tmp_path.iterdir())


def test_one_station_is_told_what_can_still_be_done(run, tmp_path):
    table = pd.read_csv(samples.PM10_FORTNIGHT)
    table[table.x == table.x[0]].to_csv(tmp_path / "one.csv", index=False)
    with pytest.raises(QgsProcessingException, match="one station.*krigepoints"):
        run(
            "interpolate", **{**FORTNIGHT, "INPUT": tmp_path / "one.csv"}, OUTPUT=tmp_path / "a.tif"
        )


@pytest.mark.parametrize("percentage", [10, 60])
def test_cancelling_leaves_no_file(run, tmp_path, percentage):
    files = {**outputs(tmp_path, "maps"), "OUTPUT_MODEL": tmp_path / "model.json"}
    assert (
        run("interpolate", cancel_at=percentage, **FORTNIGHT, **QUICK, TRANSFORM="none", **files)
        == {}
    )
    assert not list(tmp_path.iterdir())
