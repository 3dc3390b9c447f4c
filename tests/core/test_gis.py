"""GDAL's own bindings give what rasterio gives, whether or not they are set to raise."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from chronokrige.core.gis import GdalError, NoTransformationError, Window, with_rasterio
from chronokrige.core.rasters import geotiff, netcdf, source
from chronokrige.core.rasters.grid import apply
from chronokrige.core.rasters.stack import read_stack
from raster_samples import NORTH, WEST, grid, noise, save_raster, save_stack

gdal = pytest.importorskip("osgeo.gdal")
LOCAL = 'LOCAL_CS["site",UNIT["foot",0.3048]]'
OWN = "+proj=laea +lat_0=51 +lon_0=9 +ellps=GRS80 +units=km"


@pytest.fixture(params=["raising", "returning"])
def osgeo(request):
    from chronokrige.core.gis import with_osgeo

    modules = (with_osgeo.gdal, with_osgeo.ogr, with_osgeo.osr)
    quiet = [module for module in modules if not module.GetUseExceptions()]
    changed = quiet if request.param == "raising" else []
    for module in changed:
        module.UseExceptions()
    with_osgeo.describe_crs.cache_clear()
    yield with_osgeo
    for module in reversed(changed):
        module.DontUseExceptions()


@pytest.mark.parametrize("text", ["EPSG:4326", "EPSG:32632", "EPSG:2232", "EPSG:8857", OWN, LOCAL])
def test_a_crs_is_described_alike(osgeo, text):
    found, expected = osgeo.describe_crs(text), with_rasterio.describe_crs(text)
    for fact in ("is_geographic", "is_projected", "metres_per_unit"):
        assert getattr(found, fact) == getattr(expected, fact)
    assert found.unit == expected.unit or not found.is_projected
    assert osgeo.same_crs(found.wkt2, text) and with_rasterio.same_crs(found.wkt, expected.wkt)
    assert not osgeo.same_crs(text, "EPSG:3035")


def test_points_and_polygons_land_alike(osgeo):
    x, y = np.array([8.0, 9.5]), np.array([50.0, 52.0])
    moved = osgeo.transform("EPSG:4326", "EPSG:32632", x, y)
    np.testing.assert_array_equal(moved, with_rasterio.transform("EPSG:4326", "EPSG:32632", x, y))
    rings = [[(0, 0), (6.2, -1), (5, -4.7), (0, 0)], [(4, -1), (5, -1), (5, -3), (4, -1)]]
    rings = [(np.array(ring) * 1000 + (WEST, NORTH)).tolist() for ring in rings]
    job = ([{"type": "Polygon", "coordinates": rings}], grid().affine, (5, 7))
    assert 5 < osgeo.rasterize(*job).sum() < 20
    np.testing.assert_array_equal(osgeo.rasterize(*job), with_rasterio.rasterize(*job))


def test_faults_are_of_the_same_kinds(osgeo, tmp_path):
    whole = save_stack(tmp_path / "a.tif", grid(99, 99), noise((3, 99, 99))).read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[:40_000])
    for library in (osgeo, with_rasterio):
        with pytest.raises(GdalError):
            library.describe_crs("EPSG:1")
        with pytest.raises(NoTransformationError):
            library.transform(LOCAL, "EPSG:4326", np.ones(1), np.ones(1))
        with pytest.raises(GdalError, match="absent"):
            library.Dataset(str(tmp_path / "absent.tif"), {})
        with (
            closing(library.Dataset(str(tmp_path / "cut.tif"), {})) as cut,
            pytest.raises(GdalError),
        ):
            cut.read([2], Window(0, 0, 99, 99))


def test_a_packed_raster_with_no_data_is_read_alike(osgeo, tmp_path, monkeypatch):
    stored = np.arange(70, dtype="int16").reshape(2, 5, 7)
    path = save_raster(tmp_path / "a.tif", stored, grid().affine, OWN, ["2005", "2006"], nodata=44)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = (0.5, 2.0), (1.0, 0.0)
    monkeypatch.setattr(source, "Dataset", osgeo.Dataset)
    stack = read_stack(path)
    expected = np.where(stored == 44, np.nan, [stored[0] / 2 + 1, stored[1] * 2])
    np.testing.assert_array_equal(
        stack.raster.read([1], Window(1, 1, 3, 2)), expected[1:, 1:3, 1:4]
    )
    np.testing.assert_array_equal(stack.read(), expected)
    assert apply(stack.grid.affine, 2, 1) == (WEST + 2000, NORTH - 1000)
    assert stack.timed and with_rasterio.same_crs(stack.grid.crs, OWN)


@pytest.mark.parametrize("name", ["maps.tif", "maps.nc"])
def test_a_stack_is_written_alike(osgeo, tmp_path, monkeypatch, name):
    on = grid(end="2006-03-01")
    expected = save_stack(tmp_path / name, on, noise(on.shape), "NO₂ <&>").read_bytes()
    for module in (geotiff, netcdf):
        monkeypatch.setattr(module, "library", osgeo)
    monkeypatch.setattr(source, "Dataset", osgeo.Dataset)
    stack = read_stack(save_stack(tmp_path / name, on, noise(on.shape), "NO₂ <&>"))
    assert (tmp_path / name).read_bytes() == expected
    assert (stack.name, stack.grid.crs) == ("NO₂ <&>", on.crs)
    assert stack.grid.period.labels() == on.period.labels()


def test_netcdf_keeps_its_bands_beyond_gdals_default_limit(tmp_path, monkeypatch):
    from chronokrige.core.gis import with_osgeo

    on = replace(grid(2, 2, "1", "32770", "1"), crs=None)
    path = save_stack(tmp_path / "a.nc", on, np.arange(32_770.0)[:, None, None])
    for library in (with_osgeo, with_rasterio):
        monkeypatch.setattr(source, "Dataset", library.Dataset)
        with source.open_raster(path) as dataset:
            assert dataset.read([dataset.bands - 1], Window(0, 0, 1, 1)).item() == 32_769
