"""Means over zones and over a year: their cost beside daily maps, and their real errors."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import samples
from chronokrige import core
from chronokrige.core.model.model import Model
from harness import Figure, at_least, at_most, run_qgis
from scipy.spatial import Voronoi

BOUNDS = np.array([[300_000, 5_250_000], [910_000, 6_090_000]])  # Germany, in UTM zone 32
FIELDS = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "INPUT_CRS": "EPSG:32632"}
FOLDS = 5


def measure(data: Path | None, quick: bool) -> list[Figure]:
    source = samples.PM10_FORTNIGHT if quick else samples.PM10_YEAR
    count, step = (40, "14 days") if quick else (400, "1 year")
    model = core.select_model(source, "pm10", "date", crs=32632)
    return [
        *_costs(source, model, count, step),
        *held_out(pd.read_csv(source)),
    ]


def _costs(source: Path, model: Model, count: int, step: str) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        core.write_model(model, folder / "model.json")
        write_districts(folder / "zones.geojson", count)
        common = {"INPUT": source, "MODEL": folder / "model.json", **FIELDS}
        maps = {"OUTPUT": folder / "maps.tif", "OUTPUT_STDDEV": folder / "stddev.tif", **common}
        zones = {"ZONES": folder / "zones.geojson", "OUTPUT": folder / "zones.gpkg", **common}
        run_qgis("krige", folder, **maps, END="2005-03-01", STEP="1 month")  # compiles the code
        daily, _ = run_qgis("krige", folder, **maps)
        seconds, peak = run_qgis("krigezones", folder, **zones)
        annual, _ = run_qgis("krige", folder, **maps, STEP=step, BLOCK_STEP="true")
    return [
        Figure("krige, daily maps on the default grid", daily, "s"),
        at_most(
            f"krigezones, {count} zones at every day, beside that", seconds / daily, "times", 3
        ),
        at_most("Its peak memory, QGIS included", peak, "GB", 1),
        Figure("krige, the map of annual means, beside the daily maps", annual / daily, "times"),
    ]


def write_districts(path: Path, count: int) -> None:
    """The cells around random centres, cut off at the bounds by mirroring the centres."""
    centres = np.random.default_rng(1).uniform(*BOUNDS, (count, 2))
    mirrored = [
        np.where(axis, 2 * edge - centres, centres) for edge in BOUNDS for axis in np.eye(2)
    ]
    cells, features = Voronoi(np.vstack([centres, *mirrored])), []
    for number, centre in enumerate(centres):
        ring = cells.vertices[cells.regions[cells.point_region[number]]]
        ring = ring[np.argsort(np.arctan2(*(ring - centre).T))].tolist()
        shape = {"type": "Polygon", "coordinates": [ring + ring[:1]]}
        features.append(
            {"type": "Feature", "properties": {"name": f"D{number}"}, "geometry": shape}
        )
    crs = {"type": "name", "properties": {"name": "EPSG:32632"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))


def held_out(table: pd.DataFrame) -> list[Figure]:
    """Each station's mean over the days it has, against the mean over the whole period.

    The model is chosen anew without each fifth of the stations.
    """
    stations = table.groupby("station").agg(
        x=("x", "first"), y=("y", "first"), truth=("pm10", "mean")
    )
    step, parts = f"{table.date.nunique()} days", []
    for fold in range(FOLDS):
        hidden = stations.iloc[fold::FOLDS]
        known = table[~table.station.isin(hidden.index)]
        model = core.select_model(known, "pm10", "date", crs=32632)
        found = core.krige_points(
            known, "pm10", "date", hidden, model, crs=32632, step=step, block_step=True
        )
        parts.append(found.join(hidden.truth))
    found = pd.concat(parts)
    inside = 100 * found.truth.between(found.lower_95, found.upper_95).mean()
    error, stated = (np.sqrt(np.mean(v**2)) for v in (found.estimate - found.truth, found.stddev))
    return [
        at_least("Held-out stations whose annual mean is in its 95 % interval", inside, "%", 88),
        Figure("Their real error (RMSE)", error, "µg/m³"),
        Figure("Their stated standard deviation (root mean square)", stated, "µg/m³"),
        at_most("The difference", 100 * abs(stated / error - 1), "%", 30),
    ]
