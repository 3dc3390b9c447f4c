"""The public functions beyond kriging, and how they describe themselves."""

import inspect
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige import core
from chronokrige.core.rasters.grid import apply

MODEL = samples.REFERENCE / "model_product_sum.json"
TABLE = pd.read_csv(samples.PM10_FORTNIGHT)
DATA, UTM = (TABLE, "pm10", "date"), {"crs": 32632}
COARSE = {"pixel_size": 200_000, **UTM}


@pytest.mark.parametrize("name", [name for name in core.__all__ if name.islower()])
def test_every_argument_is_named_and_described(name):
    function = getattr(core, name)
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.kind != parameter.VAR_KEYWORD
        assert f"\n    {parameter.name}: " in inspect.getdoc(function), parameter.name


def test_covariate_rasters_serve_points_and_cross_validation():
    wide = pd.read_csv(samples.EXAMPLES / "tmax_colorado_1988_1997_wide.csv")
    long = core.wide_to_long(wide, ["1990-07", "1990-08"])
    assert len(long) == wide[["1990-07", "1990-08"]].count().sum()
    assert long.value.sum() == pytest.approx(wide[["1990-07", "1990-08"]].sum().sum())
    data = long[["lon", "lat", "time", "value"]], "value", "time"
    model = core.define_model(
        family="product",
        space_structures="nugget(1) + exponential(3, 300 km)",
        time_structures="exponential(4, 3 months)",
    )
    raster = {"covariate_rasters": samples.EXAMPLES / "elevation_colorado.tif"}
    plain, helped = (core.cross_validate(*data, model, **more)[0] for more in ({}, raster))
    assert helped.rmse < 0.8 * plain.rmse
    places = pd.DataFrame({"lon": [-106.4, -103.0], "lat": [39.1, 38.1]}, index=["peak", "plain"])
    found = core.krige_points(*data, places, model, start="1990-07-01", end="1990-07-01", **raster)
    assert found.estimate["peak"] < found.estimate["plain"] - 8


def test_idw_maps_agree_with_its_points_and_aggregate_to_their_mean():
    maps = core.idw(*DATA, power=3, **COARSE)
    x, y = apply(maps.transform, 1.5, 0.5)
    points = core.idw(*DATA, pd.DataFrame({"x": [x], "y": [y]}), power=3, **UTM)
    np.testing.assert_allclose(points.estimate, maps.estimate[:, 0, 1], rtol=1e-5)
    np.testing.assert_array_equal(points.time, maps.times)
    np.testing.assert_allclose(core.aggregate(maps).estimate[0], maps.estimate.mean(0), rtol=1e-5)


def test_maps_become_a_dataset():
    pytest.importorskip("xarray")
    maps = core.interpolate(*DATA, model=MODEL, layers=["upper_95"], step=timedelta(1), **COARSE)
    x, y = apply(maps.transform, 1.5, 2.5)
    cell = maps.to_xarray().sel(x=x, y=y, time=maps.times[3])
    assert (cell.estimate, cell.stddev) == (maps.estimate[3, 2, 1], maps.stddev[3, 2, 1])
    assert cell.upper_95 == pytest.approx(cell.estimate + 1.96 * cell.stddev, rel=1e-4)


def test_a_trend_goes_into_kriging_as_an_object_or_a_file(tmp_path):
    trend, parts = core.remove_trend(*DATA, method="surface", degree=0, **UTM)
    np.testing.assert_allclose(parts.residual, TABLE.pm10 - TABLE.pm10.mean(), atol=1e-9)
    core.write_trend(trend, tmp_path / "trend.json")
    far = TABLE[:1].assign(date="2006-01-01")
    for given in (trend, tmp_path / "trend.json"):
        model = core.read_model(samples.REFERENCE / "model_product.json")
        found = core.krige_points(*DATA, far, model, trend=given, mean=18, **UTM)
        assert found.estimate[0] == pytest.approx(TABLE.pm10.mean())


def test_simulated_summaries_are_those_of_the_realisations():
    how = {"model": MODEL, "realisations": 4, "keep_realisations": True, "threshold": 20}
    maps = core.simulate(*DATA, **how, **COARSE)
    fields = np.array([maps[f"realisation_{number:04d}"] for number in range(1, 5)])
    np.testing.assert_allclose(maps.estimate, fields.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(maps["exceedance"], (fields > 20).mean(axis=0))
    points = core.simulate(*DATA, TABLE[:5], **how, **UTM)
    np.testing.assert_allclose(points.realisation_0003, TABLE.pm10[:5], rtol=1e-6)


def test_a_parameter_file_gives_its_model_and_data():
    table, model = core.import_legacy(samples.ROOT / "examples/legacy/KT3D.PAR", time_unit="hour")
    assert (model.family, model.time_unit) == ("product-sum", "hour")
    assert len(table) > 10


@pytest.mark.parametrize(
    ("call", "unused"),
    [
        (lambda: core.cross_validate(*DATA, MODEL, method="idw", mean=3, **UTM), "MODEL MEAN"),
        (lambda: core.cross_validate(*DATA, MODEL, power=3, **UTM), "POWER"),
        (lambda: core.idw(*DATA, TABLE[:1], step="1 day", **COARSE), "STEP PIXEL_SIZE"),
        (
            lambda: core.simulate(*DATA, TABLE[:1], model=MODEL, decluster_size=0, **COARSE),
            "DECLUSTER_SIZE PIXEL_SIZE",
        ),
    ],
)
def test_options_that_do_nothing_are_named(call, unused, caplog):
    call()
    for name in unused.split():
        assert f"{name} is unused" in caplog.text
