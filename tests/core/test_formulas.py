"""Small formulas of the distributions, each against an integral or a closed form."""

import numpy as np
import pytest
from chronokrige.core.kriging.estimates import Estimates
from chronokrige.core.model import transforms
from chronokrige.core.model.recipe import Intermittency, Transform
from chronokrige.core.prediction.censoring import impute
from chronokrige.core.prediction.intermittency import latent
from chronokrige.core.prediction.means import hermite
from chronokrige.core.quality.shifts import find_shifts
from chronokrige.core.runtime.feedback import Feedback
from scipy import signal, stats


def test_a_non_detect_becomes_the_mean_of_a_gaussian_that_is_cut_off_at_its_limit():
    def leave_out(holdout):
        return Estimates((2,), {"estimate": np.array([1.0, -2]), "variance": np.array([4.0, 0.25])})

    bounds = np.array([-99, np.nan, -99]), np.array([0.5, np.nan, -1.5])
    found = impute(np.array([0.0, 7, -2]), bounds, leave_out)
    means = stats.truncnorm.mean(-np.inf, [-0.25, 1], [1, -2], [2, 0.5])
    np.testing.assert_allclose(found, [means[0], 7, means[1]], atol=1e-3)


@pytest.mark.parametrize("centre, top", [(1.0, 6.0), (5.0, 8.0)])
def test_the_mean_of_a_plume_leaves_out_the_tail_above_the_ceiling_and_twenty_medians(centre, top):
    transform = Transform("log", ceiling=np.exp(6.0))
    found = transforms.backward(transform, np.array([centre]), np.array([9.0]))
    law = stats.norm(centre, 3)
    first, second = (
        law.expect(lambda y, k=k: np.exp(k * y), ub=top, conditional=True) for k in (1, 2)
    )
    np.testing.assert_allclose(np.ravel(found), [first, second - first**2], rtol=1e-5)


def test_the_hermite_series_of_a_lognormal_gives_its_covariance():
    mean, variance = np.exp(0.3 + 2 / 2), np.exp(2 * 0.3 + 2) * np.expm1(2)
    point = Estimates((1,), {"estimate": np.array([mean]), "variance": np.array([variance])})
    squares = np.square(np.ravel(list(hermite.coefficients(Transform("log"), point))))
    for correlation in (0.2, 0.6, 1):
        found = squares @ correlation ** np.arange(1, len(squares) + 1)
        assert found == pytest.approx(mean**2 * np.expm1(2 * correlation), rel=0.005)


def test_widening_keeps_the_mean_square_of_a_root_and_multiplies_its_relative_deviation():
    centre, spread = latent(Intermittency(1.0, widening=1.5), np.array([0.8]), np.array([0.6]))
    law = stats.norm(centre[0], spread[0])
    mean, square = (law.expect(lambda root, k=k: root**k, lb=0) for k in (1, 2))
    assert square == pytest.approx(0.8**2 + 0.6**2, rel=1e-3)
    assert np.sqrt(square - mean**2) / mean == pytest.approx(1.5 * 0.6 / 0.8, rel=1e-3)


def test_a_shift_is_told_from_the_wandering_of_a_series_with_long_memory():
    noise = np.random.default_rng(0).normal(size=(200, 400))
    wandering = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)
    wandering[0, 280:] += 6
    found = find_shifts(wandering.ravel(), np.repeat(np.arange(200), 400), Feedback())
    found = found.reshape(200, -1)
    assert found[0, 290:] == pytest.approx(6, abs=1) and not found[0, :270].any()
    assert found[1:].any(axis=1).mean() < 0.02
