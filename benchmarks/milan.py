"""The Milan study: its speed at the paper's size, and the figures of docs/milan.md."""

from __future__ import annotations

import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import trend_samples
from chronokrige.core.data.clock import Duration
from chronokrige.core.data.observations import Observations
from chronokrige.core.fitting.least_squares import fit_model
from chronokrige.core.fitting.specification import MarginalSpec, ModelSpec, StructureSpec
from chronokrige.core.model.settings import Settings
from chronokrige.core.reading.formats.files import read_table
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.trend.field import TrendField
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.validation.jackknife import jackknife
from chronokrige.core.variogram.lags import Lags
from chronokrige.core.variogram.sample import sample_variogram
from harness import Figure, at_least, at_most
from platforms import Profile
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

MADRID = "no2_madrid_2023.csv"
CRS = "EPSG:25830"
DAY = 24
JANUARY = 31
FORECASTS = {
    "defaults": Settings(),
    "ordinary, 24 hours": Settings(method="ordinary", window=Duration(24, "hour")),
    "simple, 24 hours": Settings(method="simple", window=Duration(24, "hour")),
    "ordinary, 1 hour": Settings(method="ordinary", window=Duration(1, "hour")),
}


def measure(data: Path | None, quick: bool) -> list[Figure]:
    figures = _speed(quick)
    if data is not None and (data / MADRID).exists():
        with tempfile.TemporaryDirectory() as folder:
            figures += _tutorial((data / MADRID).resolve(), Path(folder))
        figures += _daily_forecasts(data / MADRID, 30 if quick else 1)
    return figures


def _speed(quick: bool) -> list[Figure]:
    def chain(observations: Observations) -> None:
        trend = fit_trend(observations)
        model = fit_model(sample_variogram(TrendField(trend, observations).residuals))
        for scheme in ("observation", "station"):
            jackknife(observations, model, scheme=scheme, trend=trend)

    chain(_series(8, 200))
    stations, hours = (12, 1416) if quick else (48, 8784)
    observations = _series(stations, hours)
    name = f"{stations} stations × {hours:,} hours: trend, variogram, fit and two jack-knives"
    return [at_most(name, harness.timed(lambda: chain(observations))[0], "s", 15)]


def _series(stations: int, hours: int) -> Observations:
    """A daily cycle and noise that is correlated in space and time, with 5 % missing at random."""
    observations = trend_samples.network(stations, hours)
    places = observations.sites.positions
    mixing = np.linalg.cholesky(np.exp(-cdist(places, places) / 15_000) + 0.1 * np.eye(stations))
    shocks = mixing @ np.random.default_rng(1).normal(0, 6, (stations, hours))
    field = lfilter([1], [1, -0.9], shocks)[observations.site, observations.time.astype(int)]
    return observations.with_values(observations.value + field)


def _tutorial(path: Path, folder: Path) -> list[Figure]:
    """The commands of docs/milan.md, through `qgis_process`."""
    profile = Profile(folder / "profile").link_checkout()
    trend, model, table = folder / "trend.json", folder / "model.json", folder / "table.csv"
    data = {"INPUT": path, "VALUE_FIELD": "no2", "TIME_FIELD": "time", "INPUT_CRS": CRS}

    def run(algorithm: str, **parameters: object) -> tuple[dict, pd.DataFrame]:
        results = profile.run(f"chronokrige:{algorithm}", **data, **parameters, OUTPUT=table)
        return results, pd.read_csv(table)

    run("removetrend", PERIOD="24 hours", SEGMENT="1 month", MIN_RUN=60, OUTPUT_TREND=trend)
    figures = []
    for name, given in (("raw values", {}), ("residuals", {"TREND": trend})):
        classes = run("samplevariogram", TIME_LAGS=96, **given)[1]
        gamma = classes[classes.space_lag == 0].set_index("time_lag").gamma
        dip = 1 - gamma[DAY] / gamma.loc[1:DAY].max()
        figures.append(Figure(f"Dip of the time variogram at 24 hours, {name}", 100 * dip, "%"))
    structures = {"SPACE_STRUCTURES": "exponential", "TIME_STRUCTURES": "spherical + spherical"}
    profile.run("chronokrige:fitmodel", INPUT=table, **structures, OUTPUT_MODEL=model)

    kriging = {"TREND": trend, "MODEL": model, "METHOD": "ordinary"}
    scores, rows = run("crossvalidate", **kriging, SCHEME="observation")
    name = "Leaving out one observation: correlation"
    residuals = (rows.observed - rows.trend).corr(rows.estimate - rows.trend)
    figures += [at_least(name, scores["CORRELATION"], "", 0.96)]
    figures += [Figure(f"{name} of the residuals", residuals, "")]
    figures += _listed("Leaving out one observation", scores, "RMSE", "COVERAGE_95")
    scores, _ = run("crossvalidate", **kriging, SCHEME="station")
    figures += _listed("Leaving out a station", scores, "CORRELATION", "RMSE", "COVERAGE_95")

    cutoff = "2023-06-29T23:00"
    _, rows = run("crossvalidate", **kriging, SCHEME="forecast", CUTOFF=cutoff, WINDOW="24 hours")
    readings = pd.read_csv(path).rename(columns={"no2": "yesterday"})
    readings["time"] = pd.to_datetime(readings.time, utc=True) + pd.Timedelta(days=1)
    rows["time"] = pd.to_datetime(rows.time, utc=True)
    both = rows.merge(readings, on=["station", "time"])
    return figures + _scored("30 June", both.observed, both[["estimate", "yesterday"]])


def _daily_forecasts(path: Path, every: int) -> list[Figure]:
    """Each day from February on, from the days before it, with a model of January alone."""
    data = read_observations(read_table(path), Fields("no2", "time", crs=CRS))
    january = data.select(data.time < JANUARY * DAY)
    trend = fit_trend(january)
    sample = sample_variogram(TrendField(trend, january).residuals, Lags(time_lags=96))
    spec = ModelSpec(
        space=MarginalSpec((StructureSpec("exponential"),)),
        time=MarginalSpec((StructureSpec("spherical"),) * 2),
    )
    model = fit_model(sample, spec=spec)
    hour = data.time.astype(int)
    table = np.full((len(data.sites), hour.max() + 1), np.nan)
    table[data.site, hour] = data.value
    days = []
    for start in range(JANUARY * DAY, hour.max(), every * DAY):
        known = data.select(hour < start + DAY)
        held, cutoff = np.flatnonzero(known.time >= start), float(data.clock.to_instants(start - 1))
        day = {"observed": data.value[held], "yesterday": table[data.site[held], hour[held] - DAY]}
        for name, settings in FORECASTS.items():
            day[name] = jackknife(known, model, settings, "forecast", trend, cutoff).estimate[held]
        days.append(pd.DataFrame(day).dropna())
    rows = pd.concat(days, ignore_index=True)
    figures = _scored(f"{len(days)} days", rows.observed, rows.drop(columns="observed"))
    for name in FORECASTS:
        errors = [day[[name, "yesterday"]].sub(day.observed, axis=0).pow(2).sum() for day in days]
        wins = sum(error[name] < error.yesterday for error in errors)
        figures.append(Figure(f"Forecast, {name}: better than yesterday on", wins, "days"))
        figures.append(Figure(f"Forecast, {name}: negative", 100 * (rows[name] < 0).mean(), "%"))
    return figures


def _listed(name: str, scores: dict, *keys: str) -> list[Figure]:
    return [Figure(f"{name}: {key}", scores[key], "") for key in keys]


def _scored(period: str, observed: pd.Series, forecasts: pd.DataFrame) -> list[Figure]:
    figures = [Figure(f"Forecast of {period}: values scored", len(observed), "")]
    for name, forecast in forecasts.items():
        label, error = f"Forecast of {period}, {name}", observed - forecast
        figures.append(Figure(f"{label}: RMSE", np.sqrt((error**2).mean()), "µg/m³"))
        figures.append(Figure(f"{label}: correlation", observed.corr(forecast), ""))
    return figures
