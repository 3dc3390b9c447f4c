"""Observations for tests of the statistics, built without the reading layer."""

from pathlib import Path

import numpy as np
import pandas as pd
from chronokrige.core.data.clock import Clock
from chronokrige.core.data.frame import Frame
from chronokrige.core.data.observations import Covariate, Observations, Sites, Targets

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "tests" / "data" / "reference"
EXAMPLES = ROOT / "examples" / "data"
PM10_YEAR = EXAMPLES / "pm10_germany_2005.csv"
PM10_FORTNIGHT = REFERENCE / "pm10_fortnight.csv"
DAYS = Clock("day", 1104537600.0)  # from 1 January 2005
UTM = Frame("EPSG:32632")


def observations(x, y, time, value, covariates=None, clock=DAYS):
    """Observations from one row per reading. `covariates` maps names to columns."""
    covariates = covariates or {}
    places, site = np.unique(np.column_stack([x, y]).astype(float), axis=0, return_inverse=True)
    site, time = site.ravel(), np.asarray(time, dtype=float)
    order = np.lexsort((site, time))
    names = np.array([f"S{i}" for i in range(len(places))], dtype=object)
    columns = np.array(list(covariates.values()), dtype=float).reshape(-1, len(site)).T
    return Observations(
        sites=Sites(UTM.positions(*places.T), places, names, np.arange(len(places))),
        site=site[order],
        time=time[order],
        value=np.asarray(value, dtype=float)[order],
        covariates=columns[order],
        row=order,
        clock=clock,
        frame=UTM,
        covariate_columns=tuple(Covariate(name) for name in covariates),
    )


def targets(x, y, time, covariates=()):
    time = np.asarray(time, dtype=float)
    columns = np.array(covariates, dtype=float).reshape(-1, len(time)).T
    places = np.column_stack([x, y]).astype(float)
    return Targets(UTM.positions(x, y), places, time, columns, np.arange(len(time)))


def days(texts):
    return ((pd.to_datetime(texts) - pd.Timestamp("2005-01-01")) / pd.Timedelta(days=1)).to_numpy()


def pm10(path=PM10_YEAR, altitude=False):
    table = pd.read_csv(path)
    covariates = {"altitude": table.altitude} if altitude else {}
    return observations(table.x, table.y, days(table.date), table.pm10, covariates)
