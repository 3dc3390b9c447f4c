"""Both kriging paths against gstat's results and a plain dense solve."""

import pickle
from dataclasses import replace

import dense
import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core.data.clock import Duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.kriging.estimates import Query, Support
from chronokrige.core.model.files import read_model
from chronokrige.core.model.model import Model
from chronokrige.core.model.settings import ALL_TIMES, Settings
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.model.validity import TOO_LOW_FROM
from chronokrige.core.prediction.predictor import Predictor, predict_targets
from chronokrige.core.runtime.feedback import Feedback
from models import MODELS, SPACE, TIME, network, scattered, wells

DAY = Duration(1, "day")
# Before, between, on, in an outage, and after the observed days.
TIMES = np.array([-3.0, 0, 1, 1.5, 2, 3, 5, 7, 8, 8.5, 12])
METHODS = ("ordinary", "simple", "external-drift", "universal")


def crossed(observations, times=TIMES, places=6, **options):
    """Some places at many times. The first place is a station."""
    random = np.random.default_rng(5)
    positions = random.uniform(-10_000, 110_000, (places, 3)) * [1, 1, 0]
    positions[0] = observations.sites.positions[3]
    heights = random.uniform(0, 900, (len(times), places, 1))
    return Query(positions, times, heights, crossed=True, **options)


def drift_of(method, points, heights):
    x, y, t = (points / [1e5, 1e5, 10]).T
    polynomial = np.column_stack([x, y, x * y, x * x, heights / 1000])
    return {"external-drift": heights / 1000, "universal": polynomial}.get(method)


def expected(observations, model, query, method="ordinary", filtered=False, **search):
    points, listed, results = dense.rows(observations), query.flattened(), []
    span = query.support.times
    for position, time, height in zip(listed.positions, listed.times, listed.covariates):
        block = (query.support.points + [*position, time])[:, [0, 1, 3]]
        window = search.get("window", np.inf) + np.ptp(span) / 2
        middle = np.array([*position[:2], time + (span.min() + span.max()) / 2])
        near = dense.neighbours(points, middle, **{**search, "window": window})
        if not len(near):
            results.append((np.nan, np.nan))
            continue
        drift = drift_of(method, points[near], observations.covariates[near])
        at_target = drift_of(method, block, np.tile(height, (len(block), 1)))
        mean, sill = (18, model.sill) if method == "simple" else (0, None)
        values = observations.value[near] - mean
        at_target = None if at_target is None else at_target.mean(axis=0)
        found = dense.solve(model, points[near], values, block, drift, at_target, sill, filtered)
        results.append((found[0] + mean, max(found[1], 0)))
    return np.array(results).T.reshape(2, *query.shape)


def settings_for(method, **options):
    return Settings(
        method,
        mean=18 if method == "simple" else None,
        drift=("xy", "xx") if method == "universal" else (),
        **options,
    )


def assert_kriges(predictor, query, truth, tolerance=1e-7):
    for asked in (query, query.flattened()):
        found = predictor.predict(asked).reshaped(query.shape)
        np.testing.assert_allclose([found["estimate"], found["variance"]], truth, atol=tolerance)


@pytest.mark.parametrize("family", ["product_sum", "product", "sum_metric"])
@pytest.mark.parametrize(
    ("column", "method"), [("ok", "ordinary"), ("sk", "simple"), ("ked", "external-drift")]
)
def test_matches_gstat(family, column, method):
    table = pd.read_csv(samples.REFERENCE / f"kriging_{family}.csv")
    targets = samples.targets(
        table.x, table.y, samples.days(table.time.str.rstrip("Z")), [table.altitude]
    )
    predictor = Predictor(
        samples.pm10(samples.PM10_FORTNIGHT, altitude=True),
        read_model(samples.REFERENCE / f"model_{family}.json"),
        settings_for(method, neighbours=0, window=ALL_TIMES),
    )
    found = predict_targets(predictor, targets, Feedback())
    np.testing.assert_allclose(found["estimate"], table[column], atol=1e-6, rtol=0)
    np.testing.assert_allclose(found["variance"], table[f"{column}_variance"], atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", METHODS)
def test_both_paths_equal_a_dense_solve(name, method):
    observations, model = network(outage=(4, 5, 6)), MODELS[name]
    if method == "simple" and not model.is_bounded:
        with pytest.raises(ChronoKrigeError, match="needs a sill"):
            Predictor(observations, model, settings_for(method))
        return
    query = crossed(observations)
    truth = expected(observations, model, query, method, window=1)
    fast = Predictor(observations, model, settings_for(method, window=DAY))
    general = Predictor(observations, model, settings_for(method, window=DAY, radius=1e9))
    assert fast.is_fast and not general.is_fast
    assert_kriges(fast, query, truth)
    assert_kriges(general, query, truth)


@pytest.mark.parametrize("data", [network(40), scattered(400)], ids=["stations", "scattered"])
@pytest.mark.parametrize(
    "search",
    [
        {"stations": 7},
        {"radius": 22_000},
        {"per_sector": 2},
        {"stations": 6, "per_sector": 2, "radius": 45_000},
        {},
    ],
    ids=str,
)
def test_local_neighbourhoods_equal_a_dense_solve(data, search):
    model, query = MODELS["product-sum"], crossed(data)
    settings = Settings(
        "ordinary",
        neighbours=search.get("stations", 0),
        window=DAY,
        radius=search.get("radius"),
        max_per_sector=search.get("per_sector"),
    )
    truth = expected(data, model, query, window=1, **search)
    assert_kriges(Predictor(data, model, settings), query, truth)


def test_wells_on_their_own_dates_each_give_their_nearest_readings():
    data = wells()
    assert not data.design.shares_times and data.step is None
    model = replace(MODELS["product-sum"], time=TIME.stretched(100))
    predictor, points = Predictor(data, model, Settings("ordinary")), dense.rows(data)
    query = crossed(data, np.array([-50.0, 400, 777.5, 3000])).flattened()
    found, speed = predictor.predict(query), predictor.plan.neighbourhood.space_per_time
    for i, target in enumerate(np.column_stack([query.positions[:, :2], query.times])):
        order = np.argsort(np.linalg.norm((points - target) * [1, 1, speed], axis=1), kind="stable")
        nearest = list(dict.fromkeys(data.site[order]))[:20]
        near = np.concatenate([order[data.site[order] == site][:4] for site in nearest])
        truth = dense.solve(model, points[near], data.value[near], target[None])
        assert (found["estimate"][i], found["variance"][i]) == pytest.approx(truth[:2], abs=1e-8)


def test_a_yearly_mean_of_wells_is_close_to_using_every_reading():
    data, model = wells(), replace(MODELS["product-sum"], time=TIME.stretched(30))
    query = crossed(data, np.array([300.0, 700]), support=Support(times=np.arange(23.0, 365, 46)))
    near, every = (
        Predictor(data, model, Settings("ordinary", neighbours=count)).predict(query)["variance"]
        for count in (None, 0)
    )
    assert (every < near).all() and (near < 1.15 * every).all()


def test_many_zeros_and_a_forgotten_trend_are_warned_of():
    data, model = network(), MODELS["product"]
    assert not warnings_of(data, replace(model, trend="none"), Settings())[1]
    warnings = warnings_of(data, replace(model, trend="harmonics"), Settings())[1]
    assert "residuals of a harmonics trend but is used on the values themselves" in warnings
    rain = data.with_values(np.maximum(data.value - np.median(data.value), 0))
    assert "% of the values are zero" in warnings_of(rain, model, Settings())[1]


def test_scattered_readings_compete_in_space_and_time():
    data, model = scattered(700), MODELS["metric"]
    predictor = Predictor(data, model, Settings("ordinary"))
    rules, points = predictor.plan.neighbourhood, dense.rows(data)
    assert rules.stations == 50
    assert 15_000 / 2 < rules.space_per_time < 15_000
    query = crossed(data).flattened()
    found = predictor.predict(query)
    for i, target in enumerate(np.column_stack([query.positions[:, :2], query.times])):
        near = np.argsort(np.linalg.norm((points - target) * [1, 1, rules.space_per_time], axis=1))[
            :50
        ]
        truth = dense.solve(model, points[near], data.value[near], target[None])
        assert (found["estimate"][i], found["variance"][i]) == pytest.approx(truth[:2], abs=1e-8)


@pytest.mark.parametrize("radius", [None, 1e9], ids=["fast", "general"])
@pytest.mark.parametrize("name", ["product-sum with noise", "sum-metric"])
@pytest.mark.parametrize("method", ["ordinary", "universal"])
def test_blocks_equal_a_dense_solve(radius, name, method):
    data, model = network(), MODELS[name]
    corners = np.array([[-4, -4, 0], [-4, 4, 0], [4, -4, 0], [4, 4, 0]]) * 1000.0
    predictor = Predictor(data, model, settings_for(method, window=DAY, radius=radius))
    for support in (
        Support(corners),
        Support(times=np.arange(3.0)),
        Support(corners, np.arange(2.0)),
    ):
        query = crossed(data, np.array([0.0, 3, 6]), support=support)
        assert_kriges(predictor, query, expected(data, model, query, method, window=1))


@pytest.mark.parametrize("radius", [None, 1e9], ids=["fast", "general"])
@pytest.mark.parametrize("name", ["product-sum", "product-sum with noise", "metric"])
def test_is_exact_at_the_data_unless_the_nugget_is_filtered(radius, name):
    data, model = network(), MODELS[name]
    query = Query(data.positions, data.time, data.covariates)
    settings = Settings("ordinary", window=DAY, radius=radius)
    assert_kriges(Predictor(data, model, settings), query, [data.value, 0 * data.value])
    smooth = expected(data, model, query, filtered=True, window=1)
    assert np.abs(smooth[0] - data.value).mean() > 0.05
    assert_kriges(Predictor(data, model, replace(settings, filter_nugget=True)), query, smooth)


@pytest.mark.parametrize("radius", [None, 1e9], ids=["fast", "general"])
def test_time_drift_is_reproduced(radius):
    data = network()
    x, _, t = dense.rows(data).T
    data = data.with_values(3 + 2 * t - 0.3 * t * t + x * t / 1e5)
    settings = Settings(drift=("tt", "xt"), window=Duration(2), radius=radius)
    query = crossed(data, np.array([0.0, 4, 4.5, 10]))
    x, t = query.positions[:, 0], query.times[:, None]
    found = Predictor(data, MODELS["product"], settings).predict(query)
    np.testing.assert_allclose(found["estimate"], 3 + 2 * t - 0.3 * t * t + x * t / 1e5, atol=1e-7)


@pytest.mark.parametrize("radius", [None, 1e9], ids=["fast", "general"])
@pytest.mark.parametrize("listed", [False, True], ids=["grid", "points"])
def test_diagnostics_and_weights(radius, listed):
    data, model = network(), MODELS["product-sum"]
    predictor = Predictor(data, model, Settings(window=DAY, radius=radius))
    query = crossed(data, diagnose=True)
    points, flat = dense.rows(data), query.flattened()
    found = predictor.predict(flat if listed else query).reshaped(flat.shape)
    weights = predictor.engine.weights(flat).toarray()
    for i, target in enumerate(np.column_stack([flat.positions[:, :2], flat.times])):
        near = dense.neighbours(points, target, window=1)
        drift = np.column_stack([np.ones(len(near)), data.covariates[near]])
        solved = np.linalg.solve(
            model.sill - dense.variogram(model, points[near], points[near]), drift
        )
        intercept, slope = np.linalg.solve(solved.T @ drift, solved.T @ data.value[near])
        distances = np.linalg.norm(points[near, :2] - target[:2], axis=1)
        truth = {
            "local_mean": intercept + slope * flat.covariates[i, 0],
            "intercept": intercept,
            "slope_height": slope,
            "neighbours": len(set(data.site[near])),
            "nearest_station": data.site[near][distances.argmin()] + 1,
            "nearest_distance": distances.min(),
            "mean_distance": distances.mean(),
            "mean_height": data.covariates[near].mean(),
        }
        assert {name: found[name][i] for name in truth} == pytest.approx(truth, abs=1e-7)
        arguments = (target[None], data.covariates[near], flat.covariates[i])
        solution = dense.solve(model, points[near], data.value[near], *arguments)
        np.testing.assert_allclose(weights[i, near], solution[2], atol=1e-8)
        assert np.count_nonzero(weights[i]) <= len(near)


def warnings_of(data, model, settings, times=(2.0, 3.0)):
    feedback = Feedback()
    targets = samples.targets(
        [50_000] * len(times), [50_000] * len(times), times, [[400] * len(times)]
    )
    found = predict_targets(Predictor(data, model, settings, None, feedback), targets, feedback)
    return found, " ".join(note.text for note in feedback.notes if note.warning)


@pytest.mark.parametrize("radius", [None, 1e9], ids=["fast", "general"])
def test_a_singular_system_is_regularised_and_counted(radius):
    data, model = network(), Model("sum", SPACE, TIME)
    settings = Settings("ordinary", window=DAY, radius=radius)
    found, warnings = warnings_of(data, model, settings)
    assert "2 estimates come from a singular system" in warnings
    limit, _ = warnings_of(data, replace(model, noise=1e-4), settings)
    np.testing.assert_allclose(found["estimate"], limit["estimate"], atol=1e-3)
    np.testing.assert_allclose(found["variance"], limit["variance"], atol=1e-3)


@pytest.mark.parametrize("radius", [None, 1e9], ids=["fast", "general"])
def test_a_gaussian_without_nugget_stays_finite_and_is_warned_of(radius):
    smooth = Marginal(0, (Structure("gaussian", 3, 400_000),))
    model = Model("product", smooth, TIME, global_sill=3)
    found, warnings = warnings_of(network(60), model, Settings(window=DAY, radius=radius))
    assert "Gaussian structure without a nugget" in warnings
    assert "singular" in warnings
    assert np.abs(found["estimate"] - 20).max() < 10


@pytest.mark.parametrize("radius", [None, 1e9], ids=["fast", "general"])
def test_lost_drift_and_too_few_neighbours_are_counted(radius):
    data, model = network(), MODELS["product"]
    alone = Settings("universal", drift=("t",), window=Duration(0), radius=radius)
    found, warnings = warnings_of(data, model, alone)
    assert "2 estimates were made without a drift term" in warnings
    plain, _ = warnings_of(data, model, replace(alone, method="external-drift", drift=()))
    np.testing.assert_allclose(found["estimate"], plain["estimate"])

    counts = np.bincount(data.time_index)
    demanding = Settings(window=Duration(0), min_neighbours=counts.max(), radius=radius)
    found, warnings = warnings_of(data, model, demanding, data.times)
    np.testing.assert_array_equal(np.isnan(found["estimate"]), counts < counts.max())
    assert f"{np.sum(counts < counts.max())} estimates are no-data" in warnings


@pytest.mark.parametrize("space", [SPACE, Marginal(0, (Structure("matern", 1, 50_000, 2.5),))])
def test_maps_keep_single_precision_though_twin_stations_fail_together(space):
    random = np.random.default_rng(0)
    places, present = random.random((30, 2)) * 1e5, random.random((40, 30)) > 0.25
    places[20:], present[:, 20:] = places[:10] + 30, present[:, :10]
    day, station = np.nonzero(present)
    data = samples.observations(*places[station].T, day, random.normal(size=len(day)))
    time = Marginal(0, (Structure("exponential", 1, 6),))
    predictor = Predictor(data, Model("product", space, time, global_sill=1.0))
    query = Query(
        np.pad(random.random((900, 2)) * 1e5, ((0, 0), (0, 1))),
        data.times,
        np.zeros((1, 900, 0)),
        True,
    )
    double, single = (
        predictor.predict(q)["variance"] for q in (query, replace(query, single=True))
    )
    np.testing.assert_allclose(single, double, rtol=1e-6)


def test_the_ends_of_a_series_share_the_system_of_its_middle():
    data = network(missing=0.1)
    predictor = Predictor(data, MODELS["product-sum"], Settings("ordinary", window=DAY))
    low, high = np.maximum(np.arange(9) - 1, 0), np.minimum(np.arange(9) + 2, 9)
    [batch] = predictor.engine.systems.batches(low, high, np.arange(9.0) - low)
    assert batch.shift == 1 and len(batch.windows) == 9
    query = crossed(data, data.times)
    assert_kriges(predictor, query, expected(data, MODELS["product-sum"], query, window=1))


def test_a_varying_mean_is_taken_off_and_added_back():
    data, model = network(), MODELS["product"]
    query = crossed(data).flattened()
    known = replace(data, mean=25 - data.covariates[:, 0] / 300)
    mean = 25 - query.covariates[:, 0] / 300
    predictor = Predictor(known, model, Settings("simple", window=DAY))
    truth = expected(
        data.with_values(data.value - known.mean + 18), model, query, "simple", window=1
    )
    np.testing.assert_allclose(predictor.predict(query, mean)["estimate"], truth[0] - 18 + mean)
    with pytest.raises(ChronoKrigeError, match="MEAN_RASTER"):
        predictor.predict(query)


def test_a_model_in_hours_is_converted():
    data, model = network(), MODELS["sum-metric"]
    hourly = replace(model, time=TIME.stretched(24), space_per_time=15_000 / 24, time_unit="hour")
    query = crossed(data)
    predictor = Predictor(data, hourly, Settings("ordinary", window=Duration(24, "hour")))
    assert_kriges(predictor, query, expected(data, model, query, window=1))


def test_targets_at_scattered_times_equal_a_dense_solve():
    data, model = network(), MODELS["product-sum"]
    places = scattered(80)
    query = Query(places.positions, places.time, places.covariates)
    predictor = Predictor(data, model, Settings("ordinary", window=DAY))
    assert_kriges(predictor, query, expected(data, model, query, window=1))


def test_a_predictor_survives_pickling_after_use():
    data = network()
    predictor, query = Predictor(data, MODELS["product-sum"]), crossed(data)
    before = predictor.predict(query)["estimate"]
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(predictor)).predict(query)["estimate"], before
    )


def test_an_oversized_system_is_refused_with_its_size():
    with pytest.raises(ChronoKrigeError, match="23,230 observations.*lower NEIGHBOURS or WINDOW"):
        Predictor(samples.pm10(), MODELS["product"], Settings(neighbours=0, window=ALL_TIMES))


class TestLargeNetworks:
    data = network(700, days=4, missing=0.1)
    model = MODELS["product-sum"]

    def test_patches_are_close_to_using_every_station(self):
        query = crossed(self.data, np.array([1.0]), places=200)
        patched = Predictor(self.data, self.model, Settings("ordinary"))
        whole = Predictor(self.data, self.model, Settings("ordinary", neighbours=0)).predict(query)
        found = patched.predict(query)
        assert patched.plan.in_patches
        inside = (np.abs(query.positions[:, :2] - 50_000) < 50_000).all(axis=1)
        excess = (found["estimate"] - whole["estimate"]) ** 2 / whole["variance"].mean()
        assert excess[:, inside].mean() < 0.01
        assert (found["variance"] > whole["variance"] - 1e-9).all()
        weights = patched.engine.weights(query.select(slice(5)).flattened())
        np.testing.assert_allclose(weights @ self.data.value, found["estimate"][0, :5])

    def test_patches_leave_no_seam(self):
        """Halving the spacing along a line halves the largest step, which a jump would not."""
        predictor, steps = Predictor(self.data, self.model, Settings("ordinary")), []
        for count in (20_000, 40_000):
            line = np.linspace([-60_000, 20_000, 0], [160_000, 90_000, 0], count)
            query = Query(line, np.array([1.0]), np.zeros((1, count, 1)), crossed=True)
            steps.append(np.abs(np.diff(predictor.predict(query)["estimate"])).max())
        assert steps[1] < 0.55 * steps[0]

    def test_patches_are_exact_at_the_data(self):
        query = Query(self.data.positions, self.data.time, self.data.covariates, diagnose=True)
        found = Predictor(self.data, self.model).predict(query)
        np.testing.assert_allclose(found["estimate"], self.data.value, atol=1e-7)
        np.testing.assert_array_equal(found["nearest_station"], self.data.site + 1)


def test_a_model_that_is_too_low_in_time_warns_of_forecasts_only():
    model = replace(MODELS["product"], fit={TOO_LOW_FROM: "3 days"})
    predictor, feedback = Predictor(network(), model), Feedback()
    predictor.check_times(np.arange(10.0), feedback)
    assert not feedback.notes
    predictor.check_times(np.arange(12.0), feedback)
    assert "From a lag of 3 days" in feedback.notes[0].text
