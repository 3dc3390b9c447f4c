"""crossvalidate in QGIS."""

import numpy as np
import pandas as pd
import pytest
import samples
from layers import frame_of
from qgis.core import QgsProcessingException

MODEL = samples.REFERENCE / "model_product_sum.json"
FIELDS = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": "EPSG:32632"}
FORTNIGHT = {**FIELDS, "INPUT": samples.PM10_FORTNIGHT, "OUTPUT": "TEMPORARY_OUTPUT"}


@pytest.mark.parametrize(
    ("how", "rmse"),
    [
        ({"MODEL": MODEL, "WINDOW": "1 day"}, 6.047),
        ({"METHOD": "idw", "POWER": 2}, 6.283),
    ],
    ids=["kriging", "idw"],
)
def test_published_scores(run, how, rmse, tmp_path):
    output = tmp_path / "errors.csv"
    results = run(
        "crossvalidate", **FIELDS, **how, INPUT=samples.PM10_YEAR, NEIGHBOURS=0, OUTPUT=output
    )
    table = pd.read_csv(output)
    assert results["RMSE"] == pytest.approx(rmse, abs=0.005)
    assert results["BIAS"] == pytest.approx((table.pm10 - table.estimate).mean())
    np.testing.assert_allclose(table.error, table.observed - table.estimate, atol=1e-9)
    assert (results["COVERAGE_95"] is None) == ("METHOD" in how)


def test_scores_by_station_and_the_report(run, tmp_path):
    outputs = {"OUTPUT_STATIONS": "TEMPORARY_OUTPUT", "OUTPUT_HTML": tmp_path / "report.html"}
    results = run("crossvalidate", **FORTNIGHT, MODEL=MODEL, STATION_FIELD="station", **outputs)
    table, stations = frame_of(results["OUTPUT"]), frame_of(results["OUTPUT_STATIONS"])
    truth = table.error.abs().groupby(table.station).mean()
    np.testing.assert_allclose(stations.set_index("station").mae[truth.index], truth)
    assert (table.nearest_station != table.station).all()
    assert f"{results['RMSE']:.3g}" in outputs["OUTPUT_HTML"].read_text()


def test_a_forecast_holds_the_later_rows_only(run):
    readings = pd.read_csv(samples.PM10_FORTNIGHT)
    cutoff = sorted(set(readings.date))[-3]
    results = run("crossvalidate", **FORTNIGHT, MODEL=MODEL, SCHEME="forecast", CUTOFF=cutoff)
    observed = frame_of(results["OUTPUT"]).observed
    assert sorted(observed) == sorted(readings.pm10[readings.date > cutoff])


@pytest.mark.parametrize(
    ("how", "message"),
    [({"MODEL": MODEL, "CUTOFF": "2005-03-05"}, "SCHEME=forecast")],
)
def test_mistakes_are_caught(run, how, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("crossvalidate", **FORTNIGHT, **how)


def test_a_model_of_residuals_remembers_its_trend(run, tmp_path):
    trend, table, model = (tmp_path / name for name in ("trend.json", "gamma.csv", "model.json"))
    run("removetrend", **FORTNIGHT, METHOD="median-polish", OUTPUT_TREND=trend)
    run("samplevariogram", **{**FORTNIGHT, "OUTPUT": table}, TREND=trend)
    run("fitmodel", INPUT=table, OUTPUT_MODEL=model)
    forgotten = run("crossvalidate", **FORTNIGHT, MODEL=model).log
    assert "residuals of a median-polish trend but is used on the values" in forgotten
    assert "understates these errors" in forgotten
    assert "is used on" not in run("crossvalidate", **FORTNIGHT, MODEL=model, TREND=trend).log


def test_without_a_model_a_forecast_chooses_one_from_the_past_alone(run, tmp_path):
    table = pd.read_csv(samples.PM10_FORTNIGHT)
    table = table[table.station.isin(table.station.unique()[:12])]
    table[table.date <= "2005-01-30"].to_csv(tmp_path / "past.csv", index=False)
    table.to_csv(tmp_path / "all.csv", index=False)
    run("selectmodel", **FIELDS, INPUT=tmp_path / "past.csv", OUTPUT_MODEL=tmp_path / "m.json")
    job = {**FORTNIGHT, "INPUT": tmp_path / "all.csv", "SCHEME": "forecast", "CUTOFF": "2005-01-30"}
    expected = run("crossvalidate", **job, MODEL=tmp_path / "m.json")["RMSE"]
    assert run("crossvalidate", **job)["RMSE"] == pytest.approx(expected, rel=1e-4)
