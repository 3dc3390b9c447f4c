"""Kriging through the Kalman smoother, against a plain dense solve."""

import pickle
from dataclasses import replace

import dense
import numpy as np
import pytest
from chronokrige.core.data.clock import Duration
from chronokrige.core.kriging.cache import Cache
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.kriging.series import engine, kalman
from chronokrige.core.kriging.series.smoother import Caches, Smoother
from chronokrige.core.model.settings import ALL_TIMES, Settings
from chronokrige.core.model.structures import Marginal, Structure, Term
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.runtime.parallel import run_chunks
from chronokrige.core.validation.jackknife import jackknife
from models import MODELS, drawn_network, network, wells

SMOOTH = Term(None, Marginal(0.1, (Structure("matern", 1, 4, 1.5),)))
MODEL = replace(MODELS["nested"], nested=(*MODELS["nested"].nested, SMOOTH))


def targets(data, times, elsewhere=4):
    """Every third station and some other places, at the given times."""
    random = np.random.default_rng(5)
    others = random.random((elsewhere, 3)) * [1e5, 1e5, 0]
    places = np.vstack([data.sites.positions[::3], others])
    heights = random.uniform(0, 900, (len(times), len(places), 1))
    return Query(places, np.array(times, float), heights, crossed=True)


def noisy(data, model=MODEL):
    names = data.sites.names
    return replace(model, station_noise=((names[0], 9.0), (names[3], 0.4), (names[4], 3.0)))


def solve(model, data, query, drift=False, rows=slice(None)):
    """Universal kriging from the covariance matrix of all readings at once."""
    query, factors = query.flattened(), dict(model.station_noise)
    noise = {
        tuple(p[:2]): factors.get(n, 1) for p, n in zip(data.sites.positions, data.sites.names)
    }

    def covariances(first, second):
        own, smooth = (model.sill - dense.variogram(model, first, second, f) for f in (False, True))
        return smooth + np.array([[noise.get(tuple(p[:2]), 1)] for p in first]) * (own - smooth)

    known, wanted = dense.rows(data)[rows], np.column_stack([query.positions[:, :2], query.times])
    terms, at_targets = (
        np.column_stack([np.ones(len(c)), c][: 1 + drift])
        for c in (data.covariates[rows], query.covariates)
    )
    matrix = np.block([[covariances(known, known), terms], [terms.T, np.zeros((1 + drift,) * 2)]])
    right = np.vstack([covariances(known, wanted), at_targets.T])
    weights = np.linalg.solve(matrix, right)
    variance = covariances(wanted, wanted).diagonal() - (weights * right).sum(axis=0)
    return data.value[rows] @ weights[: len(known)], variance


def check(found, truth):
    np.testing.assert_allclose(found["estimate"].ravel(), truth[0], atol=1e-7)
    np.testing.assert_allclose(found["variance"].ravel(), truth[1], atol=1e-7)


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("elsewhere", [4, 90], ids=["points", "map"])
@pytest.mark.parametrize("make", [lambda: network(days=14, outage=(5, 6)), lambda: wells(9, 12)])
def test_the_smoother_equals_a_dense_solve(make, elsewhere, drift):
    data = make()
    first, last = data.times[[0, -1]]
    times = [first - 2, first, data.times[3], first + 2.5, first + 5, last, last + 1, last + 30]
    query, model = targets(data, times, elsewhere), noisy(data)
    plan = Predictor(data, model, Settings("external-drift" if drift else "ordinary")).plan
    smoother = Smoother(data, plan, Caches())
    check(smoother.krige(query), solve(model, data, query, drift))
    check(smoother.krige(query.flattened()), solve(model, data, query, drift))


def test_many_maps_of_close_cells_equal_a_dense_solve(monkeypatch):
    monkeypatch.setattr(kalman, "_STRIP_ENTRIES", 500)
    data, (east, north) = wells(12, 14), np.indices((9, 9)).reshape(2, -1)
    places = np.column_stack([40_000 + 300.0 * east, 50_000 + 300.0 * north, 0 * east])
    query = Query(places, np.linspace(-50, 1100, 12), np.zeros((1, 81, 1)), crossed=True)
    predictor = Predictor(data, noisy(data), Settings("ordinary"))
    [(_, found)] = run_chunks(predictor.predict, [query], Feedback())
    estimate, variance = solve(noisy(data), data, query)
    np.testing.assert_allclose(found["estimate"].ravel(), estimate, atol=1e-7)
    np.testing.assert_allclose(found["variance"].ravel(), variance, rtol=2e-7)


def test_a_polynomial_drift_in_space_and_time_is_reproduced():
    data = wells(12, 14)
    query = targets(data, np.linspace(-50, 1100, 9), 90)

    def law(positions, times):
        return 5 + positions[:, 0] / 1e4 - times / 200

    data, listed = data.with_values(law(data.positions, data.time)), query.flattened()
    predictor = Predictor(data, MODEL, Settings("universal", drift=("y", "t")))
    found = predictor.predict(replace(query, covariates=query.positions[None, :, :1] / 100))
    np.testing.assert_allclose(
        found["estimate"].ravel(), law(listed.positions, listed.times), atol=1e-7
    )


def test_segments_that_left_the_cache_give_the_same(monkeypatch):
    monkeypatch.setattr(kalman, "_SEGMENT_BYTES", 0)
    monkeypatch.setattr(kalman, "_FEWEST_READINGS", 20)
    data = network(stations=4, days=200)
    smoother = Smoother(data, Predictor(data, MODEL, Settings("ordinary")).plan, Caches(Cache(0)))
    for times in ([150, 151.5], [3, 60, 61, 120.2, 199, 205], [0]):
        query = targets(data, times)
        check(smoother.krige(query), solve(MODEL, data, query))
    assert len(smoother.posterior.kalman._starts) > 3


def test_rounding_does_not_grow_over_many_steps_of_a_smooth_series(monkeypatch):
    monkeypatch.setattr(kalman, "_FEWEST_READINGS", 8)
    smooth = Term(MODEL.nested[0].space, Marginal(0, (Structure("matern", 1, 50, 1.5),)))
    slow = Term(MODEL.nested[0].space, Marginal(0, (Structure("exponential", 0.1, 150),)))
    data, model = network(stations=4, days=400), replace(MODEL, nested=(smooth, slow), noise=1e-4)
    query = targets(data, [3, 50.5, 390])
    found = Predictor(data, model, Settings("ordinary")).predict(query)
    np.testing.assert_allclose(found["variance"].ravel(), solve(model, data, query)[1], atol=1e-6)


@pytest.mark.parametrize("scheme", ["observation", "time"])
def test_the_jack_knife_equals_solving_without_the_readings(scheme):
    data = network()
    found = jackknife(data, noisy(data), scheme=scheme)
    for row in range(0, len(data), 11):
        rest = data.time != data.time[row] if scheme == "time" else np.arange(len(data)) != row
        one = data.select(np.array([row]))
        truth = solve(noisy(data), data, Query(one.positions, one.time, one.covariates), True, rest)
        assert found.estimate[row] == pytest.approx(truth[0][0], abs=1e-7)
        assert found.stddev[row] ** 2 == pytest.approx(truth[1][0], abs=1e-7)


@pytest.mark.parametrize("searched", [False, True])
def test_windows_know_each_station_s_noise(searched):
    data = network()
    settings = Settings("ordinary", window=ALL_TIMES, radius=1e7 if searched else None)
    query = targets(data, [0, 2.5, 4, 11])
    check(Predictor(data, noisy(data), settings).predict(query), solve(noisy(data), data, query))


def test_cells_and_points_take_the_whole_series_unless_a_window_is_given():
    data = network(days=14, outage=(5, 6))
    query, settings = targets(data, [2, 2.5, 5, 16], 90), Settings("ordinary")
    predictor, whole = Predictor(data, MODEL, settings), solve(MODEL, data, query)
    check(predictor.predict(query), whole)
    check(predictor.predict(query.flattened()), whole)
    check(pickle.loads(pickle.dumps(predictor)).predict(query), whole)
    window = Predictor(data, MODEL, replace(settings, window=Duration(1, "day"))).predict(query)
    assert np.abs(window["estimate"].ravel() - whole[0]).max() > 0.1


def test_noise_levels_that_match_no_station_are_warned_of():
    feedback = Feedback()
    Predictor(network(), replace(MODEL, station_noise=(("elsewhere", 9.0),)), feedback=feedback)
    assert ["elsewhere" in note.text for note in feedback.notes if note.warning] == [True]


def test_patches_of_a_large_network_cost_under_one_percent_in_error(monkeypatch):
    """The patches' departure from the whole is independent of its error, so their squares add."""
    data = drawn_network(MODEL, stations=130, days=12)[0]
    query = targets(data, np.arange(12), elsewhere=100)
    patched = Predictor(data, MODEL).predict(query)
    monkeypatch.setattr(engine, "_MOST_TOGETHER", 130)
    whole = Predictor(data, MODEL).predict(query)
    for places in (slice(-100), slice(-100, None)):  # gaps at stations, and the map
        added = np.square(patched["estimate"] - whole["estimate"])[:, places].sum()
        assert 1 < np.sqrt(1 + added / whole["variance"][:, places].sum()) < 1.01


def test_forecasts_from_an_origin_equal_a_solve_without_the_later_readings():
    data = network(days=30)
    predictor = Predictor(data, MODEL, Settings("simple", mean=20))
    query = targets(data, [12, 13.5, 25]).flattened()
    found = Smoother(predictor.residuals, predictor.plan, Caches()).forecast(
        query, np.full(query.shape, 11.0)
    )
    earlier = Predictor(
        data.select(data.time <= 11), MODEL, Settings("simple", 20, window=ALL_TIMES)
    )
    truth = earlier.predict(query)
    check(found, (truth["estimate"] - 20, truth["variance"]))
