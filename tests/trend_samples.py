"""Station series with a known trend."""

import numpy as np
import samples
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.trend.recipe import Recipe

HOURS = Clock("hour", 1672531200.0)  # from 1 January 2023
DAY = Duration(1, "day")
RECIPES = {
    "moving-average": Recipe("moving-average"),
    "harmonics": Recipe("harmonics", segment=Duration(1, "month")),
    "shared harmonics": Recipe("harmonics", shared=True),
    "surface": Recipe("surface", degree=2, time_degree=1),
    "median-polish": Recipe("median-polish"),
}


def true_trend(x, y, hours):
    """A level and a two-peaked daily cycle that vary in space, and change on 1 February."""
    east, north, angle = (x - 500_000) / 20_000, (y - 5_500_000) / 20_000, hours * np.pi / 12
    february = hours >= 744
    cycle = (8 + 4 * east) * np.sin(angle) + np.where(february, 6, 3) * np.cos(2 * angle + north)
    return 30 + 10 * east - 6 * north + 7 * february + cycle


def network(stations=8, hours=1416, noise=1.0, missing=0.05, seed=0, keep=None):
    """Hourly readings from 1 January. `keep(station, hour)` masks those that are made."""
    random = np.random.default_rng(seed)
    x = np.sort(random.uniform(500_000, 520_000, stations))
    y = random.uniform(5_500_000, 5_520_000, stations)
    station, hour = np.indices((stations, hours)).reshape(2, -1)
    kept = random.random(len(hour)) >= missing
    if keep is not None:
        kept &= keep(station, hour)
    station, hour = station[kept], hour[kept]
    value = true_trend(x[station], y[station], hour) + random.normal(0, noise, len(hour))
    return samples.observations(x[station], y[station], hour, value, clock=HOURS)


def ragged(station, hour):
    """Station 1 has no long run, 2 stops with January, and 3 has just five hours of February."""
    return ~(
        ((station == 1) & (hour % 50 > 20))
        | ((station == 2) & (hour >= 744))
        | ((station == 3) & (hour >= 749))
    )


def truth(observations):
    return true_trend(*observations.sites.coordinates[observations.site].T, observations.time)
