from dataclasses import replace

import numpy as np
import pytest
import raster_samples
import samples
from chronokrige.core.data.frame import LONLAT, Frame, transform
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.rasters.extent import Extent, Mask
from chronokrige.core.rasters.grid import apply
from chronokrige.core.rasters.planning import GridRequest, plan_grid
from chronokrige.core.rasters.source import Raster
from chronokrige.core.runtime.feedback import Feedback
from raster_samples import save_raster, warnings_of
from rasterio.transform import from_origin

UTM = "EPSG:32632"
PM10 = samples.pm10(samples.PM10_FORTNIGHT)


def in_degrees(lon, lat):
    data = samples.observations(lon, lat, np.zeros(len(lon)), lon)
    frame = Frame(LONLAT, centre=(lon[0], lat[0]))
    sites = replace(data.sites, positions=frame.positions(*data.sites.coordinates.T))
    return replace(data, frame=frame, sites=sites)


def box(west, south, east, north):
    return np.array([[west, south], [east, south], [east, north], [west, north], [west, south]])


def holds(grid, x, y):
    area = grid.extent
    return ((x > area.west) & (x < area.east) & (y > area.south) & (y < area.north)).all()


def test_the_default_has_round_pixels_and_holds_every_station():
    feedback = Feedback()
    grid = plan_grid(PM10, GridRequest(), feedback)
    assert grid.pixel_size == (5000, 5000)
    assert grid.affine.c % 5000 == grid.affine.f % 5000 == 0
    assert holds(grid, *PM10.sites.coordinates.T)
    assert grid.crs == UTM and len(grid.period) == 14
    assert not warnings_of(feedback)


def test_long_series_get_coarser_default_cells():
    assert plan_grid(PM10, GridRequest(end="2025-01-01")).pixel_size[0] >= 10_000


def test_scattered_readings_get_about_a_million_values():
    x, y, time = np.random.default_rng(0).uniform(0, 60, (3, 600))
    grid = plan_grid(samples.observations(1000 * x, 1000 * y, time, x), GridRequest())
    assert 500_000 < np.prod(grid.shape) < 2_000_000


@pytest.mark.parametrize(
    ("extent", "size", "shape"),
    [
        (Extent(280_123, 5_230_007, 920_123, 6_110_007, UTM), 5000, (176, 128)),
        (Extent(6.1, 47.3, 15.0, 55.1, LONLAT), 0.1, (78, 89)),
        (Extent(6, 47, 15, 55, LONLAT), 0.04166667, (192, 216)),
        (Extent(500_000, 5_500_000, 510_100, 5_510_000, UTM), 5000, (2, 3)),
    ],
)
def test_an_extent_gives_exactly_its_cells(extent, size, shape):
    grid = plan_grid(PM10, GridRequest(extent, size, crs=extent.crs))
    assert (grid.rows, grid.columns) == shape
    assert (grid.affine.c, grid.affine.f) == (extent.west, extent.north)


def test_an_extent_in_another_crs_is_transformed():
    extent = Extent(7, 48, 13, 54, LONLAT)
    grid = plan_grid(PM10, GridRequest(extent, 2000))
    assert grid.crs == UTM
    assert holds(grid, *transform([7, 13, 7, 13, 9], [48, 48, 54, 54, 48], LONLAT, UTM))
    assert grid.extent.width < 460_000


def test_cells_of_another_crs_lie_where_their_centres_do():
    grid = plan_grid(PM10, GridRequest(Extent(8, 50, 10, 51, LONLAT), 0.5, crs=LONLAT))
    cells = grid.cells(grid.tiles()[0], PM10.frame)
    assert cells.coordinates[5].tolist() == [8.75, 50.25]
    assert cells.positions[5, :2] == pytest.approx(
        np.ravel(transform([8.75], [50.25], LONLAT, UTM))
    )


@pytest.mark.parametrize("shape", [(1, 1), (128, 129), (352, 256), (300, 17)])
def test_tiles_cover_each_cell_once(shape):
    grid, count = raster_samples.grid(*shape), np.zeros(shape)
    for tile in grid.tiles():
        count[tile.slices] += 1
        assert max(tile.rows, tile.columns) <= 128
    assert (count == 1).all()


def test_a_network_across_180_degrees_gets_a_narrow_grid_and_both_halves_of_a_mask():
    data = in_degrees([177.0, 179.0, -179.0, -178.0], [-17.0, -19.0, -16.0, -18.0])
    area = plan_grid(data, GridRequest()).extent
    assert 176 < area.west < 177 and 182 < area.east < 183
    halves = Mask([[box(178, -18, 180, -17)], [box(-180, -18, -179, -17)]], LONLAT)
    feedback = Feedback()
    grid = plan_grid(data, GridRequest(mask=halves, pixel_size=0.5), feedback)
    assert grid.mask.shape == (2, 6) and grid.mask.all()
    assert not warnings_of(feedback)


def test_a_global_network_stays_on_the_globe():
    lon, lat = np.arange(-179.0, 180, 2), np.linspace(-89, 89, 180)
    area = plan_grid(in_degrees(lon, lat), GridRequest()).extent
    assert (area.west, area.south, area.east, area.north) == (-180, -90, 180, 90)


def test_data_without_a_crs_on_a_line():
    data = samples.observations([0, 5, 10], [2, 2, 2], [0, 0, 0], [1, 2, 3])
    grid = plan_grid(replace(data, frame=Frame(None)), GridRequest())
    assert grid.crs is None and grid.pixel_size == (0.05, 0.05)
    assert (grid.rows, grid.columns) == (20, 220)


def test_a_mask_in_another_crs_keeps_the_cells_whose_centres_it_holds():
    mask = Mask([[box(7, 48, 13, 54), box(9, 50, 11, 52)]], LONLAT)
    grid = plan_grid(PM10, GridRequest(mask=mask, pixel_size=5000))
    row, column = np.indices(grid.mask.shape).reshape(2, -1) + 0.5
    lon, lat = transform(*apply(grid.affine, column, row), UTM, LONLAT)
    ring = np.maximum(abs(lon - 10), abs(lat - 51))
    assert np.array_equal(grid.mask.ravel(), (ring > 1) & (ring < 3))
    assert sum(len(grid.cells(tile, PM10.frame)) for tile in grid.tiles()) == grid.mask.sum()


def test_a_template_gives_crs_cells_and_mask_and_an_extent_crops_it(tmp_path):
    values = np.ones((6, 8), np.float32)
    values[1, 2], values[3, 3] = -9, np.nan
    affine = from_origin(8, 52, 0.25, 0.2)
    template = Raster.open(save_raster(tmp_path / "t.tif", values, affine, LONLAT, nodata=-9))
    grid = plan_grid(PM10, GridRequest(template=template))
    assert (grid.crs, grid.affine) == (LONLAT, affine)
    assert np.array_equal(grid.mask, values == 1)
    part = plan_grid(None, GridRequest(Extent(8.5, 51, 9, 51.8), template=template, start="0"))
    assert np.array_equal(part.mask, values[1:5, 2:4] == 1)


def test_without_a_grid_the_cells_are_those_of_the_covariate():
    elevation = Raster.open(samples.EXAMPLES / "elevation_colorado.tif")
    data = in_degrees([-109.4, -101.0], [36.6, 41.4])
    grid = plan_grid(data, GridRequest(covariates=(elevation,)))
    assert (grid.affine, grid.rows, grid.columns) == (elevation.affine, 119, 205)
    assert plan_grid(data, GridRequest(pixel_size=0.1, covariates=(elevation,))).affine.a == 0.1


def test_a_very_fine_covariate_is_taken_in_chunks_and_a_coarse_one_not_at_all():
    fine = Raster("", "dem", UTM, from_origin(0, 7e6, 30, 30), 80_000, 40_000, 1, False)
    grid = plan_grid(PM10, GridRequest(covariates=(fine,)))
    assert 800 < grid.rows <= 1000 and grid.affine.a / 30 % 2 == 1
    coarse = replace(fine, affine=from_origin(0, 7e6, 1e5, 1e5), rows=20, columns=20)
    assert plan_grid(PM10, GridRequest(covariates=(coarse,))).affine.a == 5000


@pytest.mark.parametrize("extent", [Extent(6, 47, 15, 55), Extent(47, 6, 55, 15, LONLAT)])
def test_an_extent_far_from_the_data_is_warned_of(extent):
    feedback = Feedback()
    plan_grid(PM10, GridRequest(extent), feedback)
    assert "km outside the area of the observations" in warnings_of(feedback)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (GridRequest(Extent(0, 0, 1e3, 2e3), 0.01), "20,000,000,000 cells"),
        (GridRequest(pixel_size=1e-300), "cells, over the limit"),
        (GridRequest(pixel_size=0), "above zero"),
        (GridRequest(pixel_size=5000, crs=LONLAT), "in degrees"),
        (GridRequest(Extent(3e5, 5e6, 9e5, 6e6), crs=LONLAT), "not in degrees"),
        (GridRequest(Extent(5, 5, 5, 9)), "no area"),
        (GridRequest(Extent(4e5, 5e6, 5e5, 6e6), mask=Mask([[box(0, 0, 9, 9)]])), "No cell"),
    ],
)
def test_mistakes_are_named(asked, message):
    with pytest.raises(ChronoKrigeError, match=message):
        plan_grid(PM10, asked)


def test_without_observations_an_area_is_needed():
    grid = plan_grid(None, GridRequest(Extent(0, 0, 300, 200, UTM), 10, start="1", end="5"))
    assert grid.shape == (5, 20, 30) and grid.crs == UTM
    with pytest.raises(ChronoKrigeError, match="give EXTENT"):
        plan_grid(None, GridRequest(start="1"))
