"""The automatic nested model: its fit, its learning, and its real accuracy."""

from dataclasses import replace

import numpy as np
import pytest
import samples
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.model import covariance, packing
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Marginal, Structure, Term
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.selection.assessment import select_model
from chronokrige.core.selection.cycles import detect_cycles
from chronokrige.core.selection.overrides import Overrides
from chronokrige.core.selection.select import choose_model
from models import scattered

SHAPE = Structure("exponential", 1, 60_000)


def term(nugget, sill, days=None):
    time = days and Marginal(0, (Structure("exponential", 1, days),))
    return Term(Marginal(nugget, (replace(SHAPE, sill=sill),)), time)


TRUTH = Model("nested", noise=0.1, nested=(term(0.1, 1, 4), term(0.5, 0.3, 120), term(0.5, 1)))


def field(stations=24, days=700, seed=0):
    """Places, and a (days, stations) draw of TRUTH."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100_000, (stations, 2))
    values = np.sqrt(TRUTH.noise) * random.normal(size=(days, stations))
    in_space, in_time = np.pad(places, ((0, 0), (0, 2))), np.pad(np.c_[:days], ((0, 0), (3, 0)))
    for one in TRUTH.nested:
        space, time = (
            np.linalg.cholesky(covariance.between(packing.pack([t]), p, p) + 1e-9 * np.eye(len(p)))
            for t, p in ((Term(one.space), in_space), (Term(None, one.time), in_time))
        )
        values += time @ random.normal(size=values.shape) @ space.T
    return places, values


def observed(places, values, missing=0.1):
    day, station = np.nonzero(np.random.default_rng(1).random(values.shape) >= missing)
    return samples.observations(*places[station].T, day, values[day, station])


def estimate(model, data, hidden):
    held = data.select(hidden)
    query = Query(held.positions, held.time, held.covariates)
    found = Predictor(data.select(~hidden), model).predict(query, intervals=True)
    inside = (found["lower_95"] <= held.value) & (held.value <= found["upper_95"])
    return np.sqrt(np.mean((found["estimate"] - held.value) ** 2)), inside


def test_the_fit_recovers_the_terms_of_a_simulated_field():
    model = choose_model(observed(*field()), Overrides(calibrate=False)).model
    lags = np.array([1, 2, 4, 10, 30, 60, 120])
    np.testing.assert_allclose(model.variogram(0, lags), TRUTH.variogram(0, lags), rtol=0.07)
    memory = {
        t: max((s.range for s in t.time.structures), default=0)
        for t in model.nested
        if t.time and t.space
    }
    (slow,) = (t for t, days in memory.items() if days > 20)
    # The fit spells a rough fast term as a smooth one, plus change that lasts no time.
    fast = model.noise + sum(t.variance for t in memory if t != slow)
    assert fast == pytest.approx(1.2, rel=0.15)
    assert slow.space.nugget == pytest.approx(0.5, rel=0.3) and 60 < memory[slow] < 240
    # One draw of the permanent pattern says little of its sill, so it is set against that draw.
    (permanent,) = (t for t in model.nested if not t.time)
    assert 0.6 < permanent.variance / field()[1].mean(axis=0).var() < 1.6


def test_distant_twins_and_stormy_spells_are_learnt_from_the_readings():
    places, values = field(stations=12)
    values[:, [0, 1]] += np.random.default_rng(3).normal(0, 2, (len(values), 1))
    values[300:400] *= 3
    data = observed(places, values)
    twin = data.sites.at(np.append(places[0], 0)[None])[0]
    hidden = (data.site == twin) & (data.time % 4 == 0)
    adapting = replace(TRUTH, adapts=True, learns=True)
    assert estimate(adapting, data, hidden)[0] < 0.75 * estimate(TRUTH, data, hidden)[0]
    hidden = np.random.default_rng(4).random(len(data)) < 0.15
    stormy = (data.time[hidden] >= 300) & (data.time[hidden] < 400)
    inside = estimate(adapting, data, hidden)[1]
    assert inside[stormy].mean() > 0.88 and inside[~stormy].mean() < 0.99
    assert estimate(TRUTH, data, hidden)[1][stormy].mean() < 0.7


def test_a_round_of_visits_is_no_season():
    random = np.random.default_rng(5)
    well, year = (index.ravel() for index in np.indices((24, 12)))
    day = 365.25 * year + 15 * well + random.integers(0, 10, len(well))
    level = 100 + 5 * np.cos(2 * np.pi * well / 24) + random.normal(0, 0.1, len(well))
    x, y = random.uniform(0, 50_000, (2, 24))[:, well]
    assert detect_cycles(samples.observations(x, y, day, level)) == ()
    day += random.integers(0, 365, len(day))
    assert detect_cycles(samples.observations(x, y, day, level + np.sin(day / 58.13)))


@pytest.mark.parametrize("asked", [{"fitting": "jack-knife"}, {"family": "nested"}])
def test_a_choice_that_scattered_data_cannot_honour_is_refused(asked):
    with pytest.raises(ChronoKrigeError, match="which these data lack"):
        select_model(scattered(), Overrides(**asked))


def test_pm10_stays_accurate_on_values_that_the_choice_never_saw():
    """The bounds lie about 2 % above the measured errors."""
    data = samples.pm10()
    station = data.site % 5 == 0
    outage = ~station & ((data.time_index // 14 + 3 * data.site) % 10 == 0)
    selection = select_model(data.select(~(station | outage)))
    model, known = selection.model, ~(station | outage)
    errors = {}
    for name, hidden in (("station", station), ("outage", outage)):
        errors[name], inside = estimate(model, data.select(known | hidden), hidden[known | hidden])
        assert 0.92 < inside.mean() < 0.975
    assert errors["station"] < 6.4 and errors["outage"] < 4.3, errors
    assert set(selection.tasks) == {"gap", "outage", "forecast"}
    time = selection.sample.time_marginal()
    assert time.time_lag.max() >= 30
    # Calibration to the stations and the slope in space both lift the curve at a lag of one day.
    ratios = model.variogram(0, time.time_lag) / time.gamma
    assert np.abs(ratios[1:] - 1).max() < 0.2 and ratios[0] < 1.4


@pytest.mark.parametrize("kind", ["all alike", "one stuck", "a short record"])
def test_degenerate_networks_get_modest_forecasts(kind):
    generator = np.random.default_rng(6)
    day, station = (index.ravel() for index in np.indices((40, 6)))
    x, y = generator.uniform(0, 50_000, (2, 6))[:, station]
    moving = 10 + np.sin(x / 10_000 + day / 3) + generator.normal(0, 0.2, len(day))
    values = {"all alike": np.sin(day / 2), "one stuck": np.where(station == 0, 5, moving)}
    data = samples.observations(x, y, day, values.get(kind, moving))
    places = data.sites.positions[:1] + [[0, 0, 0], [700, 0, 0]]
    query = Query(places, np.array([20.0, 2000.0]), np.zeros((1, 2, 0)), crossed=True)
    found = Predictor(data, select_model(data).model).predict(query)
    assert np.abs(found["estimate"] - data.value.mean()).max() < np.ptp(data.value)
    assert np.sqrt(found["variance"]).max() < 3 * np.ptp(data.value)
