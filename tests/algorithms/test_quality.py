"""checkdata, fillgaps and OUTLIERS in QGIS."""

import json

import pandas as pd
import pytest
import samples
from layers import frame_of

MODEL = samples.REFERENCE / "model_product_sum.json"
FIELDS = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "STATION_FIELD": "station"}
FIELDS["INPUT_CRS"] = "EPSG:32632"
BAD, BLANK = 300, 301


@pytest.fixture
def dirty(tmp_path):
    table = pd.read_csv(samples.PM10_FORTNIGHT)[:400]
    table.loc[BAD, "pm10"] *= 1000
    table.loc[BLANK, "pm10"] = None
    table.to_csv(tmp_path / "dirty.csv", index=False)
    return {**FIELDS, "INPUT": tmp_path / "dirty.csv"}


def test_checkdata_returns_every_row_and_the_worst_station_first(run, dirty, tmp_path):
    outputs = {"OUTPUT": tmp_path / "checked.csv", "OUTPUT_STATIONS": "TEMPORARY_OUTPUT"}
    results = run("checkdata", **dirty, **outputs, OUTPUT_HTML=tmp_path / "report.html")
    given, table = pd.read_csv(dirty["INPUT"]), pd.read_csv(outputs["OUTPUT"])
    pd.testing.assert_series_equal(table.pm10, given.pm10)
    assert table.flag[BAD] == "spike" and table.flag.notna().sum() < 5
    assert table.index[table.expected.isna()].tolist() == [BLANK]
    assert frame_of(results["OUTPUT_STATIONS"]).station[0] == given.station[BAD]
    assert f"line {BAD + 2}" in (tmp_path / "report.html").read_text()


def test_fillgaps_completes_every_station(run, tmp_path):
    output, given = tmp_path / "filled.csv", pd.read_csv(samples.PM10_FORTNIGHT)
    run("fillgaps", **FIELDS, INPUT=samples.PM10_FORTNIGHT, MODEL=MODEL, OUTPUT=output)
    table = pd.read_csv(output)
    assert len(table) == given.station.nunique() * 14
    assert sorted(table.value[table.filled == 0]) == sorted(given.pm10)
    filled = table[table.filled == 1]
    assert ((filled.lower_95 < filled.value) & (filled.value < filled.upper_95)).all()


@pytest.mark.parametrize("outliers", [None, "keep"])
def test_the_model_file_carries_the_choice_of_outliers(run, dirty, outliers, tmp_path):
    model, output = tmp_path / "model.json", tmp_path / "found.csv"
    chosen = run("selectmodel", **dirty, OUTLIERS=outliers, OUTPUT_MODEL=model)
    targets = {"TARGETS": dirty["INPUT"], "TARGET_TIME_FIELD": "date"}
    kriged = run("krigepoints", **dirty, **targets, MODEL=model, OUTPUT=output)
    excludes = outliers is None
    assert (json.loads(model.read_text()).get("outliers") == "exclude") == excludes
    assert (f"in line {BAD + 2} (station" in chosen.log) == excludes
    assert (f"in line {BAD + 2} (station" in kriged.log) == excludes
    assert (pd.read_csv(output).estimate.max() < 200) == excludes


def test_a_model_of_version_1_keeps_every_value(run, dirty):
    results = run("crossvalidate", **dirty, MODEL=MODEL, OUTPUT="TEMPORARY_OUTPUT")
    assert "gross error" not in results.log and results["RMSE"] > 100
