import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core import check_data, fill_gaps
from chronokrige.core.quality.checks import check_observations

PM10 = samples.pm10()
SERIES = np.flatnonzero(PM10.site == 20)


def flags(value, observations=PM10):
    return check_observations(observations.with_values(value)).flag


@pytest.mark.parametrize("model", [None, samples.REFERENCE / "model_product_sum.json"])
def test_planted_faults_are_flagged_and_few_other_rows(model, tmp_path):
    table = pd.read_csv(samples.PM10_YEAR)
    truth = table.pm10.copy()
    faults = {
        "spike": (table.station == "DENI063") & (table.date == "2005-05-10"),
        "stuck": (table.station == "DEBY047") & table.date.between("2005-03-01", "2005-04-29"),
        "shift": (table.station == "DEBB053") & (table.date >= "2005-07-01"),
    }
    table.loc[faults["spike"], "pm10"] *= 10
    table.loc[faults["stuck"], "pm10"] = 17.5
    table.loc[faults["shift"], "pm10"] *= 0.4
    report = None if model else tmp_path / "report.html"
    found = check_data(table, "pm10", "date", model, station="station", crs=32632, report=report)
    for flag, rows in faults.items():
        assert (found.flag[rows] == flag).mean() > 0.9
        assert (found.expected - truth)[rows].abs().mean() < 5
    assert (found.flag[~sum(faults.values()).astype(bool)] != "").mean() < 0.02
    if report:
        order = [report.read_text().index(f"<td>{s}") for s in ("DEBB053", "DEBY047", "DENI063")]
        assert order == sorted(order)


def test_a_sensor_stuck_at_zero_or_at_a_code_is_stuck():
    for reading in (0, 9999):
        value = PM10.value.copy()
        value[SERIES[100:120]] = reading
        assert set(flags(value)[SERIES[100:120]]) == {"stuck"}


@pytest.mark.parametrize("limit", [8, 15], ids=["some non-detects", "half are zero"])
def test_dry_spells_and_detection_limits_are_not_stuck(limit):
    value = np.where(PM10.value < limit, 0 if limit == 15 else limit / 2, PM10.value)
    value[SERIES[100:160]] = value.min()
    assert "stuck" not in flags(value)


def test_a_step_is_a_shift_and_a_drift_of_the_same_size_is_not():
    value = np.sin(PM10.time / 9) + np.random.default_rng(0).normal(0, 0.1, len(PM10))
    is_one, late = PM10.site == 20, PM10.time >= 250
    assert np.array_equal(flags(value + is_one * late) == "shift", is_one & late)
    assert "shift" not in flags(value + is_one * PM10.time / 365)
    assert "shift" not in flags(value + late)


@pytest.mark.parametrize("chosen", [PM10.site == 20, PM10.time == 3, np.arange(1), np.arange(3)])
def test_one_station_one_time_and_a_constant_are_checked(chosen):
    few = PM10.select(chosen)
    for data in (few, few.with_values(0 * few.value)):
        check = check_observations(data)
        assert np.isfinite(check.expected).all()
        assert np.mean(check.flag != "") < 0.03


@pytest.mark.parametrize("factor, added", [(12, 0), (1, -60)])
def test_a_station_that_is_always_far_from_its_neighbours_has_an_offset(factor, added):
    sound = PM10.value + added  # below zero, values are compared as they are and not as ratios
    value = np.where(PM10.site == 20, factor * sound - added, sound)
    check = check_observations(PM10.with_values(value))
    assert (check.flag[SERIES] == "offset").mean() > 0.9
    assert set(PM10.site[check.flag == "offset"]) == {20}
    assert np.median(np.abs(check.expected - sound)[SERIES]) < 5


def test_a_date_typed_in_the_wrong_century_is_named_and_fills_no_gaps(caplog):
    table = pd.read_csv(samples.PM10_FORTNIGHT)
    table.loc[100, "date"] = "2105" + table.date[100][4:]
    assert check_data(table, "pm10", "date", crs=32632).flag[100] == "date"
    assert "far outside the period of all the others: row 101." in caplog.text
    assert fill_gaps(table, "pm10", "date", crs=32632).time.max().year == 2005
    kept = check_data(table, "pm10", "date", crs=32632, filter="date IS NOT NULL")
    assert kept.flag[100] != "date"
