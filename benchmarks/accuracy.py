"""How well the automatic mode estimates left-out stations on real data, with its defaults."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import ROOT, Figure, at_most, timed

# isort: split
from chronokrige.core.data.observations import Observations
from chronokrige.core.model.model import Model
from chronokrige.core.reading.frames import table_from_frame
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.select import select_model
from chronokrige.core.validation.jackknife import jackknife

SECONDS = 20
FOLDS = 4


@dataclass(frozen=True)
class Case:
    name: str
    file: str
    fields: Fields
    rmse: float
    coverage: tuple[float, float]
    gap_rmse: float | None = None


def _fields(value: str, time: str, x: str, y: str, crs: str, *covariates: str) -> Fields:
    return Fields(value, time, station="station", x=x, y=y, crs=crs, covariates=covariates)


PM10 = _fields("pm10", "date", "x", "y", "EPSG:32632")
ALTITUDE = replace(PM10, covariates=("altitude",))
TMAX = _fields("value", "month", "lon", "lat", "EPSG:4326", "elevation")
NO2 = _fields("no2", "time", "x", "y", "EPSG:25830")
WIND = _fields("knots", "date", "lon", "lat", "EPSG:4326")
CASES = (
    Case("PM10", "pm10_germany_2005.csv", PM10, 6.05, (0.93, 0.97), gap_rmse=4.30),
    Case("PM10 with altitude", "pm10_germany_2005.csv", ALTITUDE, 5.40, (0.93, 0.97)),
    Case("Colorado", "tmax_colorado_1988_1997_wide.csv", TMAX, 1.31, (0.93, 0.97)),
    Case("Madrid NO2", "no2_madrid_2023.csv", NO2, 10.15, (0.91, 1.0)),
    Case("Irish wind", "wind_ireland_1961_1978.csv", WIND, 3.42, (0.91, 1.0)),
)


def measure(data: Path | None, quick: bool) -> list[Figure]:
    """A data set that is in neither ``data`` nor the examples is listed as not measured."""
    figures = []
    for case in CASES[:1] if quick else CASES:
        folders = (data, ROOT / "examples" / "data")
        paths = [
            folder / case.file for folder in folders if folder and (folder / case.file).exists()
        ]
        if paths:
            figures += _measure(case, _read(paths[0], case.fields), quick)
        else:
            figures.append(Figure(f"{case.name}: not measured, no {case.file}", np.nan, ""))
    return figures


def _read(path: Path, fields: Fields) -> Observations:
    frame = pd.read_csv(path, dtype={"station": str})
    if fields.time not in frame:
        frame = frame.melt(["station", fields.x, fields.y, *fields.covariates], None, fields.time)
    return read_observations(table_from_frame(frame), fields, Feedback())


def _measure(case: Case, observations: Observations, quick: bool) -> list[Figure]:
    select_model(observations.select(observations.time_index < 4))  # compiles the kernels
    seconds, selection = timed(lambda: select_model(observations))
    name, model, (least, most) = case.name, selection.model, case.coverage
    coverage = selection.scores.coverage_95
    inside = f"from {least:g} to {most:g}", least <= coverage <= most
    gaps = f"{name}: RMSE in gaps", _rmse(observations, model, "observation"), ""
    figures = [
        at_most(f"{name}: RMSE", selection.scores.rmse, "", case.rmse),
        Figure(f"{name}: coverage of the 95 % interval", coverage, "", *inside),
        *(Figure(f"{name}: RMSE of {k}", s.rmse, "") for k, s in selection.baselines.items()),
        Figure(*gaps) if case.gap_rmse is None else at_most(*gaps, case.gap_rmse),
        at_most(f"{name}: selection", seconds, "s", SECONDS),
    ]
    return figures if quick else figures + _at_unseen_stations(name, observations)


def _rmse(observations: Observations, model: Model, scheme: str) -> float:
    return jackknife(observations, model, scheme=scheme).scores.rmse


def _at_unseen_stations(name: str, observations: Observations) -> list[Figure]:
    """The same jack-knife, but each station is scored by a model that was chosen without it."""
    groups = observations.sites.groups
    fold = np.random.default_rng(0).permutation(groups.max() + 1)[groups][observations.site] % FOLDS
    squares = inside = count = 0.0
    for number in range(FOLDS):
        model = select_model(observations.select(fold != number)).model
        scores = jackknife(observations, model, chosen=fold == number).scores
        squares += scores.count * scores.rmse**2
        inside += scores.count * scores.coverage_95
        count += scores.count
    return [
        Figure(f"{name}: RMSE at stations unseen in selection", (squares / count) ** 0.5, ""),
        Figure(f"{name}: coverage at stations unseen in selection", inside / count, ""),
    ]
