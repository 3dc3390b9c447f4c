import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.model.recipe import Transform
from chronokrige.core.model.transforms import backward, forward, invert

TRANSFORMS = [
    Transform("none"),
    Transform("square-root", shift=1.5),
    Transform("log", shift=2.0),
    Transform("box-cox", 0.0),
    Transform("box-cox", 0.25, 1.0),
    Transform("box-cox", 0.3),
    Transform("box-cox", 1.4),
]


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_invert_undoes_forward(transform):
    values = np.array([0.2, 1.0, 17.0, 950.0, np.nan])
    np.testing.assert_allclose(invert(transform, forward(transform, values)), values)


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_backward_gives_the_moments_of_the_whole_distribution(transform):
    low, mean = forward(transform, [14.0, 20.0])
    scores = np.linspace(-9, 9, 20_001)
    density = np.exp(-(scores**2) / 2)
    values = invert(transform, mean + (mean - low) / 2 * scores)
    expected = np.average(values, weights=density)
    estimate, variance = backward(transform, [mean], [((mean - low) / 2) ** 2])
    assert estimate == pytest.approx(expected, rel=1e-6)
    assert variance == pytest.approx(np.average((values - expected) ** 2, weights=density), 1e-5)


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_an_exact_estimate_stays_exact_and_no_data_stays_no_data(transform):
    estimate, variance = backward(transform, forward(transform, [7.0, np.nan]), [0.0, np.nan])
    np.testing.assert_allclose(estimate, [7.0, np.nan])
    np.testing.assert_allclose(variance, [0.0, np.nan], atol=1e-10)


def test_roots_never_give_a_negative_value():
    for transform in (Transform("square-root"), Transform("box-cox", 0.25)):
        assert invert(transform, [-9.0]) == 0
        assert backward(transform, [-9.0], [0.0])[0] == 0


def test_values_outside_the_domain_are_refused_with_the_shift_needed():
    with pytest.raises(ChronoKrigeError, match="2 of the values.*shift above 3"):
        forward(Transform("log"), [-3.0, 0.0, 4.0])
