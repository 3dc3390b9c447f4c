"""How well the automatic mode estimates hidden values of real data, with its defaults."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import ROOT, Figure, at_most, timed

# isort: split
from chronokrige.core.data.observations import Observations
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.model.model import Model
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.reading.formats.frames import table_from_frame
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.assessment import select_model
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


def _fields(value: str, time: str, x: str, y: str, crs: str, *covariates: str) -> Fields:
    return Fields(value, time, station="station", x=x, y=y, crs=crs, covariates=covariates)


PM10 = _fields("pm10", "date", "x", "y", "EPSG:32632")
ALTITUDE = replace(PM10, covariates=("altitude",))
TMAX = _fields("value", "month", "lon", "lat", "EPSG:4326", "elevation")
NO2 = _fields("no2", "time", "x", "y", "EPSG:25830")
WIND = _fields("knots", "date", "lon", "lat", "EPSG:4326")
CASES = (
    Case("PM10", "pm10_germany_2005.csv", PM10, 6.05, (0.93, 0.97)),
    Case("PM10 with altitude", "pm10_germany_2005.csv", ALTITUDE, 5.40, (0.93, 0.97)),
    Case("Colorado", "tmax_colorado_1988_1997_wide.csv", TMAX, 1.31, (0.93, 0.97)),
    Case("Madrid NO2", "no2_madrid_2023.csv", NO2, 10.15, (0.91, 1.0)),
    Case("Irish wind", "wind_ireland_1961_1978.csv", WIND, 3.42, (0.91, 1.0)),
)


def measure(data: Path | None, quick: bool) -> list[Figure]:
    """A data set that is in neither ``data`` nor the examples is listed as not measured."""
    figures = []
    for case in CASES[:1] if quick else CASES:
        if path := find(case.file, data):
            table = table_from_frame(read_frame(path, case.fields))
            figures += _measure(case, read_observations(table, case.fields, Feedback()), quick)
        else:
            figures.append(Figure(f"{case.name}: not measured, no {case.file}", np.nan, ""))
    return figures


def find(file: str, data: Path | None) -> Path | None:
    paths = (folder / file for folder in (data, ROOT / "examples" / "data") if folder)
    return next((path for path in paths if path.exists()), None)


def read_frame(path: Path, fields: Fields) -> pd.DataFrame:
    frame = pd.read_csv(path, dtype={"station": str})
    if fields.time in frame:
        return frame
    return frame.melt(
        ["station", fields.x, fields.y, *fields.covariates], None, fields.time
    ).dropna()


def _measure(case: Case, observations: Observations, quick: bool) -> list[Figure]:
    select_model(observations.select(observations.time_index < 4))  # compiles the kernels
    seconds, selection = timed(lambda: select_model(observations))
    name, (least, most) = case.name, case.coverage
    coverage = selection.scores.coverage_95
    inside = f"from {least:g} to {most:g}", least <= coverage <= most
    figures = [
        at_most(f"{name}: RMSE", selection.scores.rmse, "", case.rmse),
        Figure(f"{name}: coverage of the 95 % interval", coverage, "", *inside),
        *(Figure(f"{name}: RMSE of {k}", s.rmse, "") for k, s in selection.baselines.items()),
        at_most(f"{name}: selection", seconds, "s", SECONDS),
    ]
    figures += _at_stations(name, observations)
    return figures if quick else figures + _at_unseen_stations(name, observations)


def _at_stations(name: str, observations: Observations) -> list[Figure]:
    """Gaps, outages and forecasts, beside the best of some simple methods.

    One reading in twenty is hidden before the model is chosen, and a tenth of each series in runs
    of 14 steps. Forecasts reach 7 steps from 8 origins, with a model chosen before the first.
    """
    site, step = observations.site, observations.time_index
    outage = (step // 14 + 3 * site) % 10 == 0
    gap = ~outage & ((7 * step + 13 * site) % 20 == 0)
    known = ~(gap | outage)
    found = _estimate(observations, known, ~known, select_model(observations.select(known)).model)
    tasks = {"gaps": found[:, gap[~known]], "outages": found[:, outage[~known]]}
    origins = np.linspace(2 * step[-1] // 3, step[-1] - 7, 8).astype(int)
    model, runs = select_model(observations.select(step <= origins[0])).model, []
    for origin in origins:
        ahead = (step > origin) & (step <= origin + 7) & np.isin(site, site[step <= origin])
        runs.append(_estimate(observations, step <= origin, ahead, model))
    figures = []
    for task, (inside, *errors) in (tasks | {"forecasts": np.hstack(runs)}).items():
        ours, *simple = np.sqrt(np.nanmean(np.square(errors), axis=1))
        figures.append(at_most(f"{name}: RMSE in {task}", ours, "", min(simple)))
        figures.append(Figure(f"{name}: coverage in {task}", inside.mean(), ""))
    return figures


def _estimate(
    observations: Observations, known: np.ndarray, hidden: np.ndarray, model: Model
) -> np.ndarray:
    """Rows: whether each hidden value is inside its interval, its error, and the simple errors."""
    data, held = observations.select(known), observations.select(hidden)
    query = Query(held.positions, held.time, held.covariates)
    found = Predictor(data, model).predict(query, intervals=True)
    inside = (found["lower_95"] <= held.value) & (held.value <= found["upper_95"])
    table = np.full((len(observations.times), len(observations.sites)), np.nan)
    table[observations.time_index[known], data.site] = data.value
    where = observations.time_index[hidden], held.site
    simple = [guess[where] for guess in _simple_methods(pd.DataFrame(table), observations)]
    return np.array([inside, *(guess - held.value for guess in (found["estimate"], *simple))])


def _simple_methods(table: pd.DataFrame, observations: Observations) -> list[np.ndarray]:
    """Each station's line through time, its mean at that phase of any cycle, and its regression
    on the four stations that follow it best, whose own gaps are filled from the network's mean."""
    period = {"hour": 24, "month": 12}.get(observations.clock.unit or "", 1)
    usual = table.groupby(table.index % period).transform("mean").fillna(table.stack().mean())
    anomalies = table - usual
    filled = anomalies.T.fillna(anomalies.mean(axis=1)).T.fillna(0)
    regression, alike = usual.copy(), filled.corr()
    for station in table.columns[table.count() > 10]:
        others = filled[alike[station].drop(station).nlargest(4).index]
        seen = table[station].notna()
        regression[station] += (
            others @ np.linalg.lstsq(others[seen], anomalies[station][seen], None)[0]
        )
    line = usual + anomalies.interpolate(limit_direction="both").fillna(0)
    return [guess.to_numpy() for guess in (line, usual, regression)]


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
