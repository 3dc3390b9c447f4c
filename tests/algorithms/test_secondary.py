"""A second variable and a folder of rasters, through the toolbox."""

import json

import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core.rasters.stack import read_stack
from qgis.core import QgsProcessingException
from raster_samples import save_raster
from rasterio.transform import from_origin, rowcol

DATA = {"VALUE_FIELD": "fine", "TIME_FIELD": "date", "INPUT_CRS": "EPSG:32632"}


@pytest.fixture
def table():
    table = pd.read_csv(samples.PM10_FORTNIGHT)
    table["fine"] = 0.7 * table.pm10 * np.random.default_rng(0).lognormal(0, 0.05, len(table))
    return table


def test_a_second_variable_serves_maps_gaps_and_validation_from_either_layer(run, tmp_path, table):
    rare = pd.factorize(table.station)[0] % 3 == 0
    table.assign(fine=table.fine.where(rare & (table.index % 9 > 0))).to_csv(tmp_path / "both.csv")
    table.rename(columns={"date": "time"})[["x", "y", "time", "pm10"]].to_csv(
        tmp_path / "other.csv"
    )
    job = {**DATA, "INPUT": tmp_path / "both.csv", "SECONDARY_FIELD": "pm10"}
    model = tmp_path / "model.json"
    chosen = run(
        "interpolate", **job, PIXEL_SIZE=50_000, OUTPUT=tmp_path / "map.tif", OUTPUT_MODEL=model
    )
    assert json.loads(model.read_text())["effects"][0]["model"]["family"] == "nested"
    job["MODEL"] = model
    scores = run(
        "crossvalidate", **job, SECONDARY=tmp_path / "other.csv", OUTPUT="TEMPORARY_OUTPUT"
    )
    assert scores["RMSE"] == pytest.approx(chosen["RMSE"], rel=1e-6)
    run("fillgaps", **job, OUTPUT=tmp_path / "filled.csv")
    filled = pd.read_csv(tmp_path / "filled.csv")
    assert filled.stddev[filled.stddev > 0].median() < 0.3 * scores["RMSE"]
    with pytest.raises(QgsProcessingException, match="Simulation cannot draw the second variable"):
        run("simulate", **job, OUTPUT_MEAN=tmp_path / "mean.tif")


def test_a_folder_of_daily_rasters_is_one_covariate(run, tmp_path, table):
    (tmp_path / "haze").mkdir()
    affine, haze = from_origin(250_000, 6_150_000, 50_000, 50_000), np.zeros(len(table))
    row, column = np.array(rowcol(affine, table.x, table.y))
    for number, (date, rows) in enumerate(table.groupby("date").indices.items()):
        values = np.random.default_rng(number).uniform(0, 30, (19, 15)).astype("f4")
        haze[rows] = values[row[rows], column[rows]]
        values[:, : 2 * (number % 4)] = np.nan
        save_raster(tmp_path / "haze" / f"haze_{date}.tif", values, affine)
    table.assign(fine=table.fine + haze).to_csv(tmp_path / "readings.csv")
    outputs = {"OUTPUT": tmp_path / "map.tif", "OUTPUT_MODEL": tmp_path / "model.json"}
    run(
        "interpolate",
        **DATA,
        INPUT=tmp_path / "readings.csv",
        COVARIATE_RASTERS=str(tmp_path / "haze"),
        TRANSFORM="none",
        **outputs,
    )
    (effect,) = json.loads(outputs["OUTPUT_MODEL"].read_text())["effects"]
    assert (effect["name"], effect["slope"]) == ("haze", pytest.approx(1, abs=0.15))
    assert np.isfinite(read_stack(outputs["OUTPUT"]).read()[:, 2:-2, 2:-2]).all()
