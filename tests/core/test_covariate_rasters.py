import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import samples
from chronokrige.core.data.frame import LONLAT, transform
from chronokrige.core.data.observations import Covariate
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.rasters.covariates import CovariateRasters
from chronokrige.core.rasters.source import Raster
from chronokrige.core.reading.values.covariates import as_external_drift
from chronokrige.core.runtime.feedback import Feedback
from raster_samples import NORTH, WEST, grid, noise, save_raster, save_stack, warnings_of
from rasterio.transform import from_origin

GRID = grid(6, 8, "2005-01-01", "2005-01-03")
ROWS, COLUMNS = np.array([0, 1, 3, 5, 4]), np.array([0, 6, 3, 7, 1])
HEIGHT = noise((6, 8))
CLASSES = np.repeat([[10, 10, 20, 20, 40, 30, 30, 30]], 6, axis=0).astype(np.uint8)


def stations(**covariates):
    """Five stations on three days, each a little off the centre of its cell."""
    x, y = np.tile(WEST + 1000 * COLUMNS + 700, 3), np.tile(NORTH - 1000 * ROWS - 200, 3)
    fields = {name: np.tile(values, 3) for name, values in covariates.items()}
    return samples.observations(x, y, np.repeat([0, 1, 2], 5), np.arange(15), fields)


def under(data, values):
    station = data.row % 5
    return values[..., ROWS[station], COLUMNS[station]]


def on_grid(rasters, on=GRID, feedback=None):
    rasters.cover(on, feedback)
    values = rasters.at_cells(on.cells(on.tiles()[0], samples.UTM), on.period.starts)
    return values.reshape(len(values), on.rows, on.columns, -1)


@pytest.fixture
def raster(tmp_path):
    def save(values, name="height", affine=GRID.affine, **options):
        return save_raster(tmp_path / f"{name}.tif", values, affine, **options)

    return save


def test_a_raster_without_a_field_is_read_at_the_stations(raster):
    rasters = CovariateRasters([raster(HEIGHT)])
    data = rasters.attach(stations())
    assert data.covariate_columns == (Covariate("height"),)
    assert np.array_equal(data.covariates[:, 0], under(data, HEIGHT))
    assert np.array_equal(on_grid(rasters), HEIGHT[None, :, :, None])


def test_a_paired_field_keeps_its_values_and_another_unit_is_warned_of(raster):
    for factor, warned in ((1.01, False), (3.28, True)):
        feedback, data = Feedback(), stations(altitude=factor * HEIGHT[ROWS, COLUMNS])
        attached = CovariateRasters([raster(HEIGHT)]).attach(data, feedback)
        assert np.array_equal(attached.covariates, data.covariates)
        assert ("far from the field altitude" in warnings_of(feedback)) == warned


def test_a_field_without_a_raster_cannot_be_mapped():
    rasters = CovariateRasters()
    rasters.attach(stations(altitude=np.arange(5)))
    with pytest.raises(ChronoKrigeError, match="altitude is known only at the stations"):
        rasters.cover(GRID)


def test_another_crs_and_longitudes_from_0_to_360(raster):
    lon, lat = np.meshgrid(np.arange(7, 8, 0.001) + 0.0005, np.arange(52, 51, -0.001) - 0.0005)
    path = raster(lon + 2 * lat, affine=from_origin(367, 52, 0.001, 0.001), crs=LONLAT)
    data = CovariateRasters([path]).attach(stations())
    lon, lat = transform(*data.sites.coordinates[data.site].T, "EPSG:32632", LONLAT)
    assert data.covariates[:, 0] == pytest.approx(lon + 2 * lat, abs=0.0015)


def test_a_cell_and_a_point_at_its_centre_agree_even_on_the_edges_of_the_raster_s_cells(raster):
    affine = from_origin(7.5, 51.5, 0.005, 0.005)
    rasters = CovariateRasters([raster(noise((60, 60)), affine=affine, crs=LONLAT)])
    rasters.attach(stations())
    on = replace(grid(30, 30), crs=LONLAT, affine=from_origin(7.5, 51.5, 0.01, 0.01))
    x, y, _ = on.cells(on.tiles()[0], samples.UTM).positions.T
    points = rasters.at_targets(samples.targets(x, y, np.zeros(900)))
    assert np.array_equal(points.covariates.ravel(), on_grid(rasters, on).ravel())


@pytest.mark.parametrize("name", ["model.tif", "model.nc"])
def test_bands_are_matched_by_date(tmp_path, name):
    values, feedback = noise((5, 6, 8)), Feedback()
    path = save_stack(tmp_path / name, grid(6, 8, "2004-12-31", "2005-01-04"), values)
    rasters = CovariateRasters([path])
    data = rasters.attach(stations())
    expected = under(data, values)[data.time.astype(int) + 1, np.arange(15)]
    assert np.array_equal(data.covariates[:, 0], expected)
    later = grid(6, 8, "2005-01-03T18:00", "2005-01-05T18:00")
    maps = on_grid(rasters, later, feedback)[..., 0]
    assert np.array_equal(maps[:2], values[3:]) and np.isnan(maps[2]).all()
    assert "no band for 1 of 3 times" in warnings_of(feedback)
    with pytest.raises(ChronoKrigeError, match="no band for the times to map"):
        rasters.cover(grid())


def test_bands_without_dates_must_be_one_for_each_time(raster):
    values, feedback = noise((4, 6, 8)), Feedback()
    rasters = CovariateRasters([raster(values[:3])])
    rasters.attach(stations(), feedback)
    assert np.array_equal(on_grid(rasters)[..., 0], values[:3])
    assert "have no dates" in warnings_of(feedback)
    with pytest.raises(ChronoKrigeError, match="4 bands without dates"):
        CovariateRasters([raster(values)]).attach(stations())
    paired = CovariateRasters([raster(values)])
    paired.attach(stations(model=np.arange(5)))
    assert np.array_equal(on_grid(paired, grid(6, 8, end="2005-03-04"))[..., 0], values)


@pytest.mark.parametrize("paletted", [False, True])
def test_categories_become_dummies_and_an_unseen_one_is_no_data(raster, paletted):
    path, feedback = raster(CLASSES, "land"), Feedback()
    if paletted:
        with rasterio.open(path, "r+") as dataset:
            dataset.write_colormap(1, {10: (0, 99, 0, 255)})
    rasters = CovariateRasters([path]) if paletted else CovariateRasters(categories=[path])
    data = rasters.attach(stations())
    assert [str(column) for column in data.covariate_columns] == ["land=20", "land=30"]
    assert np.array_equal(data.covariates, under(data, CLASSES)[:, None] == [20, 30])
    row = on_grid(rasters, feedback=feedback)[0, 0]
    np.testing.assert_array_equal(row[[0, 2, 4, 5]], [[0, 0], [1, 0], [np.nan] * 2, [0, 1]])
    assert "a category that no station has in 6 of 48 cells" in warnings_of(feedback)


def test_a_raster_of_codes_takes_the_names_of_a_text_field_from_the_stations(raster):
    codes = CLASSES[ROWS, COLUMNS]
    columns = (Covariate("site", "rural", "forest"), Covariate("site", "urban", "forest"))
    data = replace(stations(a=codes == 30, b=codes == 10), covariate_columns=columns)
    rasters = CovariateRasters([raster(CLASSES)])
    rasters.attach(data)
    assert on_grid(rasters)[0, 0, [0, 2, 5]].tolist() == [[0, 1], [0, 0], [1, 0]]


def test_no_data_and_no_coverage_are_named(raster):
    values, feedback = HEIGHT[:, :7].copy(), Feedback()
    values[2, 2] = -9999
    rasters = CovariateRasters([raster(values, nodata=-9999)])
    assert len(as_external_drift(rasters.attach(stations()), feedback)) == 12
    maps = on_grid(rasters, feedback=feedback)[0, :, :, 0]
    assert np.isnan(maps[2, 2]) and np.isnan(maps[:, 7]).all() and np.isnan(maps).sum() == 7
    assert "'height' has no value for 3 observations" in warnings_of(feedback)
    assert "height has no value in 7 of 48 cells" in warnings_of(feedback)
    with pytest.raises(ChronoKrigeError, match="anywhere on the grid"):
        rasters.cover(replace(GRID, affine=from_origin(0, 0, 1, 1)))


def test_useless_rasters_are_named(raster):
    for paths, message in [
        ([raster(HEIGHT, "far", from_origin(0, 0, 9, 9))], "far has no value at any observation"),
        ([raster(np.ones((6, 8)), "flat")], "flat.* is constant"),
        ([raster(HEIGHT), raster(HEIGHT * 2, "feet")], "feet.* is collinear"),
    ]:
        with pytest.raises(ChronoKrigeError, match=message):
            as_external_drift(CovariateRasters(paths).attach(stations()), Feedback())


def test_targets_keep_their_own_values_and_the_raster_fills_the_rest(raster):
    rasters, feedback = CovariateRasters([raster(HEIGHT)]), Feedback()
    rasters.attach(stations(altitude=HEIGHT[ROWS, COLUMNS]))
    targets = samples.targets(
        [WEST + 1, WEST + 1, 0], [NORTH - 1] * 3, [0] * 3, [7, np.nan, np.nan]
    )
    found = rasters.at_targets(targets, feedback).covariates[:, 0]
    np.testing.assert_array_equal(found, [7, HEIGHT[0, 0], np.nan])
    assert "at 1 of 3 targets" in warnings_of(feedback)


def test_a_mean_raster_gives_the_mean_and_no_covariate(raster):
    rasters = CovariateRasters([raster(HEIGHT)], as_mean=True)
    data = rasters.attach(stations(other=np.arange(5)))
    assert np.array_equal(data.mean, under(data, HEIGHT)) and data.covariates.shape == (15, 1)
    assert rasters.at_targets(samples.targets([WEST], [NORTH], [0])).mean == [HEIGHT[0, 0]]
    assert np.array_equal(on_grid(rasters)[0, :, :, 0], HEIGHT)


def test_a_large_raster_is_sampled_as_rasterio_does_from_copies_on_many_threads(raster):
    path = raster(noise((1100, 1300)), affine=from_origin(WEST, NORTH, 7, 6))
    rasters = CovariateRasters([Raster.open(path)])
    rasters.attach(stations())
    with ThreadPoolExecutor(4) as pool:
        maps = list(pool.map(on_grid, [pickle.loads(pickle.dumps(rasters))] * 8))
    with rasterio.open(path) as dataset:
        expected = np.ravel(list(dataset.sample(GRID.centres(GRID.tiles()[0])[1])))
    assert all(np.array_equal(one.ravel(), expected) for one in maps)
