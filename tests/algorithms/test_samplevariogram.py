from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core.model.files import model_to_json, read_model
from chronokrige.core.model.recipe import Transform
from qgis.core import QgsProcessingException

FIELDS = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": "EPSG:32632"}
FORTNIGHT = {"INPUT": samples.PM10_FORTNIGHT, **FIELDS}


def test_pm10_year_matches_gstat(run, tmp_path):
    lags = {"SPACE_LAG": 20_000, "SPACE_LAGS": 15, "TIME_LAG": "24 hours", "TIME_LAGS": 6}
    run("samplevariogram", INPUT=samples.PM10_YEAR, **FIELDS, **lags, OUTPUT=tmp_path / "v.csv")
    table = pd.read_csv(tmp_path / "v.csv")
    reference = pd.read_csv(samples.REFERENCE / "sample_variogram.csv")
    np.testing.assert_array_equal(table.iloc[:, :3], reference.iloc[:, :3])
    np.testing.assert_allclose(table.gamma, reference.gamma, rtol=0, atol=1e-9)
    np.testing.assert_allclose(table.distance, reference.mean_distance_m, rtol=1e-9)
    assert (table.space_unit[0], table.time_unit[0]) == ("metre", "day")


def test_the_cloud_names_real_pairs_in_the_direction_and_the_report_is_written(run, tmp_path):
    result = run(
        "samplevariogram",
        **FORTNIGHT,
        STATION_FIELD="station",
        AZIMUTHS="90",
        ANGLE_TOLERANCE=10,
        CLOUD_SIZE=40,
        OUTPUT="TEMPORARY_OUTPUT",
        OUTPUT_CLOUD=tmp_path / "cloud.csv",
        OUTPUT_HTML=tmp_path / "report.html",
    )
    assert {feature["azimuth"] for feature in result["OUTPUT"].getFeatures()} == {90}
    cloud = pd.read_csv(tmp_path / "cloud.csv")
    data = pd.read_csv(samples.PM10_FORTNIGHT).set_index(["station", "date"])[["x", "y", "pm10"]]
    tail, head = (
        data.loc[list(zip(cloud[f"{end}_site"], cloud[f"{end}_time"].str[:10]))].to_numpy()
        for end in ("tail", "head")
    )
    east, north, difference = (head - tail).T
    assert len(cloud) == 40
    np.testing.assert_allclose(cloud.gamma, difference**2 / 2, atol=1e-9)
    assert (np.abs(north) <= np.tan(np.radians(10)) * np.abs(east)).all()
    assert (tmp_path / "report.html").read_text().count("<img") == 6


def test_a_trend_and_covariates_are_taken_off(run, tmp_path):
    data = pd.read_csv(samples.PM10_YEAR).query("date < '2005-03'")
    week = 40 * np.sin(2 * np.pi * samples.days(data.date) / 7)
    data.assign(cyclic=data.pm10 + week, high=data.pm10 + data.altitude).to_csv(tmp_path / "in.csv")

    def gamma(field, trend=False, **options):
        given = {**FIELDS, "INPUT": tmp_path / "in.csv", "VALUE_FIELD": field}
        if trend:
            options["TREND"] = tmp_path / f"{field}.json"
            outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "OUTPUT_TREND": options["TREND"]}
            run("removetrend", **given, PERIOD="7 days", MIN_RUN=14, MAX_GAP=0, **outputs)
        run("samplevariogram", **given, **options, OUTPUT=tmp_path / "v.csv")
        return pd.read_csv(tmp_path / "v.csv").gamma

    assert gamma("cyclic").max() > 5 * gamma("pm10").max()
    np.testing.assert_allclose(gamma("cyclic", True), gamma("pm10", True), rtol=0.05)
    altitude = {"COVARIATE_FIELDS": ["altitude"]}
    np.testing.assert_allclose(gamma("high", **altitude), gamma("pm10", **altitude))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"VALUE_FIELD": "pm25"}, "no field 'pm25'"),
        ({"TIME_LAG": "soon"}, "not a duration"),
        ({"AZIMUTHS": "north"}, "list of angles"),
        ({"SPACE_LAGS": 10**6}, "over the limit"),
    ],
)
def test_mistakes_leave_no_file(run, tmp_path, options, words):
    with pytest.raises(QgsProcessingException, match=words):
        run("samplevariogram", **{**FORTNIGHT, **options}, OUTPUT=tmp_path / "v.gpkg")
    assert not list(tmp_path.iterdir())


def test_cancelling_leaves_no_file(run, tmp_path):
    assert not run("samplevariogram", **FORTNIGHT, OUTPUT=tmp_path / "v.gpkg", cancel_at=50)
    assert not list(tmp_path.iterdir())


def test_the_table_hands_a_models_scale_to_the_fit(run, tmp_path):
    published = read_model(samples.REFERENCE / "model_product_sum.json")
    root, table = tmp_path / "root.json", tmp_path / "table.gpkg"
    root.write_text(model_to_json(replace(published, transform=Transform("square-root"))))
    data = {"INPUT": samples.PM10_FORTNIGHT, "VALUE_FIELD": "pm10", "TIME_FIELD": "date"}
    run("samplevariogram", **data, MODEL=root, OUTPUT=table)
    run("fitmodel", INPUT=table, OUTPUT_MODEL=tmp_path / "fit.json")
    fitted = read_model(tmp_path / "fit.json")
    assert fitted.transform.kind == "square-root"
    assert 0.5 < fitted.variogram(200_000, 3) < 3  # the values themselves vary by about 100
