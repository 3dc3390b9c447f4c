"""Means over steps, cells and zones, against dense solves and exact conditional draws."""

from dataclasses import replace

import dense
import numpy as np
import pytest
import samples
from chronokrige.core.data.clock import Duration
from chronokrige.core.kriging import engines, plan
from chronokrige.core.kriging.averages.regions import Regions
from chronokrige.core.kriging.estimates import Estimates, Query, Support
from chronokrige.core.model import transforms
from chronokrige.core.model.model import Model
from chronokrige.core.model.recipe import Intermittency, Transform
from chronokrige.core.model.settings import ALL_TIMES, Settings
from chronokrige.core.model.structures import Marginal, Structure, Term
from chronokrige.core.prediction.means import hermite, sizes
from chronokrige.core.prediction.means.averager import Averager
from chronokrige.core.prediction.means.blocks import BlockMeans
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.trend.recipe import Recipe
from models import MODELS, network, wells

DAY = Duration(1, "day")
HEIGHT = 400.0
SPACE = Marginal(0.3, (Structure("exponential", 1, 80_000),))
LASTING = Model(
    "nested",
    nested=(
        Term(SPACE, Marginal(0, (Structure("exponential", 1, 4),))),
        Term(SPACE, Marginal(0, (Structure("exponential", 1, 200),)), 0.3),
        Term(SPACE, None, 0.5),
    ),
    noise=0.1,
)


def regions(observations, nodes, count=3, side=30_000, seed=4):
    """Points, the first at a station, or areas of unequally weighted nodes."""
    random = np.random.default_rng(seed)
    positions = random.uniform(0, 70_000, (count, 1, 3)) + random.uniform(
        0, side, (count, nodes, 3)
    )
    positions[..., 2] = 0
    positions[0, 0] = observations.sites.positions[3]
    shares = random.uniform(0.2, 1, (count, nodes))
    shares /= shares.sum(axis=1, keepdims=True)
    columns = len(observations.covariate_columns)

    def sample(numbers, times):
        return np.full((1, 1, 1, columns), HEIGHT), None

    return Regions(positions, shares, np.arange(count), sample)


def rows_of(places, region, times):
    """A region's rows (x, y, t), and their shares."""
    nodes = places.nodes[region, :, :2]
    rows = np.column_stack([np.tile(nodes, (len(times), 1)), np.repeat(times, len(nodes))])
    return rows, np.tile(places.shares[region], len(times)) / len(times)


def gaussian(predictor, rows, weights, is_area):
    """The estimates from some weights, their errors' covariances, and each point's own variance."""
    model, points = predictor.model, dense.rows(predictor.observations)
    towards = weights @ dense.variogram(model, points, rows, is_area)
    among = weights @ dense.variogram(model, points, points) @ weights.T
    errors = towards + towards.T - among
    within = dense.variogram(model, rows, rows, is_area)
    return weights @ predictor.residuals.value, errors - within, errors.diagonal()


def solved(predictor, rows, is_area):
    """Ordinary kriging weights from all the readings."""
    points = dense.rows(predictor.observations)
    matrix = np.pad(dense.variogram(predictor.model, points, points), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    right = dense.variogram(predictor.model, points, rows, is_area)
    return np.linalg.solve(matrix, np.vstack([right, np.ones(len(rows))]))[:-1].T


def weighed(predictor, rows, is_area):
    """The weights of each point's own neighbourhood, from the engine's general path."""
    positions = np.column_stack([rows[:, 0] + 1e-3 * is_area, rows[:, 1], 0 * rows[:, 0]])
    query = Query(positions, rows[:, 2], np.full((len(rows), 1), HEIGHT))
    return predictor.windowed.weights(query).toarray()


def average(predictor, places, starts, offsets):
    starts, offsets = np.asarray(starts, float), np.asarray(offsets, float)
    return Averager(predictor, len(places) * len(starts)).predict(places, starts, offsets, True)


def assert_is_mean_of_points(predictor, places, starts, offsets, weigh, tolerance=1e-5):
    found = average(predictor, places, starts, offsets)
    for step, start in enumerate(starts):
        for region in range(len(places)):
            rows, shares = rows_of(places, region, start + np.asarray(offsets))
            weights = weigh(predictor, rows, places.are_areas)
            centre, errors, _ = gaussian(predictor, rows, weights, places.are_areas)
            assert found["estimate"][step, region] == pytest.approx(shares @ centre, rel=1e-6)
            truth = pytest.approx(shares @ errors @ shares, rel=tolerance, abs=1e-6)
            assert found["variance"][step, region] == truth


@pytest.fixture
def long_steps(monkeypatch):
    """Treats every step as too long for one system or a dense matrix."""
    monkeypatch.setattr(sizes, "_ONE_SYSTEM", 0)
    monkeypatch.setattr(sizes, "_DENSE_TIMES", 0)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("offsets", [[0], [0, 1, 2, 3]])
def test_zones_equal_dense_block_kriging(name, offsets):
    data = network()
    predictor = Predictor(data, MODELS[name], Settings("ordinary", window=ALL_TIMES))
    assert_is_mean_of_points(predictor, regions(data, 7), [1, 6.5], offsets, solved)


@pytest.mark.parametrize("method", ["universal", "simple"])
def test_a_zone_at_each_time_has_the_variance_of_block_kriging(method):
    data, times = network(), np.arange(-1.0, 10)
    predictor = Predictor(data, MODELS["product-sum"], Settings(method, window=DAY))
    places = replace(regions(data, 5), shares=np.full((3, 5), 0.2)).select(slice(1, 2))
    block = Query(
        np.zeros((1, 3)), times, np.full((1, 1, 1), HEIGHT), True, Support(places.nodes[0])
    )
    found, truth = average(predictor, places, times, [0]), predictor.predict(block)
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(found[name], truth[name], rtol=1e-6)


def test_a_zone_over_a_short_step_is_kriged_from_the_whole_step():
    data, model = network(days=12), MODELS["product-sum"]
    places = replace(regions(data, 5), shares=np.full((3, 5), 0.2))
    predictor = Predictor(data, model, Settings("external-drift", window=DAY))
    found, near = average(predictor, places, [3], range(4)), abs(data.time - 4.5) <= 2.5
    for region in range(3):
        block = rows_of(places, region, 3.0 + np.arange(4))[0]
        readings = dense.rows(data)[near], data.value[near]
        truth = dense.solve(model, *readings, block, data.covariates[near], [HEIGHT])[:2]
        assert (found["estimate"][0, region], found["variance"][0, region]) == pytest.approx(truth)


@pytest.mark.parametrize("nodes", [1, 4])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("product-sum with noise", Settings("external-drift", window=DAY)),
        ("unbounded sum", Settings("universal", drift=("xt",), window=DAY)),
        ("product-sum", Settings("ordinary", neighbours=5, window=DAY)),
        ("gneiting", Settings("ordinary", window=DAY)),
        ("sum-metric", Settings("ordinary", window=DAY)),
    ],
)
def test_a_long_step_has_the_exact_variance_of_its_points(long_steps, name, settings, nodes):
    data = network(days=30, outage=(11, 12, 13))
    predictor = Predictor(data, MODELS[name], settings)
    tolerance = 1e-5 if MODELS[name].family.endswith("sum") else 2e-3
    places = regions(data, nodes)
    assert_is_mean_of_points(predictor, places, [0.5, 16], range(17), weighed, tolerance)


@pytest.mark.parametrize("days", [1, 6])
def test_zones_across_patches(long_steps, monkeypatch, days):
    monkeypatch.setattr(plan, "MOST_STATIONS", 10)
    monkeypatch.setattr(engines, "FOR_WINDOWS", engines.FOR_WINDOWS._replace(cluster=8, patch=14))
    data = network(stations=30, days=8)
    predictor = Predictor(data, MODELS["product-sum"], Settings("ordinary"))
    assert predictor.plan.in_patches
    assert_is_mean_of_points(predictor, regions(data, 6), [1], range(days), weighed)


def test_wells_that_share_no_times():
    data = wells()
    predictor = Predictor(data, MODELS["product-sum"].on_clock(samples.DAYS), Settings("ordinary"))
    assert not predictor.is_fast
    assert_is_mean_of_points(predictor, regions(data, 3), [100], np.arange(8) * 2.5, weighed)


@pytest.mark.parametrize(("missing", "tolerance"), [(0, 1e-5), (0.2, 0.1)])
def test_large_maps_take_the_errors_as_stationary(long_steps, monkeypatch, missing, tolerance):
    monkeypatch.setattr(sizes, "_EXACT_VALUES", {True: 0})
    data = network(days=42, missing=missing)
    predictor = Predictor(data, MODELS["product-sum"], Settings("ordinary", window=DAY))
    places = regions(data, 1, count=6).select(slice(1, None))
    assert_is_mean_of_points(predictor, places, [1], range(40), weighed, tolerance)


def test_many_steps_at_wells_share_their_correlations(long_steps, monkeypatch):
    data, starts, offsets = wells(), [100, 400, 700], np.arange(8) * 10.0
    predictor = Predictor(data, LASTING, Settings("ordinary", neighbours=10))
    places = regions(data, 1).select(slice(1, None))
    exact = average(predictor, places, starts, offsets)["variance"]
    monkeypatch.setattr(sizes, "_EXACT_VALUES", {False: 0})
    np.testing.assert_allclose(average(predictor, places, starts, offsets)["variance"], exact, 0.1)


@pytest.mark.parametrize("is_long", [False, True])
def test_a_station_keeps_its_own_noise(request, monkeypatch, is_long):
    if is_long:
        request.getfixturevalue("long_steps")
    data, days = network(missing=0.4), np.arange(1.0, 8)
    model = replace(LASTING, station_noise=(("S3", 6.0), ("S5", 0.3)))
    predictor, places = (
        Predictor(data, model, Settings("ordinary", window=ALL_TIMES)),
        regions(data, 1),
    )
    query = Query(places.nodes[:, 0], days[:1], np.zeros((1, 3, 1)), True, Support(times=days - 1))
    truth = predictor.predict(query)
    monkeypatch.setattr(sizes, "_suits_one_system", lambda *_: False)
    found = average(predictor, places, days[:1], days - 1)
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(found[name], truth[name], rtol=1e-6)


@pytest.mark.parametrize("kind", ["outage", "forecast", "wells"])
def test_points_from_the_whole_series_keep_their_estimates(kind):
    data = wells(12, 12) if kind == "wells" else network(days=30, missing=0.05)
    if kind == "outage":
        data = data.select((data.site != 3) | (data.time < 20))
    start, offsets = {"outage": 20, "forecast": 30, "wells": 200}[kind], np.arange(8.0)
    predictor, places = Predictor(data, LASTING, Settings("ordinary")), regions(data, 1)
    assert predictor.plan.whole_series
    found = average(predictor, places, [start], offsets)
    for region in range(len(places) if kind != "outage" else 1):
        rows, shares = rows_of(places, region, start + offsets)
        centre, errors, _ = gaussian(predictor, rows, solved(predictor, rows, False), False)
        assert found["estimate"][0, region] == pytest.approx(centre.mean())
        ratio = np.sqrt(found["variance"][0, region] / errors.mean())
        assert 0.9 < ratio < 1.3


def skewed(kind, **options):
    """Data and a model that make the values far from Gaussian, and vary severalfold in level."""
    transform = Transform(kind, 0.25 if kind == "box-cox" else 1.0)
    data, model = network(**options), replace(MODELS["product-sum"], transform=transform)
    level = {"log": 0, "square-root": 4, "box-cox": 3}[kind]
    values = transforms.invert(transform, level + (data.value - 20) / 4)
    return data.with_values(values), replace(model, variance_scale=0.15)


@pytest.mark.parametrize("kind", ["log", "square-root", "box-cox"])
@pytest.mark.parametrize(("nodes", "days"), [(1, 8), (12, 1), (8, 8)])
@pytest.mark.parametrize("is_long", [False, True])
def test_a_transform_gives_the_moments_of_exact_draws(request, kind, nodes, days, is_long):
    if is_long:
        request.getfixturevalue("long_steps")
    data, model = skewed(kind)
    predictor = Predictor(data, model, Settings("ordinary", window=ALL_TIMES))
    places, random = regions(data, nodes), np.random.default_rng(0)
    found = average(predictor, places, [1], range(days))
    for region in range(len(places)):
        rows, shares = rows_of(places, region, 1.0 + np.arange(days))
        centre, errors, own = gaussian(
            predictor, rows, solved(predictor, rows, nodes > 1), nodes > 1
        )
        values, vectors = np.linalg.eigh(errors)
        draws = (
            centre
            + random.standard_normal((20_000, len(rows))) @ (vectors * values.clip(0) ** 0.5).T
        )
        # A node stands for its surroundings, over which the nugget takes all its values.
        nugget = own - errors.diagonal()
        means = transforms.backward(model.transform, draws, nugget.clip(0) + 0 * draws)[0] @ shares
        mine = {name: values[0, region] for name, values in found.fields.items()}
        assert mine["estimate"] == pytest.approx(means.mean(), rel=0.01)
        assert np.sqrt(mine["variance"]) == pytest.approx(means.std(), rel=0.04)
        assert mine["lower_95"] > 0
        inside = (means > mine["lower_95"]) & (means < mine["upper_95"])
        assert inside.mean() == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("transform", "centre", "spread"),
    [
        (Transform("square-root", zeros=Intermittency(1.0)), [-0.6, 0.3], [0.8, 1.0]),
        (Transform("log", shift=1.0), [0.0, 1.0], [1.0, 0.7]),
    ],
)
def test_the_expansion_gives_the_covariance_of_two_values(transform, centre, spread):
    centre, spread, correlation = np.array(centre), np.array(spread), 0.6
    estimate, variance = transforms.backward(transform, centre, spread**2)
    fields = {"estimate": estimate, "variance": variance, "centre": centre, "spread": spread}
    orders = enumerate(hermite.coefficients(transform, Estimates((2,), fields)), start=1)
    found = sum(terms.prod() * correlation**order for order, terms in orders)
    matrix = [[1, correlation], [correlation, 1]]
    draws = np.random.default_rng(0).multivariate_normal([0, 0], matrix, 1_000_000)
    truth = np.cov(transforms.invert(transform, centre + spread * draws).T)[0, 1]
    assert found == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("transform", [Transform(), Transform("square-root")])
def test_a_covariate_that_varies_is_followed_through_the_step(transform):
    data, days = network(), np.arange(2.0, 7)
    model = replace(MODELS["product-sum"].scaled(0.1), transform=transform)
    predictor = Predictor(data, model, Settings("external-drift", window=ALL_TIMES))
    place = np.array([[40_000.0, 60_000, 0]])

    def sample(numbers, times):
        return (30 * times**2).reshape(-1, 1, 1, 1), None

    means = BlockMeans(predictor, 1, days[:1], days[-1:] + 1)
    found = means.predict(place, sample, np.array([0]), Support(times=days - 2), False, False)
    daily = predictor.predict(Query(place, days, sample(0, days)[0][:, 0], crossed=True))
    assert found["estimate"].item() == pytest.approx(daily["estimate"].mean())


def test_the_error_of_a_trend_does_not_average_out_over_time(long_steps):
    data = network(days=30, missing=0)
    trend = fit_trend(data, Recipe("median-polish"))
    predictor = Predictor(data, MODELS["product"].scaled(1e-6), Settings("ordinary"), trend)
    place = regions(data, 1).select(slice(1, 2))
    daily = predictor.predict(Query(place.nodes[0], np.arange(30.0), np.zeros((1, 1, 1)), True))
    assert daily["variance"].min() > 0.1
    found = average(predictor, place, [0], range(30))
    assert found["variance"].item() == pytest.approx(daily["variance"].mean(), rel=1e-3)
    assert found["estimate"].item() == pytest.approx(daily["estimate"].mean())
