"""How long a layer takes to become observations, from opening it in QGIS to the sorted arrays."""

from __future__ import annotations

import os
import tempfile
import zipfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.downloads import import_download
from chronokrige.core.reading.readings import Fields
from chronokrige.core.runtime.limits import MAX_UNPACKED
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
        imports = _import_figures(Path(name), small.with_suffix(".csv"), large.with_suffix(".csv"))
    return [
        at_most(f"{rows:,} station rows from a GeoPackage", seconds, "s", 5 * rows / 500_000),
        at_most("Cost of ten times the rows", seconds / tenth, "times", 12),
        Figure("Peak memory, QGIS included", peak, "GB"),
        Figure(f"{rows:,} rows from a GeoPackage, each at its own place and time", scattered, "s"),
        Figure(f"{rows:,} station rows from CSV", text, "s"),
        *imports,
    ]


def _import_figures(folder: Path, small: Path, large: Path) -> list[Figure]:
    """How importing grows with rows and with files, and how soon too large a zip is refused."""
    header, *rows = large.read_text().splitlines()
    size = len(rows) // 1000
    for count in (100, 1000):
        with zipfile.ZipFile(folder / f"{count}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for part in range(count):
                text = "\n".join([header, *rows[part * size : (part + 1) * size]])
                archive.writestr(f"{part}.csv", text)
    bomb = folder / "large.zip"
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for part in range(MAX_UNPACKED // 10**7 + 1):
            archive.writestr(f"{part}.csv", b"0" * 10**7)
    paths = (small, large, folder / "100.zip", folder / "1000.zip")
    tenth, whole, few, many = (run_python("loading", "load_download", str(one))[0] for one in paths)
    return [
        Figure(f"Import of {len(rows):,} rows from CSV", whole, "s"),
        at_most("Import of ten times the rows", whole / tenth, "times", 13),
        at_most("Import of ten times the files", many / few, "times", 13),
        at_most("Refusal of a zip past the limit", harness.timed(lambda: _refuse(bomb))[0], "s", 1),
    ]


def load_download(path: str) -> float:
    fields = Fields("", "", crs="EPSG:32632")
    return timed(lambda: import_download(Path(path), fields), repeats=3)[0]


def _refuse(path: Path) -> None:
    try:
        import_download(path, Fields("", ""))
    except ChronoKrigeError as error:
        if "over the limit" in str(error):
            return
    raise RuntimeError(f"{path.name} was not refused for its size.")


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
