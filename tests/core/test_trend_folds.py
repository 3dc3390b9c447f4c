"""Held-out values must have no share in the trend that is used to estimate them."""

from dataclasses import replace

import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.trend.field import TrendField
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.trend.folds import trend_folds
from trend_samples import RECIPES, network, ragged, truth

each_method = pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)


def paired(data):
    """Sites 0 and 6 are one station that moved."""
    return replace(data, sites=replace(data.sites, groups=np.array([0, 1, 2, 3, 4, 5, 0, 6])))


def held_out(data, scheme):
    """Masks of what each scheme leaves out together."""
    if scheme == "station":
        return [data.sites.groups[data.site] == group for group in (0, 1, 3)]
    at_times = [data.time == time for time in (0, 400, 744, data.times[-1])]
    if scheme == "time":
        return at_times
    return [mask & (data.sites.groups[data.site] == 0) for mask in at_times]


def spoiled(data, held):
    return data.with_values(data.value + held * np.random.default_rng(0).normal(300, 80, len(data)))


@each_method
@pytest.mark.parametrize("scheme", ["station", "observation", "time"])
@pytest.mark.parametrize("keep", [None, ragged], ids=["whole", "ragged"])
def test_held_out_values_do_not_reach_their_own_trend(recipe, scheme, keep):
    data = paired(network(hours=900, keep=keep))
    trend = fit_trend(data, recipe)
    before = trend_folds(data, trend, scheme)
    for held in held_out(data, scheme):
        after = trend_folds(spoiled(data, held), trend, scheme)
        (fold,) = np.unique(before.fold[held])
        assert np.array_equal(after.fold, before.fold)
        assert np.allclose(after.added[held], before.added[held], rtol=0, atol=1e-9)
        assert np.allclose(after.variance[held], before.variance[held], rtol=0, atol=1e-9)
        assert np.allclose(
            after.removed[fold, ~held], before.removed[fold, ~held], rtol=0, atol=1e-9
        )
        assert not np.allclose(after.added[~held], before.added[~held])


@each_method
def test_station_folds_equal_a_fit_without_the_station(recipe):
    data = network(hours=900, missing=0)
    folds = trend_folds(data, fit_trend(data, recipe), "station")
    held = data.site == 4
    others = data.select(~held)
    field = TrendField(fit_trend(others, recipe), others)
    value, variance = field.at_points(data.positions[held], data.time[held])
    assert folds.added[held] == pytest.approx(value, abs=1e-6)
    assert folds.variance[held] == pytest.approx(variance, abs=1e-6)
    assert folds.removed[folds.fold[held][0], ~held] == pytest.approx(field.observed, abs=1e-6)


def test_a_station_wise_trend_needs_one_fold_and_a_shared_one_at_most_32():
    data = network(stations=40, hours=100)
    counts = [
        len(trend_folds(data, fit_trend(data, RECIPES[method]), "station").removed)
        for method in ("moving-average", "shared harmonics")
    ]
    assert counts == [1, 32]


def test_held_out_times_do_not_break_the_runs():
    data = network(missing=0)
    trend = fit_trend(data, replace(RECIPES["moving-average"], max_gap=0))
    added = trend_folds(data, trend, "time").added
    assert np.sqrt(np.mean((added - truth(data)) ** 2)) < 0.25


def test_one_station_cannot_be_left_out():
    data = network(stations=1)
    with pytest.raises(ChronoKrigeError, match="choose another SCHEME"):
        trend_folds(data, fit_trend(data), "station")
