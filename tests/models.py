"""A model of every family, and small data sets to krige with them."""

import dense
import numpy as np
import samples
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Marginal, Structure, Term

SPACE = Marginal(0.4, (Structure("exponential", 2, 60_000), Structure("spherical", 1, 25_000)))
TIME = Marginal(0.1, (Structure("spherical", 2.5, 4),))
JOINT = Marginal(0.3, (Structure("matern", 2, 70_000, 1.2, azimuth=30, ratio=0.5),))
SLANTED = Marginal(0.2, (Structure("gaussian", 3, 40_000, azimuth=120, ratio=0.4),))
MODELS = {
    "product-sum": Model("product-sum", SPACE, TIME, global_sill=4.5),
    "product-sum with noise": Model("product-sum", SLANTED, TIME, global_sill=4, noise=0.3),
    "product": Model("product", SPACE, TIME, global_sill=3),
    "sum": Model("sum", SPACE, TIME, noise=0.2),
    "unbounded sum": Model(
        "sum",
        Marginal(0, (Structure("power", 2, 30_000, 1.7),)),
        Marginal(0, (Structure("linear", 1, 3),)),
        noise=0.2,
    ),
    "nested": Model(
        "nested",
        noise=0.3,
        nested=(
            Term(SPACE, Marginal(0.1, (Structure("exponential", 0.9, 3),))),
            Term(SLANTED, Marginal(0, (Structure("dampened-hole", 1, 3.5, 9),)), 0.2),
            Term(Marginal(1.5, (Structure("exponential", 2, 90_000),))),
            Term(None, Marginal(0, (Structure("exponential", 2, 40),))),
        ),
    ),
    "metric": Model("metric", joint=JOINT, space_per_time=15_000),
    "sum-metric": Model("sum-metric", SPACE, TIME, JOINT, space_per_time=15_000),
    "gneiting": Model(
        "gneiting", SLANTED, Marginal(0, (Structure("power", 1, 2, 1.4),)), interaction=0.7
    ),
}


def network(stations=12, days=9, missing=0.2, seed=1, outage=()):
    """Stations read daily, with gaps and a covariate that varies in space and time."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100_000, (stations, 2))
    day, station = np.nonzero(random.random((days, stations)) >= missing)
    day, station = (column[~np.isin(day, outage)] for column in (day, station))
    x, y = places[station].T
    height = random.uniform(0, 900, stations)[station] + random.normal(0, 20, len(day))
    value = 20 + 3 * np.sin(x / 20_000 + day / 2) + y / 30_000 - height / 300
    value += random.normal(0, 1, len(day))
    return samples.observations(x, y, day, value, {"height": height})


def drawn_network(model, stations, days, missing=0.1, seed=1):
    """A draw of a model at daily stations: with gaps, and complete."""
    random = np.random.default_rng(seed)
    day, station = np.indices((days, stations)).reshape(2, -1)
    rows = np.column_stack([random.uniform(0, 100_000, (stations, 2))[station], day])
    factor = np.linalg.cholesky(model.sill - dense.variogram(model, rows, rows))
    whole = samples.observations(*rows.T, factor @ random.normal(size=len(rows)))
    return whole.select(random.random(len(rows)) >= missing), whole


def wells(count=30, visits=25, seed=3):
    """Fixed places that are each read on their own days, about every two months."""
    random = np.random.default_rng(seed)
    x, y = np.repeat(random.uniform(0, 100_000, (2, count)), visits, axis=1)
    day = random.integers(30, 90, (count, visits)).cumsum(axis=1).ravel()
    head = (
        50 + x / 5000 + np.sin(y / 15_000) + 0.5 * np.sin(day / 58) + random.normal(0, 0.1, len(x))
    )
    return samples.observations(x, y, day, head, {"height": x / 100})


def scattered(count=150, seed=2):
    """Readings that share no place and no time."""
    random = np.random.default_rng(seed)
    x, y, time, height = (random.random((count, 4)) * [100_000, 100_000, 9, 900]).T
    value = 20 + 3 * np.sin(x / 20_000 + time / 2) - height / 300 + random.normal(0, 1, count)
    return samples.observations(x, y, time, value, {"height": height})
