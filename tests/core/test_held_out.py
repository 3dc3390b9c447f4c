"""Nothing that is held out reaches its own estimate, in any score."""

from dataclasses import replace

import numpy as np
import pytest
from chronokrige.core.data.clock import Duration
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.model.recipe import Cycle, Transform
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.assessment import score_tasks
from chronokrige.core.selection.overrides import Overrides
from chronokrige.core.selection.select import choose_model
from chronokrige.core.selection.tasks import hide
from chronokrige.core.validation.forecasts import rolling_forecasts
from chronokrige.core.validation.jackknife import jackknife
from models import MODELS, drawn_network, network

PLAIN = MODELS["nested"]
MODEL = replace(
    PLAIN,
    adapts=True,
    learns=True,
    transform=Transform("square-root"),
    cycles=(Cycle(Duration(7, "day")),),
)


def readings():
    data = network(stations=8, days=60)
    return data.with_values(data.value - data.value.min() + 1)


@pytest.mark.parametrize("scheme", ["station", "observation", "time", "forecast"])
def test_a_reading_has_no_part_in_its_own_cross_validation(scheme):
    data = readings()
    held = np.arange(len(data)) == len(data) - 20
    first, second = (
        jackknife(one, MODEL, scheme=scheme, chosen=held)
        for one in (data, data.with_values(data.value + 50 * held))
    )
    assert np.isfinite(first.estimate[held]).all()
    np.testing.assert_allclose([second.estimate, second.upper], [first.estimate, first.upper], 1e-9)


def test_no_later_reading_has_a_part_in_the_forecasts_of_the_verdict():
    data = readings()
    changed, everything = data.time > 45, np.ones(len(data), dtype=bool)
    first, second = (
        rolling_forecasts(one, everything, MODEL, 3, Feedback())
        for one in (data, data.with_values(data.value + 50 * changed))
    )
    before = np.isfinite(first.estimate) & (data.time <= 46)
    assert changed[before].any()
    for name in ("estimate", "upper"):
        np.testing.assert_allclose(getattr(second, name)[before], getattr(first, name)[before])


def test_the_forecasts_of_the_verdict_are_those_from_the_earlier_readings_alone():
    data = readings()
    found = rolling_forecasts(data, np.ones(len(data), dtype=bool), PLAIN, 3, Feedback())
    rows = data.time == data.times[-1]
    origin = data.times[np.linspace(29, 59, 24).astype(int)[-2]]
    later = data.select(rows)
    query = Query(later.positions, later.time, later.covariates)
    expected = Predictor(data.select(data.time <= origin), PLAIN).predict(query)
    np.testing.assert_allclose(found.estimate[rows], expected["estimate"])
    np.testing.assert_allclose(found.stddev[rows] ** 2, expected["variance"])


def test_gaps_and_outages_are_scored_from_the_other_readings():
    data = readings()
    hidden, tasks = hide(data, 8_000), score_tasks(data, MODEL, Feedback())
    known = data.select(~(hidden.tasks["gap"] | hidden.tasks["outage"]))
    for name, share in (("gap", 0.045), ("outage", 0.1)):
        held = data.select(hidden.tasks[name])
        found = Predictor(known, MODEL).predict(Query(held.positions, held.time, held.covariates))
        rmse = np.sqrt(np.mean((found["estimate"] - held.value) ** 2))
        assert tasks[name].scores.rmse == pytest.approx(rmse)
        assert len(held) / len(data) == pytest.approx(share, rel=0.4)


def test_calibration_changes_no_estimate_without_a_transform():
    data = readings()
    gaps = np.arange(len(data)) % 11 == 0
    known, held = data.select(~gaps), data.select(gaps)
    query = Query(
        held.positions + [[1, 0, 0]] * (held.site[:, None] % 2), held.time, held.covariates
    )
    on, off = (
        Predictor(known, choose_model(known, Overrides("none", calibrate=flag)).model).predict(
            query
        )
        for flag in (True, False)
    )
    np.testing.assert_allclose(on["estimate"], off["estimate"], rtol=1e-6)
    assert not np.allclose(on["variance"], off["variance"], rtol=1e-2)


def test_a_rolling_forecast_equals_one_from_the_readings_up_to_its_origin():
    data = drawn_network(MODELS["nested"], stations=6, days=12)[0]
    found = rolling_forecasts(data, np.ones(len(data), dtype=bool), MODELS["nested"], 3, Feedback())
    for origin in (6, 9):  # among so few times, each of the later half is an origin
        alone = jackknife(
            data, MODELS["nested"], scheme="forecast", cutoff=data.clock.to_instants(origin)
        )
        rows = data.time == origin + 1
        np.testing.assert_allclose(found.estimate[rows], alone.estimate[rows], equal_nan=False)
