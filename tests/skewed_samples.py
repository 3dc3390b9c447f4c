"""Simulated rain, plumes and surveys."""

from dataclasses import replace

import numpy as np
import samples

SIDE = 100_000.0


def smooth(rng, x, y, reach, count):
    """Independent Gaussian fields of unit variance, a row for each."""
    correlation = 0.97 * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / reach)
    factor = np.linalg.cholesky(correlation + 0.03 * np.eye(len(x)))
    return rng.standard_normal((count, len(x))) @ factor.T


def rain(stations=40, days=120, seed=0):
    """About two thirds zeros. Day 10 is dry everywhere, between two storms."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, SIDE, (2, stations))
    weather = rng.normal(-0.5, 0.7, days)
    weather[9:12] = 2, -9, 2
    value = np.round(np.maximum(3 * (smooth(rng, x, y, 60e3, days) + weather[:, None]), 0) ** 2, 1)
    time = np.repeat(np.arange(days), stations)
    return samples.observations(np.tile(x, days), np.tile(y, days), time, value.ravel())


def plume(wells=30, visits=12, seed=0):
    """Observations and their true values. The plume fades, and the limits are 1 or 50."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 200, (2, wells))
    level = 12 * np.exp(-np.square((x - 100) / 80) - np.square((y - 100) / 50)) - 3
    logs = level + 0.7 * smooth(rng, x, y, 40, visits) + 0.7 * smooth(rng, x, y, 40, 1)
    logs += np.linspace(2, -2, visits)[:, None]
    time = np.repeat(np.arange(visits) * 90, wells)
    data = samples.observations(np.tile(x, visits), np.tile(y, visits), time, np.exp(logs).ravel())
    limit = np.where(rng.random(len(data)) < 0.1, 50.0, 1.0)
    limit[data.value >= limit] = np.nan
    value = np.where(np.isnan(limit), data.value, limit / 2)
    return replace(data, value=value, limit=limit), data.value


def survey(hauls=90, years=6, seed=0):
    """Catches at new places each year: half are zero, and a few are huge."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, SIDE, (2, hauls * years))
    year = np.repeat(np.arange(years), hauls)
    fields = smooth(rng, x, y, 30e3, years + 1)
    density = fields[-1] - fields[-1].mean() + 0.5 * fields[year, np.arange(len(x))]
    caught = density + 0.4 * rng.standard_normal(len(x)) > 0
    value = caught * np.exp(2 + 1.2 * density + rng.standard_normal(len(x)))
    return samples.observations(x, y, 365 * year, value)
