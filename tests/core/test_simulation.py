"""Realisations against the model they come from, and against a plain dense solve."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import samples
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.model.covariance import between
from chronokrige.core.model.files import read_model
from chronokrige.core.model.model import Model
from chronokrige.core.model.packing import off_station
from chronokrige.core.model.recipe import Transform
from chronokrige.core.model.settings import ALL_TIMES, Settings
from chronokrige.core.model.structures import Term
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.simulation.nodes import lattice, nodes_at
from chronokrige.core.simulation.options import Options
from chronokrige.core.simulation.plan import plan_simulation
from chronokrige.core.simulation.request import Request
from chronokrige.core.simulation.run import run_simulation
from chronokrige.core.trend.field import TrendField
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.trend.recipe import Recipe
from simulations import MODELS, SPACE, at_held_out, grid_nodes, marginal, simulate

PM10_MODEL = read_model(samples.REFERENCE / "model_product_sum.json")
FORTNIGHT = samples.pm10(samples.PM10_FORTNIGHT)
GERMANY = grid_nodes(9, 12, FORTNIGHT.times[2:8], 70e3, 300e3, 5280e3)


def drawn_from(model, stations=8, days=6):
    """Station data with gaps, drawn exactly from a model, with a mean of 5 + 2 · height."""
    random = np.random.default_rng(3)
    x, y, height = np.repeat(random.random((3, stations)), days, axis=1)
    time = np.tile(np.arange(days), stations)
    points = np.column_stack([x * 6e4, y * 6e4, 0 * x, time])
    spectrum, basis = np.linalg.eigh(between(model.packed, points, points))
    value = basis @ (np.sqrt(np.maximum(spectrum, 0)) * random.normal(size=len(x)))
    data = samples.observations(*points.T[:2], time, value + 5 + 2 * height, {"height": height})
    return data.select(random.random(len(data)) > 0.1)


def bare(data):
    return replace(data, covariates=data.covariates[:, :0], covariate_columns=())


def dense(model, data, nodes, mean=0.0, terms=None, targets=None):
    """The kriging estimate and the error covariance of all nodes, from one bordered system."""
    known = np.column_stack([data.positions, data.time])
    sought = np.column_stack([nodes.positions[nodes.place], nodes.time])
    targets = model.packed if targets is None else targets
    at_data, at_nodes = terms or (known[:, :0], sought[:, :0])
    zeros = np.zeros((at_data.shape[1],) * 2)
    left = np.block([[between(model.packed, known, known), at_data], [at_data.T, zeros]])
    right = np.vstack([between(targets, known, sought), at_nodes.T])
    weights = np.linalg.lstsq(left, right, rcond=1e-11)[0]
    estimate = mean + weights[: len(data)].T @ (data.value - mean)
    return estimate, between(targets, sought, sought) - weights.T @ right


def assert_agrees(values, estimate, covariance):
    """Within four and a half standard errors at every node, and at every pair of nodes."""
    count, stddev = values.shape[1], np.sqrt(covariance.diagonal())
    assert np.abs((values.mean(axis=1) - estimate) / stddev).max() < 4.5 / np.sqrt(count)
    errors = (np.cov(values) - covariance) / np.outer(stddev, stddev)
    assert np.abs(errors).max() < 4.5 * np.sqrt(2 / count)


EXACT = {"realisations": 4000, "batch_size": 2000, "nodes": 64}


WAYS = [(name, "sequential") for name in MODELS]
WAYS += [(name, "term-by-term") for name, model in MODELS.items() if model.is_separable]
BOTH = pytest.mark.parametrize("algorithm", ["sequential", "term-by-term"])


@pytest.mark.parametrize(("name", "algorithm"), WAYS)
def test_realisations_have_the_mean_and_covariance_of_simple_kriging(name, algorithm):
    data, nodes = bare(drawn_from(MODELS[name])), grid_nodes(3, 3, 5, 25e3)
    settings = Settings("simple", 6.0, neighbours=0, window=ALL_TIMES)
    values = simulate(nodes, data, MODELS[name], settings, algorithm=algorithm, **EXACT)[1]
    assert_agrees(values, *dense(MODELS[name], data, nodes, 6.0))


@pytest.mark.parametrize(
    ("algorithm", "stations"), [("sequential", None), ("term-by-term", None), ("term-by-term", 16)]
)
def test_a_usual_neighbourhood_is_close_to_simple_kriging_with_all_data(algorithm, stations):
    settings, options = Settings("simple", 18.0, neighbours=stations), {"algorithm": algorithm}
    result = simulate(GERMANY, FORTNIGHT, PM10_MODEL, settings, realisations=500, **options)[0]
    estimate, covariance = dense(PM10_MODEL, FORTNIGHT, GERMANY, 18.0)
    variance = covariance.diagonal()
    assert np.sqrt(np.mean((result.by_node["mean"] - estimate) ** 2 / variance)) < 0.15
    assert np.mean(result.by_node["stddev"] ** 2 / variance) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ["metric", "nested"])
def test_ordinary_kriging_adds_the_uncertainty_of_the_mean(name):
    model = MODELS[name]
    data, nodes = bare(drawn_from(model, 3, 3)), grid_nodes(3, 3, 4, 60e3)
    values = simulate(nodes, data, model, Settings(window=ALL_TIMES), **EXACT)[1]
    ones = np.ones((len(data), 1)), np.ones((len(nodes), 1))
    assert_agrees(values, *dense(model, data, nodes, terms=ones))


@pytest.mark.parametrize("name", ["metric", "product"])
def test_external_drift_is_close_to_its_dense_solve(name):
    model = MODELS[name]
    data, nodes = drawn_from(model, 30), grid_nodes(3, 3, 4, 30e3)
    nodes = replace(nodes, covariates=np.linspace(-0.5, 1.5, 9)[nodes.place, None])
    _, values, log = simulate(nodes, data, model, Settings(neighbours=0, window=ALL_TIMES), **EXACT)
    terms = [np.insert(one.covariates, 0, 1, axis=1) for one in (data, nodes)]
    assert_agrees(values, *dense(model, data, nodes, terms=terms))
    assert "external-drift kriging on height" in log


def test_universal_kriging_carries_a_slope_beyond_the_data():
    data = bare(drawn_from(MODELS["metric"], 30))
    data = data.with_values(data.value + data.positions[:, 0] / 1e3)
    nodes = grid_nodes(2, 1, 1, 100e3, west=100e3)
    result = simulate(nodes, data, MODELS["metric"], Settings(drift=("x",)))[0]
    assert result.by_node["mean"] == pytest.approx([106, 206], rel=0.08)


@BOTH
def test_filtering_the_nugget_simulates_the_signal_alone(algorithm):
    model = MODELS["noise"]
    data = bare(drawn_from(model))
    nodes = nodes_at(samples.targets(*data.positions[:12, :2].T, data.time[:12]))[0]
    settings = Settings("simple", 6.0, neighbours=0, window=ALL_TIMES, filter_nugget=True)
    values = simulate(nodes, data, model, settings, algorithm=algorithm, **EXACT)[1]
    estimate, covariance = dense(model, data, nodes, 6.0, targets=off_station(model.packed))
    wanted = nodes.wanted
    assert_agrees(values[wanted], estimate[wanted], covariance[np.ix_(wanted, wanted)])


def test_scattered_targets_from_scattered_data_agree_with_simple_kriging():
    model, random = MODELS["large k2 and k3"], np.random.default_rng(5)
    x, y, time = random.random((3, 54)) * [[6e4], [6e4], [9]]
    data = samples.observations(x[:24], y[:24], time[:24], random.normal(size=24))
    nodes = nodes_at(samples.targets(x[24:], y[24:], time[24:]))[0]
    assert not nodes.is_lattice and not data.design.shares_times
    values = simulate(nodes, data, model, Settings("simple", 0.0), **EXACT)[1]
    assert_agrees(values, *dense(model, data, nodes))


@pytest.mark.parametrize(("name", "algorithm"), WAYS)
def test_unconditional_realisations_reproduce_the_variogram(name, algorithm):
    model = MODELS[name]
    values = simulate(grid_nodes(14, 14, 18), None, model, realisations=200, algorithm=algorithm)[1]
    field = values.reshape(14, 14, 18, -1)
    lags = [(1, 0), (2, 0), (5, 0), (10, 0), (0, 1), (0, 3), (0, 6), (0, 12), (1, 1), (9, 9)]
    for cells, days in lags:
        gamma = np.mean((field[cells:, :, days:] - field[: 14 - cells, :, : 18 - days]) ** 2) / 2
        assert gamma == pytest.approx(model.variogram(cells * 10e3, days, 90), rel=0.1)


@pytest.mark.parametrize("model", [None, PM10_MODEL, replace(PM10_MODEL, noise=9.0)])
def test_observations_on_nodes_are_honoured_in_every_realisation(model):
    data = FORTNIGHT.select(FORTNIGHT.site < 25)
    x, y = np.vstack([data.positions[:, :2], data.positions[:, :2] + 3000]).T
    nodes, node = nodes_at(samples.targets(x, y, np.tile(data.time, 2)))
    result, values, _ = simulate(nodes, data, model, realisations=5, quantiles=(0.1,))
    on, beside = node[: len(data)], node[len(data) :]
    assert (values[on] == data.value[:, None].astype("f4")).all()
    assert (result.by_node["stddev"][on] == 0).all() and result.by_node["stddev"][beside].min() > 0
    assert (result.by_node["quantile_10"][on] == data.value.astype("f4")).all()


def test_held_out_stations_fall_in_the_band_nine_times_in_ten():
    """A third are held out, since each station's offset moves all its readings together."""
    data = samples.pm10()
    data = data.select(data.time < data.time[0] + 120)
    observed, columns, lowest = at_held_out(data, data.site % 3 == 0)
    inside = (columns["quantile_05"] <= observed) & (observed <= columns["quantile_95"])
    assert 0.87 <= inside.mean() <= 0.93
    assert lowest >= 0


def test_unconditional_normal_scores_have_the_histogram_of_the_data():
    options = {"conditional": False, "decluster_size": 0, "realisations": 2000}
    values = simulate(GERMANY, FORTNIGHT, None, batch_size=500, **options)[1]
    shares = [0.05, 0.5, 0.95]
    below = [np.mean(values <= value) for value in np.quantile(FORTNIGHT.value, shares)]
    assert below == pytest.approx(shares, abs=0.025)


def test_the_trend_is_added_back():
    line = 1e-3 * (FORTNIGHT.positions[:, 0] - 600e3)
    data = FORTNIGHT.with_values(FORTNIGHT.value + line)
    trend = fit_trend(data, Recipe("surface"), Feedback())
    result = simulate(GERMANY, data, None, trend=trend, realisations=20)[0]
    expected = TrendField(trend, data).at_points(GERMANY.positions[GERMANY.place], GERMANY.time)[0]
    assert expected.std() > 150
    assert np.std(result.by_node["mean"] - expected) < FORTNIGHT.value.std()


def test_a_known_mean_is_not_added_to_a_trend():
    trend, far = fit_trend(FORTNIGHT, Recipe("surface"), Feedback()), grid_nodes(3, 3, [900.0], 2e5)
    far = replace(far, positions=FORTNIGHT.sites.positions[::8], mean=np.full(9, 18.0))
    expected = TrendField(trend, FORTNIGHT).at_points(far.positions, far.time)[0]
    for data in (FORTNIGHT, replace(FORTNIGHT, mean=np.full(len(FORTNIGHT), 18.0))):
        model, settings = MODELS["product"], Settings(mean=18.0)
        result, _, log = simulate(far, data, model, settings, trend, realisations=400)
        assert result.by_node["mean"] == pytest.approx(expected, abs=1.5)
        assert "known mean is not used" in log


def test_a_station_keeps_its_offset_and_its_noise_through_an_outage():
    model = replace(MODELS["nested"], station_noise=(("0", 3.0),))
    data = bare(drawn_from(model, 4, 40))
    data = replace(data, sites=replace(data.sites, names=np.array(list("0123"))))
    nodes = lattice(data.sites.positions[:1], np.arange(24.0, 40))
    data = data.select((data.site > 0) | (data.time < 20))
    points = np.column_stack([data.positions, data.time, np.where(data.site == 0, 3.0, 1.0)])
    sought = np.column_stack([nodes.positions[nodes.place], nodes.time, np.full(16, 3.0)])
    right = between(model.packed, points, sought)
    weights = np.linalg.solve(between(model.packed, points, points), right)
    variance = (between(model.packed, sought, sought) - weights.T @ right).mean()
    means = simulate(nodes, data, model, Settings("simple", 6.0), **EXACT)[1].mean(axis=0)
    assert abs(means.mean() - 6 - (weights.T @ (data.value - 6)).mean()) < 0.5 * np.sqrt(variance)
    assert means.var() == pytest.approx(variance, rel=0.15)


def test_means_over_long_series_and_wide_areas_vary_as_the_model_says():
    slow = Term(marginal("exponential", 6e4, 0.5), marginal("exponential", 400), 0.2)
    model = replace(MODELS["nested"], nested=(*MODELS["nested"].nested, slow))
    for nodes in (grid_nodes(1, 1, 1500), grid_nodes(40, 40, 1, 5e3)):
        points = np.column_stack([nodes.positions[nodes.place], nodes.time])
        means = simulate(nodes, None, model, realisations=3000, batch_size=3000)[1].mean(axis=0)
        assert means.var() == pytest.approx(between(model.packed, points, points).mean(), rel=0.09)


def test_a_model_is_simulated_on_its_own_scale():
    model = replace(MODELS["product"], transform=Transform("log"))
    values = simulate(grid_nodes(4, 4, 4, 1e5), None, model, Settings(mean=20.0))[1]
    assert np.log(values).mean() == pytest.approx(np.log(20), abs=0.1)
    assert np.log(values).std() == pytest.approx(1, abs=0.05)


def test_a_model_of_the_values_meets_scores_only_on_request_and_with_a_warning():
    result, _, log = simulate(GERMANY, FORTNIGHT, PM10_MODEL, realisations=2)
    assert result.simulation.back.scores is None and "no normal-score transform" in log
    options = {"transform": "normal-score", "realisations": 2}
    result, values, log = simulate(GERMANY, FORTNIGHT, PM10_MODEL, **options)
    scored = result.simulation.model
    assert "not fitted to normal scores" in log and scored.transform.kind == "normal-score"
    assert scored.sill * scored.variance_scale == pytest.approx(1, abs=0.15)
    assert (simulate(GERMANY, FORTNIGHT, scored, realisations=2)[1] == values).all()
    with pytest.raises(ChronoKrigeError, match="belongs to normal scores"):
        simulate(GERMANY, FORTNIGHT, scored, transform="none")


def test_summaries_are_those_of_the_realisations():
    options = {"threshold": 20, "max_count": 2, "quantiles": (0.05, 0.5, 0.95)}
    result, values, _ = simulate(GERMANY, FORTNIGHT, None, realisations=430, **options)
    by_node, counts = result.by_node, (values > 20).reshape(108, 6, -1).sum(axis=1)
    assert by_node["mean"] == pytest.approx(values.mean(axis=1), rel=1e-5)
    assert by_node["stddev"] == pytest.approx(values.std(axis=1, ddof=1), rel=1e-4)
    assert by_node["exceedance"] == pytest.approx((values > 20).mean(axis=1))
    assert result.by_place["count"] == pytest.approx(counts.mean(axis=1))
    assert result.by_place["count_risk"] == pytest.approx((counts > 2).mean(axis=1))
    assert 0.1 < result.by_place["count_risk"].mean() < 0.9
    for share in options["quantiles"]:
        below = np.mean(values <= by_node[f"quantile_{100 * share:02.0f}"][:, None], axis=1)
        assert np.abs(below - share).max() < 0.07 and abs(below.mean() - share) < 0.005


@BOTH
@pytest.mark.parametrize("columns", [6, 60])
def test_the_seed_alone_decides_the_result(columns, algorithm, monkeypatch):
    nodes = grid_nodes(columns, 60, FORTNIGHT.times[:6], 10e3, 300e3, 5280e3)
    runs = []
    for threads, seed in ((1, 7), (3, 7), (3, 8)):
        monkeypatch.setenv("CHRONOKRIGE_THREADS", str(threads))
        options = {"realisations": 3, "batch_size": 2, "seed": seed, "nodes": 8}
        options["algorithm"] = algorithm
        runs.append(simulate(nodes, FORTNIGHT, replace(PM10_MODEL, noise=2.0), **options))
    assert (runs[0][1] == runs[1][1]).all() and (runs[0][1] != runs[2][1]).mean() > 0.99
    assert (runs[0][0].by_node["stddev"] == runs[1][0].by_node["stddev"]).all()
    assert (runs[0][1][:, 0] != runs[0][1][:, 2]).mean() > 0.99


def test_memory_does_not_grow_with_the_realisations(monkeypatch):
    monkeypatch.setenv("CHRONOKRIGE_THREADS", "1")
    nodes, peaks = grid_nodes(40, 40, 14), []
    for realisations in (100, 100, 500):
        options = Options(realisations, threshold=0, max_count=3, quantiles=(0.1, 0.9), nodes=4)
        request = Request(None, MODELS["product"], options=options)
        simulation = plan_simulation(request, nodes, samples.DAYS, Feedback())
        tracemalloc.start()
        run_simulation(simulation, Feedback())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.1 * 400 * 4 * len(nodes)


@BOTH
def test_cancelling_stops_within_a_batch(algorithm):
    shares = []
    feedback = Feedback(on_progress=shares.append, is_cancelled=lambda: len(shares) > 1)
    request = Request(None, MODELS["product"], options=Options(50, algorithm=algorithm))
    simulation = plan_simulation(request, grid_nodes(60, 60, 30), samples.DAYS, Feedback())
    with pytest.raises(CancelledError):
        run_simulation(simulation, feedback)
    assert max(shares) < 0.2


def test_nodes_with_too_few_stations_are_no_data():
    settings = Settings(radius=80e3, min_neighbours=3)
    result, values, log = simulate(GERMANY, FORTNIGHT, PM10_MODEL, settings, realisations=2)
    offsets = GERMANY.positions[GERMANY.place, None] - FORTNIGHT.sites.positions
    few = (np.linalg.norm(offsets, axis=2) <= 80e3).sum(axis=1) < 3
    assert np.isnan(values[few]).all() and np.isnan(result.by_node["mean"][few]).all()
    assert np.isfinite(values[~few]).mean() > 0.9 and "no-data" in log


@pytest.mark.parametrize(
    ("data", "model", "arguments", "cause"),
    [
        (FORTNIGHT, Model("sum", SPACE, marginal("linear", 3)), {}, "needs a sill"),
        (None, None, {}, "nothing to simulate from"),
        (None, PM10_MODEL, {"transform": "normal-score"}, "histogram"),
        (FORTNIGHT, None, {"minimum": 10}, "below MINIMUM"),
        (FORTNIGHT.with_values(np.ones(len(FORTNIGHT))), None, {}, "Every value is 1"),
        (FORTNIGHT.select(np.arange(5)), None, {}, "too few"),
        (
            samples.pm10(),
            PM10_MODEL,
            {"settings": Settings(window=ALL_TIMES)},
            "5,840 observations",
        ),
        (FORTNIGHT, MODELS["metric"], {"algorithm": "term-by-term"}, "not a sum of products"),
        (FORTNIGHT, None, {"max_count": 35}, "THRESHOLD"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_its_cause(data, model, arguments, cause):
    with pytest.raises(ChronoKrigeError, match=cause):
        simulate(GERMANY, data, model, **arguments)
