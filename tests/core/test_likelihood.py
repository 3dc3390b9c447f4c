from dataclasses import replace

import fields
import numpy as np
import pytest
import samples
from chronokrige.core.data.observations import Covariate
from chronokrige.core.errors import CancelledError
from chronokrige.core.fitting.reml.deviance import Deviance
from chronokrige.core.fitting.reml.likelihood import fit_likelihood
from chronokrige.core.fitting.reml.parameters import free_parameters
from chronokrige.core.fitting.reml.subsets import cut_long_subsets, cut_subsets
from chronokrige.core.model.covariance import between
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Marginal, Structure
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.starts import nested_start, plain_start, with_shape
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
    determinant, squares, counts, errors = 0.0, [], [], []
    for rows, matrix, contrasts in plain_chunks(observations, subsets):
        inner = contrasts.T @ matrix @ contrasts
        precision = contrasts @ np.linalg.solve(inner, contrasts.T)
        values, known = observations.value[rows], precision.diagonal() > 1e-9
        determinant += np.linalg.slogdet(inner)[1]
        squares.append(values @ precision @ values)
        counts.append(len(inner))
        errors += list((precision @ values)[known] / precision.diagonal()[known])

    result = Deviance(subsets, observations.value, subsets.lags.covariances(TRUTH))
    assert result.freedom == sum(counts)
    assert result.scale == pytest.approx(sum(squares) / sum(counts))
    scales = np.divide(squares, counts) + 1e-3 * result.scale
    assert result.value == pytest.approx((determinant + counts @ np.log(scales)) / sum(counts))
    np.testing.assert_allclose(result.left_out_errors(), errors, atol=1e-7)


@pytest.mark.parametrize("family", ["nested", "product-sum", "sum-metric", "gneiting"])
def test_slope_and_curvature_are_those_of_the_deviance(family, monkeypatch):
    observations = with_covariates(CASES["stations with gaps"]())
    subsets = cut_long_subsets(observations)
    start = nested_start(observations, [7.0], subsets)
    start = start if family == "nested" else plain_start(family, "exponential", subsets, "day")
    start = with_shape(start, "powered-exponential", anisotropic=True)
    free = free_parameters(start, subsets.space, subsets.time, noise=True)
    here, steps = free.initial, 1e-5 * np.eye(len(free.initial))

    def deviance(vector):
        covariances = free.model(vector).covariance(subsets.lags.vectors)
        return Deviance(subsets, observations.value, covariances)

    changes = subsets.lags.changes(free.model(here), [free.model(v) for v in here + steps]) / 1e-5
    slope = deviance(here).derivatives(changes)[0]
    differences = [(deviance(here + s).value - deviance(here - s).value) / 2e-5 for s in steps]
    np.testing.assert_allclose(slope, differences, atol=2e-5)

    expected, matrices = 0, free.model(here).covariance(subsets.lags.vectors)
    for layout in subsets.layouts:
        for members, drift in zip(layout.members, layout.drift):
            pairs, contrasts = (
                layout.pairs[members >= 0][:, members >= 0],
                null_space(drift[members >= 0].T),
            )
            precision = contrasts @ np.linalg.solve(
                contrasts.T @ matrices[pairs] @ contrasts, contrasts.T
            )
            values = observations.value[members[members >= 0]]
            moved, squares = changes[:, pairs] @ precision @ values, values @ precision @ values
            pull = moved @ precision @ values
            information = moved @ precision @ moved.T - np.outer(pull, pull) / squares
            expected += information * contrasts.shape[1] / squares
    monkeypatch.setattr("chronokrige.core.fitting.reml.deviance._LEAST_SCALE", 0.0)
    curvature = deviance(here).derivatives(changes)[1]
    np.testing.assert_allclose(curvature, expected / deviance(here).freedom, atol=1e-7)


def test_the_parameters_of_a_simulated_field_are_recovered_from_a_poor_start():
    model = fit_likelihood(fields.network(TRUTH, runs=12, length=70), FAR_OFF)
    assert model.space.structures[0].range == pytest.approx(60_000, rel=0.15)
    assert model.time.structures[0].range == pytest.approx(5, rel=0.15)
    assert model.space.sill + model.noise == pytest.approx(3.2, rel=0.1)
    assert model.time.sill + model.noise == pytest.approx(2.7, rel=0.1)
    assert model.sill == pytest.approx(3.7, rel=0.1)
    assert model.noise == pytest.approx(0.2, abs=0.1)


def test_anisotropy_is_recovered_from_a_start_across_it():
    observations = fields.network(fields.product_sum(ratio=0.4, azimuth=60), runs=8, length=70)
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
