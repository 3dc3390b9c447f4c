import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core import ChronoKrigeError, fill_gaps, krige_points

MODEL = samples.REFERENCE / "model_product_sum.json"
READING = {"station": "station", "crs": 32632}


@pytest.fixture
def whole():
    table = pd.read_csv(samples.PM10_FORTNIGHT, parse_dates=["date"])
    table = table[table.groupby("station").date.transform("size") == 14]
    table = table.sort_values(["station", "date"], ignore_index=True)
    return table[: 14 * 12]


def fill(table, model=MODEL, **options):
    return fill_gaps(table, "pm10", "date", model, **READING, **options)


@pytest.mark.parametrize("covariates", [(), "altitude"])
def test_readings_stay_and_gaps_are_kriged(whole, covariates):
    hidden = [0, 5, 20, 21, 22, 41]
    found = fill(whole.drop(hidden), covariates=covariates)
    assert np.flatnonzero(found.filled).tolist() == hidden
    assert (found.station == whole.station).all() and (found.time == whole.date).all()
    assert (found.value == whole.pm10).drop(hidden).all()
    assert found.stddev.drop(hidden).isna().all()
    targets = whole.loc[hidden]
    kriged = krige_points(
        whole.drop(hidden), "pm10", "date", targets, MODEL, covariates=covariates, **READING
    ).rename(columns={"estimate": "value"})
    columns = ["value", "stddev", "lower_95", "upper_95"]
    np.testing.assert_allclose(found.loc[hidden, columns], kriged[columns])


@pytest.mark.parametrize(("longest", "count"), [("1 day", 1), ("2 days", 3), ("3 days", 6), (0, 0)])
def test_longer_gaps_stay_open(whole, longest, count):
    found = fill(whole.drop([0, 1, 20, 21, 22, 41]), max_gap=longest)
    assert (found.filled.sum(), len(found)) == (count, len(whole) - 6 + count)


def test_start_does_not_make_a_long_gap_short(whole):
    found = fill(whole.drop([5, 6, 7]), start=whole.date[7], max_gap="2 days")
    assert len(found) == 12 * 7 - 1 and not found.filled.any()


def test_the_period_can_be_finer_and_reach_beyond_the_data(whole):
    found = fill(whole, step="12 hours", end=whole.date.max() + pd.Timedelta(days=1))
    assert len(found) == 12 * 29 and found.filled.sum() == 12 * 15


def test_a_station_that_moved_keeps_one_series(whole):
    whole.loc[7:13, "x"] += 500
    found = fill(whole.drop([2, 10]))
    assert len(found) == len(whole) and (found.x == whole.x).all()


def test_a_model_is_chosen_and_a_gross_error_is_kept_but_not_used(whole, tmp_path):
    whole.loc[6, "pm10"] *= 1000
    found = fill(whole.drop([7]), None, report=tmp_path / "report.html")
    assert found.value[6] == whole.pm10[6]
    assert found.lower_95[7] < whole.pm10[7] < found.upper_95[7] < 100
    assert (tmp_path / "report.html").read_text().count("<img") == 3


def test_mistakes_are_named(whole):
    with pytest.raises(ChronoKrigeError, match="MAX_GAP 'long' is not a duration"):
        fill(whole, max_gap="long")
    with pytest.raises(ChronoKrigeError, match="not series at fixed stations"):
        fill(whole.assign(x=whole.x + 50 * whole.index))
