"""Changes and network design: their cost, and their real errors at hidden stations."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import samples
from chronokrige import core
from harness import Figure, at_least, at_most, run_qgis

FIELDS = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": "EPSG:32632"}
SPRING, SUMMER = "2005-02/2005-03", "2005-07/2005-08"
FOLDS = 5


def measure(data: Path | None, quick: bool) -> list[Figure]:
    pm10 = pd.read_csv(samples.PM10_YEAR).rename(columns={"pm10": "value", "date": "time"})
    figures = _costs() + hidden_changes("PM10", pm10, 32632, SPRING, SUMMER)
    if data is not None:
        wells = pd.read_csv(data / "wells_idaho.csv")
        figures += hidden_changes("Idaho", wells, 26912, "2007", "2016")
    return figures + ([] if quick else chosen_stations())


def _costs() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model, readings = folder / "model.json", {"INPUT": samples.PM10_YEAR, **FIELDS}
        maps = {"OUTPUT": folder / "maps.tif", "OUTPUT_STDDEV": folder / "stddev.tif", **readings}
        report = {"OUTPUT_HTML": folder / "report.html"}
        run_qgis("interpolate", folder, **maps, END="2005-01-02")  # compiles the code
        default, _ = run_qgis("interpolate", folder, **maps, **report, OUTPUT_MODEL=model)
        annual, _ = run_qgis("krige", folder, **maps, MODEL=model, STEP="1 year", BLOCK_STEP="true")
        change, memory = run_qgis(
            "krigechange", folder, **maps, MODEL=model, BEFORE=SPRING, AFTER=SUMMER
        )
        slope, more = run_qgis("krigechange", folder, **maps, MODEL=model)
        design, peak = run_qgis(
            "designnetwork",
            folder,
            **readings,
            **report,
            ADD=20,
            PIXEL_SIZE=5_400,
            OUTPUT=folder / "new.gpkg",
        )
    return [
        Figure("krige, the map of annual means", annual, "s"),
        at_most("krigechange between two periods, beside that", change / annual, "times", 1.5),
        at_most("krigechange, the slope through the year", slope / annual, "times", 1.5),
        at_most("Their peak memory", max(memory, more), "GB", 1),
        Figure("The default PM10 job", default, "s"),
        at_most(
            "designnetwork, 20 among 20,000 cells, choosing its model", design / default, "times", 1
        ),
        at_most("Its peak memory", peak, "GB", 1),
    ]


def hidden_changes(name: str, table: pd.DataFrame, crs: int, *periods: str) -> list[Figure]:
    """Each fifth of the stations is hidden in turn. Real changes come from their readings."""
    times, means = pd.to_datetime(table.time), []
    for period in periods:
        first, last = (pd.Period(period.split("/")[end]) for end in (0, -1))
        means.append(
            table[times.between(first.start_time, last.end_time)].groupby("station").value.mean()
        )
    stations = table.groupby("station")[["x", "y"]].first().assign(truth=means[1] - means[0])
    parts = []
    for fold in range(FOLDS):
        hidden = stations.iloc[fold::FOLDS]
        known, scored = table[~table.station.isin(hidden.index)], hidden.dropna()
        found = core.krige_change(known, "value", "time", *periods, targets=scored, crs=crs)
        parts.append(found.join(scored.truth))
    found = pd.concat(parts)
    inside = 100 * found.truth.between(found.lower_95, found.upper_95).mean()
    error, stated = (np.sqrt(np.mean(v**2)) for v in (found.estimate - found.truth, found.stddev))
    return [
        at_least(
            f"{name}: real changes inside the 95 % interval, of {len(found)}", inside, "%", 90
        ),
        at_most(f"{name}: the same", inside, "%", 98),
        Figure(f"{name}: their real error (RMSE)", error, ""),
        Figure(f"{name}: their stated error", stated, ""),
        at_most(f"{name}: the difference", 100 * abs(stated / error - 1), "%", 33),
    ]


def chosen_stations() -> list[Figure]:
    """From 40 of Colorado's stations, 20 more are chosen, and the rest are estimated.

    The model is that of the 40. Only stations with nine years in ten take part.
    """
    examples = samples.PM10_YEAR.parent
    table = pd.DataFrame(core.import_readings(examples / "tmax_colorado_1988_1997_wide.csv"))
    table = table[table.groupby("station").value.transform("size") >= 108].drop(columns="geometry")
    random, names = np.random.default_rng(0), table.station.unique()
    first = random.choice(names, 40, replace=False)
    others, how = np.setdiff1d(names, first), {"covariates": "elevation", "crs": 4326}
    start = table[table.station.isin(first)]
    model = core.select_model(start, "value", "time", **how)

    def error(added: np.ndarray) -> float:
        known = table.station.isin([*first, *added])
        found = core.krige_points(table[known], "value", "time", table[~known], model, **how)
        return float(np.sqrt(np.mean((found.estimate - table.value[~known]) ** 2)))

    candidates = table[table.station.isin(others)].drop_duplicates("station")
    raster = examples / "elevation_colorado.tif"
    design = core.design_network(
        start,
        "value",
        "time",
        model,
        add=20,
        candidates=candidates,
        covariate_rasters=raster,
        **how,
    )
    chosen = error(design.station.to_numpy())
    by_chance = np.array([error(random.choice(others, 20, replace=False)) for _ in range(20)])
    return [
        Figure("Colorado: the error at the rest with 40 stations", error(others[:0]), "°C"),
        Figure("With the 20 that were chosen", chosen, "°C"),
        Figure("With 20 by chance: the mean of 20 tries", by_chance.mean(), "°C"),
        Figure("The best of those tries", by_chance.min(), "°C"),
        Figure("Tries that beat the choice", float((by_chance < chosen).sum()), ""),
    ]
