"""Sample variograms and their fit, beside gstat's variogramST where R has it."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import Figure, at_least, at_most, timed

# isort: split
import samples
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.data.observations import Observations
from chronokrige.core.fitting.least_squares import fit_model
from chronokrige.core.variogram.lags import Lags
from chronokrige.core.variogram.sample import SampleVariogram, sample_variogram

# Times variogramST alone, then prints its seconds and each class's pairs and gamma.
_GSTAT = """
suppressMessages({library(sp); library(spacetime); library(gstat)})
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
stations <- rows[!duplicated(rows$station), ]
dates <- sort(unique(rows$date))
index <- cbind(match(rows$station, stations$station), match(rows$date, dates))
points <- SpatialPoints(stations[c("x", "y")])
data <- STSDF(points, as.POSIXct(dates, tz = "UTC"), rows["pm10"], index)
data <- as(data, "STFDF")
seconds <- system.time(result <- variogramST(
  pm10 ~ 1, data, tlags = 0:as.integer(arguments[2]), width = 20000, cutoff = 300000,
  progress = FALSE, cores = 1
))[["elapsed"]]
cat(seconds, result$np, sprintf("%.17g", ifelse(result$np > 0, result$gamma, 0)))
"""


def measure(data: Path | None, quick: bool) -> list[Figure]:
    pm10, time_lags = samples.pm10(), 1 if quick else 6
    lags = Lags(20_000, 15, Duration(1, "day"), time_lags)
    seconds, sample = timed(lambda: sample_variogram(replace(pm10), lags), 9)
    figures = [at_most("Sample variogram of the PM10 year", seconds, "s", 0.1)]
    figures += _beside_gstat(sample, seconds, time_lags)
    default = sample_variogram(pm10)
    figures.append(at_most("Default fit to it", timed(lambda: fit_model(default), 3)[0], "s", 1))

    share = 10 if quick else 1
    sample_variogram(_scattered(500))  # compiles the pair loop
    jobs = {
        f"48 stations by {8784 // share:,} hours": _network(48, 8784 // share, "hour"),
        f"{2000 // share:,} stations by 100 days": _network(2000 // share, 100, "day"),
        f"{200_000 // share**2:,} scattered points": _scattered(200_000 // share**2),
    }
    for name, job in jobs.items():
        seconds = timed(lambda job=job: sample_variogram(job))[0]
        figures.append(Figure(f"Sample variogram of {name}, default lags", seconds, "s"))
    return figures


def _beside_gstat(sample: SampleVariogram, seconds: float, time_lags: int) -> list[Figure]:
    program = shutil.which("Rscript")
    has_gstat = 'quit(status = !requireNamespace("gstat", quietly = TRUE))'
    if program is None or subprocess.run([program, "-e", has_gstat]).returncode:
        return [Figure("gstat's variogramST (install r-cran-gstat to measure it)", np.nan, "s")]
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "variogram.R"
        script.write_text(_GSTAT)
        command = [program, str(script), str(samples.PM10_YEAR), str(time_lags)]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    theirs, *numbers = map(float, output.split())
    pairs, gamma = np.reshape(numbers, (2, -1))
    difference = np.abs(np.nan_to_num(sample.gamma) - gamma).max()
    return [
        Figure("gstat's variogramST on the same", theirs, "s"),
        at_least("Sample variogram against variogramST", theirs / seconds, "×", 200),
        at_most("Classes whose pairs differ from gstat's", np.sum(pairs != sample.pairs), "", 0),
        at_most("Largest difference from gstat's gamma", difference, "", 1e-9),
    ]


def _field(x: np.ndarray, y: np.ndarray, time: np.ndarray, unit: str) -> Observations:
    noise = np.random.default_rng(1).normal(0, 0.3, len(x))
    value = np.sin(x / 2e5 + time / 30) * np.cos(y / 3e5) + noise
    return samples.observations(x, y, time, value, clock=Clock(unit))


def _network(stations: int, times: int, unit: str) -> Observations:
    """Stations in a square of 1,000 km, with a tenth of their values missing."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1e6, (2, stations))
    time, station = np.nonzero(random.random((times, stations)) > 0.1)
    return _field(x[station], y[station], time, unit)


def _scattered(count: int) -> Observations:
    x, y, time = np.random.default_rng(0).uniform(0, [[1e6], [1e6], [365]], (3, count))
    return _field(x, y, time, "day")
