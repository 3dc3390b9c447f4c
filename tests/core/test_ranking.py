"""The scores, the test of chance and the calibration of the automatic mode."""

from dataclasses import replace

import fields
import numpy as np
import pytest
import samples
import skewed_samples
from chronokrige.core.model.recipe import Intermittency, Transform
from chronokrige.core.prediction.distribution import Distribution
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.calibration import calibrate
from chronokrige.core.selection.overrides import Overrides
from chronokrige.core.selection.ranking import Losses, Ranking, beats
from chronokrige.core.selection.select import choose_model
from chronokrige.core.validation.jackknife import jackknife
from scipy import stats

TRUTH = fields.product_sum(noise=0.1)


def test_the_scores_of_a_gaussian_are_its_closed_forms():
    data = fields.network(TRUTH, 10, runs=4, length=10)
    centre, spread = data.value / 2 + 0.3, 1.5
    distribution = Distribution(Transform(), centre, np.full(len(data), spread**2))
    z = (data.value - centre) / spread
    crps = spread * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    losses = Ranking(data, Feedback()).losses(data, distribution)
    np.testing.assert_allclose(losses.overall, [spread * np.sqrt(np.mean(z**2)), crps.mean()], 0.02)
    assert losses.by_station[1, 3] == pytest.approx(crps[data.site == 3].mean(), rel=0.02)


def test_values_that_span_decades_are_scored_in_logarithms_and_right_under_their_limit():
    wells, _ = skewed_samples.plume()
    logs = np.log(wells.value) + np.where(np.isnan(wells.limit), 1.0, -3.0)
    losses = Ranking(wells, Feedback()).losses(
        wells, Distribution(Transform("log"), logs, 0 * logs)
    )
    detected = np.isnan(wells.limit).mean()
    np.testing.assert_allclose(losses.overall, [np.sqrt(detected), detected])


@pytest.mark.parametrize("stations, gain, chance", [(6, 0, 0.05), (60, 0, 0.05), (60, 0.06, 0.99)])
def test_a_rival_wins_by_chance_one_time_in_twenty(stations, gain, chance):
    random = np.random.default_rng(0)

    def losses(level):
        errors = level * np.exp(random.normal(0, 0.07, stations))
        return {"station": Losses(np.ones(stations), errors**2, errors)}

    wins = np.mean([beats(losses(1 - gain), losses(1)) for _ in range(2000)])
    assert wins == pytest.approx(chance, abs=0.02)


def test_a_rival_that_is_better_at_most_stations_but_worse_overall_loses():
    usual, mixed = np.ones(100), np.append(np.full(99, 0.9), 20)
    leader, rival = ({"gap": Losses(usual, one**2, one)} for one in (usual, mixed))
    assert not beats(rival, leader)


def test_a_small_network_keeps_the_plain_shape_in_space():
    data = fields.network(fields.product_sum(0.6, 30), 20, runs=4, length=10)
    assert choose_model(data).candidate.form == "nested, exponential"


def test_calibration_finds_the_factor_by_which_a_model_is_off():
    data, wrong = fields.network(TRUTH, 30, runs=60, length=3), TRUTH.scaled(0.4)
    assert calibrate(wrong, jackknife(data, wrong)).sill == pytest.approx(TRUTH.sill, rel=0.05)
    flattered = calibrate(wrong, jackknife(data, wrong), optimism=1.5)
    assert flattered.sill == pytest.approx(1.5 * TRUTH.sill, rel=0.05)


def test_non_detects_leave_a_true_model_as_it_is():
    """They are hidden from the scores alone, so that the estimates stay those of the truth."""
    data = fields.network(TRUTH, 30, runs=60, length=3)
    validation, limit = jackknife(data, TRUTH), np.quantile(data.value, 0.25)
    bound = np.where(data.value < limit, limit, np.nan)
    median = stats.norm.ppf(stats.norm.cdf(limit, *validation.gaussian) / 2)
    censored = replace(validation, z=np.where(np.isnan(bound), validation.z, median), bound=bound)
    assert calibrate(TRUTH, censored).sill == pytest.approx(TRUTH.sill, rel=0.05)


def test_calibration_keeps_the_total_of_rain_free_of_bias():
    rain = skewed_samples.rain()
    plain = choose_model(rain, Overrides(transform="square-root", zeros=False)).model.scaled(3)
    law = Intermittency(float(np.sqrt(rain.value).mean()), 0.5, 0.1)
    model = replace(plain, transform=Transform("square-root", zeros=law))
    assert jackknife(rain, model).estimate.mean() > 1.15 * rain.value.mean()
    found = calibrate(model, jackknife(rain, plain))
    assert jackknife(rain, found).estimate.mean() == pytest.approx(rain.value.mean(), rel=0.05)
    again = calibrate(model.scaled(1 / 3), jackknife(rain, plain.scaled(1 / 3)))
    assert again.sill == pytest.approx(found.sill, rel=0.1)  # whatever sill it starts from
    assert again.transform.zeros.widening == pytest.approx(found.transform.zeros.widening, rel=0.1)


def test_the_calibrated_model_is_the_drawn_one_and_follows_the_sample_variogram():
    choice = choose_model(samples.pm10(samples.PM10_FORTNIGHT))
    space = choice.fitter.sample(choice.candidate).space_marginal()
    curve = np.mean([choice.model.variogram(space.distance, 0, a) for a in (0, 45, 90, 135)], 0)
    assert choice.model.variance_scale == 1
    assert np.average(curve / space.gamma, weights=space.pairs) == pytest.approx(1, abs=0.1)
