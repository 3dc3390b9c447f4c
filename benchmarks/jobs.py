"""The data, models and grids that the kriging benchmarks run on."""

from __future__ import annotations

from dataclasses import replace

import harness
import numpy as np
import samples
from chronokrige.core.data.clock import Duration
from chronokrige.core.data.observations import Observations
from chronokrige.core.model.files import read_model
from chronokrige.core.model.model import Model
from chronokrige.core.model.settings import Settings
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.prediction.maps import write_maps
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.rasters.grid import Grid, Tile
from chronokrige.core.rasters.period import Period
from chronokrige.core.runtime.feedback import Feedback
from rasterio.transform import Affine

PM10_MODEL = samples.REFERENCE / "model_product_sum.json"
ALL_STATIONS = Settings("ordinary", neighbours=0, window=Duration(1, "day"))
WEST, SOUTH, WIDTH, HEIGHT = 280_000, 5_230_000, 640_000, 880_000  # Germany, in UTM zone 32
PM10_SPEED = 117_300.0  # metres a day, for the peer's search (Gräler, Pebesma and Heuvelink 2016)

# The synthetic field: a product-sum with a nugget, across the same rectangle.
FIELD_MODEL = Model(
    "product-sum",
    Marginal(0.1, (Structure("exponential", 1.1, 200_000),)),
    Marginal(0.0, (Structure("exponential", 1.2, 6),)),
    global_sill=1.6,
)
FIELD_SPEED = 200_000 / 6


class Discard:
    """Takes the place of a stack where only the engine is timed."""

    def write(self, tile: Tile, first_band: int, values: np.ndarray) -> None:
        if not np.isfinite(values[:, 0, 0]).all():
            raise RuntimeError("The benchmark produced no-data.")


def pm10() -> tuple[Observations, Model]:
    return samples.pm10(), read_model(PM10_MODEL)


def grid(pixel: float, days: np.ndarray) -> Grid:
    clock, affine = samples.DAYS, Affine(pixel, 0, WEST, 0, -pixel, SOUTH + HEIGHT)
    period = Period(clock, clock.to_instants(days), clock.to_instants(days + 1))
    return Grid(samples.UTM.crs, affine, round(HEIGHT / pixel), round(WIDTH / pixel), None, period)


def nodes(cells: Grid) -> np.ndarray:
    """Rows of (x, y, time) for every cell and band, in the order of a stack."""
    places = cells.centres(Tile(0, 0, cells.rows, cells.columns))[1]
    times = cells.period.times
    return np.column_stack([np.tile(places, (len(times), 1)), np.repeat(times, len(places))])


def mapping_rate(
    observations: Observations, model: Model, settings: Settings, cells: Grid, repeats: int = 3
) -> float:
    """Estimates with standard deviations per second, set-up included, once compiled."""

    def work(where: Grid) -> None:
        stacks = {"estimate": Discard(), "stddev": Discard()}
        write_maps(Predictor(observations, model, settings), where, None, stacks, Feedback())

    work(replace(cells, rows=2, columns=2))
    return np.prod(cells.shape) / harness.timed(lambda: work(cells), repeats)[0]


def station_field(stations: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Places, and a (days, stations) draw of FIELD_MODEL at them."""
    random = np.random.default_rng(1)
    places = random.random((stations, 2)) * [WIDTH, HEIGHT] + [WEST, SOUTH]
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    lags = np.abs(np.arange(days)[:, None] - np.arange(days))
    in_space = np.linalg.cholesky(1.1 * np.exp(-3 * distances / 200_000) + 0.1 * np.eye(stations))
    in_time = np.linalg.cholesky(1.2 * np.exp(-3 * lags / 6))
    k1, k2, k3 = np.sqrt(FIELD_MODEL.k)
    values = k1 * in_time @ random.normal(size=(days, stations)) @ in_space.T
    values += k2 * in_space @ random.normal(size=stations)
    return places, values + k3 * (in_time @ random.normal(size=days))[:, None]


def scattered(count: int, days: int) -> Observations:
    """Readings that share no place or time. Their values do not bear on the speed."""
    random = np.random.default_rng(2)
    x, y, time = (random.random((count, 3)) * [WIDTH, HEIGHT, days] + [WEST, SOUTH, 0]).T
    return samples.observations(x, y, time, random.normal(size=count))
