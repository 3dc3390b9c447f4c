"""The same data in any form gives the same estimates."""

import json
import shutil
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from chronokrige.core.reading.formats.files import read_table
from chronokrige.core.reading.observations import Fields, read_observations
from layers import convert, frame_of
from qgis.core import QgsProcessingException
from samples import PM10_FORTNIGHT, PM10_YEAR, REFERENCE, pm10

TARGETS = REFERENCE / "kriging_product_sum.csv"
MODEL = REFERENCE / "model_product_sum.json"
ROWS = pd.read_csv(PM10_FORTNIGHT)
GSTAT = pd.read_csv(TARGETS).ok


@pytest.fixture(scope="module")
def targets(tmp_path_factory):
    return convert(TARGETS, tmp_path_factory.mktemp("targets") / "targets.gpkg")


@pytest.fixture
def krige(run, targets):
    def call(source, **parameters):
        fixed = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "MODEL": MODEL, "OUTPUT": "memory:"}
        fixed |= {"TARGETS": targets, "TARGET_TIME_FIELD": "time", "NEIGHBOURS": 0, "WINDOW": "all"}
        return frame_of(run("krigepoints", INPUT=source, **fixed | parameters)["OUTPUT"]).estimate

    return call


@pytest.mark.parametrize("kind", [".gpkg", ".shp", ".xlsx"])
def test_each_format_gives_the_reference(krige, tmp_path, kind):
    crs = None if kind == ".xlsx" else "EPSG:32632"
    source = convert(PM10_FORTNIGHT, tmp_path / f"pm10{kind}", crs)
    np.testing.assert_allclose(krige(source, INPUT_CRS="EPSG:32632"), GSTAT, atol=1e-6)
    without_qgis, expected = (
        read_observations(read_table(source), Fields("pm10", "date")),
        pm10(PM10_FORTNIGHT),
    )
    np.testing.assert_array_equal(without_qgis.value, expected.value)
    np.testing.assert_array_equal(without_qgis.positions, expected.positions)


def test_a_shuffled_german_csv_gives_the_reference(krige, tmp_path):
    rows = ROWS.assign(date=pd.to_datetime(ROWS.date).dt.strftime("%d.%m.%Y"))
    rows = rows.rename(columns={"pm10": "µg/m³"}).sample(frac=1, random_state=1)
    rows.to_csv(tmp_path / "pm10.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    estimate = krige(tmp_path / "pm10.csv", VALUE_FIELD="µg/m³", INPUT_CRS="EPSG:32632")
    np.testing.assert_allclose(estimate, GSTAT, atol=1e-6)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_another_crs_changes_little(krige, tmp_path, crs):
    estimate = krige(convert(PM10_FORTNIGHT, tmp_path / "pm10.gpkg", to=crs))
    assert np.abs(estimate - GSTAT).max() < 0.01 * ROWS.pm10.std()


def test_duplicates_and_twins_a_millimetre_away_change_nothing(krige, tmp_path):
    twins = ROWS.assign(x=ROWS.x + 0.001, station=ROWS.station + "b", pm10=ROWS.pm10 - 1)
    pd.concat([ROWS.assign(pm10=ROWS.pm10 + 1), twins]).to_csv(tmp_path / "pm10.csv", index=False)
    estimate = krige(tmp_path / "pm10.csv", STATION_FIELD="station", INPUT_CRS="EPSG:32632")
    np.testing.assert_allclose(estimate, GSTAT, atol=1e-6)


def test_a_model_in_hours_serves_data_in_days(krige, tmp_path):
    model = json.loads(MODEL.read_text())
    model["units"]["time"] = "hour"
    for structure in model["time"]["structures"]:
        structure["range"] *= 24
    (tmp_path / "hours.json").write_text(json.dumps(model))
    estimate = krige(PM10_FORTNIGHT, INPUT_CRS="EPSG:32632", MODEL=tmp_path / "hours.json")
    np.testing.assert_allclose(estimate, GSTAT, atol=1e-6)


def test_numeric_time_meets_a_calendar_model_only_with_a_unit(krige, tmp_path):
    for name, rows, field in (("in", ROWS, "date"), ("at", pd.read_csv(TARGETS), "time")):
        days = (pd.to_datetime(rows[field]) - pd.Timestamp("2005")) / pd.Timedelta(days=1)
        rows.assign(**{field: days}).to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(QgsProcessingException, match="TIME_UNIT"):
        krige(tmp_path / "in.csv", TARGETS=tmp_path / "at.csv")
    estimate = krige(tmp_path / "in.csv", TARGETS=tmp_path / "at.csv", TIME_UNIT="day")
    np.testing.assert_allclose(estimate, GSTAT, atol=1e-6)


def test_killing_a_run_leaves_the_earlier_map(run, profile, tmp_path):
    job = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "OUTPUT": tmp_path / "map.tif"}
    run("idw", INPUT=PM10_FORTNIGHT, PIXEL_SIZE=50_000, **job)
    earlier = {path: path.read_bytes() for path in tmp_path.iterdir()}
    pairs = [f"{key}={value}" for key, value in {**job, "INPUT": PM10_YEAR}.items()]
    program = shutil.which("qgis_process.bin") or "qgis_process"
    command = [program, "run", "chronokrige:idw", "--", *pairs, "PIXEL_SIZE=2000"]
    with subprocess.Popen(command, env=profile.environment, stdout=subprocess.DEVNULL) as process:
        while not any(path.stat().st_size > 10**5 for path in tmp_path.glob(".*/map.tif")):
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == earlier
    run("idw", INPUT=PM10_FORTNIGHT, PIXEL_SIZE=50_000, **job)
    assert set(tmp_path.iterdir()) == set(earlier)
