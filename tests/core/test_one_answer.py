"""Maps, points, means and realisations of a nested model, all against one dense solve."""

import pickle
from dataclasses import replace

import dense
import numpy as np
import pytest
from chronokrige.core.data.clock import Duration
from chronokrige.core.data.observations import Targets
from chronokrige.core.kriging.averages.regions import Regions
from chronokrige.core.kriging.estimates import Query, Support
from chronokrige.core.kriging.series import engine
from chronokrige.core.model.recipe import Transform
from chronokrige.core.model.settings import Settings
from chronokrige.core.prediction.means import sizes
from chronokrige.core.prediction.means.averager import Averager
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.simulation.batch import Batch
from chronokrige.core.simulation.nodes import lattice, nodes_at
from models import MODELS, drawn_network, network, wells
from simulations import simulate

# Like an automatic model, it records a window, which only the jack-knife by station is to use.
MODEL = replace(MODELS["nested"], variance_scale=1.3, settings=Settings(window=Duration(0, "day")))
ORDINARY = Settings("ordinary")


def with_outages(days=40):
    """Station 3 is silent from day 8 to 22, and the whole network on days 30 and 31."""
    data = network(stations=9, days=days, outage=(30, 31))
    return data.select(~((data.site == 3) & (data.time >= 8) & (data.time <= 22)))


def height(positions, times):
    return 400 + positions[..., 0] / 500 + 30 * np.sin(times)


def posterior(data, rows, is_area=False, covariate=None, model=MODEL):
    """The estimates at rows of (x, y, t), and the covariance matrix of their errors."""
    known = dense.rows(data)

    def covariances(first, second, filtered):
        return model.sill - dense.variogram(model, first, second, filtered)

    terms, wanted = np.ones((len(known), 1)), np.ones((len(rows), 1))
    if covariate is not None:
        terms, wanted = np.hstack([terms, data.covariates]), np.column_stack([wanted, covariate])
    corner = np.zeros((terms.shape[1],) * 2)
    matrix = np.block([[covariances(known, known, False), terms], [terms.T, corner]])
    right = np.vstack([covariances(known, rows, is_area), wanted.T])
    weights = np.linalg.solve(matrix, right)
    errors = covariances(rows, rows, is_area) - weights.T @ right
    return data.value @ weights[: len(known)], model.variance_scale * errors


def regions(data, nodes, varies=False, count=3, side=30_000):
    """Points, the first at the silent station, or areas of unequally weighted nodes."""
    random = np.random.default_rng(4)
    positions = random.uniform(0, 100_000 - side, (count, 1, 3))
    positions = (positions + random.uniform(0, side, (count, nodes, 3))) * [1, 1, 0]
    positions[0, 0] = data.sites.positions[3]
    shares = random.uniform(0.2, 1, (count, nodes))

    def sample(numbers, times):
        times = times[:, None, None] if varies else np.zeros((1, 1, 1))
        return height(positions[numbers], times)[..., None], None

    return Regions(positions, shares / shares.sum(axis=1)[:, None], np.arange(count), sample)


def rows_of(places, region, times):
    nodes = places.nodes[region, :, :2]
    rows = np.column_stack([np.tile(nodes, (len(times), 1)), np.repeat(times, len(nodes))])
    return rows, np.tile(places.shares[region], len(times)) / len(times)


def average(predictor, places, starts, offsets):
    starts, offsets = np.array(starts, float), np.array(offsets, float)
    return Averager(predictor, len(places) * len(starts)).predict(places, starts, offsets, True)


@pytest.mark.parametrize("covariate", ["none", "fixed", "varying"])
@pytest.mark.parametrize("nodes", [1, 6], ids=["points", "zones"])
@pytest.mark.parametrize("length", [1, 5, 36])
def test_means_equal_the_dense_solve(length, nodes, covariate):
    data, starts = with_outages(), [-2, 6.5, 10, 29]
    places = regions(data, nodes, covariate == "varying")
    method = ORDINARY if covariate == "none" else Settings("external-drift")
    found = average(Predictor(data, MODEL, method), places, starts, range(length))
    for step, start in enumerate(starts):
        for region in range(len(places)):
            rows, shares = rows_of(places, region, start + np.arange(length))
            known = height(rows, rows[:, 2] * (covariate == "varying"))
            estimates, errors = posterior(
                data, rows, nodes > 1, None if method is ORDINARY else known
            )
            assert found["estimate"][step, region] == pytest.approx(shares @ estimates, rel=1e-6)
            truth = pytest.approx(shares @ errors @ shares, rel=1e-5, abs=1e-8)
            assert found["variance"][step, region] == truth


def test_a_step_that_reaches_far_beyond_the_readings_equals_the_dense_solve():
    data = with_outages()
    places = regions(data, 1)
    found = average(Predictor(data, MODEL, ORDINARY), places, [-150], range(400))
    for region in (0, 1):
        rows, shares = rows_of(places, region, np.arange(-150.0, 250))
        errors = posterior(data, rows)[1]
        assert found["variance"][0, region] == pytest.approx(shares @ errors @ shares, rel=1e-5)


def test_many_zones_of_wells_equal_the_dense_solve():
    data = wells(8, 12)
    places, offsets = regions(data, 3, count=40), 45 * np.arange(4.0)
    for times in (offsets, offsets[:1]):
        found = average(Predictor(data, MODEL, ORDINARY), places, [100, 400], times)
        rows, shares = rows_of(places, 17, 400 + times)
        estimates, errors = posterior(data, rows, True)
        assert found["estimate"][1, 17] == pytest.approx(shares @ estimates, rel=1e-6)
        assert found["variance"][1, 17] == pytest.approx(shares @ errors @ shares, rel=1e-5)


def test_the_mean_over_a_cell_equals_the_dense_solve():
    data, offsets = with_outages(), np.array([[0, 0, 0], [4e3, 0, 0], [0, 9e3, 0]])
    places = np.vstack([data.sites.positions[3], regions(data, 1, count=60).nodes[1:, 0]])
    query = Query(places, np.array([12.0]), np.zeros((1, 60, 1)), True, Support(offsets))
    found = Predictor(data, MODEL, ORDINARY).predict(query)
    for cell in (0, 9):
        estimates, errors = posterior(data, (places[cell] + offsets) + [0, 0, 12], True)
        assert found["estimate"][0, cell] == pytest.approx(estimates.mean())
        assert found["variance"][0, cell] == pytest.approx(errors.mean())


@pytest.mark.parametrize("kind", ["square-root", "log"])
@pytest.mark.parametrize("nodes", [1, 6], ids=["points", "zones"])
@pytest.mark.parametrize("length", [6, 36])
def test_means_under_a_transform_have_the_moments_of_exact_draws(kind, nodes, length):
    data, model = with_outages(), replace(MODEL.scaled(0.05), transform=Transform(kind))
    invert = np.square if kind == "square-root" else np.exp
    scaled = data.with_values(data.value / 5)
    places = regions(data, nodes)
    predictor = Predictor(scaled.with_values(invert(scaled.value)), model, ORDINARY)
    found = average(predictor, places, [3], range(length))
    for region in range(len(places)):
        rows, shares = rows_of(places, region, 3 + np.arange(length))
        centre, errors = posterior(scaled, rows, nodes > 1, model=model)
        nugget = (
            posterior(scaled, rows + [1e-2, 0, 0], model=model)[1].diagonal() - errors.diagonal()
        )
        draws = np.random.default_rng(1).multivariate_normal(centre, errors, 40_000, method="eigh")
        if nodes > 1:  # an area holds every value of the nugget
            draws = (
                np.square(draws) + nugget if kind == "square-root" else np.exp(draws + nugget / 2)
            )
        means = (draws if nodes > 1 else invert(draws)) @ shares
        assert found["estimate"][0, region] == pytest.approx(means.mean(), rel=0.01)
        assert np.sqrt(found["variance"][0, region]) == pytest.approx(means.std(), rel=0.04)


def test_long_and_short_steps_agree_when_the_model_adapts(monkeypatch):
    data, model = with_outages(), replace(MODEL, adapts=True, learns=True)
    data = data.with_values(data.value * np.where(data.time > 15, 3, 1))
    predictor = Predictor(data, model, Settings("external-drift"))
    for places in (regions(data, 1, True), regions(data, 5)):
        with monkeypatch.context() as patch:
            by_pairs = average(predictor, places, [4], range(20))["variance"]
            patch.setattr(sizes, "_SMOOTHED_VALUES", 0)
            by_sums = average(predictor, places, [4], range(20))["variance"]
        np.testing.assert_allclose(by_sums, by_pairs, rtol=1e-6)


@pytest.mark.parametrize(("length", "tolerance"), [(1, 0.03), (40, 0.06)])
def test_zones_across_patches_stay_close_to_one_smoother(monkeypatch, length, tolerance):
    data = drawn_network(MODEL, stations=130, days=12)[0]
    places = regions(data, 150, side=70_000)
    places = replace(places, sampler=lambda *_: (np.zeros((1, 1, 1, 0)), None))
    patched = average(Predictor(data, MODEL, ORDINARY), places, [2], np.arange(length) / 5)
    monkeypatch.setattr(engine, "_MOST_TOGETHER", 130)
    whole = average(Predictor(data, MODEL, ORDINARY), places, [2], np.arange(length) / 5)
    deviation = np.sqrt(whole["variance"])
    assert 0 < (np.abs(patched["estimate"] - whole["estimate"]) / deviation).max() < 0.5
    np.testing.assert_allclose(np.sqrt(patched["variance"]), deviation, rtol=tolerance)


def simulated_nodes(data):
    others = [[50e3, 50e3, 0], [20e3, 70e3, 0], data.sites.positions[3] + [0.05, 0, 0]]
    return lattice(np.vstack([data.sites.positions[[3, 5]], others]), np.arange(5.0, 43, 2))


def rows_at(nodes):
    return np.column_stack([nodes.positions[nodes.place, :2], nodes.time])


def assert_moments(values, estimates, variances, tolerance=0.06):
    deviations = np.sqrt(np.maximum(variances, 0))
    error = 4.5 * deviations / np.sqrt(values.shape[1]) + 1e-4
    assert (np.abs(values.mean(axis=1) - estimates) < error).all()
    np.testing.assert_allclose(values.std(axis=1), deviations, rtol=tolerance, atol=1e-3)


def test_realisations_have_the_moments_of_the_dense_solve():
    data = with_outages()
    nodes = simulated_nodes(data)
    values = simulate(nodes, data, MODEL, ORDINARY, realisations=4000, batch_size=2000)[1]
    estimates, errors = posterior(data, rows_at(nodes))
    assert_moments(values, estimates, errors.diagonal())
    for place in range(len(nodes.positions)):  # the mean of each series needs all the covariances
        own = nodes.place == place
        truth = np.sqrt(errors[np.ix_(own, own)].mean())
        assert values[own].mean(axis=0).std() == pytest.approx(truth, rel=0.05)


def test_scattered_targets_with_a_covariate_have_them_too():
    data = with_outages()
    positions, times = regions(data, 1, count=30).nodes[:, 0], np.arange(10.0, 40)
    known = height(positions, times)[:, None]
    nodes = nodes_at(Targets(positions, positions[:, :2], times, known, np.arange(30)))[0]
    assert not nodes.is_lattice
    _, values, log = simulate(nodes, data, MODEL, realisations=4000, batch_size=2000)
    estimates, errors = posterior(data, rows_at(nodes), covariate=nodes.covariates)
    assert_moments(values, estimates, errors.diagonal())
    assert "whole series" in log


def test_sequential_realisations_scatter_around_the_same_map():
    data = with_outages()
    nodes = simulated_nodes(data)
    options = {"realisations": 4000, "batch_size": 500, "algorithm": "sequential"}
    values = simulate(nodes, data, MODEL, ORDINARY, **options)[1]
    estimates, errors = posterior(data, rows_at(nodes))
    assert_moments(values, estimates, errors.diagonal(), tolerance=0.15)


@pytest.mark.parametrize("stations", [9, 110], ids=["one smoother", "patches"])
def test_realisations_of_a_model_that_adapts_have_the_moments_of_its_map(stations):
    data, model = network(stations, days=30), replace(MODEL, adapts=True, learns=True)
    data = data.with_values(data.value * np.where(data.time > 15, 3, 1))
    nodes = simulated_nodes(data)
    values = simulate(nodes, data, model, ORDINARY, realisations=3000, batch_size=3000)[1]
    mapped = Predictor(data, model, ORDINARY).predict(nodes.query(slice(None)))
    assert_moments(values, mapped["estimate"], mapped["variance"])


def test_the_estimate_runs_up_to_a_silent_station_without_a_jump():
    terms = [replace(t, space=t.space and replace(t.space, nugget=0)) for t in MODEL.nested]
    data, model = (
        with_outages(),
        replace(MODEL, nested=tuple(terms), noise=0, adapts=True, learns=True),
    )
    places = data.sites.positions[3] + np.outer([0, 0.05], [1, 0, 0])
    query = Query(places, np.array([15.0, 21, 45]), np.zeros((1, 2, 1)), crossed=True)
    at, beside = Predictor(data, model, ORDINARY).predict(query)["estimate"].T
    np.testing.assert_allclose(beside, at, atol=1e-3)


def test_a_field_travels_to_a_cluster_s_worker_and_draws_the_same():
    data, model = with_outages(), replace(MODEL, adapts=True, learns=True)
    field = simulate(simulated_nodes(data), data, model, ORDINARY, realisations=2)[
        0
    ].simulation.field
    here, there = (
        one.simulate(Batch(1, 0, 2), Feedback())
        for one in (field, pickle.loads(pickle.dumps(field)))
    )
    np.testing.assert_array_equal(there, here)
