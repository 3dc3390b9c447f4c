import numpy as np
import pytest
import samples
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.rasters.period import plan_period, step_start
from chronokrige.core.runtime.feedback import Feedback
from raster_samples import instant, warnings_of

NUMBERS = Clock(None, 0.0, dated=False)


def panel(times, clock=samples.DAYS, stations=4):
    x = np.tile(np.arange(stations) * 1000.0, len(times))
    return samples.observations(x, x, np.repeat(times, stations), x, clock=clock)


def starts(period):
    return [start.removesuffix("T00:00:00Z") for start, _ in period.labels()]


def test_a_regular_series_gives_every_step_and_fills_its_gaps():
    period = plan_period(panel([0, 1, 2, 4]))
    assert starts(period) == [f"2005-01-0{day}" for day in range(1, 6)]
    assert period.labels()[-1][1] == "2005-01-06T00:00:00Z"
    assert period.times.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("start", "end", "step", "expected"),
    [
        ("2005-01-02", "2005-01-03", None, ["2005-01-02", "2005-01-03"]),
        ("2005-01-02", "2005-01-02", None, ["2005-01-02"]),
        (None, "2005-01-06", "2 days", ["2005-01-01", "2005-01-03", "2005-01-05"]),
        ("2005-01-31", "2005-03-31", "1 month", ["2005-01-31", "2005-02-28", "2005-03-31"]),
        ("2004-01-01", "2006-01-01", "P1Y", ["2004-01-01", "2005-01-01", "2006-01-01"]),
        ("2005-01-09", None, "12 hours", ["2005-01-09", "2005-01-09T12:00:00Z", "2005-01-10"]),
        ("2005-01-07", None, "3", ["2005-01-07", "2005-01-10"]),
        ("2005-02-01", None, None, ["2005-02-01"]),
    ],
)
def test_start_and_end_are_both_included(start, end, step, expected):
    assert starts(plan_period(panel(np.arange(10)), start, end, step)) == expected


def test_months_do_not_drift():
    period = plan_period(panel(np.arange(120), Clock("month", instant("1988-01-01"))))
    assert starts(period) == [f"{y}-{m:02}-01" for y in range(1988, 1998) for m in range(1, 13)]


def test_ten_minute_steps_on_a_clock_in_hours_do_not_drift():
    period = plan_period(panel(np.arange(20_000) / 6, Clock("hour", 0.0), stations=2))
    assert period.step == Duration(10, "minute")
    assert np.array_equal(period.starts, 600.0 * np.arange(20_000))


def test_surveys_each_get_a_map_that_stands_until_the_next():
    period = plan_period(panel([0, 100, 251]))
    assert starts(period) == ["2005-01-01", "2005-04-11", "2005-09-09"]
    assert np.array_equal(period.ends[:-1], period.starts[1:])
    assert starts(plan_period(panel([0, 100, 251]), "2005-02-01")) == ["2005-04-11", "2005-09-09"]


def test_scattered_times_get_a_round_step_from_a_round_start():
    x, y, time = np.random.default_rng(1).uniform(0.3, 20, (3, 2000))
    period = plan_period(samples.observations(x, y, time, x))
    assert period.step == Duration(6, "hour")
    assert period.labels()[0][0] == "2005-01-01T06:00:00Z"
    assert period.ends[-1] > samples.DAYS.to_instants(time.max())


def test_wells_read_a_few_a_day_get_a_calendar_step():
    rng = np.random.default_rng(2)
    x = np.repeat(np.arange(150.0), 40)
    day = np.tile(np.arange(40) * 130, 150) + rng.integers(20, 45, len(x))
    wells = samples.observations(x, x, day, x)
    assert wells.design.has_surveys
    assert starts(plan_period(wells))[:3] == ["2005-01-01", "2005-04-01", "2005-07-01"]
    assert plan_period(wells, step="1 year").step == Duration(1, "year")


def test_numeric_time_takes_plain_numbers():
    period = plan_period(panel([0, 1, 2], NUMBERS), "0.1", "0.4", "0.1")
    assert starts(period) == ["0.1", "0.2", "0.3", "0.4"]
    with pytest.raises(ChronoKrigeError, match="TIME_UNIT"):
        plan_period(panel([0, 1, 2], NUMBERS), step="1 day")


def test_without_observations_start_says_what_kind_of_time_it_is():
    assert starts(plan_period(None, "2005-01-01", "2005-01-02")) == ["2005-01-01", "2005-01-02"]
    assert starts(plan_period(None, "0", "4", "2")) == ["0", "2", "4"]
    with pytest.raises(ChronoKrigeError, match="give START"):
        plan_period(None)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"start": "2005-01-05", "end": "2005-01-02"}, "before START"),
        ({"step": "0 days"}, "above zero"),
        ({"step": "all"}, "above zero"),
        ({"step": "1 second"}, "777,601 time steps"),
        ({"step": "1e12 years"}, "STEP"),
        ({"start": "soon"}, "START"),
    ],
)
def test_mistakes_are_named(parameters, message):
    with pytest.raises(ChronoKrigeError, match=message):
        plan_period(panel(np.arange(10)), **parameters)


def test_a_period_beside_the_data_is_warned_of():
    inside, outside = Feedback(), Feedback()
    plan_period(panel([0, 1]), "2005-01-02", "2005-01-09", feedback=inside)
    plan_period(panel([0, 1]), "2015-01-01", feedback=outside)
    assert not warnings_of(inside)
    assert "outside the observed period" in warnings_of(outside)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (Duration(6, "hour"), "2005-08-18T12:00"),
        (Duration(5, "day"), "2005-08-18"),
        (Duration(1, "week"), "2005-08-15"),
        (Duration(3, "month"), "2005-07-01"),
        (Duration(2, "year"), "2005-01-01"),
    ],
)
def test_steps_start_where_the_calendar_does(step, expected):
    assert step_start(samples.DAYS, instant("2005-08-18T14:20"), step) == instant(expected)
