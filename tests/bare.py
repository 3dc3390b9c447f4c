"""Runs a chain of jobs in QGIS as Windows has it: few packages, no BLAS in numpy, locked files.

python3 tests/bare.py FOLDER
"""

import importlib
import json
import os
import sys
import warnings
from pathlib import Path

ABSENT = ("numba", "llvmlite", "rasterio", "affine", "threadpoolctl", "psutil", "geopandas")
ROOT = Path(__file__).resolve().parents[1]


def jobs(folder):
    """Each algorithm with its parameters. A name that ends in a suffix is a file in `folder`."""
    pm10 = {
        "INPUT": str(ROOT / "tests/data/reference/pm10_fortnight.csv"),
        "VALUE_FIELD": "pm10",
        "TIME_FIELD": "date",
        "INPUT_CRS": "EPSG:32632",
    }
    known = {**pm10, "MODEL": "model.json"}
    area = {"MASK": "../zones.geojson", "PIXEL_SIZE": 40_000}
    chain = [
        (
            "interpolate",
            pm10,
            {"PIXEL_SIZE": 20_000, "OUTPUT": "maps.tif"},
            {
                "OUTPUT_STDDEV": "errors.nc",
                "OUTPUT_MODEL": "model.json",
                "OUTPUT_HTML": "report.html",
            },
        ),
        (
            "selectmodel",
            pm10,
            {"FAMILY": "product-sum", "TRANSFORM": "none", "OUTPUT_MODEL": "chosen.json"},
        ),
        (
            "importreadings",
            {
                "INPUT": pm10["INPUT"],
                "INPUT_CRS": "EPSG:32632",
                "VALUE_FIELD": "pm10",
                "OUTPUT": "readings.csv",
            },
        ),
        ("simulate", known, {"REALISATIONS": 3, "PIXEL_SIZE": 100_000, "OUTPUT_MEAN": "mean.tif"}),
        ("removetrend", pm10, {"METHOD": "median-polish", "OUTPUT": "rest.csv"}),
        ("samplevariogram", pm10, {"OUTPUT": "variogram.csv"}),
        ("samplevariogram", pm10, {"ESTIMATOR": "madogram", "OUTPUT": "madogram.csv"}),
        (
            "fitmodel",
            {"INPUT": "variogram.csv", "FAMILY": "product-sum", "OUTPUT_MODEL": "fitted.json"},
        ),
        ("krige", known, area, {"NEIGHBOURS": 8, "TARGET_CRS": "EPSG:3035", "OUTPUT": "near.tif"}),
        (
            "krige",
            known,
            {"COVARIATE_RASTERS": ["errors.nc"], "PIXEL_SIZE": 50_000, "OUTPUT": "drift.tif"},
        ),
        ("krigepoints", known, {"TARGETS": "../homes.geojson", "OUTPUT": "points.csv"}),
        ("crossvalidate", known, {"NEIGHBOURS": 10, "OUTPUT": "errors.csv"}),
        ("idw", pm10, {"TEMPLATE": "near.tif", "NEIGHBOURS": 5, "OUTPUT": "idw.tif"}),
        ("aggregate", {"INPUT": "maps.tif", "OUTPUT": "whole.tif"}),
        ("aggregate", {"INPUT": "errors.nc", "STEP": "1 week", "OUTPUT": "weeks.tif"}),
        ("checkdata", known, {"OUTPUT": "checked.csv", "OUTPUT_HTML": "checked.html"}),
        ("fillgaps", known, {"OUTPUT": "filled.csv", "OUTPUT_HTML": "filled.html"}),
        ("krigezones", known, {"ZONES": "../zones.geojson", "OUTPUT": "zones.csv"}),
        (
            "krigezones",
            known,
            {
                "ZONES": "../zones.geojson",
                "WEIGHTS": "whole.tif",
                "STEP": "1 week",
                "OUTPUT": "weighted.csv",
            },
        ),
        ("animate", {"INPUT": "weeks.tif", "SIZE": 300, "OUTPUT": "film.gif"}),
    ]

    def place(value):
        if isinstance(value, list):
            return list(map(place, value))
        return str(folder / value) if isinstance(value, str) and "." in value else value

    return [
        (name, {key: place(value) for part in parts for key, value in part.items()})
        for name, *parts in chain
    ]


def write_places(folder):
    """Two triangles in Germany and their corners, beside the folders of the runs."""
    rings = [[(7, 49), (12, 48), (9, 53), (7, 49)], [(11, 51), (14, 51), (13, 54), (11, 51)]]
    layers = {
        "zones": [{"type": "Polygon", "coordinates": [ring]} for ring in rings],
        "homes": [{"type": "Point", "coordinates": point} for ring in rings for point in ring[1:]],
    }
    for name, shapes in layers.items():
        features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        (folder / f"{name}.geojson").write_text(text)


def main(folder):
    sys.modules.update(dict.fromkeys(ABSENT))
    importlib.import_module("conftest")
    import chronokrige
    from chronokrige.core.runtime import blas
    from platforms import private_environment
    from qgis.core import QgsApplication
    from windows import lock_open_files

    blas.numpy_has_blas = lambda: False
    os.environ.update(private_environment(folder.parent / "profile"))
    application = QgsApplication([], False)
    application.initQgis()
    sys.path.append(str(Path(application.pkgDataPath()) / "python" / "plugins"))
    importlib.import_module("processing.core.Processing").Processing.initialize()
    plugin = chronokrige.classFactory(None)
    plugin.initProcessing()
    lock_open_files()
    warnings.filterwarnings("error", category=FutureWarning)
    for name, parameters in jobs(folder):
        sys.modules["processing"].run(f"chronokrige:{name}", parameters)
    os._exit(0)  # QGIS may crash while Python frees its objects.


if __name__ == "__main__":
    main(Path(sys.argv[1]))
