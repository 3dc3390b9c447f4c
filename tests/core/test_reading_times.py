import datetime
import math
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.data.durations import parse_duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.times.instants import parse_instant
from reading_samples import labels, mutations, read

SPELLINGS = {
    "2005-01-31": "2005-01-31T00:00:00Z",
    " 2005-01-31T13:05:09.25 ": "2005-01-31T13:05:09.250Z",
    "2005/1/31 13:00": "2005-01-31T13:00:00Z",
    "31/01/2005": "2005-01-31T00:00:00Z",
    "1/31/2005 1:00 PM": "2005-01-31T13:00:00Z",
    "1/31/2005 12:30:00 am": "2005-01-31T00:30:00Z",
    "31.01.2005 13:00": "2005-01-31T13:00:00Z",
    "31-01-2005 13h30": "2005-01-31T13:30:00Z",
    "31 Jan 2005": "2005-01-31T00:00:00Z",
    "31-Jan-05": "2005-01-31T00:00:00Z",
    "31JAN2005": "2005-01-31T00:00:00Z",
    "3. März 2005": "2005-03-03T00:00:00Z",
    "Monday, January 31st, 2005": "2005-01-31T00:00:00Z",
    "Mon, 31 Jan 2005 13:00:00 GMT": "2005-01-31T13:00:00Z",
    "20050131": "2005-01-31T00:00:00Z",
    "2005013113": "2005-01-31T13:00:00Z",
    "200501311330": "2005-01-31T13:30:00Z",
    "20050131T133000Z": "2005-01-31T13:30:00Z",
    "2005-02": "2005-02-01T00:00:00Z",
    "200502": "2005-02-01T00:00:00Z",
    "02/2005": "2005-02-01T00:00:00Z",
    "Feb 2005": "2005-02-01T00:00:00Z",
    "2005-Q2": "2005-04-01T00:00:00Z",
    "2005-W05": "2005-01-31T00:00:00Z",
    "2005_049": "2005-02-18T00:00:00Z",
    "2004366": "2004-12-31T00:00:00Z",
    "2005": "2005-01-01T00:00:00Z",
    "1650-07-01": "1650-07-01T00:00:00Z",
    "2005-12-31 24:00": "2006-01-01T00:00:00Z",
    "2005-01-31T13:00+02:00": "2005-01-31T11:00:00Z",
    "2005-01-31 13:00:00 -0330": "2005-01-31T16:30:00Z",
    "2005/01/31 13:00:00+01": "2005-01-31T12:00:00Z",
    "17": "17",
    "0,5": "0.5",
}


@pytest.mark.parametrize(("text", "expected"), SPELLINGS.items())
def test_each_spelling_gives_its_instant(text, expected):
    assert labels(read(t=[text])[0]) == [expected]


@pytest.mark.parametrize(
    "column",
    [
        np.array(["2005-01-31"], dtype="datetime64[ns]"),
        np.array([20050131]),
        np.array([20050131.0]),
        [datetime.date(2005, 1, 31)],
        [pd.Timestamp("2005-01-31 01:00+01:00")],
    ],
)
def test_typed_dates(column):
    assert labels(read(t=column)[0]) == ["2005-01-31T00:00:00Z"]


def test_one_row_settles_the_order_of_day_and_month_even_without_a_value():
    assert labels(read(t=["03/04/2005", "13/04/2005"], v=[1, None])[0]) == ["2005-04-03T00:00:00Z"]
    assert labels(read(t=["03/04/2005", "03/13/2005"], v=[1, None])[0]) == ["2005-03-04T00:00:00Z"]


@pytest.mark.parametrize("texts", [["01/01/2005", "03/04/2005"], ["01/01/01", "24/01/05"]])
def test_ambiguous_dates_are_refused(texts):
    with pytest.raises(ChronoKrigeError, match=r"'t', such as .* row 2, are ambig.*TIME_FORMAT"):
        read(t=texts)


@pytest.mark.parametrize(
    ("text", "time_format", "expected"),
    [
        ("03/04/2005", "%d/%m/%Y", "2005-04-03T00:00:00Z"),
        ("03/04/2005 24:00", "%m/%d/%Y", "2005-03-05T00:00:00Z"),
        ("03/04/05 13:10", "MM/dd/yy HH:mm", "2005-03-04T13:10:00Z"),
        ("03.04.2005", "DD.MM.YYYY", "2005-04-03T00:00:00Z"),
        ("day 49 of 2005", "day %j of %Y", "2005-02-18T00:00:00Z"),
        ("38383.5", "days since 1899-12-30", "2005-01-31T12:00:00Z"),
        ("1107129600", "seconds since 1970-01-01", "2005-01-31T00:00:00Z"),
    ],
)
def test_time_format(text, time_format, expected):
    assert labels(read({"time_format": time_format}, t=[text])[0]) == [expected]


@pytest.mark.parametrize(
    "texts",
    [
        ["2005-01-30", "2005-01-31", "01/02/2005"],
        ["13/01/2005", "14/01/2005", "01/15/2005"],
        ["2005-02-27", "2005-02-28", "2005-02-29"],
        ["20050227", "20050228", "20050229"],
        ["2005_364", "2005_365", "2005_366"],
        ["2005-01-01 23:00", "2005-01-01 24:00", "2005-01-01 24:30"],
        ["2005-01-01 10:00Z", "2005-01-01 11:00Z", "2005-01-01 12:00 EST"],
        ["1", "2", "soon"],
    ],
)
def test_a_time_that_does_not_fit_the_column_is_named(texts):
    with pytest.raises(ChronoKrigeError, match=f"'{texts[2]}' in row 3"):
        read(t=texts)


def test_a_footnote_and_an_empty_time_are_dropped_and_counted():
    observations, log = read(t=["2005-01-01", "", "Source: EEA"], v=["1", "2", ""])
    assert observations.value.tolist() == [1]
    assert "Dropped 1 row of 3 in the input without a time, first in row 2" in log


@pytest.mark.parametrize(
    "hours", [np.array([1, 13, 24]), ["1:00", "13:00:00", "24:00"], ["0100", "1300", "2400"]]
)
def test_hours_in_a_second_field(hours):
    observations, _ = read({"hour": "h"}, t=["31/01/2005"] * 3, h=hours)
    expected = ["2005-01-31T01:00:00Z", "2005-01-31T13:00:00Z", "2005-02-01T00:00:00Z"]
    assert labels(observations) == expected


@pytest.mark.parametrize(
    ("date", "hour", "message"),
    [
        ("2005-01-31", "25", "'25' in row 1 .* not a time of day"),
        ("2005-01-31 13:00", "13", "already has a time of day"),
        ("7", "13", "set TIME_UNIT to day"),
    ],
)
def test_hours_that_cannot_be_added(date, hour, message):
    with pytest.raises(ChronoKrigeError, match=message):
        read({"hour": "h"}, t=[date], h=[hour])


def test_a_clock_change_is_one_hour_with_offsets_and_as_written_without(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        zoned, _ = read(t=["2005-10-30T02:00+02:00", "2005-10-30T02:00+01:00"])
        skipped, _ = read(t=["2005-03-27 01:30", "2005-03-27 02:30"])
    time.tzset()
    assert labels(zoned) == ["2005-10-30T00:00:00Z", "2005-10-30T01:00:00Z"]
    assert labels(skipped) == ["2005-03-27T01:30:00Z", "2005-03-27T02:30:00Z"]
    assert "were taken as UTC" in read(t=["2005-10-30T02:00+02:00", "2005-10-30T02:00"])[1].warnings


@pytest.mark.parametrize("day", [1, 15, 28, 31])
@pytest.mark.parametrize(("months", "unit"), [(1, "month"), (12, "year")])
def test_calendar_steps_do_not_drift(day, months, unit):
    start = pd.Timestamp("1951-02-01")
    dates = [start + pd.DateOffset(months=months * step, day=day) for step in range(120)]
    observations, _ = read(t=[f"{date:%Y-%m-%d}" for date in dates])
    assert (observations.clock.unit, observations.step) == (unit, 1)
    np.testing.assert_allclose(observations.time - observations.time[0], np.arange(120), atol=1e-9)
    assert labels(observations)[-1] == f"{dates[-1]:%Y-%m-%d}T00:00:00Z"


def test_values_stamped_at_the_middle_of_each_month_are_monthly():
    starts = pd.date_range("2001", periods=25, freq="MS")
    observations, log = read(t=(starts[:-1] + (starts[1:] - starts[:-1]) / 2).to_numpy())
    assert (observations.clock.unit, observations.step) == ("month", 1)
    assert "moved to the 15th" in log


@pytest.mark.parametrize(
    ("seconds", "unit", "step"),
    [(900, "minute", 15), (3600, "hour", 1), (86400, "day", 1), (30 * 86400, "day", 30)],
)
def test_the_clock_follows_the_step(seconds, unit, step):
    steps = np.delete(np.arange(40), [3, 4, 20]) * np.timedelta64(seconds, "s")
    observations, _ = read(t=np.datetime64("2005-01-01") + steps)
    assert (observations.clock.unit, observations.step) == (unit, step)


def test_many_irregular_times_agree_with_numpy():
    seconds = np.sort(np.random.default_rng(1).choice(10**7, 2500, replace=False))
    stamps = np.datetime64("2005-01-01") + seconds.astype("timedelta64[s]")
    observations, _ = read(t=stamps.astype(str).tolist())
    assert (observations.clock.unit, observations.step) == ("day", None)
    np.testing.assert_allclose(observations.time, (seconds - seconds[0]) / 86400, atol=1e-9)


def test_numeric_time_needs_a_unit_to_meet_a_calendar():
    with pytest.raises(ChronoKrigeError, match="TIME_UNIT"):
        read(t=np.array([1, 2]))[0].clock.length(Duration(6, "hour"))
    clock = read({"time_unit": "day"}, t=np.array([2001, 2002]))[0].clock
    assert (clock.dated, clock.length(Duration(6, "hour"))) == (False, 0.25)


def test_a_spreadsheet_s_day_numbers_are_warned_of():
    assert "'days since 1899-12-30'" in read(t=[38383, 38384])[1].warnings


def test_instants():
    days, steps = Clock("day"), Clock(None, dated=False)
    for text in ("2005-01-31", "31/01/2005", "20050131", "2005-01-31T01:00+01:00"):
        assert parse_instant(text, days, "START") == 1107129600
    assert parse_instant("2005", steps, "START") == 2005
    for text, clock in (("03/04/2005", days), ("7", days), ("2005-01-31", steps)):
        with pytest.raises(ChronoKrigeError, match="^START"):
            parse_instant(text, clock, "START")


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "6 hours": Duration(6, "hour"),
        "1,5h": Duration(1.5, "hour"),
        "Month": Duration(1, "month"),
        "P1M": Duration(1, "month"),
        "PT1M": Duration(1, "minute"),
        "P1DT12H": Duration(36, "hour"),
        "1 year 6 months": Duration(18, "month"),
        "1e-05 days": Duration(1e-5, "day"),
        "0": Duration(0),
        "all": Duration(math.inf),
    }.items(),
)
def test_durations(text, expected):
    assert parse_duration(text, "STEP") == expected


@pytest.mark.parametrize("text", ["", "P", "-1 day", "1 m", "1 month 2 days", "nan", "1e999"])
def test_what_is_not_a_duration(text):
    with pytest.raises(ChronoKrigeError, match="^STEP"):
        parse_duration(text, "STEP")


def test_random_dates_survive_each_spelling():
    seconds = np.random.default_rng(2).integers(-(10**9) // 60, 3 * 10**9 // 60, 60) * 60
    stamps = pd.to_datetime(seconds, unit="s")
    for written in ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%Y_%j %H:%M"):
        observations, _ = read(t=list(stamps.strftime(written)))
        assert labels(observations) == list(stamps.strftime("%Y-%m-%dT%H:%M:00Z"))


def test_damaged_text_ends_in_a_value_or_a_clear_error():
    generator, read_count = np.random.default_rng(3), 0
    for sound in SPELLINGS:
        for text in mutations(sound, generator, 15):
            with suppress(ChronoKrigeError):
                assert np.isfinite(read(crs=None, t=[sound, text])[0].time).all()
                read_count += 1
            with suppress(ChronoKrigeError):
                assert math.isfinite(parse_instant(text, Clock("day"), "START"))
    for text in mutations("13:30", generator, 150):
        with suppress(ChronoKrigeError):
            assert np.isfinite(read({"hour": "h"}, None, t=["2005-01-31"], h=[text])[0].time).all()
    for sound, cell in (("%d/%m/%Y %H:%M", "3/4/2005 13:00"), ("days since 1899-12-30", "38383")):
        for text in mutations(sound, generator, 150, "%dmYjyHzpb(\\[ 1"):
            with suppress(ChronoKrigeError):
                assert np.isfinite(read({"time_format": text}, None, t=[cell])[0].time).all()
    for text in (
        one for sound in ("P1DT6H", "1.5 days") for one in mutations(sound, generator, 300)
    ):
        with suppress(ChronoKrigeError):
            assert 0 <= parse_duration(text, "STEP").amount < math.inf
    assert read_count > 20
