"""What a model that adapts learns from the readings, against dense matrices and known truths."""

from dataclasses import replace

import dense
import numpy as np
import pytest
import samples
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.kriging.series import learning, volatility
from chronokrige.core.kriging.series.posterior import Posterior
from chronokrige.core.kriging.series.smoother import Caches, Smoother
from chronokrige.core.model.settings import Settings
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.validation.jackknife import jackknife
from models import MODELS, drawn_network, network

MODEL = replace(MODELS["nested"], adapts=True, learns=True)


def smoother_of(data, method="ordinary", model=MODEL):
    return Smoother(data, Predictor(data, model, Settings(method)).plan, Caches())


def dense_parts(system, readings):
    """For each component, its loadings on the readings and their correlations in time."""
    in_time = system.correlations(readings.time[:, None] - readings.time)
    stations = np.eye(readings.station.max() + 1)[readings.station]
    loadings = [
        readings.regressors[:, c.regressors] if c.regressors else stations
        for c in system.components
    ]
    return [(own.T, times) for own, times in zip(loadings, in_time)]


def dense_matrix(system, readings):
    parts = zip(system.components, dense_parts(system, readings))
    return sum(own.T @ one.covariance @ own * times for one, (own, times) in parts)


def test_a_learning_step_follows_the_slope_of_the_dense_likelihood(monkeypatch):
    data = network(stations=6, days=50)
    features, seen = smoother_of(data, "external-drift").features, []
    system = learning.with_moving_slopes(features.system, features.readings.regressors[:, 1:])
    first = Posterior(features, system, data.value[None], Caches().steps)
    steady = volatility.Volatility(np.zeros(1), np.full((1, 1), 4.0), np.ones((1, 1)), 1.0)
    monkeypatch.setattr(learning, "_corrected", lambda *parts: seen.append(parts) or parts[0])
    monkeypatch.setattr(volatility, "of_innovations", lambda *_: steady)
    learning.learn_covariances(system, lambda _: first, [slice(None)], 1.0)
    inverse = np.linalg.inv(dense_matrix(system, features.readings))
    duals = inverse @ first.kalman.columns @ first.contrasts[:, 0] / 2  # the deviation of steady
    assert len(seen) == len(features.system.components) + 3
    carried = system.moves(data.time - data.time[0])[:, 0]
    for number, (own, times) in enumerate(dense_parts(system, features.readings)):
        # The state at the first time is no change, and teaches nothing.
        start = carried[number, : system.components[number].dynamics.order]
        times, (_, found, expected) = times - start.T @ start, seen[number]
        np.testing.assert_allclose(found, own @ (np.outer(duals, duals) * times) @ own.T, atol=1e-6)
        np.testing.assert_allclose(expected, own @ (inverse * times) @ own.T, atol=1e-6)


def test_much_noise_is_learnt_as_its_sample_covariance_and_little_is_not():
    matrix, noise = np.array([[2.0, 0.5], [0.5, 1]]), np.array([[1.0, -0.6], [-0.6, 3]])
    inverse = np.linalg.inv(matrix)
    for count, share in ((1e9, 1), (1.25, 0.5)):  # for two stations, the model counts 1.25 times
        found = learning._corrected(matrix, count * inverse @ noise @ inverse, count * inverse)
        np.testing.assert_allclose(found, share * noise + (1 - share) * matrix, atol=1e-7)


def test_the_inflation_is_what_a_regression_on_the_other_stations_spends():
    """A ridge regression that keeps the share s of n slopes leaves 1 − n·s²/times of its errors."""
    kept = 200 / (200 + 40**2 / 16 + 40)
    assert learning.variance_inflation(40, 200) == pytest.approx(1 / (1 - 40 * kept**2 / 200))


def test_gaps_and_maps_equal_a_dense_solve_with_what_was_learnt():
    data = network(stations=7, days=25)
    held = np.arange(len(data)) % 9 == 4
    known, hidden = data.select(~held), data.select(held)
    smoother = smoother_of(known, "external-drift")
    features, system = smoother.features, smoother.posterior.system
    regressors = np.column_stack([np.ones(len(data)), features.scaled(data.covariates)])
    matrix = dense_matrix(system, type(features.readings)(data.site, data.time, regressors))
    left = np.block(
        [[matrix[~held][:, ~held], regressors[~held]], [regressors[~held].T, np.zeros((2, 2))]]
    )
    right = np.vstack([matrix[~held][:, held], regressors[held].T])
    weights = np.linalg.solve(left, right)
    query = Query(hidden.positions, hidden.time, hidden.covariates)
    found, variance = smoother.krige(query), matrix.diagonal()[held] - (weights * right).sum(axis=0)
    np.testing.assert_allclose(found["estimate"], known.value @ weights[:-2], atol=1e-7)
    np.testing.assert_allclose(found["variance"], variance * smoother.station_factors(hidden.time))

    random = np.random.default_rng(0)
    places = np.vstack([data.sites.positions[:2], random.random((60, 3)) * [1e5, 1e5, 0]])
    cells = Query(places, np.arange(-1.0, 28, 3), random.uniform(0, 900, (10, 62, 1)), True)
    mapped, listed = smoother.krige(cells), smoother.krige(cells.flattened())
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(mapped[name].ravel(), listed[name], rtol=1e-6, atol=1e-9)


def test_maps_follow_a_slope_that_changes_with_the_season():
    data, truth = drawn_network(MODEL.scaled(0.1), stations=30, days=60)
    heights = np.random.default_rng(2).uniform(-1, 1, 30)

    def effect(some):
        return 5 * np.sin(some.time / 6) * heights[some.site]

    x, y = truth.positions.T[:2]
    whole = samples.observations(
        x, y, truth.time, truth.value + effect(truth), {"h": heights[truth.site]}
    )
    known, hidden = whole.select(whole.site >= 5), whole.select(whole.site < 5)
    query, errors = Query(hidden.positions, hidden.time, hidden.covariates), []
    for learns in (True, False):
        found = Predictor(known, replace(MODEL.scaled(0.1), learns=learns)).predict(query)
        errors.append(np.std(found["estimate"] - hidden.value))
    assert errors[0] < 0.6 * errors[1]


def test_volatility_is_a_mean_square_with_fading_weights():
    times, squares, counts = np.array([0.0, 2, 3, 9]), np.array([4.0, 90, 7, 1]), np.arange(3, 7)
    local, wanted = (
        volatility.Volatility(times, squares[:, None], counts[:, None], 2.0),
        np.array([-3, 0, 2.5, 9, 400]),
    )
    weights = np.exp(-np.abs(wanted[:, None] - times) / 2)
    truth = (weights @ squares + 10 * 102 / 18) / (weights @ counts + 10)
    np.testing.assert_allclose(local.at(wanted), truth)
    assert local.overall == pytest.approx(102 / 18)


@pytest.mark.parametrize("at_once", [3, 20, 1_000])
def test_disagreement_is_each_time_s_generalised_sum_of_squares(at_once, monkeypatch):
    monkeypatch.setattr(volatility, "_VALUES_AT_ONCE", at_once)
    data = network(stations=8, days=6)
    found = volatility.of_disagreement(data, smoother_of(data).plan)
    for column in (0, 3):
        rest, squares = data.select(data.sites.groups[data.site] != column - 1), []
        for time in data.times:
            now = rest.select(rest.time == time)
            inverse = np.linalg.inv(MODEL.sill - dense.variogram(MODEL, *[dense.rows(now)] * 2))
            residuals = now.value - inverse.sum(axis=0) @ now.value / inverse.sum()
            squares.append(residuals @ inverse @ residuals)
        truth = volatility.Volatility(
            data.times, np.c_[squares], np.c_[np.bincount(rest.time_index) - 1], 1
        )
        np.testing.assert_allclose(found.at(data.times, column), truth.at(data.times))


def stormy(stations=40):
    """Days 30 to 44 change three times as much as the others."""
    lasting = replace(MODEL, nested=MODEL.nested[:1])
    known, truth = drawn_network(lasting, stations, days=70)
    return lasting, *(
        one.with_values(one.value * np.where(abs(one.time - 37) < 8, 3, 1))
        for one in (known, truth)
    )


def test_intervals_hold_in_calm_and_in_rough_times_on_maps_and_in_gaps():
    model, known, truth = stormy()
    known = known.select(known.site >= 12)
    hidden = truth.select(~np.isin(truth.time * 100 + truth.site, known.time * 100 + known.site))
    query = Query(hidden.positions, hidden.time, hidden.covariates)
    scale = np.nanmean(jackknife(known, model).z ** 2)
    found = Predictor(known, replace(model, variance_scale=scale)).predict(query)
    squares = np.square(found["estimate"] - hidden.value) / found["variance"]
    for place in (hidden.site < 12, hidden.site >= 12):
        for weather in (abs(hidden.time - 37) < 7, abs(hidden.time - 37) > 9):
            assert 0.5 < squares[place & weather].mean() < 1.7


def test_a_left_out_station_has_no_part_in_its_own_variance():
    model, known, _ = stormy(12)
    own = known.site == 4
    spoilt = known.with_values(known.value + 30 * own * (known.time == 5))
    before, after = jackknife(known, model), jackknife(spoilt, model)
    np.testing.assert_allclose(after.stddev[own], before.stddev[own], rtol=1e-6)
    assert before.stddev[own & (abs(known.time - 37) < 6)].min() > before.stddev[own][:20].max()


def test_forecasts_take_the_errors_of_earlier_forecasts():
    known = drawn_network(MODEL, stations=5, days=400)[0]
    for size in (1, 3):
        posterior = smoother_of(
            known.with_values(size * known.value), model=MODELS["nested"]
        ).posterior
        assert volatility.of_forecasts(posterior, 1.0) == pytest.approx(size**2, rel=0.2)
