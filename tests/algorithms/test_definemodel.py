from dataclasses import replace

import pytest
import samples
from chronokrige.core.model.files import read_model
from qgis.core import QgsProcessingException

PUBLISHED = samples.REFERENCE / "model_product_sum.json"
KT3D = {
    "SPACE_STRUCTURES": "nugget(60) + spherical(410, 22 km)",
    "TIME_STRUCTURES": "exponential(235, 9 hours) + spherical(130, 3 days)",
}


@pytest.fixture
def define(run, tmp_path):
    def call(**parameters):
        call.result = run("definemodel", **parameters, OUTPUT_MODEL=tmp_path / "model.json")
        return read_model(tmp_path / "model.json")

    return call


@pytest.mark.parametrize("sill", [{"GLOBAL_SILL": 500}, {"K": 335 / (470 * 365)}])
def test_the_worked_example_of_the_2002_paper(define, sill):
    model = define(**KT3D, **sill)
    assert model.k == pytest.approx((0.0019528, 0.28723, 0.082192), rel=1e-4)
    assert (model.time_unit, [s.range for s in model.time.structures]) == ("hour", [9, 72])


def test_the_published_product_and_sum_metric_models_can_be_typed(define):
    product = define(
        FAMILY="product",
        SPACE_STRUCTURES="nugget(17.36) + exponential(106.64, 1674 km)",
        TIME_STRUCTURES="spherical(124, 5.6 days)",
    )
    assert product == read_model(samples.REFERENCE / "model_product.json")
    sum_metric = define(
        FAMILY="sum-metric",
        SPACE_STRUCTURES="spherical(16.4, 67000)",
        TIME_STRUCTURES="exponential(9.3, 2.7)",
        JOINT_STRUCTURES="nugget(7.3) + spherical(91.5, 999 km)",
        SPACE_PER_TIME="185 km per day",
    )
    assert sum_metric == read_model(samples.REFERENCE / "model_sum_metric.json")


def test_one_value_of_a_model_is_changed_and_drawn_over_the_sample(define, tmp_path):
    drawing = {
        "INPUT": samples.REFERENCE / "sample_variogram.csv",
        "OUTPUT_HTML": tmp_path / "r.html",
    }
    model = define(MODEL=PUBLISHED, GLOBAL_SILL=140, **drawing)
    assert model == replace(read_model(PUBLISHED), global_sill=140)
    assert "over 111 classes" in (tmp_path / "r.html").read_text()


def test_terms_make_a_nested_model_whose_report_names_them(define, tmp_path):
    terms = (
        "space(nugget(1) + spherical(5, 9 km)) * time(gaussian(range=6 hours)) + space(nugget(2))"
    )
    model = define(TERMS=terms, OUTPUT_HTML=tmp_path / "r.html")
    assert (model.family, model.time_unit) == ("nested", "hour")
    assert model.variogram([0, 9e3], [99, 0]) == pytest.approx([6, 8])
    assert "Term 2, space" in (tmp_path / "r.html").read_text()


def test_weak_models_are_warned_of(define):
    define(FAMILY="sum", SPACE_STRUCTURES="gaussian(1, 9 km)", TIME_STRUCTURES="linear(1, 5)")
    unit, gaussian = define.result.warnings
    assert "No time unit" in unit
    assert "Gaussian" in gaussian


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"GLOBAL_SILL": 835}, "from 470 up to, but not including, 835"),
        ({"GLOBAL_SILL": 469.9}, "from 470 up to, but not including, 835"),
        ({"GLOBAL_SILL": 0}, "from 470 up to, but not including, 835"),
        ({}, "from 470 up to, but not including, 835"),
        ({"K": 0.003}, "above 0 and up to 0.002127659574"),
        ({"K": 0}, "above 0 and up to 0.002127659574"),
        ({"K": 0.001, "GLOBAL_SILL": 500}, "only one"),
        ({"FAMILY": "product"}, "give GLOBAL_SILL or K"),
        ({"FAMILY": "metric"}, "no use for SPACE_STRUCTURES"),
        ({"TIME_STRUCTURES": ""}, "needs TIME_STRUCTURES"),
        ({"TIME_STRUCTURES": "spherical(3)"}, "has no range"),
    ],
)
def test_an_invalid_model_gets_one_sentence_and_no_file(define, tmp_path, options, words):
    with pytest.raises(QgsProcessingException, match=words) as error:
        define(**{**KT3D, **options}, OUTPUT_HTML=tmp_path / "report.html")
    assert ". " not in str(error.value)
    assert not list(tmp_path.iterdir())
