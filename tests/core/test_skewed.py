"""The automatic mode on simulated rain, plumes and surveys."""

from dataclasses import replace

import numpy as np
import pytest
import samples
import skewed_samples
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.model.files import model_to_json, read_model
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.selection.assessment import select_model
from chronokrige.core.selection.overrides import Overrides
from chronokrige.core.selection.scales import scales_to_try, spans_decades


def scales_of(observations, **overrides):
    steps = scales_to_try(observations, Overrides(**overrides))
    return [(one.exponent, bool(one.zeros)) for step in steps for one in step]


def hold_out(observations, hidden, folder):
    """Estimates of the hidden values, from a model that has been through its file."""
    known, held = observations.select(~hidden), observations.select(hidden)
    chosen = select_model(known).model
    (folder / "model.json").write_text(model_to_json(chosen))
    model = read_model(folder / "model.json")
    assert model.transform == chosen.transform
    query = Query(held.positions, held.time, held.covariates)
    found = Predictor(known, model, threshold=0.0).predict(query, intervals=True).fields
    inside = (found["lower_95"] <= held.value) & (held.value <= found["upper_95"])
    return held, found | {"inside": inside}


def test_the_scales_that_compete_follow_the_values_and_the_overrides():
    rain, (plume, _) = skewed_samples.rain(), skewed_samples.plume()
    assert scales_of(rain) == [(1, False), (0.5, False), (0.5, True), (0.25, True)]
    assert scales_of(rain, zeros=True) == [(0.5, True), (0.25, True)]
    assert scales_of(rain, zeros=False) == [(1, False), (0.5, False), (0, False)]
    assert scales_of(rain, transform="box-cox", power=0.4) == [(0.4, False), (0.4, True)]
    assert scales_of(plume) == [(0, False), (0.5, False)]
    assert scales_of(plume, transform="none") == scales_of(rain, transform="none") == [(1, False)]
    trace = np.arange(len(plume)) == 7
    clean = replace(plume, value=np.where(trace, 900, 0.5), limit=np.where(trace, np.nan, 1))
    assert spans_decades(clean)
    assert not any(zeros for _, zeros in scales_of(rain.with_values(1.0 * (rain.value > 0))))
    with pytest.raises(ChronoKrigeError, match="ZEROS=intermittent needs values from zero upwards"):
        scales_of(rain.with_values(rain.value - 1), zeros=True)


@pytest.mark.parametrize("count", [20, 900])
def test_one_gross_error_does_not_make_air_pollution_a_plume(count):
    air = samples.pm10(samples.PM10_FORTNIGHT).select(np.arange(count))
    assert not spans_decades(air.with_values(air.value * np.where(air.row == air.row[5], 1000, 1)))


def test_rain_is_dry_where_it_is_dry_and_its_intervals_hold_in_storms(tmp_path):
    rain = skewed_samples.rain()
    held, found = hold_out(rain, rain.site % 4 == 0, tmp_path)
    assert not found["upper_95"][held.time == 10].any()
    assert 0.9 < found["inside"][found["estimate"] > 10].mean() < 0.99
    assert np.mean(found["median"][held.value == 0] == 0) > 0.8
    assert found["estimate"].mean() == pytest.approx(held.value.mean(), rel=0.15)
    for low, high in ((0, 0.1), (0.1, 0.6), (0.6, 1)):
        alike = (low <= found["exceedance"]) & (found["exceedance"] <= high)
        wet = np.mean(held.value[alike] > 0)
        assert found["exceedance"][alike].mean() == pytest.approx(wet, abs=0.08)


def test_clean_wells_stay_clean_beside_a_freak_value(tmp_path):
    wells, truth = skewed_samples.plume()
    hidden = np.arange(len(wells)) % 7 == 0
    freak = np.arange(len(wells)) == np.argmax(wells.value * ~hidden)
    _, found = hold_out(replace(wells, value=wells.value * (1 + 99 * freak)), hidden, tmp_path)
    errors = np.log10(np.maximum(found["median"], 1) / np.maximum(truth[hidden], 1))
    assert np.sqrt(np.mean(errors**2)) < 0.4  # a visit differs from the next by 0.3
    assert found["estimate"][truth[hidden] < 1].max() < 10


def test_a_survey_with_zeros_and_huge_values_is_mapped_without_bias(tmp_path):
    hauls = skewed_samples.survey(hauls=120)
    held, found = hold_out(hauls, hauls.site % 3 == 0, tmp_path)
    assert 0.6 < found["estimate"].mean() / held.value.mean() < 1.6
    assert 0.93 < found["inside"].mean() < 0.995
    caught = held.value > 0
    assert found["exceedance"].mean() == pytest.approx(caught.mean(), abs=0.1)
    assert caught[found["exceedance"] > 0.7].mean() > 2 * caught[found["exceedance"] < 0.3].mean()
