"""Quadratic forms in few directions, against the same forms in all."""

import numpy as np
import pytest
from chronokrige.core.kriging.series.quadratic import QuadraticForms


def case(count, side, rank=60):
    """Forms of very different sizes, and covariances from 60 stations to the cells of a square."""
    random = np.random.default_rng(0)
    stations, cells = random.random((60, 1, 2)), 0.4 + side * random.random((500, 2))
    roots = random.normal(size=(count, 60, rank)) * np.geomspace(1, 30, count)[:, None, None]
    return roots @ roots.transpose(0, 2, 1), np.exp(-np.linalg.norm(stations - cells, axis=2))


@pytest.mark.parametrize("share", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("shape", [(3, 0.1), (20, 0.05), (20, 1), (20, 0), (9, 0.2, 2)], ids=str)
def test_the_forms_keep_their_tolerance(shape, share):
    matrices, features = case(*shape)
    truth = ((matrices @ features) * features).sum(axis=1)
    tolerances = share * truth.mean(axis=0)
    assert (np.abs(QuadraticForms(matrices).at(features, tolerances) - truth) <= tolerances).all()


def test_nearby_cells_take_few_directions():
    matrices, features = case(20, 0.05)
    forms, size = QuadraticForms(matrices), ((matrices[-1] @ features) * features).sum(axis=0)
    assert len(forms._directions(forms._root @ features, 1e-5 * size)[1]) < 25


def test_forms_that_are_zero_give_zero():
    found = QuadraticForms(np.zeros((9, 60, 60))).at(case(9, 0.1)[1], np.full(500, 1e-9))
    assert not found.any()
