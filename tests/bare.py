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
# A value with a dot names a file, from the folder of the run. DATA stands for the observations.
DATA = "INPUT=../pm10.csv VALUE_FIELD=pm10 TIME_FIELD=date INPUT_CRS=EPSG:32632"
CHAIN = """
interpolate DATA OUTPUT=maps.tif OUTPUT_STDDEV=errors.nc OUTPUT_MODEL=model.json OUTPUT_HTML=a.html
selectmodel DATA FAMILY=product-sum TRANSFORM=none OUTPUT_MODEL=chosen.json
importreadings INPUT=../pm10.csv INPUT_CRS=EPSG:32632 VALUE_FIELD=pm10 OUTPUT=readings.csv
removetrend DATA METHOD=median-polish OUTPUT=rest.csv
samplevariogram DATA OUTPUT=variogram.csv
samplevariogram DATA ESTIMATOR=madogram OUTPUT=madogram.csv
fitmodel INPUT=variogram.csv FAMILY=product-sum OUTPUT_MODEL=fitted.json
krige DATA MODEL=model.json NEIGHBOURS=8 MASK=../zones.geojson TARGET_CRS=EPSG:3035 PIXEL_SIZE=40000 OUTPUT=near.tif
krige DATA MODEL=model.json COVARIATE_RASTERS=errors.nc PIXEL_SIZE=50000 OUTPUT=drift.tif
krigepoints DATA MODEL=model.json TARGETS=../homes.geojson OUTPUT=points.csv
crossvalidate DATA MODEL=model.json NEIGHBOURS=10 OUTPUT=errors.csv
idw DATA TEMPLATE=near.tif NEIGHBOURS=5 OUTPUT=idw.tif
simulate DATA MODEL=model.json REALISATIONS=3 PIXEL_SIZE=100000 OUTPUT_MEAN=mean.tif
aggregate INPUT=drift.tif OUTPUT=whole.tif
aggregate INPUT=errors.nc STEP=1week OUTPUT=weeks.tif
checkdata DATA MODEL=model.json OUTPUT=checked.csv
fillgaps DATA MODEL=model.json OUTPUT=filled.csv
krigezones DATA MODEL=model.json ZONES=../zones.geojson WEIGHTS=whole.tif END=2005-01-25 OUTPUT=zones.csv
krigechange DATA MODEL=model.json PIXEL_SIZE=50000 OUTPUT=change.tif
designnetwork DATA MODEL=model.json PIXEL_SIZE=50000 WEIGHTS=whole.tif OUTPUT=design.csv
contours INPUT=weeks.tif OUTPUT=lines.csv
animate INPUT=weeks.tif SIZE=300 OUTPUT=film.gif
"""  # noqa: E501


def jobs(folder):
    """Each algorithm of the chain, with its parameters."""
    for name, *words in map(str.split, CHAIN.replace("DATA", DATA).strip().splitlines()):
        pairs = (word.split("=") for word in words)
        yield name, {key: str(folder / value) if "." in value else value for key, value in pairs}


def write_inputs(folder):
    """A third of the PM10 stations for a fortnight, two triangles among them, and their corners."""
    header, *rows = (ROOT / "tests/data/reference/pm10_fortnight.csv").read_text().splitlines()
    stations = tuple(sorted({row.split(",")[0] for row in rows})[::3])
    kept = [row for row in rows if row.startswith(stations)]
    (folder / "pm10.csv").write_text("\n".join([header, *kept]))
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
