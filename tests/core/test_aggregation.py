import numpy as np
import pandas as pd
import pytest
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.rasters import aggregation
from chronokrige.core.rasters.aggregation import Summary, aggregate, plan_steps
from chronokrige.core.rasters.period import read_step
from chronokrige.core.rasters.stack import MemoryStack, read_stack
from chronokrige.core.runtime.feedback import Feedback
from raster_samples import grid, noise, save_raster, save_stack, warnings_of


def summarise(path, step, summary=Summary(), feedback=None):  # noqa: B008
    stack, feedback = read_stack(path), feedback or Feedback()
    output = MemoryStack(plan_steps(stack, read_step(step), feedback))
    aggregate(stack, output.grid, summary, output, feedback)
    return output


@pytest.mark.parametrize("name", ["days.tif", "days.nc"])
def test_every_statistic_equals_that_of_pandas(tmp_path, monkeypatch, name):
    monkeypatch.setattr(aggregation, "_VALUES_AT_ONCE", 5_000)
    monkeypatch.setattr(aggregation, "_STRIP_CELLS", 3_600)
    on = grid(3, 290, "2004-01-20", "2004-03-31")
    values = noise(on.shape)
    values[values < 12], values[12:41, 1, 1] = np.nan, np.nan
    path = save_stack(tmp_path / name, on, values)
    table = pd.DataFrame(
        values.reshape(72, -1), pd.date_range("2004-01-20", periods=72), dtype=float
    )
    months = table.resample("MS")
    for statistic, expected in {
        "mean": months.mean(),
        "maximum": months.max(),
        "minimum": months.min(),
        "sum": months.sum(min_count=1),
        "count-above": (table > 25).resample("MS").sum().where(months.count() > 0),
    }.items():
        found = summarise(path, "1 month", Summary(statistic, 25))
        np.testing.assert_allclose(found.values.reshape(3, -1), expected, rtol=1e-6)
    assert found.grid.period.labels()[0] == ("2004-01-01T00:00:00Z", "2004-02-01T00:00:00Z")


def test_incomplete_steps_and_no_data_are_named_and_can_be_left_out(tmp_path):
    on, feedback = grid(1, 2, "2005-04-16", "2005-05-31"), Feedback()
    values = np.ones(on.shape)
    values[20:30, 0, 1] = np.nan
    path = save_stack(tmp_path / "a.tif", on, values)
    assert summarise(path, "1 month", Summary("sum"), feedback).values.ravel().tolist() == [
        15,
        15,
        31,
        21,
    ]
    assert "2005-04-01T00:00:00Z (50%)" in warnings_of(feedback)
    assert "no-data at some times" in warnings_of(feedback)
    strict = summarise(path, "1 month", Summary("sum", coverage=1.0))
    np.testing.assert_array_equal(strict.values.ravel(), [np.nan, np.nan, 31, np.nan])


def test_whole_steps_raise_no_warning_and_a_value_at_the_threshold_is_not_above_it(tmp_path):
    on, feedback = grid(1, 1, "2005-03-01", "2005-03-02T23:00", "1 hour"), Feedback()
    path = save_stack(tmp_path / "a.tif", on, np.repeat([0.1, 0.2], 24)[:, None, None])
    counts = summarise(path, "1 day", Summary("count-above", 0.1), feedback)
    assert counts.values.ravel().tolist() == [0, 24]
    assert not warnings_of(feedback)
    assert summarise(path, None).values.ravel() == pytest.approx([0.15])


def test_a_step_without_bands_is_no_data(tmp_path):
    dates = ["2005-01-05", "2005-01-06", "2005-01-07", "2005-03-02"]
    path = save_raster(tmp_path / "a.tif", np.ones((4, 1, 1)), grid().affine, descriptions=dates)
    np.testing.assert_array_equal(
        summarise(path, "P1M", Summary("sum")).values.ravel(), [3, np.nan, 1]
    )


def test_weeks_that_reach_into_the_next_month_are_named(tmp_path):
    on, feedback = grid(1, 1, "2005-01-01", "2005-02-26", "1 week"), Feedback()
    sums = summarise(
        save_stack(tmp_path / "a.tif", on, 1), "1 month", Summary("sum", coverage=1), feedback
    )
    assert sums.values.ravel().tolist() == [5, 4]
    assert "2 bands reach into the next step" in warnings_of(feedback)


def test_bands_without_dates_are_grouped_by_number(tmp_path):
    path = save_raster(tmp_path / "a.tif", np.arange(6.0).reshape(6, 1, 1), grid().affine)
    assert summarise(path, "3").values.ravel().tolist() == [1, 4]
    with pytest.raises(ChronoKrigeError, match="no dates"):
        summarise(path, "1 month")


def test_mistakes_are_named_and_the_job_can_be_cancelled(tmp_path):
    path = save_stack(tmp_path / "a.tif", grid(), 1)
    with pytest.raises(ChronoKrigeError, match="shorter than the bands"):
        summarise(path, "6 hours")
    with pytest.raises(ChronoKrigeError, match="give THRESHOLD"):
        Summary("count-above")
    with pytest.raises(CancelledError):
        summarise(path, None, feedback=Feedback(is_cancelled=lambda: True))
