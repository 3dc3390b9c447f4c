import json

import pytest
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


def test_the_scores_are_those_that_crossvalidate_gives_with_the_model_file(run, tmp_path):
    data, model = {**FORTNIGHT, "COVARIATE_FIELDS": ["altitude"]}, tmp_path / "model.json"
    selected = run("selectmodel", **data, OUTPUT_MODEL=model)
    validated = run("crossvalidate", **data, MODEL=model, OUTPUT="TEMPORARY_OUTPUT")
    for key in ("RMSE", "MAE", "BIAS", "CORRELATION", "COVERAGE_95"):
        assert selected[key] == pytest.approx(validated[key], rel=1e-9)
    recorded = json.loads(model.read_text())
    assert recorded["covariates"] == ["altitude"]
    assert recorded["effects"][0]["slope"] < 0


def test_every_override_reaches_the_model_file(run, tmp_path):
    run(
        "selectmodel",
        **FORTNIGHT,
        TRANSFORM="box-cox",
        BOX_COX_POWER=0.3,
        SHIFT=2,
        FAMILY="product",
        SPACE_STRUCTURE="rational-quadratic",
        TIME_STRUCTURE="spherical",
        ANISOTROPY="geometric",
        CYCLES="weekly",
        FITTING="likelihood",
        NEIGHBOURS=20,
        WINDOW="2 days",
        FIT_NOISE=False,
        CALIBRATE=False,
        ALLOW_NEGATIVE=True,
        OUTPUT_MODEL=tmp_path / "model.json",
    )
    model = json.loads((tmp_path / "model.json").read_text())
    assert model["transform"] == {"kind": "box-cox", "power": 0.3, "shift": 2}
    assert model["family"] == "product"
    assert model["space"]["structures"][0]["type"] == "rational-quadratic"
    assert model["space"]["structures"][0]["ratio"] < 1
    assert model["time"]["structures"][0]["type"] == "spherical"
    assert model["cycles"] == [{"period": "1 week", "harmonics": 3}]
    assert model["kriging"] == {"method": "ordinary", "neighbours": 20, "window": "2 days"}
    assert not {"noise", "variance_scale", "minimum"} & set(model)


@pytest.mark.parametrize(
    "mistake, message",
    [
        ({"BOX_COX_POWER": 0.3}, "belongs to the box-cox transform"),
        ({"CYCLES": "often"}, "CYCLES"),
        ({"CYCLES": "1 day"}, "too short for the spacing"),
        ({"CYCLES": "1 year"}, "longer than the data"),
        ({"TRANSFORM": "log", "SHIFT": -20}, "cannot take"),
        ({"FAMILY": "metric", "FITTING": "jack-knife"}, "does not suit the metric family"),
    ],
)
def test_a_wrong_override_is_named_and_leaves_no_file(run, tmp_path, mistake, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("selectmodel", **FORTNIGHT, **mistake, OUTPUT_MODEL=tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
