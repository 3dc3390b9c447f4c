"""Layouts of downloads, archives and NetCDF series, without QGIS."""

import gzip
import re
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from chronokrige.core import ChronoKrigeError, import_readings
from chronokrige.core.reading.formats import archives, layers, netcdf
from download_samples import DAILY, LATS, LAYOUTS, LONS, SITES, lines, zipped
from reading_samples import mutations
from samples import ROOT

CASES = ROOT / "tests" / "data" / "cases"
CLEAN = lines(DAILY, "site,lon,lat,date,v", "S{k},{lon},{lat},{t:%Y-%m-%d},{v}")


def imported(folder, files, **options):
    (folder / "download").mkdir(exist_ok=True)
    for name, content in files.items():
        path = folder / name if name.startswith("stations") else folder / "download" / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options |= {"stations": path} if name.startswith("stations") else {}
    return import_readings(folder / "download", **options)


def assert_same(found, truth):
    found = found.assign(east=found.geometry.x).sort_values(["east", "time"])
    truth = truth.sort_values(["lon", "t"])
    np.testing.assert_array_equal(found.time, truth.t)
    np.testing.assert_allclose(found.value, truth.v, rtol=1e-6)
    np.testing.assert_allclose([found.geometry.x, found.geometry.y], [truth.lon, truth.lat])
    assert found.station.nunique() == truth.k.nunique()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_readings(tmp_path, layout):
    truth, files, options = LAYOUTS[layout]
    assert_same(imported(tmp_path, files, **options), truth)
    for key in set(options) & {"value", "time", "filter"} if "crs" not in options else ():
        with pytest.raises(ChronoKrigeError, match=f"set {key.upper()}"):
            imported(tmp_path, files, **{**options, key: None})


def test_damaged_layouts_end_in_readings_or_a_clear_error(tmp_path):
    generator, read_count = np.random.default_rng(1), 0
    for number, (_, files, options) in enumerate(LAYOUTS.values()):
        (folder := tmp_path / str(number)).mkdir()
        for name in [name for name, text in files.items() if isinstance(text, str)][-1:]:
            for start in mutations(files[name][:500], generator, 3):
                with suppress(ChronoKrigeError):
                    found = imported(folder, {**files, name: start + files[name][500:]}, **options)
                    assert np.isfinite(found.value).all() and found.time.notna().all()
                    read_count += 1
    assert read_count > 20


@pytest.mark.parametrize("name", ["cf.nc", "years.xlsx", "parts.zip"])
def test_damaged_bytes_end_in_readings_or_a_clear_error(tmp_path, name):
    generator, sound = np.random.default_rng(2), (CASES / name).read_bytes()
    for at in generator.integers(len(sound), size=6):
        for content in (sound[:at], sound[:at] + b"\x07" + sound[at + 1 :]):
            with suppress(ChronoKrigeError):
                assert 0 < len(imported(tmp_path, {name: content})) <= 160


def test_what_is_left_unread_is_named(tmp_path, caplog):
    files = {
        "a.csv": CLEAN,
        "notes.txt": "Measured by us.\nAsk first.\n",
        "b.csv": CLEAN.replace(",v", ",w")[:200],
    }
    assert_same(imported(tmp_path, files), DAILY)
    assert re.search("2 parts of download unread: .*'b.csv'", caplog.text)


def test_files_of_different_quantities_are_not_averaged(tmp_path):
    other = lines(DAILY, "site,lon,lat,date,v", "S{k},{lon},{lat},{t:%Y-%m-%d},{w}")
    files = {"no2.csv": CLEAN, "so2.csv": other}
    with pytest.raises(ChronoKrigeError, match="FILTER to \"file\" = 'no2.csv'"):
        imported(tmp_path, files)
    assert_same(imported(tmp_path, files, filter="\"file\" = 'no2.csv'"), DAILY)


def test_the_one_parameter_that_settles_a_doubt_is_asked_for(tmp_path):
    wide = DAILY.pivot(index="t", columns="k", values="v")
    wide = wide.reindex(columns=range(24)).add_prefix("S")
    with pytest.raises(ChronoKrigeError, match="as STATIONS"):
        import_readings(wide)
    assert_same(
        imported(tmp_path, {"a.csv": wide.to_csv(), "stations.csv": SITES}, station="id"), DAILY
    )
    parts = lines(DAILY, "site,lon,lat,rok,mesic,den,v", "S{k},{lon},{lat},{t:%Y,%m,%d},{v}")
    (tmp_path / "czech.csv").write_bytes(parts.replace("S", "Ř").encode("cp1250"))
    with pytest.raises(ChronoKrigeError, match="TIME_FIELD .* several like year;month;day"):
        import_readings(tmp_path / "czech.csv")
    found = import_readings(tmp_path / "czech.csv", time="rok;mesic;den", encoding="Windows-1250")
    assert_same(found, DAILY)
    assert found.station[0] == "Ř0"


@pytest.mark.parametrize("name", ["big.zip", "big.csv.gz", "big.xlsx", "nested.zip"])
def test_what_unpacks_past_the_limit_is_refused_unread(tmp_path, monkeypatch, name):
    monkeypatch.setattr(archives, "MAX_UNPACKED", 100_000)
    content = zipped({"a.csv": CLEAN * 100})
    packed = {
        "big.csv.gz": gzip.compress((CLEAN * 100).encode()),
        "nested.zip": zipped({"a.zip": content}),
    }
    with pytest.raises(ChronoKrigeError, match="Unpacked, .* over the limit of 100,000"):
        imported(tmp_path, {name: packed.get(name, content)})


def test_a_member_is_unpacked_inside_the_scratch_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(f"{'../' * 9}{tmp_path}/out.csv", CLEAN)
    assert_same(import_readings(tmp_path / "a.zip"), DAILY)
    assert not (tmp_path / "out.csv").exists()


@pytest.fixture(params=["osgeo", "other libraries"])
def libraries(request, monkeypatch):
    if request.param != "osgeo":
        pytest.importorskip("openpyxl")
        for module in (layers, netcdf):
            monkeypatch.setattr(module, "fault", lambda name: "not installed")


def test_a_workbook_is_read_by_either_library(libraries):
    found = import_readings(CASES / "years.xlsx")
    assert (len(found), found.time.max()) == (160, pd.Timestamp("2015-01-20"))


def test_a_netcdf_file_for_each_station(tmp_path, libraries):
    library = pytest.importorskip("netCDF4")
    for k, rows in DAILY.groupby("k"):
        with library.Dataset(tmp_path / f"S{k}.nc", "w") as file:
            file.createDimension("time", None)
            file.createVariable("time", "i4", ("time",))[:] = range(15)
            file["time"].units = "days since 2021-01-30"
            file.createVariable("level", "f4", ("time",))[:] = rows.v
            for name, kind, value in (("lon", "f8", LONS[k]), ("lat", "f8", LATS[k])):
                file.createVariable(name, kind)[...] = value
            file.createVariable("station", str)[0] = f"S{k}"
    found = import_readings(tmp_path)
    assert_same(found, DAILY)
    assert found.station[0] in ("S0", "S0.nc")


@pytest.mark.parametrize("kind", ["orthogonal", "padded", "contiguous", "indexed"])
def test_each_kind_of_netcdf_series(tmp_path, libraries, kind):
    library = pytest.importorskip("netCDF4")
    truth = DAILY.drop(index=[3, 40])
    hours = (DAILY.t - pd.Timestamp("2021-01-01")) / pd.Timedelta(hours=1)
    packed = np.where(DAILY.index.isin(truth.index), np.round((DAILY.v - 10) * 10), -32767)
    with library.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:

        def add(name, kind, dimensions, values, **attributes):
            variable = file.createVariable(name, kind, dimensions)
            variable[:] = values
            variable.setncatts(attributes)

        for name, size in {"site": 5, "step": 15, "obs": 75, "letters": 2}.items():
            file.createDimension(name, size)
        add(
            "name",
            "S1",
            ("site", "letters"),
            [["S", str(k)] for k in range(5)],
            cf_role="timeseries_id",
        )
        add("east", "f4", ("site",), LONS, units="degrees_east")
        add("north", "f4", ("site",), LATS, standard_name="latitude")
        along, times, values = ("obs",), hours.to_numpy(), packed
        if kind == "orthogonal":
            along, times, values = ("step", "site"), times[:15], packed.reshape(5, 15).T
        elif kind == "padded":
            along, times, values = ("site", "step"), times.reshape(5, 15), packed.reshape(5, 15)
        elif kind == "contiguous":
            add("count", "i4", ("site",), [15] * 5, sample_dimension="obs")
        else:
            add("which", "i4", ("obs",), DAILY.k, instance_dimension="site")
        add("time", "f8", along[: times.ndim], times, units="hours since 2021-1-1 01:00:00 +01:00")
        add(
            "no2",
            "i2",
            along,
            values,
            scale_factor=0.1,
            add_offset=10.0,
            missing_value=np.int16(-32767),
        )
    found = import_readings(tmp_path / "a.nc")
    assert_same(found, truth)
    assert found.station[0] == "S0"
