"""Whole `qgis_process` runs beside those of an earlier release, which is taken from git."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import harness
import jobs
import numpy as np
import pandas as pd
import samples
from accuracy import CASES, find, read_frame
from harness import ROOT, Figure, at_most

RELEASE = "8d8fd2c"
PM10 = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": samples.UTM.crs}

Parameters = dict[str, object]


def measure(data: Path | None, quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _export(folder / "release")
        unwanted = shutil.ignore_patterns(".*", "__pycache__", "build", "dist", "tests", "docs")
        shutil.copytree(ROOT, folder / "checkout", ignore=unwanted)

        def compare(
            label: str, target: float, algorithm: str, rounds: int = 3, **parameters: object
        ) -> list[Figure]:
            peaks = []

            def run(plugin: Path) -> float:
                cache = folder / f"cache of {plugin.name}"
                seconds, peak = harness.run_qgis(
                    algorithm, folder, cache, None, plugin, **parameters
                )
                peaks.append(peak)
                return seconds

            sides = (partial(run, folder / side) for side in ("checkout", "release"))
            now, then = harness.in_turns(*sides, rounds=1 if quick else rounds)
            return [
                at_most(f"{label}: {now:.1f} s against {then:.1f} s", now / then, "×", target),
                at_most(f"{label}: memory", max(peaks[::2]), "GB", 1.7),
            ]

        maps = {key: folder / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_STDDEV")}
        maps["OUTPUT_HTML"] = folder / "report.html"
        year = {"INPUT": samples.PM10_FORTNIGHT if quick else samples.PM10_YEAR, **PM10, **maps}
        compare("Compiling", np.inf, "interpolate", 1, **year | {"INPUT": samples.PM10_FORTNIGHT})
        figures = compare("PM10, interpolate", 1.25, "interpolate", 5, **year)
        filled = {"OUTPUT": folder / "filled.gpkg"}
        network, grid = _network(folder / "network.csv", *((450, 20) if quick else (1000, 365)))
        figures += compare("1,000 stations, fillgaps", 0.25, "fillgaps", 1, **network, **filled)
        figures += compare(
            "1,000 stations, interpolate", 2, "interpolate", **network, **grid, **maps
        )
        if not quick and (source := find("beijing", data)):
            beijing = _beijing(source, folder / "beijing.csv")
            figures += compare("Beijing, fillgaps", 0.5, "fillgaps", **beijing, **filled)
            figures += compare("Beijing, interpolate", 1, "interpolate", **beijing, **maps)
        for case in CASES[:1] if quick else CASES:
            if path := find(case.file, data):
                read_frame(path, case.fields).to_csv(folder / "readings.csv", index=False)
                fields = {"VALUE_FIELD": case.fields.value, "TIME_FIELD": case.fields.time}
                fields["COVARIATE_FIELDS"] = ";".join(case.fields.covariates)
                fields |= {"INPUT": folder / "readings.csv", "INPUT_CRS": case.fields.crs}
                fields["OUTPUT_MODEL"] = folder / "model.json"
                figures += compare(f"{case.name}, selectmodel", 1, "selectmodel", **fields)[:1]
    return figures


def _export(folder: Path) -> None:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)


def _network(path: Path, stations: int, days: int) -> tuple[Parameters, Parameters]:
    """Writes a network with a tenth missing. Returns its parameters, and those of 50 × 50 cells."""
    places, values = jobs.station_field(stations, days)
    day, station = np.nonzero(np.random.default_rng(3).random(values.shape) >= 0.1)
    dates = np.datetime64("2005-01-01") + day
    columns = {"x": places[station, 0], "y": places[station, 1], "date": dates}
    pd.DataFrame(columns | {"pm10": values[day, station].round(3)}).to_csv(path, index=False)
    east, north = jobs.WEST + jobs.WIDTH, jobs.SOUTH + jobs.WIDTH
    extent = f"{jobs.WEST},{east},{jobs.SOUTH},{north} [{samples.UTM.crs}]"
    return {"INPUT": path, **PM10}, {"EXTENT": extent, "PIXEL_SIZE": jobs.WIDTH / 50}


def _beijing(source: Path, path: Path) -> Parameters:
    """Writes the year of hourly readings with its real gaps, and returns its parameters."""
    readings = pd.read_csv(source / "with_gaps.csv", index_col=0, parse_dates=True).stack().dropna()
    names = ["station", "lat", "lon"]
    places = pd.read_csv(source / "stations.csv", header=0, names=names, dtype={"station": str})
    table = readings.rename("pm25").rename_axis(["time", "station"]).reset_index()
    table.merge(places).to_csv(path, index=False)
    return {"INPUT": path, "VALUE_FIELD": "pm25", "TIME_FIELD": "time", "INPUT_CRS": "EPSG:4326"}
