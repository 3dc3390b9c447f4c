"""Gaussian fields drawn from a known model by a plain Cholesky factor."""

import numpy as np
import samples
from chronokrige.core.model.covariance import between
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Marginal, Structure

SIDE = 100_000.0


def product_sum(ratio=1.0, azimuth=0.0, noise=0.0):
    """Sills of 3 in space and 2.5 in time, a global sill of 3.5, ranges of 60 km and 5 days."""
    space = Structure("exponential", 2.7, 60_000.0, azimuth=azimuth, ratio=ratio)
    time = Structure("exponential", 2.5, 5.0)
    return Model(
        "product-sum", Marginal(0.3, (space,)), Marginal(0.0, (time,)), global_sill=3.5, noise=noise
    )


def draw(model, x, y, time, rng, count=1):
    points = np.column_stack([x, y, np.zeros(len(x)), time])
    factor = np.linalg.cholesky(between(model.packed, points, points) + 1e-9 * np.eye(len(x)))
    return (factor @ rng.standard_normal((len(x), count))).T.ravel()


def network(model, stations=30, runs=20, length=21, missing=0.05, seed=0):
    """Daily station data, as independent runs of `length` days laid end to end."""
    rng = np.random.default_rng(seed)
    x, y = np.tile(rng.uniform(0, SIDE, (2, stations)), length)
    value = draw(model, x, y, np.repeat(np.arange(length), stations), rng, runs)
    time = np.repeat(np.arange(length * runs), stations)
    kept = rng.random(len(time)) >= missing
    return samples.observations(
        np.tile(x, runs)[kept], np.tile(y, runs)[kept], time[kept], value[kept]
    )


def scattered(model, count=600, days=20.0, seed=0, surveys=None):
    """Points with no repeated site, at any time or at the times in `surveys`."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, SIDE, (2, count))
    time = rng.uniform(0, days, count) if surveys is None else rng.choice(surveys, count)
    return samples.observations(x, y, time, draw(model, x, y, time, rng))
