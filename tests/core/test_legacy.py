from contextlib import suppress

import numpy as np
import pytest
from chronokrige.core.data.clock import Duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.model.files import model_to_json, read_model
from chronokrige.core.model.settings import Settings
from chronokrige.core.reading.legacy.files import read_legacy
from reading_samples import mutations
from samples import ROOT

LEGACY = ROOT / "examples" / "legacy"
KT3D, GEOSTATS = ((LEGACY / name).read_text() for name in ("KT3D.PAR", "Geostats.par"))
LAGS = np.array([0.5, 3, 11, 40])


@pytest.fixture
def load(tmp_path):
    def call(text, **options):
        (tmp_path / "old.txt").write_text(text, encoding="utf-8")
        return read_legacy(tmp_path / "old.txt", **options)

    return call


def test_kt3d_gives_the_worked_values_and_its_settings():
    model = read_legacy(LEGACY / "KT3D.PAR", time_unit="hour").model
    assert model.k == pytest.approx((0.0019528, 0.28723, 0.082192), rel=5e-5)
    expected = 235 * (1 - np.exp(-3 * LAGS / 9)) + 130 * (1 - np.exp(-3 * LAGS / 72))
    np.testing.assert_allclose(model.variogram(0, LAGS), expected)
    assert model.variogram(11_000, 0) == pytest.approx(60 + 410 * (0.75 - 0.0625))
    assert model.settings == Settings(
        "ordinary", neighbours=10, window=Duration(50, "hour"), radius=15_000, min_neighbours=2
    )


def test_kt3d_brings_its_data_with_the_trimmed_value_emptied():
    legacy = read_legacy(LEGACY / "KT3D.PAR")
    assert legacy.coordinates == ("x", "y")
    assert np.flatnonzero(np.isnan(legacy.table.columns["residual"])).tolist() == [9]


def test_kt3d_without_its_first_lines_or_comments(load):
    short = KT3D[KT3D.index("kt3d.out") :].replace("0 0 0 0 0 0 0 0 0", "000000000")
    bare = "\n".join(line.split("\\")[0] for line in KT3D.splitlines())
    assert load(short).model == load(bare).model == load(KT3D).model


def test_kt3d_variants(load):
    text = KT3D.replace("1 410. 0.0", "1 410. 30.").replace("22000 22000 22000", "22000 11000 1")
    model = load(text.replace("0 0 0 0 0 0 0 0 0", "1 1 0 0 0 0 0 0 1")).model
    assert model.variogram(11_000, 0, 30) == pytest.approx(model.variogram(5500, 0, 120))
    assert (model.settings.method, model.settings.drift) == ("universal", ("x", "y", "yt"))
    model = load(
        KT3D.replace("1 6. ", "0 6. ").replace("\n1                          \\0 p", "\n0 \\")
    ).model
    assert (model.family, model.settings.method, model.settings.mean) == ("product", "simple", 6)


@pytest.mark.parametrize("name", ["Geostats.par", "Gaussim.par"])
def test_edinburgh_gives_the_worked_values_and_survives_a_model_file(name, tmp_path):
    model = read_legacy(LEGACY / name, "kilometre", "day").model
    assert model.k[0] == pytest.approx(0.0029772, rel=5e-5)
    assert model.variogram(196_550, 0) == pytest.approx(0.02 + 3.01 + 6.99 * (1 - np.exp(-3)))
    assert model.settings == Settings(
        "external-drift", neighbours=32, window=Duration(7, "day"), filter_nugget=True
    )
    (tmp_path / "model.json").write_text(model_to_json(model))
    assert read_model(tmp_path / "model.json") == model


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Exponential 23.13 6.6 1.5", 1 - np.exp(-3 * (LAGS / 6.6) ** 1.5)),
        ("Gaussian 23.13 6.6 0", 1 - np.exp(-3 * (LAGS / 6.6) ** 2)),
        ("Hole 23.13 12 0", 1 - np.cos(np.pi * LAGS / 12)),
        ("Dampened Hole 23.13 12 30", 1 - np.exp(-3 * LAGS / 30) * np.cos(np.pi * LAGS / 12)),
    ],
)
def test_edinburgh_structures_follow_its_equations(load, line, expected):
    model = load(GEOSTATS.replace("Exponential\t23.13\t6.6\t0.0", line)).model
    np.testing.assert_allclose(model.variogram(0, LAGS), 23.13 * expected, rtol=1e-6)


def test_edinburgh_gives_the_minor_range_first_and_mimics_zonal_anisotropy(load):
    old = "Spherical\t3.01\t9.67\t9.67\t0.0\t0.0"
    first = load(GEOSTATS.replace(old, "Spherical 3.01 5 20 0 60")).model.space.structures[0]
    assert (first.range, first.azimuth, first.ratio) == (20, 60, 0.25)
    first = load(GEOSTATS.replace(old, "Hole 3.01 5 1e9 0 60")).model.space.structures[0]
    assert (first.range, first.azimuth, first.zonal) == (5, 150, True)


@pytest.mark.parametrize(
    ("name", "coordinates", "first"),
    [
        ("no2.dat", ("x", "y"), [1, 1512000, 5036000, 15313]),
        ("Data.txt", ("EAST", "NORTH"), [1, 1, 630000.5, 4880000, 1]),
        ("Grid.txt", ("EAST", "NORTH"), [630000, 4900000, 1, 3.1]),
    ],
)
def test_data_and_grid_files(name, coordinates, first):
    legacy = read_legacy(LEGACY / name)
    assert legacy.coordinates == coordinates
    assert [values[0] for values in legacy.table.columns.values()][: len(first)] == first


def test_gslib_in_free_format(load):
    text = "\n3 10 10 1\nX location\nY location\nZinc (ppm)\n1.5D2, 2, -999\n3 4\n  5\n"
    columns = load(text, nodata=(-999,)).table.columns
    assert list(columns) == ["X location", "Y location", "Zinc (ppm)"]
    np.testing.assert_array_equal(list(columns.values()), [[150, 3], [2, 4], [np.nan, 5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (KT3D.replace("0 500 ", "0 900 "), "global sill 900 .* from 470"),
        (KT3D.replace("7 235.", "11 235."), "Line 30 .* structure code"),
        (KT3D.replace("3 60. ", "3 60,5"), "Line 27 .* decimal points"),
        (KT3D[: KT3D.index("0 500")], "ends before the temporal nugget"),
        (GEOSTATS.replace("2\t1", "3\t1"), "declares 3 spatial .* but 2 and 1 follow"),
        (GEOSTATS.replace("Spherical", "Cubic"), "Line 28 .* Linear, Power"),
        ("FILENAMES\na\nWEIGHTING FUNCTION:\n2\nSEARCH:\n16", "idw with POWER=2 and NEIGHBOURS=16"),
        ("title\n3\nx\ny\nv\n1 2\n3 4 5\n", "Line 6 .* one value for each of the 3 columns"),
        ("Dear colleague,\nplease find the data attached.", "not a GSLIB or Edinburgh"),
    ],
)
def test_faults_are_named(load, text, message):
    with pytest.raises(ChronoKrigeError, match=message):
        load(text)


@pytest.mark.parametrize("name", ["KT3D.PAR", "Gaussim.par", "no2.dat", "Data.txt", "Grid.txt"])
def test_damaged_files_end_in_a_result_or_a_clear_error(load, name):
    sound, read_count = (LEGACY / name).read_text(), 0
    lines = [line.split("\\")[0] for line in sound.splitlines()]
    shortened = ["\n".join(lines[:at] + lines[at + cut :]) for at in range(40) for cut in (1, 99)]
    for text in [*shortened, *mutations("\n".join(lines), np.random.default_rng(1), 100)]:
        with suppress(ChronoKrigeError):
            legacy = load(text)
            assert len(legacy.table) if legacy.model is None else model_to_json(legacy.model)
            read_count += 1
    assert read_count > 20
