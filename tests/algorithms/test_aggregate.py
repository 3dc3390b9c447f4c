import numpy as np
import pytest
from chronokrige.core.rasters.stack import read_stack
from qgis.core import QgsProcessingException
from raster_samples import grid, noise, save_stack

DAYS = grid(start="2005-01-01", end="2005-03-10")
VALUES = noise(DAYS.shape)


@pytest.mark.parametrize(("source", "target"), [("tif", "nc"), ("nc", "tif")])
def test_monthly_means(run, tmp_path, source, target):
    days = save_stack(tmp_path / f"días 1.{source}", DAYS, VALUES)
    results = run("aggregate", INPUT=days, STEP="1 month", OUTPUT=tmp_path / f"months.{target}")
    months = read_stack(results["OUTPUT"])
    np.testing.assert_allclose(months.read()[1], VALUES[31:59].mean(axis=0), rtol=1e-6)
    assert (months.grid.crs, months.grid.affine) == (DAYS.crs, DAYS.affine)
    assert "2005-03-01T00:00:00Z (32%)" in results.warnings[0]


def test_days_above_a_limit_in_the_whole_stack(run, tmp_path):
    days = save_stack(tmp_path / "days.tif", DAYS, VALUES)
    results = run(
        "aggregate", INPUT=days, STATISTIC="count-above", THRESHOLD=25, OUTPUT="TEMPORARY_OUTPUT"
    )
    assert np.array_equal(read_stack(results["OUTPUT"]).read()[0], (VALUES > 25).sum(axis=0))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"STATISTIC": "count-above"}, "give THRESHOLD"),
        ({"STEP": "now and then"}, "not a duration"),
        ({"STEP": "1 hour"}, "shorter than the bands"),
    ],
)
def test_a_mistake_leaves_no_file(run, tmp_path, parameters, message):
    days = save_stack(tmp_path / "days.nc", DAYS, VALUES)
    with pytest.raises(QgsProcessingException, match=message):
        run("aggregate", INPUT=days, OUTPUT=tmp_path / "out.tif", **parameters)
    assert all(file.name.startswith("days") for file in tmp_path.iterdir())


def test_cancelling_leaves_no_file(run, tmp_path):
    days = save_stack(tmp_path / "days.nc", DAYS, VALUES)
    assert not run("aggregate", INPUT=days, STEP="P1W", OUTPUT=tmp_path / "out.tif", cancel_at=50)
    assert all(file.name.startswith("days") for file in tmp_path.iterdir())
