import resource
import shutil
import signal
from contextlib import contextmanager
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import samples
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.rasters import geotiff
from chronokrige.core.rasters.stack import StackWriter, read_stack
from chronokrige.core.rasters.style import colour_scale
from raster_samples import NORTH, WEST, grid, instant, noise, save_raster, save_stack
from rasterio.crs import CRS
from rasterio.transform import Affine, from_origin
from scipy.io import netcdf_file

FORMATS = samples.ROOT / "tests" / "data" / "formats"
both_formats = pytest.mark.parametrize("name", ["maps.tif", "maps.nc"])


@contextmanager
def files_limited_to(size):
    """Writes beyond the size fail in the operating system, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@both_formats
def test_blocks_in_any_order_read_back_exactly(tmp_path, monkeypatch, name):
    monkeypatch.setattr(geotiff, "_BYTES_AT_ONCE", 100_000)
    on = grid(150, 290, end="2005-03-05")
    values = noise(on.shape)
    values[1], values[3, 7, 200] = np.nan, np.nan
    blocks = [(tile, bands) for tile in on.tiles() for bands in (slice(0, 4), slice(4, 5))]
    with StackWriter(tmp_path / name, on, "pm10 estimate") as stack:
        for index in np.random.default_rng(0).permutation(len(blocks)):
            tile, bands = blocks[index]
            stack.write(tile, bands.start, values[(bands, *tile.slices)])
    stored = read_stack(tmp_path / name)
    np.testing.assert_array_equal(stored.read(), values)
    assert (stored.grid.affine, stored.grid.crs, stored.name) == (
        on.affine,
        on.crs,
        "pm10 estimate",
    )
    assert stored.grid.period.labels() == on.period.labels()


def test_the_geotiff_is_as_documented(tmp_path):
    on = grid(150, 290)
    with rasterio.open(save_stack(tmp_path / "a.tif", on, noise(on.shape))) as dataset:
        assert dataset.descriptions[1] == "2005-03-02T00:00:00Z"
        assert dataset.tags(2) == {"start": "2005-03-02T00:00:00Z", "end": "2005-03-03T00:00:00Z"}
        assert dataset.dtypes[0] == "float32" and np.isnan(dataset.nodata)
        assert (dataset.compression.name, dataset.interleaving.name) == ("deflate", "band")
        assert dataset.block_shapes[0] == on.tile_shape
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.qml", "a.tif"]


def test_a_large_stack_is_a_bigtiff(tmp_path, monkeypatch):
    assert save_stack(tmp_path / "a.tif", grid(), 1).read_bytes()[2] == 42
    monkeypatch.setattr(geotiff, "_CLASSIC_BYTES", 100)
    assert save_stack(tmp_path / "b.tif", grid(), 1).read_bytes()[2] == 43
    assert (read_stack(tmp_path / "b.tif").read() == 1).all()


def test_the_netcdf_follows_cf(tmp_path):
    on = grid(start="2005-01-01", end="2005-03-01", step="1 month")
    values = noise(on.shape)
    with netcdf_file(save_stack(tmp_path / "a.nc", on, values, "NO₂ (µg/m³)"), mmap=False) as file:
        maps, time = file.variables["NO2_g_m3"], file.variables["time"]
        assert maps.dimensions == ("time", "y", "x")
        assert np.array_equal(maps[:], values[:, ::-1])
        assert (file.variables["x"][0], file.variables["y"][-1]) == (WEST + 500, NORTH - 500)
        assert time.units == b"seconds since 2005-01-01 00:00:00"
        assert (time[:] / 86_400).tolist() == [0, 31, 59]
        assert (file.variables["time_bnds"][2] / 86_400).tolist() == [59, 90]
        assert file.variables["crs"].grid_mapping_name == b"transverse_mercator"


@pytest.mark.parametrize(("unit", "written"), [("day", b"day"), (None, b"1")])
def test_numeric_time_has_units_in_netcdf(tmp_path, unit, written):
    on = grid(start="1", end="3", step="1")
    on = replace(on, period=replace(on.period, clock=replace(on.period.clock, unit=unit)))
    with netcdf_file(save_stack(tmp_path / "a.nc", on, 1), mmap=False) as file:
        assert file.variables["time"].units == written
    assert read_stack(tmp_path / "a.nc").grid.period.clock.unit == unit


@both_formats
@pytest.mark.parametrize(
    "on",
    [
        grid(start="0.5", end="2", step="0.5", crs=None),
        grid(start="1961-01-01", end="1961-01-01T02:00", step="1 hour", crs="EPSG:2232"),
        grid(1, 1, end="2005-03-01"),
        grid(2, 2, end="2005-03-02"),
        grid(1, 9),
        replace(grid(crs="EPSG:4326"), affine=from_origin(178, -15, 0.5, 0.25)),
        replace(grid(crs="EPSG:4326"), affine=from_origin(190, -15, 0.5, 0.25)),
    ],
)
def test_unusual_grids_read_back(tmp_path, name, on):
    values = noise(on.shape)
    stored = read_stack(save_stack(tmp_path / name, on, values))
    assert np.array_equal(stored.read(), values)
    assert stored.grid.period.labels() == on.period.labels()
    assert stored.grid.pixel_size == pytest.approx(on.pixel_size)
    assert (stored.grid.affine.c - on.affine.c) % 360 == pytest.approx(0)
    assert stored.grid.affine.f == pytest.approx(on.affine.f)
    assert on.crs is None or CRS.from_user_input(stored.grid.crs) == CRS.from_user_input(on.crs)


def test_a_rotated_grid_needs_a_geotiff(tmp_path):
    on = replace(grid(), affine=Affine(866, -500, grid().affine.c, -500, -866, grid().affine.f))
    assert read_stack(save_stack(tmp_path / "a.tif", on, 1)).grid.affine.almost_equals(on.affine)
    with pytest.raises(ChronoKrigeError, match="rotated"):
        save_stack(tmp_path / "a.nc", on, 1)


@both_formats
def test_a_disk_that_fills_at_any_point_raises_and_keeps_the_earlier_file(tmp_path, name):
    on = grid(150, 140)
    values = noise(on.shape)
    earlier = save_stack(tmp_path / name, on, values).read_bytes()
    files = set(tmp_path.iterdir())
    for size in [0, 300, *np.linspace(2000, len(earlier) - 1, 8).astype(int)]:
        with files_limited_to(size), pytest.raises(ChronoKrigeError, match="could not be written"):
            save_stack(tmp_path / name, on, values)
        assert (tmp_path / name).read_bytes() == earlier
        assert set(tmp_path.iterdir()) == files


def test_stacks_that_the_disk_cannot_hold_together_are_refused_at_once(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=2e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    on = grid(1000, 1000, "2005-01-01", "2005-12-31")
    with (
        pytest.raises(ChronoKrigeError, match=r"up to 2\.9 GB, but their disk has 2\.0 GB"),
        StackWriter(tmp_path / "a.tif", on, "a"),
        StackWriter(tmp_path / "b.nc", on, "b"),
    ):
        pass
    assert not list(tmp_path.iterdir())


@both_formats
def test_a_cancelled_or_unfinished_stack_leaves_no_file(tmp_path, name):
    on = grid()
    with pytest.raises(CancelledError), StackWriter(tmp_path / name, on, "a") as stack:
        stack.write(on.tiles()[0], 0, noise(on.shape)[:1])
        raise CancelledError
    with pytest.raises(RuntimeError, match="not written"), StackWriter(tmp_path / name, on, "a"):
        pass
    assert not list(tmp_path.iterdir())


def test_other_formats_are_refused(tmp_path):
    with pytest.raises(ChronoKrigeError, match=r"end the name in \.tif"):
        StackWriter(tmp_path / "maps.png", grid(), "a")


def test_the_style_has_one_scale_for_all_times_and_a_range_for_each(tmp_path):
    on = grid()
    save_stack(tmp_path / "a.tif", on, np.array([10.0, 30.0, 70.0])[:, None, None])
    style = ElementTree.parse(tmp_path / "a.qml")
    stops = [float(item.get("value")) for item in style.iter("item")]
    assert (stops[0], stops[-1]) == (10, 70)
    ranges = [(one.get("begin"), one.get("end")) for one in style.iter("range")]
    assert ranges == on.period.labels()


@pytest.mark.parametrize("values", [[0.0], [7.0, 7.0], [np.nan], [-1e-9, 1e-9], [1e6, 1e6 + 0.1]])
@pytest.mark.parametrize("ramp", ["estimate", "count", "error"])
def test_a_colour_scale_always_has_some_width(values, ramp):
    scale = colour_scale(np.array(values), ramp)
    assert scale.low < scale.high
    assert not any(value < scale.low or value > scale.high for value in values)


def test_one_peak_does_not_flatten_the_colours():
    assert colour_scale(np.append(np.linspace(0, 50, 5000), 9000), "estimate").high == 50


@pytest.mark.parametrize("name", ["stack_version_1.tif", "stack_version_1.nc"])
def test_version_1_is_still_read(name):
    stored = read_stack(FORMATS / name)
    assert np.array_equal(stored.read(), np.arange(105).reshape(3, 5, 7))
    assert stored.grid.period.starts[0] == instant("2005-03-01")
    assert stored.grid.period.ends[-1] == instant("2005-03-04")


def test_a_newer_version_and_a_cut_file_are_refused_by_name(tmp_path):
    path = save_stack(tmp_path / "a.tif", grid(99, 99), noise((3, 99, 99)))
    (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:40_000])
    with pytest.raises(ChronoKrigeError, match=r"cut\.tif cannot be read"):
        read_stack(tmp_path / "cut.tif").read()
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(chronokrige_stack_version=2)
    with pytest.raises(ChronoKrigeError, match="version 2"):
        read_stack(path)


@pytest.mark.parametrize(
    ("descriptions", "first", "last_end"),
    [
        (["2005-03-01", "2005-03-02"], "2005-03-01", "2005-03-03"),
        (["X2005.03.01", "X2005.03.02"], "2005-03-01", "2005-03-03"),
        (["20050301_ndvi", "20050309_ndvi"], "2005-03-01", "2005-03-17"),
        (["t2m_2005-01", "t2m_2005-02"], "2005-01-01", "2005-03-01"),
        (["2005-01-16", "2005-02-15"], "2005-01-01", "2005-03-01"),
        (["2005", "2006"], "2005-01-01", "2007-01-01"),
        (["2005-03-01T12:00", "2005-03-02T12:00"], "2005-03-01", "2005-03-03"),
        (["2005-03-01T06:00+01:00", "2005-03-01T07:00+01:00"], "2005-03-01T05", "2005-03-01T07"),
    ],
)
def test_dates_are_read_from_other_programs_band_names(tmp_path, descriptions, first, last_end):
    path = save_raster(tmp_path / "a.tif", noise((2, 3, 3)), grid().affine, None, descriptions)
    period = read_stack(path).grid.period
    assert (period.starts[0], period.ends[-1]) == (instant(first), instant(last_end))


def foreign_netcdf(path, units, calendar="standard"):
    with netcdf_file(path, "w") as file:
        axes = {"time": [0, 24, 48], "lat": [50, 51], "lon": [8, 9]}
        for (name, values), unit in zip(axes.items(), (units, "degrees_north", "degrees_east")):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file.variables[name].units = unit
        file.variables["time"].calendar = calendar
        packed = file.createVariable("t2m", "i2", tuple(axes))
        packed[:], packed.scale_factor, packed.add_offset, packed._FillValue = 4, 0.5, 270.0, -1
        packed[0, 0, 0] = -1
    return path


def test_another_programs_netcdf_is_unpacked_and_dated(tmp_path):
    assert read_stack(foreign_netcdf(tmp_path / "c.nc", "hours")).grid.period.clock.unit == "hour"
    stored = read_stack(foreign_netcdf(tmp_path / "a.nc", "hours since 1900-1-1 00:00:00.0"))
    assert stored.grid.period.starts[1] == instant("1900-01-02")
    assert np.isnan(stored.read()[0, 1, 0]) and np.nanmean(stored.read()) == 272
    with pytest.raises(ChronoKrigeError, match="360_day"):
        read_stack(foreign_netcdf(tmp_path / "b.nc", "days since 2000-01-01", "360_day"))
