"""The least and the greatest possible value: how they are found, and that results keep them."""

import numpy as np
import pandas as pd
import pytest
import skewed_samples
from chronokrige import core
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.bounds import find_bounds
from chronokrige.core.selection.select import choose_model


@pytest.fixture(scope="module")
def humidity():
    random = np.random.default_rng(0)
    day, station = (index.ravel() for index in np.indices((40, 12)))
    x, y = random.uniform(0, 50_000, (2, 12))[:, station] + [[400_000], [5_500_000]]
    value = 93 + 7 * np.sin(day / 3 + x / 20_000) + random.normal(0, 2, len(day))
    times = np.datetime64("2020-01-01") + day
    table = pd.DataFrame({"x": x, "y": y, "time": times, "rh": np.minimum(value.round(), 100)})
    return {"points": table, "value": "rh", "time": "time", "crs": 32632}


def test_bounds_are_found_where_readings_pile_up_and_nowhere_else():
    rain = skewed_samples.rain()
    normal = np.random.default_rng(0).normal(50, 8, len(rain)).round()
    for values, bounds in (
        (normal, (0, None)),
        (normal - 50, (None, None)),
        (normal.clip(40, 60), (40, 60)),
        (np.where(rain.site == 0, 99, normal), (0, None)),  # one stuck sensor
        (rain.value, (0, None)),
        (np.where((rain.value > 0) & (rain.value < 1), -1, rain.value), (0, None)),
    ):
        assert find_bounds(rain.with_values(values)) == bounds


@pytest.mark.parametrize("code", [-0.1, -1])
def test_a_code_for_a_trace_is_taken_as_zero_and_named(code):
    rain, feedback = skewed_samples.rain(), Feedback()
    is_trace = (rain.value > 0) & (rain.value < 1)
    model = choose_model(
        rain.with_values(np.where(is_trace, code, rain.value)), None, feedback
    ).model
    assert model.minimum == 0 and model.transform.zeros
    assert model == choose_model(rain.with_values(rain.value * ~is_trace)).model
    assert any(note.warning and f"lowest was {code:g}" in note.text for note in feedback.notes)


def test_every_result_keeps_the_bounds(humidity, tmp_path):
    core.write_model(core.select_model(**humidity, minimum=70), tmp_path / "model.json")
    job = {**humidity, "model": core.read_model(tmp_path / "model.json")}
    assert (job["model"].minimum, job["model"].maximum) == (70, 100)
    grid = {"pixel_size": 10_000, "layers": ["upper_95"], "threshold": 100}
    for maps in (
        core.interpolate(**job, **grid),
        core.interpolate(**job, **grid, step="2 days", block_step=True),
    ):
        assert maps["upper_95"].max() == 100 >= maps.estimate.max()
        assert not maps["exceedance"].any()
    late = humidity["points"][:5].assign(time=np.datetime64("2020-02-20"))
    assert core.krige_points(**job, targets=late).upper_95.max() == 100
    for given in (job, humidity):
        drawn = core.simulate(**given, pixel_size=10_000, realisations=2, keep_realisations=True)
        assert drawn["realisation_0001"].max() == 100


@pytest.mark.parametrize(
    "bounds, message",
    [
        ({"maximum": 90}, "Many readings lie above MAXIMUM"),
        ({"minimum": 95}, "Many readings lie below MINIMUM"),
        ({"minimum": 100, "maximum": 0}, "MINIMUM is not below MAXIMUM"),
    ],
)
def test_bounds_that_the_readings_contradict_are_refused(humidity, bounds, message):
    with pytest.raises(ChronoKrigeError, match=message):
        core.select_model(**humidity, **bounds)
