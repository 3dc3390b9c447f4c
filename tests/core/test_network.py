"""Each step of a network's design, against brute force."""

import dense
import numpy as np
import pandas as pd
import pytest
import rasterio
from chronokrige.core import ChronoKrigeError, design_network
from chronokrige.core.jobs import network as job
from models import MODELS
from raster_samples import save_raster

CELLS = np.array(
    [[x, y] for y in range(95_000, 0, -10_000) for x in range(5_000, 100_000, 10_000)], float
)
WEST = 450_000
RANDOM = np.random.default_rng(3)
STATIONS, CANDIDATES = RANDOM.uniform(0, 100_000, (2, 9, 2))
HEIGHTS, PEOPLE = RANDOM.uniform(0, 900, (2, 10, 10)) ** [[[1]], [[3]]]
AREA = {"extent": (WEST, 0, WEST + 100_000, 100_000), "pixel_size": 10_000, "crs": 32632}
READINGS = pd.DataFrame(
    [
        [f"S{n}", WEST + x, y, t, 20 + RANDOM.normal()]
        for t in (1, 2, 3)
        for n, (x, y) in enumerate(STATIONS)
    ],
    columns=["station", "x", "y", "t", "v"],
)


def designed(model=MODELS["nested"], **options):
    return design_network(READINGS, "v", "t", model, time_unit="day", **AREA, **options)


def variances(model, stations, with_heights):
    def rows(places):
        return np.pad(places, ((0, 0), (0, 1)))

    def drift(places):
        heights = HEIGHTS[
            9 - (places[:, 1] // 10_000).astype(int), (places[:, 0] // 10_000).astype(int)
        ]
        return np.column_stack([np.ones(len(places)), heights])[:, : 1 + with_heights]

    terms = drift(stations)
    among = dense.variogram(model, rows(stations), rows(stations))
    matrix = np.block([[among, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    right = np.vstack([dense.variogram(model, rows(stations), rows(CELLS), True), drift(CELLS).T])
    return (np.linalg.solve(matrix, right) * right).sum(axis=0)


@pytest.mark.parametrize("family", ["nested", "product-sum", "sum-metric"])
@pytest.mark.parametrize("is_informed", [False, True])
def test_each_step_is_the_best_of_all_that_could_be_taken(tmp_path, family, is_informed):
    model, options, shares = MODELS[family], {}, np.full(100, 0.01)
    pool = CANDIDATES if is_informed else CELLS
    if is_informed:
        affine = rasterio.Affine(10_000, 0, WEST, 0, -10_000, 100_000)
        options["covariate_rasters"] = save_raster(tmp_path / "height.tif", HEIGHTS, affine)
        options["weights"] = save_raster(tmp_path / "people.tif", PEOPLE, affine)
        options["candidates"] = pd.DataFrame(CANDIDATES + [WEST, 0], columns=["x", "y"])
        shares = PEOPLE.ravel() / PEOPLE.sum()
    found = designed(model, add=4, remove=5, **options)
    for action, steps in found.groupby("action"):
        network = STATIONS
        for step in steps.itertuples():
            if action == "add":
                free = [one for one in pool if not (network == one).all(axis=1).any()]
                trials = [(one, np.vstack([network, one])) for one in free]
            else:
                trials = [(one, np.delete(network, n, axis=0)) for n, one in enumerate(network)]
            place, network = min(
                trials, key=lambda one: shares @ variances(model, one[1], is_informed)
            )
            np.testing.assert_allclose([step.x - WEST, step.y], place)
            expected = shares @ np.sqrt(variances(model, network, is_informed))
            assert step.mean_stddev == pytest.approx(expected, rel=1e-5)


def test_fewer_nodes_give_nearly_the_same_errors(monkeypatch):
    whole = designed(add=3)
    monkeypatch.setattr(job, "_ENTRIES", 5_000)
    np.testing.assert_allclose(designed(add=3).mean_stddev, whole.mean_stddev, rtol=0.02)


def test_every_station_can_be_ranked_and_the_last_leaves_no_map():
    found = designed(remove=9)
    assert sorted(found.station) == [f"S{n}" for n in range(9)]
    assert found.mean_stddev[:8].is_monotonic_increasing and np.isnan(found.mean_stddev[8])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"remove": 10}, "only 9 stations"),
        ({"add": 0}, "nothing to do"),
        ({"candidates": READINGS[:0]}, "CANDIDATES is empty"),
        ({"candidates": READINGS[:4]}, "only 0 candidate places without a station"),
        ({"start": 7}, "No station reads"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(ChronoKrigeError, match=message):
        designed(**options)
