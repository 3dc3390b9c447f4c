"""The numpy twins do what the compiled kernels do."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import samples
from chronokrige.core.kriging import local, plain_local, search
from chronokrige.core.kriging.estimates import Holdout, Query, Support
from chronokrige.core.kriging.neighbourhood import Neighbourhood
from chronokrige.core.model.model import Model
from chronokrige.core.model.settings import Settings
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.variogram import pairs
from chronokrige.core.variogram.classes import Classes
from models import MODELS, network, scattered, wells


def lattice():
    """Stations at equal distances from each other, and from the targets."""
    x, y, day = (axis.ravel() for axis in np.meshgrid(*[np.arange(9) * 12_500] * 2, range(3)))
    return samples.observations(x, y, day, np.sin(x + day) + y / 1e5, {"height": x})


DATA = {"network": network(60), "wells": wells(), "scattered": scattered(), "lattice": lattice()}
RULES = [
    Neighbourhood(window=1, radius=1e9),
    Neighbourhood(7, 2),
    Neighbourhood(7, radius=20_000, least=2),
    Neighbourhood(6, 40, per_sector=2),
    Neighbourhood(9, space_per_time=5000, per_station=1),
    Neighbourhood(5, 200, 60_000, space_per_time=100, per_station=3),
]


def query_over(observations, count=150, **options):
    random = np.random.default_rng(0)
    positions = random.integers(-2, 18, (count, 3)) * [6250.0, 6250, 0]
    times = np.round(2 * random.uniform(-1, observations.time.max() + 1, count)) / 2
    return Query(positions, times, random.uniform(0, 900, (count, 1)), **options)


def both(monkeypatch, module, name, job):
    compiled = job()
    monkeypatch.setattr(module, name, getattr(module, name).twin)
    return compiled, job()


def neighbours_in(data, rules):
    tree, everyone = search.NeighbourSearch(data, rules), np.arange(len(data))
    runs = list(tree.around(query_over(data)))
    for keys in (data.site, data.time_index, everyone):
        runs += tree.without(Holdout("any", keys, everyone, data.value[None], 0 * everyone))
    assert any(run.readings.any() for run in runs)
    return [(np.sort(r.found).tolist(), r.readings.tolist(), r.stations.tolist()) for r in runs]


@pytest.mark.parametrize("rules", RULES, ids=range(len(RULES)))
@pytest.mark.parametrize("name", DATA)
def test_the_search_finds_the_same_readings(monkeypatch, name, rules):
    job = partial(neighbours_in, DATA[name], rules)
    compiled, plain = both(monkeypatch, search, "find_neighbours", job)
    assert compiled == plain


@pytest.mark.parametrize("window", [0, 1, 45])
@pytest.mark.parametrize("name", DATA)
def test_whole_windows_hold_what_the_search_finds(name, window):
    whole = Neighbourhood(window=window)
    assert neighbours_in(DATA[name], whole) == neighbours_in(DATA[name], replace(whole, radius=1e9))


SMOOTH = Model("metric", joint=Marginal(0, (Structure("gaussian", 1, 1e6),)), space_per_time=10)


@pytest.mark.parametrize(("shared", "lags"), [(0, 100), (0, 50_000), (2500, 50_000)])
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (MODELS["sum-metric"], Settings("simple", mean=18, neighbours=5)),
        (MODELS["unbounded sum"], Settings("external-drift", neighbours=6, radius=30_000)),
        (MODELS["gneiting"], Settings("universal", drift=("xy", "xx"), neighbours=4)),
        (SMOOTH, Settings(neighbours=8)),
    ],
    ids=["simple", "drift", "too many terms", "singular"],
)
def test_local_kriging_gives_the_same_estimates_and_faults(
    monkeypatch, model, settings, shared, lags
):
    monkeypatch.setattr(plain_local, "_MOST_SHARED", shared)
    monkeypatch.setattr(plain_local, "_LAGS_AT_ONCE", lags)
    data = network(20)
    predictor = Predictor(data, model, settings)
    solver, tree = (
        local.LocalKriging(data, predictor.plan),
        search.NeighbourSearch(data, predictor.plan.neighbourhood),
    )
    block = Support(np.array([[-500.0, 0, 0], [500, 300, 0]]), np.array([0, 0.5]))
    query = query_over(data, support=block, diagnose=True)
    values, fold = np.array([data.value, data.value[::-1]]), np.arange(150) % 2
    (neighbours,) = tree.around(query)

    def job():
        own, weights = (
            replace(neighbours, found=neighbours.found.copy()),
            np.zeros(neighbours.found.shape),
        )
        found = solver.solve(query, own, values, fold, weights)
        return found.faults, found.fields | {"weights": weights, "found": own.found}

    compiled, plain = both(monkeypatch, local, "_krige", job)
    assert compiled[0] == plain[0]
    for name, field in compiled[1].items():
        np.testing.assert_allclose(plain[1][name], field, rtol=1e-5, atol=1e-5, err_msg=name)
    job = neighbours.found, neighbours.readings
    np.testing.assert_array_equal(local._digests(*job), local._digests.twin(*job))


@pytest.mark.parametrize(("power", "budget"), [(2, 0), (0.5, 3000), (0, 0)])
@pytest.mark.parametrize(
    "classes",
    [Classes(12_500, 5, 6250, 1, 3, 0.5), Classes(9000, 4, 8000, 2, 2, 1.7, (0, 45), 30, 2e4)],
    ids=["plain", "overlapping"],
)
@pytest.mark.parametrize("name", ["scattered", "lattice"])
def test_pairs_fall_into_the_same_classes(monkeypatch, name, classes, power, budget):
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", 5000)

    def job():
        return pairs.sum_by_pairs(DATA[name], classes, power, budget, Feedback())

    compiled, plain = both(monkeypatch, pairs, "_add_pairs", job)
    assert compiled.any()
    np.testing.assert_allclose(plain, compiled, rtol=1e-10, atol=1e-9)
