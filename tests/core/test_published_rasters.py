"""Covariate rasters as they are published: by date, in short steps, undated, or without a CRS."""

import numpy as np
import pytest
import samples
from chronokrige.core.data.frame import LONLAT
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.rasters.covariates import CovariateRasters
from chronokrige.core.rasters.source import Raster
from chronokrige.core.runtime.feedback import Feedback
from raster_samples import NORTH, WEST, noise, save_raster
from rasterio.transform import from_origin
from scipy.io import netcdf_file

AFFINE, BANDS = from_origin(WEST, NORTH, 1000, 1000), noise((24, 2, 3))


def readings(values=None):
    """Three stations in the top row of cells, on 2 to 5 January 2005."""
    day, column = np.indices((4, 3)).reshape(2, -1)
    values = np.arange(12) if values is None else values[day + 1, 0, column]
    return samples.observations(WEST + 1000 * column + 500, 0 * day + NORTH - 500, day + 1, values)


def attach(sources, data=None, **dates):
    feedback = Feedback()
    found = CovariateRasters(sources, **dates).attach(data or readings(), feedback)
    return found, " ".join(note.text for note in feedback.notes)


@pytest.mark.parametrize("as_folder", [False, True])
def test_a_file_for_each_date_is_one_covariate(tmp_path, as_folder):
    files = [save_raster(tmp_path / f"aod.2005010{d}.tif", BANDS[d], AFFINE) for d in (5, 2, 1, 3)]
    files.append(save_raster(tmp_path / "height.tif", BANDS[9], AFFINE))
    found, log = attach([tmp_path] if as_folder else files)
    assert found.covariate_names == ("aod", "height") and "4 files are one covariate" in log
    expected = BANDS[2:6, 0].astype(float)
    expected[2] = np.nan
    np.testing.assert_array_equal(found.covariates[:, 0], expected.ravel())


def test_files_of_one_covariate_on_other_cells_are_refused(tmp_path):
    save_raster(tmp_path / "aod_2005-01-02.tif", BANDS[0], AFFINE)
    save_raster(tmp_path / "aod_2005-01-03.tif", BANDS[0], from_origin(WEST, NORTH, 900, 900))
    with pytest.raises(ChronoKrigeError, match="their cells differ"):
        attach([tmp_path])


@pytest.mark.parametrize("side, shift", [("starts", 0), ("ends", 1)])
def test_short_bands_are_averaged_over_the_step_that_fits_the_readings(tmp_path, side, shift):
    stamps = np.datetime64("2005-01-01T00") + 6 * np.arange(24)
    path = save_raster(
        tmp_path / "radar.tif", BANDS, AFFINE, descriptions=[f"{s}:00" for s in stamps]
    )
    daily = np.roll(BANDS.reshape(6, 4, 2, 3).mean(axis=1), shift, axis=0)
    found, log = attach([path], readings(daily))
    np.testing.assert_allclose(found.covariates[:, 0], found.value, rtol=1e-6)
    assert f"over the 1 day that {side} at its time" in log


def test_undated_bands_take_the_dates_that_the_refusal_asks_for(tmp_path):
    path = save_raster(tmp_path / "chirps.tif", BANDS, AFFINE)
    with pytest.raises(ChronoKrigeError, match="RASTER_START"):
        attach([path])
    found, _ = attach([path], start="2004-12-30")
    np.testing.assert_array_equal(found.covariates[:, 0], BANDS[3:7, 0].ravel())
    found, _ = attach([path], start="2005-01-02", step="2 days")
    np.testing.assert_array_equal(found.covariates[:, 0], BANDS[[0, 0, 1, 1], 0].ravel())


@pytest.mark.parametrize(
    "axes, crs", [(("lon", "lat"), LONLAT), (("x", "y"), "+proj=utm +zone=32")]
)
def test_a_netcdf_grid_without_a_crs_takes_it_from_its_axes_or_an_attribute(tmp_path, axes, crs):
    with netcdf_file(tmp_path / "radar.nc", "w") as file:
        for name, axis, values in zip(axes, "XY", ([9.0, 9.5, 10], [50.0, 50.5])):
            file.createDimension(name, len(values))
            variable = file.createVariable(name, "d", (name,))
            variable[:], variable.axis = values, axis
        file.createVariable("rain", "f", axes[::-1])[:] = BANDS[0]
        if crs != LONLAT:
            file.proj_string = crs
    assert Raster.open(tmp_path / "radar.nc").crs == crs
