"""How long a layer takes to become observations, from opening it in QGIS to the sorted arrays."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Figure, at_most, run_python, timed

STATIONS = 250


def measure(data: Path | None, quick: bool) -> list[Figure]:
    rows = 50_000 if quick else 500_000
    with tempfile.TemporaryDirectory() as name:
        small, large = (_write(Path(name), count, moving=False) for count in (rows // 10, rows))
        moving = _write(Path(name), rows, moving=True)
        tenth, _ = run_python("loading", "load", str(small), rows // 10)
        seconds, peak = run_python("loading", "load", str(large), rows)
        scattered, _ = run_python("loading", "load", str(moving), rows)
        text, _ = run_python("loading", "load", str(large.with_suffix(".csv")), rows)
    return [
        at_most(f"{rows:,} station rows from a GeoPackage", seconds, "s", 5 * rows / 500_000),
        at_most("Cost of ten times the rows", seconds / tenth, "times", 12),
        Figure("Peak memory, QGIS included", peak, "GB"),
        Figure(f"{rows:,} rows from a GeoPackage, each at its own place and time", scattered, "s"),
        Figure(f"{rows:,} station rows from CSV", text, "s"),
    ]


def _write(folder: Path, rows: int, moving: bool) -> Path:
    """Hourly readings as a CSV file and as a GeoPackage with a DateTime field."""
    from layers import convert

    generator = np.random.default_rng(1)
    hour, station = np.divmod(np.arange(rows), STATIONS)
    places = generator.uniform([4e5, 5.3e6], [7e5, 5.8e6], (rows if moving else STATIONS, 2))
    x, y = (places if moving else places[station]).round(1).T
    seconds = hour * 3600 + (generator.integers(0, 3600, rows) if moving else 0)
    table = {
        "station": np.char.add("S", station.astype(str)),
        "x": x,
        "y": y,
        "time": (np.datetime64("2020-01-01T00:00:00") + seconds).astype(str),
        "value": generator.gamma(3, 6, rows).round(2),
    }
    path = folder / f"{'moving' if moving else 'stations'}_{rows}.csv"
    pd.DataFrame(table).to_csv(path, index=False)
    return Path(convert(path, path.with_suffix(".gpkg")))


def load(path: str, rows: int) -> float:
    """The median seconds of an algorithm that only reads its observations."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from chronokrige.algorithms.framework.base import Algorithm
    from chronokrige.algorithms.framework.form import Form
    from chronokrige.algorithms.framework.job import Job
    from chronokrige.algorithms.parameters.observations import (
        define_observations,
        read_observations,
    )
    from qgis.core import QgsApplication, QgsProcessingContext

    class Load(Algorithm):
        def define(self, form: Form) -> None:
            define_observations(form)

        def execute(self, job: Job) -> None:
            job.results["COUNT"] = len(read_observations(job))

    application = QgsApplication([], False)
    application.initQgis()
    algorithm = Load().create()
    fields = {"VALUE_FIELD": "value", "TIME_FIELD": "time", "STATION_FIELD": "station"}
    parameters = {"INPUT": path, "INPUT_CRS": "EPSG:32632", **fields}
    seconds, results = timed(
        lambda: algorithm.processAlgorithm(parameters, QgsProcessingContext(), None), repeats=3
    )
    application.exitQgis()
    if results["COUNT"] != rows:
        raise RuntimeError(f"{results['COUNT']} of {rows} rows were read.")
    return seconds
