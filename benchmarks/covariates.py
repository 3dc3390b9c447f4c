"""The default PM10 job with covariates or a second variable, beside the same job without."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import samples
from chronokrige.core.rasters.grid import apply
from harness import Figure, at_most
from raster_samples import save_raster
from rasterio.transform import from_origin
from scipy.ndimage import gaussian_filter

CELL, SHAPE = 1_000, (900, 700)
AFFINE = from_origin(250_000, 6_150_000, CELL, CELL)


def measure(data: Path | None, quick: bool) -> list[Figure]:
    table = pd.read_csv(samples.PM10_FORTNIGHT if quick else samples.PM10_YEAR)
    with tempfile.TemporaryDirectory() as name:
        folder, peaks = Path(name), {}
        jobs = {
            "Ten covariate rasters": _fixed(folder, table),
            "A second variable": _second(folder, table),
            "A file for each day, of 900 × 700 cells": _daily(folder, table),
        }

        def run(label: str, parameters: dict[str, object]) -> float:
            job = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": samples.UTM.crs}
            job |= {"PIXEL_SIZE": 5_000, "OUTPUT_HTML": folder / "report.html", **parameters}
            job |= {key: folder / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_STDDEV")}
            seconds, peaks[label] = harness.run_qgis("interpolate", folder, **job)
            return seconds

        table.to_csv(folder / "plain.csv")
        run("compiling", {"INPUT": samples.PM10_FORTNIGHT})
        sides = {"plain": {"INPUT": folder / "plain.csv"}, **jobs}
        plain, *times = harness.in_turns(*(partial(run, *side) for side in sides.items()), rounds=1)
    (*timed, daily), figures = jobs, [Figure("The default PM10 job", plain, "s")]
    figures += [at_most(label, time / plain, "×", 2.5) for label, time in zip(timed, times)]
    figures.append(Figure(daily, times[-1] / plain, "×"))
    return [*figures, at_most(f"{daily}: memory", peaks[daily], "GB", 1.5)]


def _surface(seed: int) -> np.ndarray:
    rough = gaussian_filter(
        np.random.default_rng(seed).normal(size=np.divide(SHAPE, 10).astype(int)), 2
    )
    return np.kron(rough / rough.std(), np.ones((10, 10))).astype("f4")


def _under(surface: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    column, row = apply(~AFFINE, table.x.to_numpy(), table.y.to_numpy())
    return surface[row.astype(int), column.astype(int)]


def _fixed(folder: Path, table: pd.DataFrame) -> dict[str, object]:
    """The first three have an effect."""
    (folder / "fixed").mkdir()
    surfaces = list(map(_surface, range(10)))
    for number, surface in enumerate(surfaces):
        save_raster(folder / "fixed" / f"surface {number}.tif", surface, AFFINE)
    table.assign(pm10=table.pm10 * np.exp(0.3 * _under(sum(surfaces[:3]), table))).to_csv(
        folder / "fixed.csv"
    )
    return {"INPUT": folder / "fixed.csv", "COVARIATE_RASTERS": folder / "fixed"}


def _second(folder: Path, table: pd.DataFrame) -> dict[str, object]:
    """A second variable at every station, which follows the first to within a tenth."""
    other = table.pm10 * np.random.default_rng(0).lognormal(0.3, 0.1, len(table))
    table.assign(other=other).to_csv(folder / "second.csv")
    return {"INPUT": folder / "second.csv", "SECONDARY_FIELD": "other"}


def _daily(folder: Path, table: pd.DataFrame) -> dict[str, object]:
    """A sixth of each day's cells lie under clouds."""
    (folder / "daily").mkdir()
    values = table.pm10.to_numpy().copy()
    for number, (date, rows) in enumerate(table.groupby("date").indices.items()):
        surface = _surface(number)
        values[rows] *= np.exp(0.3 * _under(surface, table.iloc[rows]))
        surface[_surface(1000 + number) > 1] = np.nan
        save_raster(folder / "daily" / f"haze_{date}.tif", surface, AFFINE, compress="deflate")
    table.assign(pm10=values).to_csv(folder / "daily.csv")
    return {"INPUT": folder / "daily.csv", "COVARIATE_RASTERS": folder / "daily"}
