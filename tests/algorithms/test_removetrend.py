"""removetrend in real QGIS, and its file in the algorithms that take one."""

import json

import numpy as np
import pandas as pd
import pytest
from qgis.core import QgsProcessingException
from trend_samples import HOURS, network, truth

FIELDS = {"VALUE_FIELD": "no2", "TIME_FIELD": "when", "INPUT_CRS": "EPSG:32632"}


@pytest.fixture(scope="module")
def data():
    return network(stations=5, hours=900)


@pytest.fixture
def readings(data, tmp_path):
    x, y = data.sites.coordinates[data.site].T
    table = pd.DataFrame({"id": data.sites.names[data.site], "x": x, "y": y, "no2": data.value})
    table["when"] = HOURS.to_instants(data.time).astype("datetime64[s]")
    table["truth"] = truth(data)
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "readings.csv", index=False)
    return tmp_path / "readings.csv"


@pytest.fixture
def remove(run, readings, tmp_path):
    def call(**parameters):
        outputs = {"OUTPUT": tmp_path / "out.csv", "OUTPUT_TREND": tmp_path / "trend.json"}
        return run("removetrend", INPUT=readings, **{**FIELDS, **outputs, **parameters})

    return call


def test_defaults_recover_the_cycle_and_flag_filled_values(remove, data, tmp_path):
    results = remove(STATION_FIELD="id", OUTPUT_HTML=tmp_path / "report.html")
    table = pd.read_csv(results["OUTPUT"])
    observed, filled = table[table.filled == 0], table[table.filled == 1]
    assert len(observed) == len(data)
    assert (observed.trend + observed.residual).to_numpy() == pytest.approx(observed.no2.to_numpy())
    assert np.sqrt(np.mean((observed.trend - observed.truth) ** 2)) < 0.35
    assert f"Filled {len(filled)} missing values" in results.log and len(filled) > 100
    assert filled[["no2", "residual", "truth"]].isna().all(axis=None)
    assert filled[["id", "x", "time", "trend", "series"]].notna().all(axis=None)
    assert not table.duplicated(["id", "time"]).any()
    report = (tmp_path / "report.html").read_text()
    assert "moving-average cycle of 1 day" in report and report.count("<img") >= 5


@pytest.mark.parametrize(
    ("parameters", "recipe"),
    [
        (
            {"PERIOD": "24", "SEGMENT": "2023-01-10; 2023-01-25", "MAX_GAP": 0, "MIN_RUN": 48},
            {"boundaries": [1673308800, 1674604800], "max_gap": 0, "min_run": 48},
        ),
        (
            {"PERIOD": "1 day; 1 week", "HARMONICS": "3; 1", "SHARED_CYCLE": True},
            {"method": "harmonics", "harmonics": [3, 1], "shared": True},
        ),
        ({"METHOD": "surface", "TIME_DEGREE": 1}, {"degree": 1, "time_degree": 1}),
        ({"METHOD": "median-polish"}, {"method": "median-polish"}),
    ],
)
def test_parameters_reach_the_trend_file(remove, data, parameters, recipe, tmp_path):
    results = remove(**parameters, OUTPUT="memory:")
    assert recipe.items() <= json.loads((tmp_path / "trend.json").read_text())["recipe"].items()
    assert results["OUTPUT"].featureCount() == len(data)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"PERIOD": "often"}, "PERIOD 'often' is not a duration"),
        ({"SEGMENT": "a fortnight"}, "neither a length nor a list of times"),
        ({"MIN_RUN": 10}, "raise MIN_RUN to 48"),
        ({"DEGREE": 9}, "DEGREE must lie between"),
    ],
)
def test_mistakes_leave_no_file(remove, parameters, message, tmp_path):
    with pytest.raises(QgsProcessingException, match=message):
        remove(**parameters)
    assert [path.name for path in tmp_path.iterdir()] == ["readings.csv"]


def test_the_trend_file_and_the_residual_field_give_one_variogram(run, remove, readings, tmp_path):
    results = remove()
    sources = [
        {**FIELDS, "INPUT": readings, "TREND": results["OUTPUT_TREND"]},
        {**FIELDS, "INPUT": results["OUTPUT"], "VALUE_FIELD": "residual", "TIME_FIELD": "time"},
    ]
    first, second = (
        pd.read_csv(run("samplevariogram", **source, OUTPUT=tmp_path / f"{index}.csv")["OUTPUT"])
        for index, source in enumerate(sources)
    )
    assert first.pairs.equals(second.pairs)
    assert first.gamma.to_numpy() == pytest.approx(second.gamma.to_numpy(), nan_ok=True)
    assert first.gamma.median() == pytest.approx(1, abs=0.15)
