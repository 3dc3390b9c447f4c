"""A model stays on the scale of the variogram that it follows, and a band is what it says."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige import core
from chronokrige.core.data.clock import Duration
from chronokrige.core.model.recipe import Cycle, Transform
from chronokrige.core.rasters.stack import read_stack

TABLE = pd.read_csv(samples.PM10_FORTNIGHT)
DATA, UTM = (TABLE, "pm10", "date"), {"crs": 32632}
RAW = {
    "space_structures": "nugget(15) + exponential(60, 600 km)",
    "time_structures": "spherical(70, 4 days)",
    "global_sill": 90,
}
ROOT = replace(
    core.define_model(
        space_structures="nugget(0.2) + exponential(0.8, 600 km)",
        time_structures="spherical(1, 4 days)",
        global_sill=1.2,
    ),
    transform=Transform("square-root"),
)


def mapped_mean(model):
    return core.interpolate(*DATA, model=model, pixel_size=100_000, **UTM).estimate.mean()


def test_sills_typed_over_the_variogram_of_the_values_leave_the_transform_behind(caplog):
    variogram = core.sample_variogram(*DATA, **UTM)
    released = variogram.drop(columns="transform")
    for table in (variogram, released):
        model = core.define_model(model=ROOT, variogram=table, **RAW)
        assert model.transform.kind == "none"
    assert mapped_mean(model) == pytest.approx(TABLE.pm10.mean(), rel=0.15)
    assert "takes the scale" in caplog.text
    with pytest.raises(core.ChronoKrigeError, match="belong to its transform"):
        core.define_model(model=ROOT, variogram=variogram, space_structures=RAW["space_structures"])
    assert core.define_model(model=ROOT, variogram=variogram).transform == ROOT.transform


def test_sills_of_the_values_typed_into_a_transformed_model_are_warned_of(caplog):
    core.define_model(model=ROOT, **RAW)
    assert "keeps the square-root transform" in caplog.text


def test_a_variogram_on_a_models_scale_hands_that_scale_on(tmp_path):
    scale = {"transform": Transform("box-cox", 0.5, 1), "cycles": (Cycle(Duration(7, "day"), 2),)}
    core.sample_variogram(*DATA, model=replace(ROOT, **scale), **UTM).to_csv(tmp_path / "v.csv")
    fitted = core.fit_model(tmp_path / "v.csv", space_structures="exponential")
    assert (fitted.transform, fitted.cycles) == tuple(scale.values())
    assert mapped_mean(fitted) == pytest.approx(TABLE.pm10.mean(), rel=0.15)

    roots = core.sample_variogram(TABLE.assign(pm10=np.sqrt(TABLE.pm10)), "pm10", "date", **UTM)
    np.testing.assert_allclose(core.sample_variogram(*DATA, model=ROOT, **UTM).gamma, roots.gamma)


@pytest.mark.parametrize(
    ("model", "warns"),
    [
        (ROOT, False),
        (samples.REFERENCE / "model_product_sum.json", False),
        (core.define_model(model=ROOT, **RAW), True),
        (replace(ROOT, transform=Transform()), True),
    ],
)
def test_a_model_far_from_the_variance_of_the_data_is_named(model, warns, caplog):
    with caplog.at_level(logging.WARNING, "chronokrige"):
        core.krige_points(*DATA, TABLE[:1], model, **UTM)
    assert ("times that of the data" in caplog.text) == warns


def test_a_band_that_shows_one_day_lasts_for_one_day(tmp_path):
    how = {"model": core.define_model(**RAW), "pixel_size": 200_000, **UTM}
    daily = core.interpolate(*DATA, **how).estimate
    for block_step, days, expected in ((False, 1, daily[0]), (True, 7, daily[:7].mean(axis=0))):
        weekly = core.interpolate(*DATA, step="1 week", block_step=block_step, **how)
        weekly.save(tmp_path / "weekly.tif")
        period = read_stack(tmp_path / "weekly.tif").grid.period
        np.testing.assert_array_equal(period.ends - period.starts, days * 86_400)
        np.testing.assert_allclose(weekly.estimate[0], expected, rtol=0.05)
