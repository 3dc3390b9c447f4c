"""The graphical models in examples/, run by qgis_process with temporary files between steps."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from layers import frame_of
from platforms import ROOT
from qgis.core import QgsProcessingModelAlgorithm
from samples import PM10_FORTNIGHT, PM10_YEAR

FIELDS = {
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "X_FIELD": "x",
    "Y_FIELD": "y",
    "INPUT_CRS": "EPSG:32632",
}


def run_model(profile, name, folder, outputs, **parameters):
    paths = {key: folder / file for key, file in outputs.items()}
    profile.run(ROOT / "examples" / name, **FIELDS, **parameters, **paths)
    assert [path for path in paths.values() if not path.is_file()] == []


def bands(path):
    with rasterio.open(path) as dataset:
        return dataset.read(), [text[:10] for text in dataset.descriptions]


def test_the_milan_chain(profile, tmp_path):
    table = pd.read_csv(PM10_YEAR).query("date < '2005-03-01'")
    table.to_csv(tmp_path / "winter.csv", index=False)
    outputs = {
        "removetrend:Cycles": "cycles.html",
        "fitmodel:Model": "model.json",
        "fitmodel:Fit": "fit.html",
        "crossvalidate:Errors": "errors.gpkg",
        "crossvalidate:Validation": "validation.html",
        "krige:Estimates": "estimates.tif",
        "krige:Uncertainty": "stddev.tif",
    }
    settings = {"PERIOD": "7 days", "PIXEL_SIZE": 25_000, "START": "2005-02-01"}
    run_model(
        profile, "milan_chain.model3", tmp_path, outputs, INPUT=tmp_path / "winter.csv", **settings
    )
    assert json.loads((tmp_path / "model.json").read_text())["family"] == "product-sum"
    errors = frame_of(tmp_path / "errors.gpkg")
    assert errors.estimate.corr(errors.observed) > 0.85
    # The trend is back in the maps: their daily means follow the stations', at the same level.
    maps, days = bands(tmp_path / "estimates.tif")
    daily = table.groupby("date").pm10.mean()[days]
    assert len(days) == 28
    np.testing.assert_allclose(maps.mean(axis=(1, 2)), daily, atol=daily.std() / 2)


def test_exceedance_risk(profile, tmp_path):
    outputs = {
        "simulate:Chance": "chance.tif",
        "simulate:Count": "count.tif",
        "simulate:Risk": "risk.tif",
        "simulate:Report": "report.html",
        "aggregate:Average": "monthly.tif",
    }
    settings = {"THRESHOLD": 25, "MAX_COUNT": 3, "REALISATIONS": 20, "PIXEL_SIZE": 50_000}
    run_model(
        profile, "exceedance_risk.model3", tmp_path, outputs, INPUT=PM10_FORTNIGHT, **settings
    )
    chance, days = bands(tmp_path / "chance.tif")
    table = pd.read_csv(PM10_FORTNIGHT)
    observed = (table.pm10 > 25).groupby(table.date).mean()[days]
    np.testing.assert_allclose(chance.mean(axis=(1, 2)), observed, atol=0.2)
    np.testing.assert_allclose(bands(tmp_path / "count.tif")[0][0], chance.sum(axis=0), atol=0.01)
    monthly, months = bands(tmp_path / "monthly.tif")
    assert months == ["2005-01-01", "2005-02-01"]
    np.testing.assert_allclose(monthly[1], chance[8:].mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("name", ["milan_chain.model3", "exceedance_risk.model3"])
def test_the_model_designer_finds_no_fault(name):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "examples" / name))
    assert model.validate() == (True, [])
