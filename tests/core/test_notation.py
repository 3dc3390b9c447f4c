from dataclasses import replace

import numpy as np
import pytest
from chronokrige.core.data.clock import Clock
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.fitting.notation import (
    first_time_unit,
    parse_marginal,
    parse_space_per_time,
    parse_terms,
    spell_model,
)
from chronokrige.core.fitting.specification import MarginalSpec, ModelSpec, StructureSpec
from chronokrige.core.fitting.typed import define_model
from simulations import MODELS

HOURS = Clock("hour")


@pytest.mark.parametrize(
    ("text", "axis", "expected"),
    [
        ("", "space", MarginalSpec()),
        ("nugget(0)", "space", MarginalSpec(None, 0)),
        ("none", "time", MarginalSpec(())),
        (
            "Spherical, Matérn",
            "time",
            MarginalSpec((StructureSpec("spherical"), StructureSpec("matern"))),
        ),
        (
            "nugget(1e+1)+gaussian(2.5e+2,3km)",
            "space",
            MarginalSpec((StructureSpec("gaussian", 250, 3000),), 10),
        ),
        (
            "hole effect(?, 0.5 days)",
            "time",
            MarginalSpec((StructureSpec("hole-effect", None, 12),)),
        ),
        (
            "power(range=P1D, shape=1.2)",
            "time",
            MarginalSpec((StructureSpec("power", None, 24, 1.2),)),
        ),
        (
            "linear(1, 100 ft, azimuth=-30°, zonal)",
            "joint",
            MarginalSpec((StructureSpec("linear", 1, 30.48, azimuth=-30, zonal=True),)),
        ),
    ],
)
def test_structures_are_read(text, axis, expected):
    assert parse_marginal(text, axis, HOURS) == expected


@pytest.mark.parametrize(
    ("text", "axis", "words"),
    [
        ("sperical(1, 2)", "space", "did you mean spherical"),
        ("spherical 10 500", "space", "write it like"),
        ("spherical(1,5, 200)", "space", "decimal comma"),
        ("nugget(1,5)", "space", "one nugget with one value"),
        ("spherical(1, 2 days)", "space", "number of metres"),
        ("spherical(1, 2 km)", "time", "not a duration"),
        ("spherical(1, 2, ratio=0.5)", "time", "only space"),
        ("spherical(-1, 2)", "space", "zero or more"),
        ("spherical(1, 2, sill=3)", "space", "twice"),
        ("spherical(1, 2", "space", "cannot be read"),
    ],
)
def test_mistakes_are_explained(text, axis, words):
    with pytest.raises(ChronoKrigeError, match=words):
        parse_marginal(text, axis, HOURS)


@pytest.mark.parametrize("text", ["48 km per day", "12km/6 hours", "2000"])
def test_speeds_are_read_in_metres_per_time_unit(text):
    assert parse_space_per_time(text, HOURS) == pytest.approx(2000)


@pytest.mark.parametrize("name", ["nested", "large k2 and k3"])
def test_terms_are_read_as_they_are_spelt(name):
    model = define_model("nested", ModelSpec(), "day", start=MODELS[name])
    text = spell_model(model)["TERMS"]
    assert first_time_unit(None, None, text) == "day"
    typed = define_model("nested", ModelSpec(terms=parse_terms(text, Clock("day"))), "day")
    assert spell_model(typed)["TERMS"] == text
    h, u = np.meshgrid([0, 1e4, 9e4], [0, 1, 3, 50])
    expected = replace(MODELS[name], noise=0.0).variogram(h, u)
    assert typed.variogram(h, u) == pytest.approx(expected, rel=1e-5)


def test_a_product_needs_only_one_sill():
    terms = parse_terms("Time(gaussian(range=1 day)) × space(nugget(3)); time(nugget(2))", HOURS)
    model = define_model("nested", ModelSpec(terms=terms), "hour")
    assert model.variogram([0, 1], [24, 0]) == pytest.approx([5 - 3 * np.exp(-3), 3])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("exponential(1, 2 km)", "write it like space"),
        ("space(spherical(1, 2)) * space(nugget(1))", "two factors in space"),
        ("space(spherical(1, 2)) *", "cannot be read"),
        ("space(spherical(1, 2)) time(nugget(1))", "cannot be read"),
        ("space(spherical(1, 2)", "cannot be read"),
        ("time(spherical(1, 2 km))", "not a duration"),
    ],
)
def test_mistakes_in_terms_are_explained(text, words):
    with pytest.raises(ChronoKrigeError, match=words):
        parse_terms(text, HOURS)


def test_random_text_ends_in_structures_or_a_clear_error():
    pieces = "nugget spherical matern ( ( ) ) , + = ? 1 2.5 -3 1e999 nan km days shape ratio zonal"
    random, read = np.random.default_rng(0), 0
    for _ in range(4000):
        inside = "".join(random.choice([*pieces.split(), " "], random.integers(6)))
        try:
            parse_marginal(f"matern({inside})", random.choice(["space", "time"]), HOURS)
            read += 1
        except ChronoKrigeError as error:
            assert "; " in str(error)
    assert 500 < read < 3500
