"""Covariates with pooled slopes, clouds, and a second variable."""

from dataclasses import replace

import dense
import numpy as np
import pytest
import skewed_samples
from chronokrige.core.data.observations import Covariate, Secondary
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.jobs.inputs import Kriging
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.model.effects import Effect
from chronokrige.core.model.recipe import Intermittency, Transform
from chronokrige.core.model.settings import ALL_TIMES, Settings
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.reports.selection import selection_report
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.assessment import select_model
from chronokrige.core.selection.lasso import Lasso, descend
from chronokrige.core.selection.select import choose_model
from chronokrige.core.validation.jackknife import jackknife
from models import MODELS, drawn_network, network

FIRST = replace(MODELS["product-sum"], settings=Settings("ordinary", window=ALL_TIMES))
OTHER = replace(MODELS["sum"], settings=FIRST.settings)
TARGETS = np.array([[20_000, 30_000, 2], [70_000, 55_000, 3.5], [50_000, 90_000, 6]])


def rows_of(data):
    return np.column_stack([data.positions[:, :2], data.time])


def query(covariates=()):
    columns = np.reshape(covariates, (-1, len(TARGETS))).T
    return Query(np.pad(TARGETS[:, :2], ((0, 0), (0, 1))), TARGETS[:, 2], columns)


def covariance(model, first, second):
    return model.sill - dense.variogram(model, first, second)


def solve(matrix, drift, towards, wanted, values, prior):
    """Universal kriging as one bordered system."""
    whole = np.block([[matrix, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    right = np.vstack([towards, wanted])
    weights = np.linalg.solve(whole, right)
    return values @ weights[: len(values)], prior - (weights * right).sum(axis=0)


def with_columns(data, **columns):
    names = tuple(map(Covariate, columns))
    return replace(data, covariates=np.column_stack([*columns.values()]), covariate_columns=names)


def with_second(data, second):
    return replace(data, secondary=Secondary(replace(second, name="second"), len(data)))


@pytest.mark.parametrize("varies", [False, True])
def test_an_effect_equals_a_dense_solve(varies):
    data, heights = network(stations=7, days=6), np.array([100.0, 400, 800])
    effect = Effect("height", -0.2, 20.0, Transform("square-root"), varies)
    settings = replace(FIRST.settings, method="external-drift" if varies else "ordinary")
    found = Predictor(data, replace(FIRST, effects=(effect,), settings=settings)).predict(
        query(heights)
    )
    rows, known, wanted = rows_of(data), np.sqrt(data.covariates[:, 0].clip(0)), np.sqrt(heights)
    drift = [np.array([np.ones(len(one)), one][: 1 + varies]) for one in (known, wanted)]
    matrices = covariance(FIRST, rows, rows), drift[0].T, covariance(FIRST, rows, TARGETS), drift[1]
    estimate, variance = solve(*matrices, data.value + 0.2 * known, FIRST.sill)
    np.testing.assert_allclose(found["estimate"], estimate - 0.2 * wanted)
    np.testing.assert_allclose(found["variance"], variance)


def test_a_second_variable_equals_dense_co_kriging():
    """first = 0.8 · second + a residual, each with an unknown mean."""
    second = network(stations=9, days=6).with_covariates()
    first = second.select(second.site % 2 == 0)
    first = replace(first, value=np.sin(first.value) + first.value / 2, row=np.arange(len(first)))
    model = replace(FIRST, effects=(Effect("second", 0.8, 20.0, model=OTHER),))
    found = Predictor(with_second(first, second), model).predict(query())

    one, two = rows_of(first), rows_of(second)

    def among_first(left, right):
        return covariance(FIRST, left, right) + 0.64 * covariance(OTHER, left, right)

    cross = 0.8 * covariance(OTHER, one, two)
    matrix = np.block([[among_first(one, one), cross], [cross.T, covariance(OTHER, two, two)]])
    towards = np.vstack([among_first(one, TARGETS), 0.8 * covariance(OTHER, two, TARGETS)])
    drift = np.repeat(np.eye(2), [len(one), len(two)], axis=0)
    values, prior = np.append(first.value, second.value), FIRST.sill + 0.64 * OTHER.sill
    estimate, variance = solve(matrix, drift, towards, np.outer([1, 0], np.ones(3)), values, prior)
    np.testing.assert_allclose(found["estimate"], estimate)
    np.testing.assert_allclose(found["variance"], variance)
    with pytest.raises(ChronoKrigeError, match="rests on the second variable second"):
        Predictor(first, model)


def test_under_a_cloud_the_estimate_is_that_of_the_readings_alone_with_a_wider_interval():
    data = network(stations=7, days=6)
    model = replace(FIRST, effects=(Effect("height", -0.003, 400.0, widening=0.5),))
    found = Predictor(data, model).predict(query([np.nan, np.nan, 300]))
    alone = Predictor(data.with_covariates(), FIRST).predict(query())
    np.testing.assert_allclose(found["estimate"][:2], alone["estimate"][:2])
    np.testing.assert_allclose(found["variance"], alone["variance"] * [1.5, 1.5, 1])
    fixed = replace(FIRST, effects=(Effect("height", -0.003, 400.0),))
    assert np.isnan(Predictor(data, fixed).predict(query([np.nan, 1, 1]))["estimate"][0])


def test_the_method_external_drift_fits_every_slope_freely_whatever_was_pooled():
    data, free = network(stations=7, days=6), Settings("external-drift")
    pooled = replace(FIRST, effects=(Effect("height"),), covariates=("height",))
    first, second = (
        Kriging(m, free).predictor(data, Feedback()).predict(query([1, 2, 900]))
        for m in (pooled, FIRST)
    )
    np.testing.assert_array_equal(first["estimate"], second["estimate"])


def test_the_elastic_net_has_its_closed_forms():
    random = np.random.default_rng(0)
    design = random.normal(size=(4000, 3)) + random.normal(size=(4000, 1))
    target = design @ [1, -0.5, 0] + random.normal(size=4000)
    table = np.column_stack([design, target])
    least = np.linalg.lstsq(design, target, rcond=None)[0]
    np.testing.assert_allclose(descend((table.T @ table)[None], np.zeros(1))[0, 0], least, 1e-6)
    apart = np.array([[[1, 0, 0.5], [0, 1, -0.05], [0.5, -0.05, 1]]])
    np.testing.assert_allclose(descend(apart, np.array([0.1]))[0, 0], [0.4 / 1.3, 0])
    lasso = Lasso(design, target, np.arange(4000) % 20, np.zeros(3, dtype=bool))
    np.testing.assert_allclose(lasso.slopes, [1, -0.5, 0], atol=0.05)
    assert lasso.left_out_squares() / 4000 == pytest.approx(1, abs=0.06)
    assert lasso.left_out_squares(np.array([True, False, False])) / 4000 > 2


def test_a_true_slope_is_found_beside_useless_constant_and_collinear_covariates():
    data, random = drawn_network(MODELS["nested"], 30, 30)[0], np.random.default_rng(0)
    wind, noise = random.normal(size=len(data)), random.normal(size=(3, 30))[:, data.site]
    columns = {f"noise {number}": one for number, one in enumerate(noise)}
    data = with_columns(data, wind=wind, knots=2 * wind, flat=0 * wind, **columns)
    selection = select_model(data.with_values(data.value + 3 * wind))
    slopes = [effect.slope for effect in selection.model.effects]
    assert slopes[0] + 2 * slopes[1] == pytest.approx(3, rel=0.05) and not any(slopes[2:])
    assert "Gain (%)" in selection_report(selection, [])
    hidden = jackknife(with_columns(data, **columns), MODELS["nested"], Settings("ordinary")).scores
    assert selection.scores.rmse == pytest.approx(hidden.rmse, rel=0.05)


def test_intervals_hold_under_clouds():
    data, random = drawn_network(MODELS["nested"], 40, 25)[0], np.random.default_rng(0)
    haze = random.normal(size=len(data))
    cloudy = (data.time % 2 == 0) & (data.positions[:, 0] > 30_000)
    data = with_columns(
        data.with_values(data.value + 2.5 * haze), haze=np.where(cloudy, np.nan, haze)
    )
    known, held = data.select(data.site % 4 > 0), data.select(data.site % 4 == 0)
    found = Predictor(known, choose_model(known).model).predict(
        Query(held.positions, held.time, held.covariates), intervals=True
    )
    inside = (found["lower_95"] <= held.value) & (held.value <= found["upper_95"])
    lacks = np.isnan(held.covariates[:, 0])
    assert inside[lacks].mean() > 0.88 and inside[~lacks].mean() > 0.88
    assert found["variance"][lacks].mean() > 1.5 * found["variance"][~lacks].mean()


def test_rain_takes_its_covariates_in_proportion_and_no_gauge_has_a_part_in_its_own_estimate():
    rain = skewed_samples.rain(stations=25, days=50)
    height = np.random.default_rng(0).uniform(0, 1, 25)[rain.site]
    rain = with_columns(rain.with_values(rain.value * (0.5 + height) ** 2), height=height)
    model = choose_model(rain).model
    assert model.effects[0].proportional and model.effects[0].slope > 0
    law = Transform("square-root", zeros=Intermittency(1.0))
    held, model = rain.site == 3, replace(model, transform=law)
    first, second = (
        jackknife(one, model, chosen=held)
        for one in (rain, rain.with_values(rain.value + 50 * held))
    )
    np.testing.assert_allclose(second.estimate, first.estimate, atol=1e-9)


@pytest.fixture(scope="module")
def two_networks():
    second = drawn_network(MODELS["nested"].scaled(3), 45, 24, missing=0.05)[0]
    noise = np.random.default_rng(0).normal(0, 0.4, len(second))
    first = second.with_values(0.7 * second.value + noise).select(second.site % 3 == 0)
    return replace(first, row=np.arange(len(first))), second


def test_a_denser_second_network_sharpens_the_map_and_its_error_reaches_the_intervals(two_networks):
    first, second = two_networks
    both, alone = (select_model(one) for one in (with_second(first, second), first))
    assert both.model.effects[0].slope == pytest.approx(0.7, rel=0.05)
    assert both.scores.rmse < 0.95 * alone.scores.rmse
    assert both.scores.coverage_95 == pytest.approx(0.95, abs=0.03)
    assert both.scores.rmse > 1  # a left-out station loses its second variable too
    gaps = [
        jackknife(one.choice.observations, one.model, scheme="observation") for one in (both, alone)
    ]
    assert gaps[0].scores.rmse < 0.5 * gaps[1].scores.rmse


def test_a_station_at_which_both_variables_fall_silent_is_remembered(two_networks):
    first, second = two_networks
    silent = [(one.site == 6) & (one.time >= 10) & (one.time < 16) for one in (first, second)]
    known, held = first.select(~silent[0]), first.select(silent[0])
    residual = replace(MODELS["nested"].scaled(0.01), noise=0.16)
    model = replace(residual, effects=(Effect("second", 0.7, model=MODELS["nested"].scaled(3)),))
    at = Query(held.positions, held.time, held.covariates)
    known = replace(known, secondary=Secondary(second.select(~silent[1]), len(first)))
    found, own = (
        Predictor(known, model).predict(at),
        Predictor(known.secondary.observations, model.effects[0].model).predict(at),
    )
    np.testing.assert_allclose(found["estimate"], 0.7 * own["estimate"], atol=0.3)
    np.testing.assert_allclose(found["variance"], 0.49 * own["variance"] + 0.19, rtol=0.1)
