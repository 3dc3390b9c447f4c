"""A trend between the stations, beyond its period, and on data read in another way."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import samples
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.data.frame import transform
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.reading.table import Table
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.trend import interpolation
from chronokrige.core.trend.field import TrendField
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.trend.polish import TimeEffects
from chronokrige.core.trend.recipe import Recipe
from chronokrige.core.trend.segments import Segments
from trend_samples import HOURS, RECIPES, network, true_trend

each_method = pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)


def warnings_of(trend, observations):
    feedback = Feedback()
    TrendField(trend, observations, feedback)
    return " ".join(note.text for note in feedback.notes if note.warning)


@each_method
def test_cells_and_points_agree_and_are_exact_and_continuous_at_stations(recipe):
    data = network()
    field = pickle.loads(pickle.dumps(TrendField(fit_trend(data, recipe), data)))
    value, variance = field.at_points(data.positions, data.time)
    assert value == pytest.approx(field.observed, abs=1e-8)
    assert variance.max() < 1e-8
    nearby = field.at_points(data.positions + [0.05, 0, 0], data.time)[0]
    assert np.abs(nearby - value).max() < 0.01

    places = np.random.default_rng(0).uniform([49e4, 549e4, 0], [53e4, 553e4, 0], (30, 3))
    times = np.array([-30, 0, 10.25, 743.5, 744, 2000])
    points = field.at_points(np.tile(places, (6, 1)), np.repeat(times, 30))
    for cells, expected in zip(field.at_cells(places, times), points):
        assert np.broadcast_to(cells, (6, 30)).ravel() == pytest.approx(expected, abs=1e-8)


def test_a_smooth_trend_is_carried_between_stations_and_hours():
    data = network(stations=30, noise=0.1)
    x, y, hours = (
        np.random.default_rng(1).uniform([504e3, 5504e3, 0], [516e3, 5516e3, 1400], (400, 3)).T
    )
    value, _ = TrendField(fit_trend(data), data).at_points(samples.UTM.positions(x, y), hours)
    assert np.sqrt(np.mean((value - true_trend(x, y, hours)) ** 2)) < 0.2


@pytest.mark.parametrize("local", [0.2, 3.0])
def test_the_variance_matches_the_error_at_new_stations(local):
    """Station levels are a correlated field plus, more or less, something of each site's own."""
    ratios = []
    for seed in range(6):
        random, data = np.random.default_rng(seed), network(160, hours=72, missing=0, seed=seed)
        places = data.sites.positions
        covariance = 9 * np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 15_000)
        levels = np.linalg.cholesky(covariance + local**2 * np.eye(160)) @ random.normal(size=160)
        known = data.with_values(levels[data.site]).select(data.site % 2 == 0)
        value, variance = TrendField(fit_trend(known), known).at_points(places[1::2], np.zeros(80))
        ratios.append(np.mean((value - levels[1::2]) ** 2 / variance))
    assert 0.8 < np.mean(ratios) < 1.25


def test_a_large_network_gets_the_same_trend_and_nearly_the_same_variance(monkeypatch):
    data = network(stations=80, hours=72)
    field = TrendField(fit_trend(data), data)
    places = np.random.default_rng(4).uniform([502e3, 5502e3, 0], [518e3, 5518e3, 0], (50, 3))
    exact = field.at_cells(places, np.arange(3.0))
    monkeypatch.setattr(interpolation, "MANY_STATIONS", 50)
    value, variance = field.at_cells(places, np.arange(3.0))
    assert value == pytest.approx(exact[0])
    assert (variance > exact[1]).all() and (variance < 1.02 * exact[1]).all()


def test_twin_stations_with_different_levels_do_not_tilt_the_map():
    x = np.repeat([0, 0.03, 10_000, 0, 10_000], 72)
    y = np.repeat([0, 0, 0, 10_000, 10_000], 72)
    levels = np.repeat([10, 30, 20, 20, 20], 72)
    data = samples.observations(x, y, np.tile(np.arange(72), 5), levels, clock=HOURS)
    places = np.array([[-2000.0, 0, 0], [2000, 0, 0]])
    assert TrendField(fit_trend(data), data).at_cells(places, np.zeros(1))[0] == pytest.approx(
        20, abs=1
    )


@pytest.mark.parametrize(
    ("first", "months", "date", "serving"),
    [
        ("1996-01", 12, "1997-01-01", "1996-01"),  # the Milan study
        ("1998-01", 10, "1998-11-01", "1998-10"),  # the Lombardy example
        ("1998-01", 10, "2003-03-31T23", "1998-03"),
        ("1996-01", 18, "1998-02-01", "1997-02"),
        ("1996-01", 18, "1997-07-01", "1996-07"),
        ("1996-03", 12, "1996-02-29", "1997-02"),
        ("1996-03", 4, "1995-12-01", "1996-03"),
    ],
)
def test_a_date_outside_takes_the_same_season_else_the_nearest_end(first, months, date, serving):
    def hours(dates):
        return HOURS.to_axis(np.array(dates, dtype="datetime64[s]").astype(float))

    starts = np.datetime64(first) + np.arange(months + 1)
    (index,) = Segments(HOURS, hours(starts)).index(hours([date]))
    assert str(starts[index]) == serving


def test_a_forecast_continues_the_last_cycle():
    data = network(noise=0, missing=0)
    hours = np.arange(1416.0, 1464)
    value, _ = TrendField(fit_trend(data), data).at_cells(data.sites.positions, hours)
    assert value == pytest.approx(true_trend(*data.sites.coordinates.T, hours[:, None]), abs=1e-6)


def test_time_effects_equal_simple_kriging():
    times = np.arange(60.0)
    effects = TimeEffects(times, np.sin(times / 3) + np.random.default_rng(2).normal(0, 0.3, 60))
    mean, sill, decay = effects._process
    targets = np.array([-400, -1.5, 0, 7.3, 59, 62])
    right = np.exp(-decay * np.abs(times[:, None] - targets))
    weights = np.linalg.solve(np.exp(-decay * np.abs(times[:, None] - times)), right)
    value, variance = effects.at(targets)
    assert value == pytest.approx(mean + (effects.effects - mean) @ weights)
    assert variance == pytest.approx(sill * (1 - (weights * right).sum(axis=0)), abs=1e-9)


@each_method
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_trend_applies_in_another_crs_row_order_and_span(recipe, crs):
    data = network()
    trend = fit_trend(data, recipe)
    rows = np.random.default_rng(3).permutation(
        np.flatnonzero((data.time > 500) & (data.site != 4))
    )
    points = np.column_stack(
        transform(*data.sites.coordinates[data.site[rows]].T, data.frame.crs, crs)
    )
    stamps = HOURS.to_instants(data.time[rows]).astype("datetime64[s]")
    table = Table({"value": data.value[rows], "time": stamps}, points.round(5), crs)
    other = read_observations(table, Fields("value", "time"))
    assert other.clock != data.clock and not warnings_of(trend, other)
    expected = TrendField(trend, data).observed[rows][other.row]
    assert TrendField(trend, other).observed == pytest.approx(expected, abs=2e-3)


def test_unknown_stations_times_and_quantities_are_named():
    data = network()
    trend = fit_trend(data.select((data.site != 5) & (data.time < 744)))
    said = warnings_of(trend, replace(data, name="residual"))
    assert "'S5'" in said and "'S4'" not in said
    assert "672 of the data's 1,416 times" in said
    assert "fitted to 'value' and is taken off 'residual'" in said


@pytest.mark.parametrize("recipe", [Recipe(), RECIPES["surface"]])
def test_a_trend_from_elsewhere_is_refused(recipe):
    data = network()
    x, y = data.sites.coordinates[data.site].T
    moved = samples.observations(x, y - 900_000, data.time, data.value, clock=HOURS)
    with pytest.raises(ChronoKrigeError, match="another region"):
        TrendField(fit_trend(data, recipe), moved)


def test_dates_and_plain_numbers_do_not_mix():
    data = network(stations=3)
    numbered = replace(data, clock=Clock(None, 0.0, dated=False))
    trend = fit_trend(numbered, Recipe(periods=(Duration(24),)))
    with pytest.raises(ChronoKrigeError, match="but the data's are dates"):
        TrendField(trend, data)
