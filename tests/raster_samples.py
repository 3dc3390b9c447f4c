"""Small grids, stacks and rasters for tests."""

import numpy as np
import rasterio
from chronokrige.core.rasters.grid import Grid
from chronokrige.core.rasters.period import plan_period
from chronokrige.core.rasters.stack import MemoryStack
from rasterio.transform import from_origin

WEST, NORTH = 400_000.0, 5_700_000.0


def instant(text):
    return np.datetime64(text, "s").astype(float)


def grid(rows=5, columns=7, start="2005-03-01", end="2005-03-03", step="1 day", crs="EPSG:32632"):
    period = plan_period(None, start, end, step)
    return Grid(crs, from_origin(WEST, NORTH, 1000, 1000), rows, columns, None, period)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(20, 5, shape).astype(np.float32)


def save_stack(path, on, values, name="pm10 estimate"):
    stack = MemoryStack(on, name)
    stack.values[:] = values
    stack.save(path)
    return path


def save_raster(path, values, affine, crs="EPSG:32632", descriptions=(), **options):
    """A raster as another program would write it."""
    values = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    bands, height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, bands, crs, affine, values.dtype, **options
    ) as dataset:
        dataset.write(values)
        for band, text in enumerate(descriptions, 1):
            dataset.set_band_description(band, text)
    return path


def warnings_of(feedback):
    return " ".join(note.text for note in feedback.notes if note.warning)
