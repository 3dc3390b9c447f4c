"""Normal scores, declustering, the path, and the reading of options."""

import numpy as np
import pytest
import samples
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.simulation.declustering import declustering_weights, even_spacing
from chronokrige.core.simulation.multigrid import earlier_neighbours, multigrid_order
from chronokrige.core.simulation.nodes import nodes_at
from chronokrige.core.simulation.options import parse_quantiles, quantile_name
from chronokrige.core.simulation.path import draw_path
from chronokrige.core.simulation.scores import normal_scores, tail_bounds
from scipy.spatial.distance import cdist
from simulations import grid_nodes


def scores_of(data):
    weights = declustering_weights(data, 0)
    return normal_scores(data, weights, tail_bounds(data.value), Feedback())


def test_scores_are_normal_and_lead_back_to_the_values():
    data = samples.pm10(samples.PM10_FORTNIGHT)
    table = scores_of(data)
    assert table.scores.mean() == pytest.approx(0, abs=1e-9)
    assert table.scores.std() == pytest.approx(1, abs=0.002)
    assert table.values(table.scores) == pytest.approx(data.value, abs=0.05)


def test_tails_are_bounded_and_never_negative_for_non_negative_data():
    data = samples.pm10(samples.PM10_FORTNIGHT)
    values = scores_of(data).values(np.linspace(-50, 50, 10_001))
    assert (np.diff(values) >= 0).all() and 0 <= values[0] < 1e-9
    assert values[-1] == pytest.approx(data.value.max() + 0.1 * np.ptp(data.value))
    assert tail_bounds(np.array([-5.0, 5.0])) == (-6, 6)
    assert tail_bounds(np.array([2.0, 5.0]), -1, 100) == (-1, 100)


def test_dry_days_come_back_dry_and_rank_by_the_rain_around_them():
    x, time = np.indices((30, 20)).reshape(2, -1)
    rain = np.maximum(x - 19.0, 0) + (x > 19) * time / 100
    data = samples.observations(x * 1e3, 0 * x, time, rain)
    table, east = scores_of(data), data.positions[:, 0]
    assert len(np.unique(table.scores)) == len(data)
    assert table.scores[east == 19e3].min() > table.scores[east < 18e3].max()
    drawn = table.values(np.random.default_rng(1).normal(size=100_000))
    assert np.mean(drawn == 0) == pytest.approx(2 / 3, abs=0.01)


def test_declustering_finds_the_mean_that_a_cluster_hides():
    random = np.random.default_rng(2)
    even = np.indices((8, 8)).reshape(2, -1) * 1e4
    x, y = np.tile(np.hstack([even, 66e3 + 2e3 * random.random((2, 40))]), 3)
    data = samples.observations(x, y, np.repeat([0, 1, 2], 104), x / 1e3)
    weights = declustering_weights(data, even_spacing(data))
    assert data.value.mean() > 47 and weights @ data.value == pytest.approx(35, abs=1.5)


def test_earlier_neighbours_are_those_of_a_plain_search():
    random = np.random.default_rng(3)
    points = random.random((500, 3)) ** 3
    order = multigrid_order(points, random, Feedback(), random.random(500))
    found = earlier_neighbours(points, order, 7, Feedback())
    for step, point in enumerate(order):
        expected = order[np.argsort(cdist(points[[point]], points[order[:step]])[0])[:7]]
        assert found[point].tolist() == [point, *expected, *[-1] * (7 - len(expected))]


def test_a_path_settles_the_coarse_grid_first():
    points = grid_nodes(16, 16, 1, 1.0).positions
    first = points[multigrid_order(points, np.random.default_rng(4), Feedback(), points[:, 0])[:16]]
    assert np.sort(cdist(first, first), axis=1)[:, 1].min() >= 3


@pytest.mark.parametrize("scattered", [False, True])
def test_a_path_visits_each_node_once_and_after_its_neighbours(scattered):
    random = np.random.default_rng(5)
    nodes = nodes_at(samples.targets(*random.random((3, 300))))[0]
    nodes = nodes if scattered else grid_nodes(7, 5, 11)
    path = draw_path(nodes, np.eye(4), 12, random, Feedback())
    order, neighbours = path.visit(0, len(nodes))
    assert sorted(order) == list(range(len(nodes)))
    steps = np.where(neighbours < 0, -1, np.argsort(order)[neighbours])
    assert (steps.max(axis=1) < np.arange(len(nodes))).all() and (neighbours[-1] >= 0).all()


@pytest.mark.parametrize("text", ["5, 97.5", "0.05,0.975", "97,5; 5", "5% 97.5%", "[0.05, 0.975]"])
def test_quantiles_are_read_as_people_write_them(text):
    assert list(map(quantile_name, parse_quantiles(text))) == ["quantile_05", "quantile_97_5"]


def test_quantiles_that_are_no_numbers_are_refused():
    with pytest.raises(ChronoKrigeError, match="QUANTILES cannot be 'median'"):
        parse_quantiles("median")
