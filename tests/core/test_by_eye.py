"""Dials reach every number of a model, and no setting of them is invalid."""

from dataclasses import replace

import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.fitting.by_eye import dials
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Marginal, Structure, Term
from variogram_samples import PRODUCT_SUM, exact_sample

SAMPLE = exact_sample(PRODUCT_SUM)
SPACE = Marginal(2.0, (Structure("matern", 8.0, 9e4, azimuth=30, ratio=0.5),))
TIME = Marginal(0.0, (Structure("exponential", 3.0, 4.0),))
NESTED = Model("nested", nested=(Term(SPACE, TIME, 0.5), Term(None, TIME), Term(Marginal(1.0))))
MODELS = [
    PRODUCT_SUM,
    NESTED,
    Model("product", SPACE, TIME, global_sill=20.0),
    Model("sum-metric", SPACE, TIME, SPACE, space_per_time=5e4),
    Model("gneiting", SPACE, TIME, interaction=0.5),
    Model("sum", Marginal(1.0, (Structure("power", 1.0, 1e5),)), TIME),
]


def dial(model, label, group=""):
    return next(d for d in dials(model, SAMPLE) if d.label == label and d.group.startswith(group))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.family)
def test_any_walk_over_the_dials_keeps_the_model_valid(model):
    random, found = np.random.default_rng(1), dials(model, SAMPLE)
    assert all(0 <= each.position(model) <= 1 for each in found)
    for each, position in zip(random.choice(found, 150), random.uniform(0.01, 1, 150)):
        model = each.turn(model, each.value_at(model, position))
        assert each.position(model) == pytest.approx(position)


def test_the_global_sill_cannot_leave_its_valid_range():
    model, sill = PRODUCT_SUM, dial(PRODUCT_SUM, "Global sill")
    space, time = model.space.sill, model.time.sill
    assert sill.turn(model, 0).global_sill == max(space, time)
    assert 0.99 * (space + time) < sill.turn(model, 1e9).global_sill < space + time
    raised = dial(model, "Partial sill", "Space").turn(model, 5 * model.global_sill)
    assert raised.global_sill == raised.space.sill
    nudged = dial(model, "Nugget", "Time").turn(model, model.time.nugget + 0.01)
    assert nudged.global_sill == model.global_sill


def test_a_term_has_a_sill_and_its_ranges():
    labels = [(each.group[:6], each.label) for each in dials(NESTED, SAMPLE)]
    assert {("Term 1", name) for name in ("Sill", "Range in space", "Range in time")} < set(labels)
    assert [label for group, label in labels if group == "Term 3"] == ["Sill"]
    sill = dial(NESTED, "Sill", "Term 1")
    assert sill.read(NESTED) == 0.5 * 10 * 3
    off = sill.turn(NESTED, 0)
    assert (off.sill, sill.turn(off, 40).sill) == pytest.approx((4, 44))


def test_a_turned_model_forgets_its_fit_and_one_without_variance_is_refused():
    alone = replace(NESTED, nested=NESTED.nested[1:2], fit={"rmse": 1})
    assert dial(alone, "Noise").turn(alone, 1).fit == {"method": "by eye"}
    with pytest.raises(ChronoKrigeError, match="no variance"):
        dial(alone, "Sill").turn(alone, 0)
