"""The map at the top of a report."""

import numpy as np
import samples
from chronokrige.core.rasters.overview import Watched
from chronokrige.core.rasters.stack import MemoryStack
from chronokrige.core.reports import page as pages
from chronokrige.core.reports.opening import add_map
from raster_samples import grid, noise


def test_the_map_is_the_mean_over_time_whatever_the_tiles(monkeypatch):
    on = grid(rows=530, columns=301)  # every third cell, from tiles of 112
    values, stack = noise(on.shape), MemoryStack(on)
    values[0, :200], values[:, :, :9] = np.nan, np.nan
    stacks = Watched(lambda *offer: stack)
    assert stacks("stddev", on, "other", "spread") is stack
    writer = stacks("estimate", on, "pm10 estimate", "estimate")
    for tile in on.tiles():
        for first, last in ((2, 3), (0, 2)):
            writer.write(tile, first, values[first:last][(..., *tile.slices)])
    np.testing.assert_array_equal(stack.values, values)

    figures = []
    monkeypatch.setattr(pages, "to_png", lambda figure: figures.append(figure) or b"")
    add_map(pages.Page(""), samples.pm10(samples.PM10_FORTNIGHT), stacks.overview)
    mesh, stations = figures[0].axes[0].collections
    expected = np.ma.masked_invalid(values[:, ::3, ::3]).mean(axis=0).filled(np.nan)
    np.testing.assert_allclose(mesh.get_array().filled(np.nan).ravel(), expected.ravel(), 1e-6)
    assert len(stations.get_offsets()) == samples.pm10(samples.PM10_FORTNIGHT).site_count
