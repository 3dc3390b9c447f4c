from dataclasses import replace

import fields
import numpy as np
import pytest
import samples
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.model.recipe import Transform
from chronokrige.core.model.settings import Settings
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.reports.selection import selection_report, verdict
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.assessment import select_model
from chronokrige.core.selection.candidates import NO_STRUCTURE
from chronokrige.core.selection.cycles import detect_cycles
from chronokrige.core.selection.overrides import Overrides, parse_cycles
from chronokrige.core.selection.select import choose_model
from chronokrige.core.validation.jackknife import jackknife
from models import network
from scipy.signal import lfilter

TRUTH = fields.product_sum(noise=0.1)
ONE_FIT = Overrides(
    transform="none",
    family="product-sum",
    space_structure="exponential",
    anisotropy=False,
    cycles=(),
    fitting="likelihood",
)


def select(observations, overrides=None):
    feedback = Feedback()
    selection = select_model(observations, overrides, feedback)
    return selection, " ".join(note.text for note in feedback.notes if note.warning)


def small():
    return fields.network(TRUTH, 14, runs=2, length=10)


def test_the_choice_on_a_simulated_field_is_as_good_as_the_true_model_and_no_more_elaborate():
    observations = fields.network(TRUTH, 30, runs=10, length=14)
    selection, warnings = select(observations)
    truth = jackknife(observations, TRUTH).scores
    assert selection.scores.rmse == pytest.approx(truth.rmse, rel=0.01)
    assert selection.scores.rmse < selection.baselines["IDW"].rmse
    assert selection.scores.coverage_95 == pytest.approx(0.95, abs=0.015)
    choice = selection.choice.candidate
    assert (choice.family, choice.transform, selection.choice.cycles) == ("nested", Transform(), ())
    assert not (choice.anisotropic or warnings)
    assert selection.model.minimum is None


def test_anisotropy_is_kept_where_it_helps():
    observations = fields.network(fields.product_sum(0.25, 120), 30, runs=8, length=7)
    selection, _ = select(observations, replace(ONE_FIT, anisotropy=None))
    assert selection.model.space.structures[0].azimuth == pytest.approx(120, abs=10)


def test_skewed_values_are_transformed_and_stay_unbiased_and_positive():
    observations = fields.network(TRUTH, 25, runs=10, length=7)
    observations = observations.with_values(np.exp(0.45 * observations.value))
    selection, _ = select(observations, replace(ONE_FIT, transform=None))
    assert selection.model.transform.kind != "none"
    assert abs(selection.scores.bias) < 0.03 * observations.value.mean()
    assert selection.validation.lower.min() >= 0


def test_the_box_cox_power_is_recovered():
    observations = fields.network(TRUTH, 20, runs=10, length=7)
    observations = observations.with_values((8 + observations.value) ** (1 / 0.3))
    selection, _ = select(observations, replace(ONE_FIT, transform="box-cox"))
    assert selection.model.transform.power == pytest.approx(0.3, abs=0.051)


def test_rain_with_many_zeros_gets_no_negative_estimate_unless_that_is_allowed():
    rain = small().with_values(np.maximum(small().value - 0.5, 0) ** 2)
    assert select(rain, ONE_FIT)[0].validation.lower.min() == 0
    assert select(rain, replace(ONE_FIT, allow_negative=True))[0].validation.lower.min() < 0


def test_a_cycle_that_helps_is_recorded():
    observations = fields.network(TRUTH, 12, runs=6, length=14)
    weekend = 6.0 * (observations.time % 7 >= 5)
    weekly = observations.with_values(observations.value + weekend)
    selection, _ = select(weekly, replace(ONE_FIT, cycles=None))
    assert [cycle.period for cycle in selection.model.cycles] == [Duration(1, "week")]


@pytest.mark.parametrize(
    "amplitudes, periods",
    [((0, 0), []), ((1.5, 0), ["1 day"]), ((1.5, 4), ["1 day", "1 week"])],
)
def test_cycles_are_told_from_weather(amplitudes, periods):
    hours = np.arange(24.0 * 140)
    weather = lfilter([1], [1, -0.97], np.random.default_rng(0).standard_normal(len(hours)))
    value = weather + np.sin(2 * np.pi * hours[:, None] / [24, 168]) @ amplitudes
    series = samples.observations(0 * hours, 0 * hours, hours, value, clock=Clock("hour"))
    assert [str(cycle.period) for cycle in detect_cycles(series)] == periods


@pytest.mark.parametrize("layout", [small, lambda: fields.scattered(TRUTH, 120)])
def test_pure_noise_is_reported_as_having_no_structure(layout):
    observations = layout()
    noise = np.random.default_rng(1).normal(3, 2, len(observations))
    selection, warnings = select(observations.with_values(noise))
    assert selection.choice.candidate.family == NO_STRUCTURE
    assert selection.model.noise == pytest.approx(noise.var(), rel=0.1)
    assert "finds no structure" in warnings
    text, caution = verdict(selection)
    assert text.startswith("No structure") and caution


def test_a_few_stations_with_a_clear_signal_are_not_called_noise():
    assert choose_model(network(stations=6, days=20)).candidate.family == "nested"


def test_a_signal_in_time_alone_is_not_called_noise_but_its_maps_are_warned_of():
    noise = np.random.default_rng(2).normal(0, 0.3, len(small()))
    selection, warnings = select(small().with_values(np.sin(small().time) + noise))
    assert selection.choice.candidate.family != NO_STRUCTURE
    assert "no spatial structure" in warnings


def test_constant_values_give_that_constant_and_a_warning():
    selection, warnings = select(small().with_values(np.full(len(small()), 0.1)))
    np.testing.assert_allclose(selection.validation.estimate, 0.1)
    assert "never changes" in warnings
    assert "Every value of value is 0.1" in selection_report(selection, [])


def test_one_time_gives_a_spatial_model():
    selection, warnings = select(fields.network(TRUTH, 80, runs=1, length=1))
    assert selection.model.space.structures and not selection.model.time.structures
    assert "purely spatial" in warnings


def test_one_station_is_refused_with_what_can_still_be_done():
    with pytest.raises(ChronoKrigeError, match="one station.*krigepoints can still fill gaps"):
        select_model(small().select(small().site == 0))


@pytest.mark.parametrize("surveys", [None, [0.0, 2.0, 7.5]])
def test_data_with_no_repeated_site_are_estimated_about_as_well_as_by_the_true_model(surveys):
    observations = fields.scattered(TRUTH, 200, days=8.0, surveys=surveys)
    selection, _ = select(observations)
    truth = jackknife(observations, TRUTH).scores
    assert selection.scores.rmse == pytest.approx(truth.rmse, rel=0.04)


@pytest.mark.parametrize("fitting", ["jack-knife", "space-first", "least-squares"])
def test_calibration_brings_each_way_of_fitting_to_unit_standardised_errors(fitting):
    selection, _ = select(small(), replace(ONE_FIT, fitting=fitting))
    assert fitting.replace("-", " ").split()[0] in selection.model.fit["method"].replace("-", " ")
    assert np.square(selection.validation.z).mean() == pytest.approx(1, abs=0.01)


def test_the_report_leads_with_the_verdict_and_keeps_names_as_text():
    selection, _ = select(replace(small(), name="<script>"), ONE_FIT)
    html = selection_report(selection, [])
    lead = html.partition("</h1>")[2].partition("</p>")[0]
    assert f"about {selection.scores.rmse:.3g} (RMSE)" in lead
    for words in ("95 % intervals", "inverse distance weighting", "each time alone"):
        assert words in lead
    assert "same data that chose" in html
    assert "<script>" not in html


def test_cycles_are_read_by_name_or_as_durations():
    assert parse_cycles(" ") is None
    assert parse_cycles("None") == ()
    assert parse_cycles("daily, 12 hours; 1 day") == (Duration(1, "day"), Duration(12, "hour"))


def test_a_window_that_is_asked_for_holds_for_the_maps_of_a_nested_model():
    data, window = small(), Settings(window=Duration(1, "day"))
    free, limited = (choose_model(data, Overrides(settings=s)).model for s in (Settings(), window))
    assert free.family == limited.family == "nested"
    assert Predictor(data, free).plan.whole_series
    plan = Predictor(data, limited).plan
    assert not plan.whole_series and plan.neighbourhood.window == 1
