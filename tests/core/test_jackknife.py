"""The jack-knife against the plain loop, and against published scores."""

from dataclasses import replace
from types import SimpleNamespace

import dense
import numpy as np
import pytest
import samples
from chronokrige.core.data.clock import Duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.kriging.network import Network
from chronokrige.core.model.files import read_model
from chronokrige.core.model.recipe import Cycle, Transform
from chronokrige.core.model.settings import ALL_TIMES, Settings
from chronokrige.core.prediction.idw import InverseDistance, Weighting
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.validation.jackknife import jackknife, jackknife_idw
from models import MODELS, network, scattered, wells

DAY = Duration(1, "day")
SCHEMES = ("station", "observation", "time")


def keys_of(data, scheme):
    return {"station": data.sites.groups[data.site], "time": data.time}.get(scheme, data.row)


def plain_loop(data, scheme, build):
    """Every field of an estimator that is built anew without each part of the data."""
    keys, fields = keys_of(data, scheme), {}
    for key in np.unique(keys):
        held = data.select(keys == key)
        query = Query(held.positions, held.time, held.covariates, diagnose=True)
        for name, values in build(data.select(keys != key)).predict(query).fields.items():
            fields.setdefault(name, np.full(len(data), np.nan))[keys == key] = values
    return fields


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "settings",
    [
        Settings("ordinary", window=DAY),
        Settings("external-drift", window=DAY),
        Settings("simple", mean=19, window=Duration(0)),
        Settings("universal", window=ALL_TIMES),
        Settings("ordinary", window=DAY, neighbours=4),
        Settings("ordinary", window=DAY, filter_nugget=True),
        Settings("ordinary", window=Duration(0), min_neighbours=6),
    ],
    ids=["ordinary", "drift", "simple", "universal", "local", "filtered", "minimum"],
)
def test_equals_the_plain_loop(scheme, settings):
    data, model = network(8, 7, outage=(4,)), MODELS["product-sum with noise"]
    data = replace(data, sites=replace(data.sites, groups=np.array([0, 1, 2, 3, 0, 4, 5, 6])))
    found = jackknife(data, model, settings, scheme, diagnose=True)
    truth = plain_loop(data, scheme, lambda rest: Predictor(rest, model, settings))
    fields = {"estimate": found.estimate, "variance": found.stddev**2, **found.diagnostics}
    assert fields.keys() == truth.keys()
    for name, values in truth.items():
        np.testing.assert_allclose(fields[name], values, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("window", [DAY, ALL_TIMES], ids=str)
def test_scattered_data_equal_a_dense_solve(window):
    data, model = scattered(60), MODELS["sum-metric"]
    found = jackknife(data, model, Settings("ordinary", neighbours=0, window=window))
    for i, target in enumerate(dense.rows(data)):
        points, values = np.delete(dense.rows(data), i, axis=0), np.delete(data.value, i)
        near = dense.neighbours(points, target, window=window.amount)
        truth = dense.solve(model, points[near], values[near], target[None])
        assert (found.estimate[i], found.stddev[i] ** 2) == pytest.approx(truth[:2])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_wells_equal_the_plain_loop(scheme):
    data, model = wells(6, 8), MODELS["product-sum"]
    plan = Predictor(data, model, Settings("ordinary", neighbours=3)).plan
    truth = plain_loop(
        data, scheme, lambda rest: SimpleNamespace(predict=Network(rest, plan).krige)
    )
    found = jackknife(data, model, Settings("ordinary", neighbours=3), scheme)
    np.testing.assert_allclose(found.estimate, truth["estimate"])


def test_a_station_that_alone_carries_a_covariate_gets_its_own_solve():
    data, model = network(), MODELS["product-sum"]
    data = replace(data, covariates=(data.site == 2)[:, None] * 1.0)
    found = jackknife(data, model, Settings("external-drift", window=DAY))
    plain = jackknife(data, model, Settings("ordinary", window=DAY))
    np.testing.assert_allclose(found.estimate[data.site == 2], plain.estimate[data.site == 2])


def test_large_networks_score_the_blend_that_maps_use():
    data, model = network(450, days=3, missing=0.1), MODELS["product-sum"]
    found = jackknife(data, model, Settings("ordinary"), chosen=data.site % 50 == 0)
    whole = jackknife(data, model, Settings("ordinary", neighbours=0), chosen=data.site % 50 == 0)
    assert found.scores.count == np.count_nonzero(data.site % 50 == 0)
    assert 0 < np.nanmax(np.abs(found.estimate - whole.estimate)) < 0.1


@pytest.mark.parametrize(
    ("altitude", "rmse", "mae"), [(False, 6.047, 4.036), (True, 5.434, None)], ids=["ok", "ked"]
)
def test_published_pm10_scores(altitude, rmse, mae):
    model = read_model(samples.REFERENCE / "model_product_sum.json")
    settings = Settings(neighbours=0, window=DAY)
    scores = jackknife(samples.pm10(altitude=altitude), model, settings).scores
    assert scores.count == 23_230
    assert scores.rmse == pytest.approx(rmse, abs=0.005)
    assert mae is None or scores.mae == pytest.approx(mae, abs=0.005)


def test_idw_on_pm10():
    scores = jackknife_idw(samples.pm10(), Weighting(2, Settings(neighbours=0))).scores
    assert scores.rmse == pytest.approx(6.283, abs=0.0005)
    assert np.isnan(scores.coverage_95)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_idw_equals_the_plain_loop(scheme):
    data, weighting = network(8, 5), Weighting(1.5, Settings(neighbours=4))
    truth = plain_loop(data, scheme, lambda rest: InverseDistance(rest, weighting))
    np.testing.assert_allclose(jackknife_idw(data, weighting, scheme).estimate, truth["estimate"])


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({}, "ordinary"),
        ({}, "simple"),
        ({"transform": Transform("log"), "cycles": (Cycle(Duration(7, "day")),)}, "ordinary"),
    ],
    ids=["ordinary", "mean of the data", "transform and cycle"],
)
def test_held_out_values_have_no_share_in_their_estimates(changes, method):
    data, model = network(days=30), replace(MODELS["product-sum"], **changes)
    held = data.site == 5
    changed = data.with_values(np.where(held, data.value * 3 + data.time, data.value))
    before, after = (jackknife(d, model, Settings(method)).estimate for d in (data, changed))
    np.testing.assert_allclose(after[held], before[held], rtol=1e-9)
    assert np.abs(after - before)[~held].max() > 1


def test_a_forecast_uses_nothing_after_the_cutoff():
    data, model = network(), MODELS["product-sum"]
    found = jackknife(data, model, Settings("ordinary"), "forecast", cutoff="2005-01-07")
    later, points = data.time > 6, dense.rows(data)
    np.testing.assert_array_equal(np.isfinite(found.estimate), later)
    for i in np.flatnonzero(later):
        near = (data.time >= 6 - (data.time[i] - 6)) & ~later  # the window grows with the lead
        truth = dense.solve(model, points[near], data.value[near], points[i : i + 1])
        assert found.estimate[i] == pytest.approx(truth[0])
    with pytest.raises(ChronoKrigeError, match="CUTOFF.*2005-01-01.* to 2005-01-08"):
        jackknife(data, model, scheme="forecast", cutoff="2006-01-01")


def test_scores_follow_their_definitions():
    data = network()
    found = jackknife(data, replace(MODELS["product-sum"], variance_scale=0.3))
    error = data.value - found.estimate
    assert found.scores.bias == pytest.approx(error.mean())
    assert found.scores.correlation == pytest.approx(np.corrcoef(data.value, found.estimate)[0, 1])
    inside = np.mean(np.abs(error) <= 1.959964 * found.stddev)
    assert found.scores.coverage_95 == found.coverage(0.95) == inside < 1
    assert found.by_station()[3].mae == pytest.approx(np.abs(error[data.site == 3]).mean())


def test_one_station_cannot_be_left_out():
    with pytest.raises(ChronoKrigeError, match="one station only.*another SCHEME"):
        jackknife(network(1), MODELS["product"])


def test_idw_takes_each_time_alone_however_few_the_stations():
    data = network(2, missing=0)
    found = InverseDistance(data).predict(Query(data.positions, data.time, data.covariates))
    np.testing.assert_allclose(found["estimate"], data.value)
