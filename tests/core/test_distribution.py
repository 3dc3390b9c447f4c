from dataclasses import replace

import numpy as np
import pytest
import samples
import skewed_samples
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.model import cut_off
from chronokrige.core.model.model import Model
from chronokrige.core.model.recipe import Intermittency, Transform
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.prediction.censoring import substitute
from chronokrige.core.prediction.distribution import Distribution
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.validation.jackknife import jackknife
from scipy import stats

SCORES = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)
ZEROS = Intermittency(level=1.0, power=1.0, floor=0.05)
WITH_ZEROS = [Transform("square-root", zeros=ZEROS), Transform("box-cox", 0.3, zeros=ZEROS)]


def model(transform, reach=60_000.0, days=3.0):
    space = Marginal(0.2, (Structure("exponential", 3.0, reach),))
    time = Marginal(0.2, (Structure("exponential", 2.0, days),))
    return Model("product-sum", space, time, global_sill=4.0, transform=transform)


def listed(observations):
    return Query(observations.positions, observations.time, observations.covariates)


@pytest.mark.parametrize("transform", [Transform(), Transform("log", shift=1.0), *WITH_ZEROS])
@pytest.mark.parametrize("centre", [-1.5, 0.3, 4.0])
def test_mean_median_and_exceedance_are_those_of_the_draws(transform, centre):
    distribution = Distribution(transform, np.array([centre]), np.array([0.8]))
    draws = distribution.quantile(SCORES)
    mean, variance = distribution.moments()
    assert mean == pytest.approx(draws.mean(), rel=2e-3)
    assert variance == pytest.approx(draws.var(), rel=2e-2)
    assert distribution.quantile(0) == pytest.approx(np.median(draws), abs=1e-6)
    for threshold in (-2.0, 0.0, 0.1, 20.0):
        chance = np.mean(draws > threshold)
        assert distribution.exceedance(threshold) == pytest.approx(chance, abs=1e-4)


def test_a_certain_value_exceeds_or_does_not_and_no_data_stays_so():
    distribution = Distribution(WITH_ZEROS[0], np.array([0, 2, np.nan]), np.array([0, 0, np.nan]))
    np.testing.assert_array_equal(distribution.exceedance(0), [0, 1, np.nan])
    np.testing.assert_array_equal(distribution.exceedance(4), [0, 0, np.nan])
    np.testing.assert_array_equal(distribution.moments(), [[0, 4, np.nan], [0, 0, np.nan]])


@pytest.mark.parametrize("mean", [0.05, 0.5, 2.0, 30.0])
def test_the_cut_off_gaussian_has_the_moments_asked_for(mean):
    centre, spread = cut_off.latent(np.array([mean]), np.array([0.7]))
    draws = np.maximum(centre + spread * SCORES, 0)
    assert (draws.mean(), draws.std()) == pytest.approx((mean, 0.7), rel=2e-3)


def test_a_ceiling_tames_a_wide_lognormal_mean_and_leaves_a_peak_alone():
    centre, variance = np.log([30.0, 9000.0]), np.array([15.0, 0.3])
    mean = Distribution(Transform("log", ceiling=5000.0), centre, variance).moments()[0]
    draws = np.exp(centre[0] + np.sqrt(15) * SCORES)
    assert mean == pytest.approx([draws[draws < 5000].mean(), 9000 * np.exp(0.15)], rel=1e-3)


def test_zeros_need_a_root():
    with pytest.raises(ChronoKrigeError, match="only on a square-root or box-cox scale"):
        Transform("log", shift=1.0, zeros=ZEROS)


@pytest.mark.parametrize("transform", WITH_ZEROS)
def test_a_dry_day_between_storms_is_dry_everywhere_and_gauges_keep_their_values(transform):
    rain = skewed_samples.rain(days=14)
    predictor = Predictor(rain, model(transform), threshold=0.0)
    places = samples.UTM.positions(*np.random.default_rng(0).uniform(-5e4, 15e4, (2, 300)))
    query = Query(places, np.array([9.0, 10.0]), np.zeros((1, 300, 0)), crossed=True)
    maps = predictor.predict(query, intervals=True)
    for name in ("estimate", "variance", "upper_95", "exceedance"):
        assert maps[name][1].max() < 1e-9 < maps[name][0].min()
    found = predictor.predict(listed(rain), intervals=True)
    np.testing.assert_allclose(found["estimate"], rain.value, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(found["exceedance"], rain.value > 0, atol=1e-6)


@pytest.mark.parametrize("scheme", ["station", "observation", "time"])
def test_a_held_out_storm_does_not_widen_its_own_interval(scheme):
    rain = skewed_samples.rain(stations=15, days=14)
    for day in (9, 10):
        row = np.flatnonzero(rain.time == day)[3]
        other = rain.with_values(rain.value + 80.0 * (np.arange(len(rain)) == row))
        one, two = (jackknife(data, model(WITH_ZEROS[0]), scheme=scheme) for data in (rain, other))
        assert one.estimate[row] == pytest.approx(two.estimate[row], rel=1e-3)
        assert one.upper[row] == pytest.approx(two.upper[row], rel=1e-3)


def test_a_high_limit_stands_for_what_its_well_usually_has():
    value, limit = [0.5, 2, 25, 900, 700, 25], [1, np.nan, 50, np.nan, np.nan, 50]
    wells = samples.observations([0, 0, 0, 9, 9, 9], [0] * 6, range(6), value)
    plain = substitute(replace(wells, limit=np.array(limit)))
    np.testing.assert_allclose(plain.value, [0.5, 2, 1, 900, 700, 25])


def test_censored_readings_are_estimated_under_their_limits_and_nearer_the_truth():
    wells, truth = skewed_samples.plume()
    below, logs = np.isfinite(wells.limit), model(Transform("log"), 150.0, 2000.0)
    median = Predictor(wells, logs).predict(listed(wells), intervals=True)["median"]
    np.testing.assert_allclose(median[~below], truth[~below], rtol=1e-5)
    assert (median[below] < wells.limit[below]).all()
    kriged, plain, halved = (
        np.linalg.norm(np.log(values / np.maximum(truth, 0.5))[wells.limit == 50])
        for values in (median, substitute(wells).value, wells.value)
    )
    assert kriged < plain < 0.5 * halved


def test_any_estimate_under_a_limit_is_scored_as_right():
    wells, _ = skewed_samples.plume()
    found = jackknife(wells, model(Transform("log"), 150.0, 2000.0), scheme="observation")
    under, over = found.estimate < wells.limit, found.estimate > wells.limit
    assert under.sum() > 50 and not found.error[under].any() and found.inside[under].all()
    np.testing.assert_allclose(found.error[over], (wells.limit - found.estimate)[over])
