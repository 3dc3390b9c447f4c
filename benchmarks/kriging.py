"""Kriging beside krigekit: station data, a whole QGIS run, a large network, and scattered data."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import harness
import jobs
import numpy as np
import pandas as pd
import samples
from accuracy import find
from chronokrige.core.data.observations import Observations
from chronokrige.core.gis import Affine
from chronokrige.core.model.model import Model
from chronokrige.core.model.settings import Settings
from chronokrige.core.prediction.predictor import Predictor, predict_targets
from chronokrige.core.rasters.grid import Grid
from chronokrige.core.rasters.period import Period
from chronokrige.core.reading.formats.frames import table_from_frame
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.assessment import select_model
from chronokrige.core.selection.overrides import Overrides
from chronokrige.core.validation.jackknife import jackknife
from harness import Figure, at_least, at_most
from peer import run_peer

NEIGHBOURS = 50
WELL_SPEEDS = (0.001, 1.0, 10.0, 100.0, 1000.0)  # metres that the search counts for a day


def measure(data: Path | None, quick: bool) -> list[Figure]:
    return [
        *_stations(quick),
        *_jackknife(),
        *_large_network(quick),
        *_wells(data, quick),
        *_scattered(quick),
    ]


def pm10_rate(days: int) -> float:
    return jobs.mapping_rate(*jobs.pm10(), jobs.ALL_STATIONS, jobs.grid(5000, np.arange(days)))


def automatic_rate(days: int) -> float:
    """With the model that `interpolate` chooses, which kriges from the whole series."""
    data = samples.pm10()
    model = select_model(data).model
    return jobs.mapping_rate(data, model, Settings(), jobs.grid(5000, np.arange(days)))


def _peer_rate(data: Observations, model: Model, sample: np.ndarray, speed: float) -> float:
    return len(sample) / run_peer(data, model, sample, NEIGHBOURS, speed)[0]


def _stations(quick: bool) -> list[Figure]:
    days = 10 if quick else 365
    sample = jobs.nodes(jobs.grid(5000, np.arange(5, days, 30)))
    peaks: dict[str, float] = {}

    def engine() -> float:
        rate, peaks["engine"] = harness.run_python("kriging", "pm10_rate", days)
        return rate

    def automatic() -> float:
        rate, peaks["automatic"] = harness.run_python("kriging", "automatic_rate", days)
        return rate

    def whole(folder: Path) -> float:
        seconds, peaks["whole"] = krige_in_qgis(folder, 2500, days)
        return seconds

    with tempfile.TemporaryDirectory() as folder:
        krige_in_qgis(Path(folder), 2500, days)  # compiles
        theirs = partial(_peer_rate, *jobs.pm10(), sample, jobs.PM10_SPEED)
        sides = theirs, engine, automatic, partial(whole, Path(folder))
        peer, ours, chosen, seconds = harness.in_turns(*sides)
    return [
        Figure("PM10: krigekit, 50 neighbours", peer, "/s"),
        Figure("PM10: engine, 128 × 176 cells", ours, "/s"),
        at_least("PM10: engine over krigekit", ours / peer, "×", 200),
        at_most("PM10: engine's memory", peaks["engine"], "GB", 1),
        Figure("PM10: engine with the automatic model", chosen, "/s"),
        Figure("PM10: that over krigekit", chosen / peer, "×"),
        Figure("PM10: its memory", peaks["automatic"], "GB"),
        Figure("PM10: whole qgis_process run, 256 × 352 cells", seconds, "s"),
        at_least("PM10: whole run over krigekit", 256 * 352 * days / seconds / peer, "×", 75),
        at_most("PM10: whole run's memory", peaks["whole"], "GB", 1),
    ]


def krige_in_qgis(
    folder: Path, pixel: float, days: int, side: float | None = None, cache: Path | None = None
) -> tuple[float, float]:
    """The seconds and peak GB to krige the PM10 file to two stacks. ``side`` makes a square."""
    east, north = jobs.WEST + (side or jobs.WIDTH), jobs.SOUTH + (side or jobs.HEIGHT)
    return harness.run_qgis(
        "krige",
        folder,
        cache,
        INPUT=samples.PM10_YEAR,
        VALUE_FIELD="pm10",
        TIME_FIELD="date",
        INPUT_CRS=samples.UTM.crs,
        MODEL=jobs.PM10_MODEL,
        NEIGHBOURS=0,
        WINDOW="1 day",
        EXTENT=f"{jobs.WEST},{east},{jobs.SOUTH},{north} [{samples.UTM.crs}]",
        PIXEL_SIZE=pixel,
        END=samples.DAYS.label(float(samples.DAYS.to_instants(days - 1))),
        OUTPUT=folder / "estimate.tif",
        OUTPUT_STDDEV=folder / "stddev.tif",
    )


def _jackknife() -> list[Figure]:
    figures, model = [], jobs.pm10()[1]
    settings = Settings(neighbours=0, window=jobs.ALL_STATIONS.window)
    for name, altitude in (("ordinary", False), ("altitude as drift", True)):
        data = samples.pm10(altitude=altitude)
        seconds, found = harness.timed(
            lambda data=data: jackknife(data, model, settings, diagnose=True), 3
        )
        figures.append(at_most(f"PM10 jack-knife, {name}", seconds, "s", 2))
        figures.append(Figure(f"PM10 jack-knife, {name}: RMSE", found.scores.rmse, "µg/m³"))
    return figures


def _large_network(quick: bool) -> list[Figure]:
    stations, held, days = (600, 50, 10) if quick else (2000, 500, 100)
    places, values = jobs.station_field(stations + held, days)
    day, station = np.nonzero(np.random.default_rng(3).random((days, stations)) >= 0.1)
    data = samples.observations(*places[station].T, day, values[day, station])
    model, cells = jobs.FIELD_MODEL, jobs.grid(5000, np.arange(days))
    sample = jobs.nodes(jobs.grid(5000, np.arange(5, days, 20)))
    peer, ours = harness.in_turns(
        partial(_peer_rate, data, model, sample, jobs.FIELD_SPEED),
        partial(jobs.mapping_rate, data, model, Settings(), cells, repeats=1),
    )

    day, station = (index.ravel() for index in np.indices((days, held)))
    targets, truth = samples.targets(*places[stations + station].T, day), values[:, stations:]
    points = np.column_stack([targets.coordinates, targets.time])
    estimates = [
        predict_targets(Predictor(data, model, settings), targets, Feedback())["estimate"]
        for settings in (Settings(), Settings(neighbours=NEIGHBOURS))
    ] + [run_peer(data, model, points, NEIGHBOURS, jobs.FIELD_SPEED)[1]]
    default, nearest, theirs = (np.sqrt(np.mean((e - truth.ravel()) ** 2)) for e in estimates)
    return [
        Figure("2,000 stations: krigekit", peer, "/s"),
        Figure("2,000 stations: engine", ours, "/s"),
        at_least("2,000 stations: engine over krigekit", ours / peer, "×", 50),
        Figure("2,000 stations: held-out RMSE, krigekit with 50 readings", theirs, ""),
        Figure("2,000 stations: held-out RMSE, engine with 50 stations", nearest, ""),
        at_most("2,000 stations: held-out RMSE, default", default, "", theirs),
    ]


def _wells(data: Path | None, quick: bool) -> list[Figure]:
    """The automatic model. The peer cannot take it, and gets the product-sum of the same data.

    The peer's speed depends on how its search weighs time. It is judged where it estimates hidden
    wells best; it is fastest where it takes all its readings from the nearest well or two.
    """
    path, fields = find("wells_idaho.csv", data), Fields("value", "time", crs="EPSG:26912")
    if path is None:
        return [Figure("Wells: not measured, no wells_idaho.csv", np.nan, "")]
    frame = pd.read_csv(path)
    wells = read_observations(table_from_frame(frame), fields, Feedback())
    plain = Overrides(family="product-sum", space_structure="exponential", anisotropy=False)
    model, theirs = (select_model(wells, overrides).model for overrides in (Overrides(), plain))
    (west, south), (east, north) = (f(wells.sites.coordinates, axis=0) for f in (np.min, np.max))
    affine = Affine((east - west) / 160, 0, west, 0, (south - north) / 200, north)
    edges = wells.clock.to_instants(np.linspace(*wells.times[[0, -1]], 13 if quick else 181))
    cells = Grid(fields.crs, affine, 200, 160, None, Period(wells.clock, edges[:-1], edges[1:]))
    sample = jobs.nodes(cells).reshape(len(cells.period), -1, 3)[5::40].reshape(-1, 3)
    errors = {speed: _peer_at_hidden_wells(wells, theirs, speed) for speed in WELL_SPEEDS}
    best = min(errors, key=errors.__getitem__)
    peer, fastest, ours = harness.in_turns(
        *(partial(_peer_rate, wells, theirs, sample, speed) for speed in (best, WELL_SPEEDS[0])),
        partial(jobs.mapping_rate, wells, model, Settings(), cells, repeats=1),
    )
    return [
        Figure(
            f"Wells: krigekit at its best, {best:g} m a day, RMSE {errors[best]:.2f}", peer, "/s"
        ),
        Figure(f"Wells: krigekit at its fastest, RMSE {errors[WELL_SPEEDS[0]]:.2f}", fastest, "/s"),
        Figure("Wells: engine, 200 × 160 cells × 180 months", ours, "/s"),
        at_least("Wells: engine over krigekit at its best", ours / peer, "×", 20),
        Figure("Wells: engine over krigekit at its fastest", ours / fastest, "×"),
    ]


def _peer_at_hidden_wells(wells: Observations, model: Model, speed: float) -> float:
    """The RMSE when a fifth of the wells is hidden, in five turns."""
    points, errors = np.column_stack([wells.positions[:, :2], wells.time]), []
    for hidden in (wells.site % 5 == turn for turn in range(5)):
        found = run_peer(wells.select(~hidden), model, points[hidden], NEIGHBOURS, speed)[1]
        errors.append(found.ravel() - wells.value[hidden])
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def _scattered(quick: bool) -> list[Figure]:
    data, model = jobs.scattered(20_000 if quick else 200_000, 100), jobs.FIELD_MODEL
    cells = jobs.grid(5000, np.arange(5, 10 if quick else 100, 10))
    sample = jobs.nodes(cells)
    peer = _peer_rate(data, model, sample, jobs.FIELD_SPEED)
    ours = jobs.mapping_rate(data, model, Settings(neighbours=NEIGHBOURS), cells)
    return [
        Figure("200,000 scattered points: krigekit", peer, "/s"),
        Figure("200,000 scattered points: engine", ours, "/s"),
        at_least("200,000 scattered points: engine over krigekit", ours / peer, "×", 3),
    ]
