"""Trends in the jack-knife, from the observations to the estimates."""

import numpy as np
import pytest
from chronokrige.core.data.clock import Duration
from chronokrige.core.model.model import Model
from chronokrige.core.model.settings import Settings
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.validation.jackknife import jackknife, jackknife_idw
from trend_samples import HOURS, RECIPES, network, ragged

SPACE = Marginal(0.3, (Structure("exponential", 1, 20_000),))
TIME = Marginal(0.3, (Structure("spherical", 1, 6),))
MODEL = Model("product-sum", SPACE, TIME, global_sill=1.5, time_unit="hour")
CUTOFF = 850


def estimates(data, recipe, scheme, chosen, kriging):
    """As a user gets them: the trend file is fitted to all values, the held-out ones too."""
    cutoff = float(HOURS.to_instants(CUTOFF)) if scheme == "forecast" else None
    how = {"scheme": scheme, "trend": fit_trend(data, recipe), "cutoff": cutoff, "chosen": chosen}
    found = jackknife(data, MODEL, **how) if kriging else jackknife_idw(data, **how)
    return np.array([found.estimate[chosen], found.stddev[chosen]][: 1 + kriging])


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
@pytest.mark.parametrize(
    ("scheme", "kriging"),
    [
        ("station", True),
        ("station", False),
        ("observation", True),
        ("time", True),
        ("forecast", True),
    ],
)
def test_held_out_values_do_not_change_their_estimates(recipe, scheme, kriging):
    data = network(hours=900, keep=ragged)
    held = {
        "station": data.site == 5,
        "observation": np.arange(len(data)) == 3000,
        "time": data.time == 746,
        "forecast": data.time > CUTOFF,
    }[scheme]
    spoiled = data.with_values(
        data.value + held * np.random.default_rng(0).normal(90, 30, len(data))
    )
    before, after = (estimates(values, recipe, scheme, held, kriging) for values in (data, spoiled))
    assert np.isfinite(before).all()
    assert after == pytest.approx(before, abs=1e-7)


def test_a_forecast_with_the_cycle_comes_close_to_the_noise():
    data, settings = network(), Settings(window=Duration(1, "day"))
    cutoff = float(HOURS.to_instants(1391))
    errors = [
        jackknife(data, MODEL, settings, "forecast", trend, cutoff).scores.rmse
        for trend in (fit_trend(data), None)
    ]
    assert errors[0] < 1.15 and errors[1] > 5


def test_intervals_hold_at_new_stations_only_with_the_error_of_the_trend():
    data = network(stations=60, hours=100)
    data = data.with_values(data.value + np.random.default_rng(1).normal(0, 4, 60)[data.site])
    validation = jackknife(data, MODEL, trend=fit_trend(data))
    assert 0.9 < validation.scores.coverage_95 < 0.99
    assert np.mean(np.abs(validation.error) < 1.96 * np.sqrt(2 * MODEL.global_sill)) < 0.7
