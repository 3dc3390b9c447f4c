import numpy as np
import pytest
import samples
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.quality.outliers import find_gross_errors, screen
from chronokrige.core.reading.formats.files import read_table
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.runtime.feedback import Feedback

PM10 = samples.pm10()


def planted(observations, rows, values):
    value = observations.value.copy()
    value[rows] = values
    return observations.with_values(value)


def found(observations):
    return np.flatnonzero(find_gross_errors(observations)[0]).tolist()


def wells(rng):
    """Levels that differ by a hundred metres, each read on its own dates."""
    x, y = np.repeat(rng.uniform(0, 5e4, (2, 40)), 30, axis=1)
    time = rng.uniform(0, 3000, len(x)).round()
    return samples.observations(x, y, time, 1300 + x / 500 - time / 2000 + rng.normal(0, 0.2, 1200))


def scattered(rng, values):
    x, y = rng.uniform(0, 1e5, (2, len(values)))
    return samples.observations(x, y, rng.integers(0, 5, len(values)), values)


@pytest.mark.parametrize(
    "fault", [lambda v: 1000 * v, lambda v: 100 * v, lambda v: -v, lambda v: 999, lambda v: -9999]
)
def test_faults_are_found_and_nothing_else(fault):
    rows = np.flatnonzero(PM10.value > 12)[::700]
    assert found(planted(PM10, rows, fault(PM10.value[rows]))) == rows.tolist()


def test_real_data_keep_every_value():
    assert PM10.value.max() == 177  # eight times its neighbours
    assert screen(PM10, "exclude", Feedback()) is PM10


def test_a_month_in_the_wrong_unit_does_not_vouch_for_itself():
    rows = np.flatnonzero(PM10.site == 20)[100:130]
    assert found(planted(PM10, rows, 1000 * PM10.value[rows])) == rows.tolist()


def test_an_extreme_stays_if_the_neighbours_share_it_or_it_builds_up():
    day = np.flatnonzero(PM10.time == 200)
    assert not found(planted(PM10, day, 100 * PM10.value[day]))
    rows = np.flatnonzero(PM10.site == 20)[100:105]
    assert not found(planted(PM10, rows, [60, 180, 600, 1800, 500]))
    assert found(planted(PM10, rows[3], 1800)) == [rows[3]]


def test_a_peak_that_happens_to_look_like_a_code_stays():
    low = PM10.with_values(np.minimum(PM10.value, 50))
    assert not found(planted(low, np.argmax(low.value), 99))


def test_a_well_is_judged_by_its_own_level():
    clean = wells(np.random.default_rng(0))
    row = np.argmin(clean.value)
    assert not found(clean)
    assert found(planted(clean, row, clean.value.mean())) == [row]


def test_scattered_readings_are_judged_by_the_nearest():
    rng = np.random.default_rng(1)
    clean = scattered(rng, rng.lognormal(3, 0.5, 500))
    assert not found(clean)
    assert found(planted(clean, 7, 1000 * clean.value[7])) == [7]


@pytest.mark.parametrize("seed", range(10))
def test_skewed_surveys_keep_their_huge_values(seed):
    rng = np.random.default_rng(seed)
    assert not found(scattered(rng, rng.lognormal(0, 2, 400)))
    catches = scattered(rng, rng.lognormal(0, 1, 400) * (rng.random(400) < 0.4))
    assert not found(planted(catches, 7, 25_000))


def test_a_cloudburst_stays_and_a_wrong_unit_goes():
    rng = np.random.default_rng(2)
    is_wet = rng.random(365)[PM10.time_index] * rng.random(len(PM10)) > 0.35
    rain = PM10.with_values(is_wet * rng.gamma(0.7, 9, len(PM10)))
    row = np.argmin(np.bincount(PM10.time_index, rain.value)[PM10.time_index])
    assert not found(planted(rain, row, 250))
    assert found(planted(rain, row, 2_000)) == found(planted(rain, row, -1)) == [row]


def test_a_wrong_sign_is_found_among_values_of_either_sign():
    noise = np.random.default_rng(5).normal(0, 1, len(PM10))
    degrees = PM10.with_values(8 - 15 * np.cos(PM10.time / 58) + noise)
    row = int(np.argmin(np.abs(degrees.value - 12)))
    assert not found(degrees)
    assert found(planted(degrees, row, -12)) == [row]


def test_noise_below_zero_is_no_sign_error():
    noisy = PM10.value - 1 + np.random.default_rng(3).normal(0, 1.5, len(PM10))
    assert noisy.min() < -2
    assert not found(PM10.with_values(noisy))


@pytest.mark.parametrize("values", [[5.0], [1, 900], [999] * 9, [0] * 40, [0] * 39 + [3]])
def test_data_too_poor_to_judge_are_kept(values):
    assert not found(scattered(np.random.default_rng(4), np.array(values)))


def test_the_warning_names_line_station_and_time(tmp_path):
    lines = samples.PM10_YEAR.read_text().splitlines()[:3000]
    station, *_, date, _ = lines[1500].split(",")
    lines[1500] = lines[1500].rsplit(",", 1)[0] + ",23400"
    (tmp_path / "dirty.csv").write_text("\n".join(lines))
    fields = Fields("pm10", "date", "station", crs="EPSG:32632")
    dirty, feedback = read_observations(read_table(tmp_path / "dirty.csv"), fields), Feedback()
    assert len(screen(dirty, "exclude", feedback)) == len(dirty) - 1
    assert f"23400 in line 1501 (station '{station}', {date}" in feedback.notes[0].text
    assert screen(dirty, "keep", feedback) is dirty
    with pytest.raises(ChronoKrigeError, match="exclude or keep"):
        screen(dirty, "drop", feedback)
