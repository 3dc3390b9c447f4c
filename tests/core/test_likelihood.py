from dataclasses import replace

import fields
import numpy as np
import pytest
import samples
from chronokrige.core.data.observations import Covariate
from chronokrige.core.errors import CancelledError
from chronokrige.core.fitting.reml.deviance import deviance, leave_one_out
from chronokrige.core.fitting.reml.likelihood import fit_likelihood
from chronokrige.core.fitting.reml.subsets import cut_subsets
from chronokrige.core.model.covariance import between
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.runtime.feedback import Feedback
from scipy.linalg import null_space

TRUTH = fields.product_sum(noise=0.2)
FAR_OFF = Model(
    "product-sum",
    Marginal(50.0, (Structure("exponential", 50.0, 20_000.0),)),
    Marginal(50.0, (Structure("exponential", 50.0, 20.0),)),
    global_sill=180.0,
)


def with_covariates(observations):
    """One covariate that varies, and one that repeats the mean in most subsets."""
    columns = np.column_stack([observations.positions[:, 0] ** 2, observations.time == 1])
    names = (Covariate("a"), Covariate("b"))
    return replace(observations, covariates=columns, covariate_columns=names)


def plain_chunks(observations, subsets):
    """Each subset's members, covariance matrix and error contrasts, one subset at a time."""
    points = np.column_stack([observations.positions, observations.time])
    for layout in subsets.layouts:
        for members in layout.members:
            rows = members[members >= 0]
            drift = np.column_stack([np.ones(len(rows)), observations.covariates[rows]])
            contrasts = null_space((drift / np.maximum(np.abs(drift).max(axis=0), 1)).T)
            yield rows, between(TRUTH.packed, points[rows], points[rows]), contrasts


CASES = {
    "stations with gaps": lambda: fields.network(TRUTH, 9, runs=2, length=12, missing=0.25),
    "several clusters": lambda: fields.network(TRUTH, 170, runs=2, length=2, missing=0.1),
    "sparse stations": lambda: fields.network(TRUTH, 20, runs=2, length=15, missing=0.7),
    "three surveys": lambda: fields.scattered(TRUTH, 200, surveys=[0.0, 1.0, 9.3]),
    "scattered": lambda: fields.scattered(TRUTH, 200),
}


@pytest.mark.parametrize("case", CASES)
def test_deviance_and_left_out_errors_equal_those_of_plain_error_contrasts(case):
    observations = with_covariates(CASES[case]())
    subsets = cut_subsets(observations)
    determinant, squares, freedom, errors, members = 0.0, 0.0, 0, [], []
    for rows, matrix, contrasts in plain_chunks(observations, subsets):
        inner = contrasts.T @ matrix @ contrasts
        precision = contrasts @ np.linalg.solve(inner, contrasts.T)
        values, known = observations.value[rows], precision.diagonal() > 1e-9
        determinant += np.linalg.slogdet(inner)[1]
        squares += values @ precision @ values
        freedom += len(inner)
        errors += list((precision @ values)[known] / precision.diagonal()[known])
        members += list(rows[known])

    covariances = TRUTH.covariance(subsets.lags)
    result = deviance(subsets, observations.value, covariances)
    assert result.freedom == freedom
    assert result.value == pytest.approx(determinant / freedom + np.log(squares / freedom))
    rows, left_out, _ = leave_one_out(subsets, observations.value, covariances)
    np.testing.assert_array_equal(rows, members)
    np.testing.assert_allclose(left_out, errors, atol=1e-7)


def test_the_gradient_is_the_slope_of_the_deviance():
    observations = with_covariates(CASES["stations with gaps"]())
    subsets = cut_subsets(observations)
    here = TRUTH.covariance(subsets.lags)
    step = 1e-6 * np.random.default_rng(1).standard_normal(len(here))
    up, down = (deviance(subsets, observations.value, here + s).value for s in (step, -step))
    slope = deviance(subsets, observations.value, here).gradient @ step
    assert slope == pytest.approx((up - down) / 2, rel=1e-5)


def test_the_parameters_of_a_simulated_field_are_recovered_from_a_poor_start():
    model = fit_likelihood(fields.network(TRUTH, runs=80, length=7), FAR_OFF)
    assert model.space.structures[0].range == pytest.approx(60_000, rel=0.15)
    assert model.time.structures[0].range == pytest.approx(5, rel=0.15)
    assert model.space.sill + model.noise == pytest.approx(3.2, rel=0.1)
    assert model.time.sill + model.noise == pytest.approx(2.7, rel=0.1)
    assert model.sill == pytest.approx(3.7, rel=0.1)
    assert model.noise == pytest.approx(0.2, abs=0.1)


def test_anisotropy_is_recovered_from_a_start_across_it():
    observations = fields.network(fields.product_sum(ratio=0.4, azimuth=60), runs=40, length=7)
    model = fit_likelihood(observations, fields.product_sum(ratio=0.9, azimuth=150), noise=False)
    structure = model.space.structures[0]
    assert structure.azimuth == pytest.approx(60, abs=5)
    assert structure.ratio == pytest.approx(0.4, rel=0.15)
    assert model.noise == 0


def test_a_metric_model_is_recovered_from_scattered_points():
    def metric(range, space_per_time):
        joint = Marginal(0.0, (Structure("exponential", 2.0, range),))
        return Model("metric", joint=joint, space_per_time=space_per_time, noise=0.2)

    observations = fields.scattered(metric(40_000.0, 4_000.0), 1500)
    model = fit_likelihood(observations, metric(90_000.0, 1_000.0))
    assert model.joint.structures[0].range == pytest.approx(40_000, rel=0.3)
    assert model.space_per_time == pytest.approx(4_000, rel=0.25)
    assert model.sill == pytest.approx(2.2, rel=0.2)


def test_the_fit_does_not_depend_on_the_unit_or_the_level_of_the_values():
    observations = fields.network(TRUTH, 15, runs=5)
    first = fit_likelihood(observations, FAR_OFF)
    second = fit_likelihood(observations.with_values(observations.value * 1e-6 + 5), FAR_OFF)
    lags = np.array([1e3, 2e4, 5e4]), np.array([[0.0], [1.0]])
    np.testing.assert_allclose(second.variogram(*lags), first.variogram(*lags) * 1e-12, rtol=1e-2)


def test_the_blocks_of_a_large_data_set_are_capped():
    rng = np.random.default_rng(0)
    x, y, time, value = rng.uniform(0, 1e5, (4, 100_000))
    subsets = cut_subsets(samples.observations(x, y, time, value))
    assert 1_000 < sum(layout.members.size for layout in subsets.layouts) < 5_000


def test_a_fit_can_be_cancelled():
    with pytest.raises(CancelledError):
        fit_likelihood(CASES["scattered"](), TRUTH, feedback=Feedback(is_cancelled=lambda: True))
