import numpy as np
import pytest
from chronokrige.core.data.clock import Clock
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.fitting.notation import parse_axis, parse_speed
from chronokrige.core.fitting.outline import Axis, Term

HOURS = Clock("hour")


@pytest.mark.parametrize(
    ("text", "axis", "expected"),
    [
        ("", "space", Axis()),
        ("nugget(0)", "space", Axis(None, 0)),
        ("none", "time", Axis(())),
        ("Spherical, Matérn", "time", Axis((Term("spherical"), Term("matern")))),
        ("nugget(1e+1)+gaussian(2.5e+2,3km)", "space", Axis((Term("gaussian", 250, 3000),), 10)),
        ("hole effect(?, 0.5 days)", "time", Axis((Term("hole-effect", None, 12),))),
        ("power(range=P1D, shape=1.2)", "time", Axis((Term("power", None, 24, 1.2),))),
        (
            "linear(1, 100 ft, azimuth=-30°, zonal)",
            "joint",
            Axis((Term("linear", 1, 30.48, azimuth=-30, zonal=True),)),
        ),
    ],
)
def test_structures_are_read(text, axis, expected):
    assert parse_axis(text, axis, HOURS) == expected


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
        parse_axis(text, axis, HOURS)


@pytest.mark.parametrize("text", ["48 km per day", "12km/6 hours", "2000"])
def test_speeds_are_read_in_metres_per_time_unit(text):
    assert parse_speed(text, HOURS) == pytest.approx(2000)


def test_random_text_ends_in_structures_or_a_clear_error():
    pieces = "nugget spherical matern ( ( ) ) , + = ? 1 2.5 -3 1e999 nan km days shape ratio zonal"
    random, read = np.random.default_rng(0), 0
    for _ in range(4000):
        inside = "".join(random.choice([*pieces.split(), " "], random.integers(6)))
        try:
            parse_axis(f"matern({inside})", random.choice(["space", "time"]), HOURS)
            read += 1
        except ChronoKrigeError as error:
            assert "; " in str(error)
    assert 500 < read < 3500
