"""Each trend method against a known truth or a plain twin."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.model.recipe import Cycle
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.trend.decomposition import decompose
from chronokrige.core.trend.field import TrendField
from chronokrige.core.trend.fit import fit_cycles, fit_trend
from chronokrige.core.trend.parsing import parse_harmonics, parse_periods, parse_segment
from chronokrige.core.trend.recipe import WHOLE, Recipe
from trend_samples import DAY, HOURS, RECIPES, network, ragged, truth

MONTHS = Clock("month", HOURS.origin)
NUMBERS = Clock(None, 0.0, dated=False)


def fitted(observations, recipe=None, feedback=None):
    return TrendField(fit_trend(observations, recipe, feedback), observations).observed


def one_station(times, values, clock=HOURS):
    place = np.ones(len(times))
    return samples.observations(500_000 * place, 5_500_000 * place, times, values, clock=clock)


def plain_cycle(series, period, max_gap, min_run):
    """Brockwell and Davis on one segment of one station, value by value."""
    gap = series.isna().groupby(series.notna().cumsum()).transform("sum")
    filled = series.interpolate(limit_area="inside").where(series.notna() | (gap <= max_gap))
    window = np.ones(period) if period % 2 else np.array([0.5, *[1] * (period - 1), 0.5])
    half, departures = period // 2, [[] for _ in range(period)]
    for _, run in filled.dropna().groupby(filled.isna().cumsum()):
        for t in run.index[half : len(run) - half] if len(run) >= min_run else ():
            if not np.isnan(series[t]):
                average = run.loc[t - half : t + half] @ window / period
                departures[t % period].append(series[t] - average)
    cycle = np.array([np.mean(phase) for phase in departures])
    return cycle - cycle.mean()


@pytest.mark.parametrize("period", [7, 24])
def test_moving_average_equals_a_plain_loop(period):
    random = np.random.default_rng(period)
    series = pd.Series(random.normal(size=700).cumsum() + random.normal(size=700))
    series[1 + np.flatnonzero(random.random(698) < 0.08)] = np.nan
    for start, length in [(100, 3), (200, 4), (240, 9), (500, 30)]:
        series[start : start + length] = np.nan
    known = series.dropna()
    data = one_station(known.index, known.to_numpy())
    recipe = Recipe("moving-average", (Duration(period, "hour"),), max_gap=3, min_run=60)
    cycle = plain_cycle(series, period, 3, 60)[known.index % period]
    assert fitted(data, recipe) == pytest.approx(cycle + (known - cycle).mean(), abs=1e-10)


def test_moving_average_is_exact_for_a_cycle_on_a_slope():
    hours, cycle = np.arange(240), np.random.default_rng(0).normal(size=24)
    trend = fit_trend(one_station(hours, cycle[hours % 24] + 0.3 * hours))
    assert trend.table.cycles[0, 0] == pytest.approx(cycle - cycle.mean(), abs=1e-10)


@pytest.mark.parametrize(("method", "error"), [("moving-average", 0.25), ("harmonics", 0.12)])
def test_known_cycles_are_recovered_through_gaps(method, error):
    """The noise of 1, averaged over some 25 values a phase, leaves 0.2."""
    data = network(missing=0.12, keep=lambda station, hour: (hour + 90 * station) % 500 > 40)
    assert np.sqrt(np.mean((fitted(data, RECIPES[method]) - truth(data)) ** 2)) < error


def test_cycles_sum_to_zero_and_residuals_too():
    data = network()
    trend = fit_trend(data)
    assert trend.table.segments.edges.tolist() == [0, 744, 1416]
    assert np.abs(trend.table.cycles.sum(axis=2)).max() < 1e-10
    cell = 2 * data.site + (data.time >= 744)
    assert np.abs(np.bincount(cell, TrendField(trend, data).residuals.value)).max() < 1e-8


def test_only_short_inner_gaps_are_filled_and_they_have_no_residual():
    hours = np.setdiff1d(np.arange(200), [10, 50, 51, 52, 53, 120, 121, 122, 123, 124])
    data = one_station(hours, hours**2 / 100)
    parts = decompose(data, fit_trend(data))
    assert parts.time[parts.filled].tolist() == [10, 50, 51, 52, 53]
    assert parts.value[parts.filled] == pytest.approx([1.01, 25.04, 26.07, 27.1, 28.13])
    assert np.array_equal(np.isnan(parts.residual), parts.filled)
    assert (parts.trend + parts.residual)[~parts.filled] == pytest.approx(data.value)


def test_an_hour_that_is_never_read_still_gets_its_place_in_the_cycle():
    data = network(noise=0, missing=0, keep=lambda station, hour: hour % 24 != 2)
    assert np.abs(fitted(data) - truth(data)).max() < 0.05


def test_short_series_borrow_and_say_so():
    data, feedback = network(keep=ragged), Feedback()
    error = fitted(data, feedback=feedback) - truth(data)
    assert any("'S1'" in note.text and note.warning for note in feedback.notes)
    assert np.abs(error[data.site == 1]).mean() < 2
    assert np.abs(error[(data.site == 3) & (data.time >= 744)]).max() < 4


def test_a_month_without_readings_follows_the_network():
    data = network(keep=ragged, noise=0.1)
    levels = fit_trend(data).table.levels
    assert levels[2, 1] - levels[2, 0] == pytest.approx(7, abs=0.3)


def test_given_boundaries_cut_the_segments_and_a_stub_joins_its_neighbour():
    data = network(hours=1417)
    assert fit_trend(data).table.segments.edges.tolist() == [0, 744, 1417]
    cuts = tuple(HOURS.to_instants([-50, 300, 1000, 5000]))
    edges = fit_trend(data, Recipe(boundaries=cuts)).table.segments.edges
    assert edges.tolist() == [-50, 300, 1000, 5000]


def test_shared_cycles_are_recovered_from_scattered_points():
    random = np.random.default_rng(1)
    x, y, days = random.uniform(0, 900, (3, 500))
    value = 5 + 3 * np.sin(2 * np.pi * days / 365.2425) + np.cos(4 * np.pi * days / 7 + 1)
    data = samples.observations(x, y, days, value)
    trend = fit_cycles(data, (Cycle(Duration(1, "year")), Cycle(Duration(1, "week"), 2)))
    assert np.abs(TrendField(trend, data).residuals.value).max() < 1e-8


def test_a_polynomial_is_recovered_and_extends_to_other_places():
    def surface(x, y, days):
        east, north = (x - 5e5) / 1e4, (y - 5.5e6) / 1e4
        return 3 + east - 2 * east * north + 0.5 * north**2 + 0.1 * days

    random = np.random.default_rng(2)
    x, y, days = random.uniform([5e5, 5.5e6, 0], [6e5, 5.6e6, 50], (80, 3)).T
    data = samples.observations(x[:60], y[:60], days[:60], surface(x, y, days)[:60])
    field = TrendField(fit_trend(data, RECIPES["surface"]), data)
    value, _ = field.at_points(samples.UTM.positions(x, y), days)
    assert value == pytest.approx(surface(x, y, days), abs=1e-7)


def test_a_surface_over_stations_in_a_line_is_warned_of():
    x, feedback = np.arange(9.0) * 1000, Feedback()
    data = samples.observations(x, 2 * x, x % 3, x)
    assert fitted(data, Recipe("surface"), feedback) == pytest.approx(data.value, abs=1e-6)
    assert "only 2 of the trend's 3 terms" in feedback.notes[-1].text


def test_median_polish_leaves_outliers_in_the_residuals():
    random, data = np.random.default_rng(3), network(stations=15, hours=40)
    additive = random.normal(0, 5, 15)[data.site] + random.normal(0, 5, 40)[data.time_index]
    outliers = 500.0 * (random.random(len(data)) < 0.03)
    trend = fitted(data.with_values(additive + outliers), RECIPES["median-polish"])
    assert np.abs(trend - additive).max() < 0.5


@pytest.mark.parametrize(
    ("clock", "times", "method", "period", "segment"),
    [
        (HOURS, np.arange(2000), "moving-average", DAY, Duration(1, "month")),
        (samples.DAYS, np.arange(365), "moving-average", Duration(1, "week"), WHOLE),
        (samples.DAYS, np.arange(1000), "harmonics", Duration(1, "year"), WHOLE),
        (MONTHS, np.arange(120), "moving-average", Duration(1, "year"), WHOLE),
        (NUMBERS, np.arange(500), "moving-average", Duration(20), WHOLE),
        (HOURS, np.arange(300) ** 1.2, "harmonics", DAY, WHOLE),
    ],
)
def test_defaults_follow_the_sampling(clock, times, method, period, segment):
    noise = np.random.default_rng(4).normal(0, 0.5, len(times))
    data = one_station(times, np.sin(times * np.pi / 10) + noise, clock)
    recipe = fit_trend(data).recipe
    assert (recipe.method, recipe.periods, recipe.segment) == (method, (period,), segment)
    assert fit_trend(data, recipe).recipe == recipe


def test_a_weekly_cycle_for_each_month_is_warned_of():
    data, feedback = one_station(np.arange(365), np.arange(365) % 7, samples.DAYS), Feedback()
    trend = fit_trend(data, Recipe(periods=(Duration(7, "day"),)), feedback)
    assert len(trend.table.segments) == 12
    assert any("only about 4 cycles" in note.text for note in feedback.notes)


def test_plain_numbers_without_a_cycle_get_none():
    data = one_station(np.arange(500), np.random.default_rng(5).normal(size=500), NUMBERS)
    assert fit_trend(data).recipe.method == "surface"
    with pytest.raises(ChronoKrigeError, match="give its length as PERIOD"):
        fit_trend(data, Recipe("moving-average"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"periods": (Duration(90, "minute"),)}, "1.5 time steps"),
        ({"periods": (DAY, Duration(1, "week"))}, "takes one PERIOD"),
        ({"min_run": 30}, "raise MIN_RUN to 48"),
        ({"min_run": 600, "max_gap": 0}, "No station has a run of 600"),
        ({"segment": DAY}, "lengthen SEGMENT"),
        ({"method": "harmonics", "periods": (Duration(1, "year"),)}, "cannot show a cycle"),
        ({"method": "harmonics", "periods": (Duration(2, "hour"),)}, "lengthen PERIOD"),
        ({"boundaries": (2.0, 1.0)}, "in order"),
    ],
)
def test_impossible_recipes_name_the_remedy(changes, message):
    with pytest.raises(ChronoKrigeError, match=message):
        fit_trend(network(stations=3), replace(RECIPES["moving-average"], **changes))


def test_typed_lists():
    assert parse_periods("1 day, 1,5 weeks; P1Y") == (
        DAY,
        Duration(1.5, "week"),
        Duration(1, "year"),
    )
    assert parse_harmonics("3, 1") == (3, 1)
    assert parse_segment("all", HOURS) == (WHOLE, ())
    assert parse_segment("2 weeks", HOURS) == (Duration(2, "week"), ())
    assert parse_segment("744", HOURS) == (Duration(744), ())
    assert parse_segment("2023-01-01", HOURS) == (None, (HOURS.origin,))
    assert parse_segment("2023-01-01,2023-01-02", HOURS)[1] == (HOURS.origin, HOURS.origin + 86400)
    assert parse_segment("15313, 16056", NUMBERS) == (None, (15313, 16056))
    assert parse_segment("100;", NUMBERS) == (None, (100,))
    for text, clock in [("100,200", NUMBERS), ("a fortnight", HOURS), ("2023-01-01; soon", HOURS)]:
        with pytest.raises(ChronoKrigeError, match="SEGMENT"):
            parse_segment(text, clock)
