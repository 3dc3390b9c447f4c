"""How a whole `qgis_process` run grows with its grid, and what the first run pays for compiling."""

from __future__ import annotations

import tempfile
from pathlib import Path

import harness
import samples
from harness import Figure, at_most
from kriging import krige_in_qgis

SIDE = 800_000
GROWTH = 11  # "about ten times", for ten times the work


def measure(data: Path | None, quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        return [*_growth(Path(name), 100 if quick else 1000), *_first_runs(Path(name))]


def _growth(folder: Path, cells: int) -> list[Figure]:
    krige_in_qgis(folder, SIDE / 10, 3, SIDE)
    whole, memory = krige_in_qgis(folder, SIDE / cells, 365, SIDE)
    fewer_cells, _ = krige_in_qgis(folder, SIDE / round(cells / 10**0.5), 365, SIDE)
    fewer_days, _ = krige_in_qgis(folder, SIDE / cells, 36, SIDE)
    return [
        Figure(f"{cells:,} × {cells:,} cells × 365 days, two stacks", whole, "s"),
        at_most("Its memory", memory, "GB", 1.5),
        at_most("Its time over that of a tenth of the cells", whole / fewer_cells, "×", GROWTH),
        at_most("Its time over that of a tenth of the days", whole / fewer_days, "×", GROWTH),
    ]


def _first_runs(folder: Path) -> list[Figure]:
    """Each job starts with an empty cache of compiled code, and is then run again."""
    data = {"INPUT": samples.PM10_FORTNIGHT, "VALUE_FIELD": "pm10", "TIME_FIELD": "date"}
    data |= {"INPUT_CRS": samples.UTM.crs, "PIXEL_SIZE": 20_000}
    model = samples.REFERENCE / "model_product_sum.json"
    maps = {"OUTPUT": folder / "maps.tif"}
    runs = {
        "interpolate": ("interpolate", maps),
        "krige": ("krige", {"MODEL": model, **maps}),
        "krige on the general path": ("krige", {"MODEL": model, "NEIGHBOURS": 10, **maps}),
        "simulate": ("simulate", {"REALISATIONS": 2, "OUTPUT_FOLDER": folder / "fields"}),
    }
    figures = []
    for name, (algorithm, parameters) in runs.items():
        cache = Path(tempfile.mkdtemp(dir=folder))
        first, later = (
            harness.run_qgis(algorithm, folder, cache, **data, **parameters)[0] for _ in range(2)
        )
        figures.append(at_most(f"Extra time of a first run: {name}", first - later, "s", 15))
    return figures
