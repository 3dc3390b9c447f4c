import shlex

import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core.fitting.least_squares import fit_model
from chronokrige.core.model.files import read_model
from chronokrige.core.variogram.sample import sample_variogram
from chronokrige.core.variogram.table import to_columns
from qgis.core import QgsProcessingException
from variogram_samples import PRODUCT_SUM, exact_sample

REFERENCE = samples.REFERENCE / "sample_variogram.csv"
FORTNIGHT = {
    "INPUT": samples.PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "INPUT_CRS": "EPSG:32632",
}
LAGS = np.meshgrid([0, 3e4, 2e5], [0, 1, 4])


@pytest.mark.parametrize("name", ["v.csv", "v.gpkg", None])
def test_the_table_carries_all_that_the_fit_needs(run, tmp_path, name):
    options = {"ESTIMATOR": "madogram", "STANDARDISE": True}
    output = tmp_path / name if name else "TEMPORARY_OUTPUT"
    table = run("samplevariogram", **FORTNIGHT, **options, OUTPUT=output)["OUTPUT"]
    run("fitmodel", INPUT=table, FAMILY="metric", OUTPUT_MODEL=tmp_path / "model.json")
    sample = sample_variogram(samples.pm10(samples.PM10_FORTNIGHT), estimator="madogram")
    model = read_model(tmp_path / "model.json")
    assert model.time_unit == "day"
    np.testing.assert_allclose(
        model.variogram(*LAGS), fit_model(sample, "metric").variogram(*LAGS), 1e-4
    )


def test_held_values_are_converted_to_the_units_of_the_table(run, tmp_path):
    run(
        "fitmodel",
        INPUT=REFERENCE,
        SPACE_STRUCTURES="nugget(15) + exponential(range=900 km)",
        TIME_STRUCTURES="spherical(?, 132 hours)",
        GLOBAL_SILL=130,
        OUTPUT_MODEL=tmp_path / "model.json",
        OUTPUT_HTML=tmp_path / "report.html",
    )
    model = read_model(tmp_path / "model.json")
    assert (model.space.nugget, model.space.structures[0].range) == (15, 900_000)
    assert (model.time.structures[0].range, model.global_sill) == (5.5, 130)
    assert "<dt>Global sill</dt><dd>130</dd>" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("family", ["product-sum", "product", "metric", "gneiting", "nested"])
def test_the_log_can_be_typed_into_definemodel(run, tmp_path, family):
    log = run("fitmodel", INPUT=REFERENCE, FAMILY=family, OUTPUT_MODEL=tmp_path / "fit.json").log
    line = next(line for line in log.splitlines() if line.startswith("FAMILY="))
    typed = dict(word.split("=", 1) for word in shlex.split(line))
    run("definemodel", **typed, OUTPUT_MODEL=tmp_path / "typed.json")
    fitted, again = (read_model(tmp_path / name) for name in ("fit.json", "typed.json"))
    assert again.time_unit == "day"
    np.testing.assert_allclose(again.variogram(*LAGS), fitted.variogram(*LAGS), rtol=1e-3)


def test_a_table_of_plain_numbers_takes_a_time_unit(run, tmp_path):
    table = pd.DataFrame(to_columns(exact_sample(PRODUCT_SUM))).assign(time_unit="number")
    table.to_csv(tmp_path / "v.csv", index=False)
    given = {"INPUT": tmp_path / "v.csv", "TIME_STRUCTURES": "spherical(range=1 day)"}
    with pytest.raises(QgsProcessingException, match="give TIME_UNIT"):
        run("fitmodel", **given, OUTPUT_MODEL=tmp_path / "model.json")
    run("fitmodel", **given, TIME_UNIT="hour", OUTPUT_MODEL=tmp_path / "model.json")
    assert read_model(tmp_path / "model.json").time.structures[0].range == 24


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"INPUT": samples.PM10_FORTNIGHT}, "not a sample variogram"),
        ({"ANISOTROPY": "geometric"}, "several directions"),
        ({"SPACE_STRUCTURES": "exponental"}, "did you mean exponential"),
        ({"TERMS": "space * time"}, "set FAMILY to nested"),
        ({"FIT_NOISE": True, "NOISE": 1}, "only one"),
        ({"TIME_UNIT": "hour"}, "are in days"),
    ],
)
def test_mistakes_leave_no_file(run, tmp_path, options, words):
    with pytest.raises(QgsProcessingException, match=words):
        run("fitmodel", **{"INPUT": REFERENCE, **options}, OUTPUT_MODEL=tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
