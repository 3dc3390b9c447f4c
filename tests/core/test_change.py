"""Changes and slopes, against a dense solve and against many exact draws."""

from dataclasses import replace

import dense
import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core import ChronoKrigeError, krige_change
from chronokrige.core.model.recipe import Transform
from chronokrige.core.model.structures import Marginal, Structure, Term
from chronokrige.core.prediction.means import sizes
from chronokrige.core.reading.times.instants import parse_span
from models import MODELS, network, wells
from scipy import stats

FIRST = pd.Timestamp("2005-01-01")


def table(data):
    x, y = data.positions[:, :2].T
    return pd.DataFrame(
        {"x": x, "y": y, "t": FIRST + pd.to_timedelta(data.time, "D"), "v": data.value}
    )


def posterior(model, data, values, place, times):
    """The estimates at one place, and the covariance matrix of their errors."""
    known, rows = dense.rows(data), np.column_stack([np.tile(place, (len(times), 1)), times])
    among, towards, own = (
        model.sill - dense.variogram(model, *pair)
        for pair in ((known, known), (known, rows), (rows, rows))
    )
    matrix = np.pad(among, (0, 1), constant_values=1.0)
    matrix[-1, -1], right = 0, np.vstack([towards, np.ones(len(rows))])
    weights = np.linalg.solve(matrix, right)
    return values @ weights[:-1], own - weights.T @ right


def question(kind):
    """The keywords, the days that count, and their weights."""
    if kind == "slope":
        days = np.arange(2.0, 38)
        return (
            {"start": "2005-01-03", "end": "2005-02-07"},
            days,
            365.25 * np.polyfit(days, np.eye(36), 1)[0],
        )
    early, late = {"short": (4, 3), "long": (20, 15)}[kind]
    days = np.append(np.arange(early), 40 - late + np.arange(late))
    dates = [str((FIRST + pd.Timedelta(days=int(day))).date()) for day in days]
    periods = {"before": f"{dates[0]}/{dates[early - 1]}", "after": f"{dates[early]}/{dates[-1]}"}
    return periods, days, np.repeat([-1 / early, 1 / late], [early, late])


@pytest.fixture(scope="module")
def data():
    return network(stations=8, days=40, outage=(30, 31))


def places(data):
    return pd.DataFrame([[30_000, 40_000], data.sites.positions[3, :2]], columns=["x", "y"])


@pytest.mark.parametrize("kind", ["short", "long", "slope"])
@pytest.mark.parametrize(
    "family, window", [("nested", None), ("product-sum", "all"), ("metric", "all")]
)
def test_a_change_equals_a_dense_solve_at_points_and_on_a_map(
    data, family, window, kind, monkeypatch
):
    (periods, days, weights), model = question(kind), MODELS[family]
    options = {"model": model, "window": window, "threshold": 0.5, **periods}
    found = krige_change(table(data), "v", "t", targets=places(data), **options)
    for place, row in zip(places(data).values, found.itertuples()):
        estimates, errors = posterior(model, data, data.value, place, days)
        estimate, stddev = weights @ estimates, np.sqrt(weights @ errors @ weights)
        expected = (
            estimate,
            stddev,
            estimate + 1.959964 * stddev,
            stats.norm.sf(0.5, estimate, stddev),
        )
        np.testing.assert_allclose(
            (row.estimate, row.stddev, row.upper_95, row.exceedance), expected, 1e-4, 1e-6
        )
    monkeypatch.setattr(sizes, "_FEW_MEANS", 0)  # as on a large map
    monkeypatch.setattr(sizes, "_SMOOTHED_VALUES", 0)
    cell = krige_change(
        table(data), "v", "t", extent=(29e3, 39e3, 31e3, 41e3), pixel_size=2e3, **options
    )
    np.testing.assert_allclose([cell.estimate.item(), cell.stddev.item()], found.iloc[0, :2], 1e-4)


@pytest.mark.parametrize("is_map", [False, True])
@pytest.mark.parametrize("kind", ["short", "long", "slope"])
@pytest.mark.parametrize("transform, back", [("log", np.exp), ("square-root", np.square)])
def test_with_a_transform_it_has_the_moments_of_many_draws(
    data, transform, back, kind, is_map, monkeypatch
):
    (periods, days, weights), plain = question(kind), MODELS["nested"].scaled(0.05)
    scaled = data.value / 8 + data.time / 40
    model, readings = (
        replace(plain, transform=Transform(transform)),
        table(data).assign(v=back(scaled)),
    )
    if is_map:
        monkeypatch.setattr(sizes, "_FEW_MEANS", 0)
        monkeypatch.setattr(sizes, "_SMOOTHED_VALUES", 0)
    found = krige_change(readings, "v", "t", model=model, targets=places(data)[:1], **periods)
    law = posterior(plain, data, scaled, places(data).values[0], days)
    draws = back(np.random.default_rng(0).multivariate_normal(*law, 200_000)) @ weights
    assert found.estimate[0] == pytest.approx(draws.mean(), abs=0.01 * draws.std())
    assert found.stddev[0] == pytest.approx(draws.std(), rel=0.05 if is_map else 0.015)


@pytest.mark.parametrize("kind", ["short", "long"])
def test_a_lasting_error_cancels_even_where_one_period_is_rougher_than_the_other(data, kind):
    rough = data.value + np.random.default_rng(0).normal(0, 3, len(data)) * (data.time > 20)
    readings, lasting = (
        table(data).assign(v=rough),
        Term(Marginal(0, (Structure("exponential", 1e4, 5e4),))),
    )
    plain = replace(MODELS["nested"], nested=(*MODELS["nested"].nested, lasting))
    found, known = (
        krige_change(
            readings, "v", "t", model=model, targets=places(data)[:1], **question(kind)[0]
        ).stddev[0]
        for model in (replace(plain, adapts=True), plain)
    )
    assert 0.7 * known < found < 2 * known


def test_wells_are_compared_at_eight_times_of_each_period():
    data, model = wells(count=12, visits=16), MODELS["nested"]
    found = krige_change(
        table(data), "v", "t", "2005-06", "2006", model=model, targets=places(data)
    )
    days = np.append(151 + 30 * (np.arange(8) + 0.5) / 8, 365 + 365 * (np.arange(8) + 0.5) / 8)
    estimates, errors = posterior(model, data, data.value, places(data).values[0], days)
    weights = np.repeat([-1, 1], 8) / 8
    expected = weights @ estimates, np.sqrt(weights @ errors @ weights)
    np.testing.assert_allclose(found.iloc[0, :2], expected, 1e-5)


@pytest.mark.parametrize(
    "text, days",
    [("2005", (0, 365)), ("2005-03", (59, 90)), ("2005-Q2", (90, 181)), ("31/01/2005", (30, 31)),
     ("2005-02 / 2005-03", (31, 90)), ("2005-01-02T12:00", (1.5, 1.5))],
)  # fmt: skip
def test_a_period_is_a_year_a_month_a_date_or_a_first_and_a_last_one(text, days):
    assert parse_span(text, samples.pm10().clock, "BEFORE") == pytest.approx(days, abs=1e-4)


@pytest.mark.parametrize(
    "periods, message",
    [
        ({"before": "2005-01"}, "Only one of"),
        ({"before": "winter", "after": "2005-02"}, "BEFORE 'winter' is not a period"),
        ({"before": "2005-02", "after": "2005-01"}, "begins before BEFORE"),
        ({"before": "2005-01-09/2005-01-02", "after": "2005-02"}, "ends before it starts"),
        ({"before": "2005-01", "after": "2007"}, "AFTER lies outside"),
        ({"before": "2004", "after": "2005-01"}, "BEFORE lies outside"),
        ({"start": "2005-01-05", "end": "2005-01-05"}, "two times or more"),
    ],
)
def test_bad_periods_are_refused(data, periods, message):
    with pytest.raises(ChronoKrigeError, match=message):
        krige_change(table(data), "v", "t", model=MODELS["nested"], **periods)


@pytest.mark.parametrize(
    "periods, is_warned",
    [({"before": "2005-03", "after": "2005-08"}, True),
     ({"before": "2005-03", "after": "2006-03"}, False), ({"end": "2005-12"}, True)],
)  # fmt: skip
def test_a_season_that_could_pass_for_a_trend_is_warned_of(periods, is_warned, caplog):
    data = wells(count=8, visits=16)
    krige_change(table(data), "v", "t", model=MODELS["nested"], targets=places(data), **periods)
    assert ("seasons do not cancel" in caplog.text) == is_warned
