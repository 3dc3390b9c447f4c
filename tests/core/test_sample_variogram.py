from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core.choices import ESTIMATORS
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.data.design import NETWORK, WELLS
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.variogram import pairs as pair_loop
from chronokrige.core.variogram import stations
from chronokrige.core.variogram.cloud import sample_cloud
from chronokrige.core.variogram.lags import Lags, plan_classes
from chronokrige.core.variogram.sample import sample_variogram


def network(seed=0, sites=14, times=range(25), missing=0.25):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 1000, (2, sites))
    site, time = (a.ravel() for a in np.meshgrid(np.arange(sites), times))
    kept = random.random(site.size) > missing
    site, time = site[kept], time[kept]
    return samples.observations(x[site], y[site], time, 50 + random.gamma(2, size=site.size))


def scattered(seed=0, count=300):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 1000, (2, count))
    return samples.observations(x, y, random.uniform(0, 25, count), random.gamma(2, size=count))


DATA = {
    "stations": network(),
    "uneven times": network(1, times=np.random.default_rng(1).uniform(0, 25, 30)),
    "scattered": scattered(),
}
LAGS = {
    "plain": (Lags(130, 4, Duration(2), 3, time_tolerance=Duration(1)), 65, 90),
    "overlapping": (Lags(100, 3, Duration(2), 3, 120, Duration(2.5)), 120, 90),
    "directed": (Lags(150, 4, Duration(3), 2, 40, Duration(0.6), (30, 125), 35, 110), 40, 35),
}


def plain_measure(estimator, tail, head, ordered):
    difference = np.abs(head - tail)
    if not ordered:
        tail, head = np.r_[tail, head], np.r_[head, tail]
    covariance = np.mean(tail * head) - tail.mean() * head.mean()
    spread = tail.std() * head.std()
    return {
        "classical": np.mean(difference**2) / 2,
        "cressie-hawkins": np.mean(difference**0.5) ** 4 / (0.914 + 0.988 / len(difference)),
        "madogram": np.mean(difference) / 2,
        "rodogram": np.mean(difference**0.5) / 2,
        "covariogram": covariance,
        "correlogram": covariance / spread if spread > 1e-9 else np.nan,
    }[estimator]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("choice", LAGS)
@pytest.mark.parametrize("name", DATA)
def test_every_class_equals_a_plain_list_of_pairs(name, choice, estimator):
    data, (lags, tolerance, angle) = DATA[name], LAGS[choice]
    sample = sample_variogram(data, lags, estimator)
    i, j = np.triu_indices(len(data), 1)
    east, north, _ = (data.positions[j] - data.positions[i]).T
    h, u = np.hypot(east, north), data.time[j] - data.time[i]
    assert np.count_nonzero(sample.pairs) > 8
    for row in range(len(sample)):
        off, late = h - sample.space_lag[row], u - sample.time_lag[row]
        inside = (-tolerance < off) & (off <= tolerance) & (h > 0)
        inside = inside if sample.space_lag[row] else h == 0
        inside &= (-lags.time_tolerance.amount < late) & (late <= lags.time_tolerance.amount)
        inside &= (u > 0) | (sample.time_lag[row] == 0)
        if lags.azimuths:
            turn = np.abs(
                (np.degrees(np.arctan2(east, north)) - sample.azimuth[row] + 90) % 180 - 90
            )
            inside &= (h == 0) | (turn <= angle) & (h * np.sin(np.radians(turn)) <= lags.bandwidth)
        assert sample.pairs[row] == inside.sum()
        if inside.any():
            ends = data.value[i[inside]], data.value[j[inside]]
            gamma = plain_measure(estimator, *ends, ordered=sample.time_lag[row] > 0)
            found = sample.distance[row], sample.duration[row], sample.gamma[row]
            np.testing.assert_allclose(
                found, [h[inside].mean(), u[inside].mean(), gamma], atol=1e-9
            )


@pytest.mark.parametrize("by_products", [True, False])
def test_pm10_year_matches_gstat(by_products):
    reference = pd.read_csv(samples.REFERENCE / "sample_variogram.csv")
    data = samples.pm10()
    data.__dict__["design"] = replace(data.design, kind=NETWORK if by_products else WELLS)
    sample = sample_variogram(data, Lags(20_000, 15, Duration(1, "day"), 6))
    np.testing.assert_array_equal(sample.pairs, reference.pairs)
    np.testing.assert_array_equal(sample.space_lag, reference.space_lag_m)
    np.testing.assert_array_equal(sample.time_lag, reference.time_lag_days)
    np.testing.assert_allclose(sample.gamma, reference.gamma, rtol=0, atol=1e-9)
    np.testing.assert_allclose(sample.distance, reference.mean_distance_m, rtol=1e-9)


@pytest.mark.parametrize("name", DATA)
def test_block_size_does_not_change_the_sums(name, monkeypatch):
    whole = sample_variogram(DATA[name], Lags(time_lags=9))
    monkeypatch.setattr(stations, "_STATIONS_PER_BLOCK", 3)
    monkeypatch.setattr(stations, "_PRODUCTS_PER_BLOCK", 1)
    monkeypatch.setattr(pair_loop, "_PAIRS_PER_BLOCK", 500)
    parts = sample_variogram(DATA[name], Lags(time_lags=9))
    np.testing.assert_array_equal(parts.pairs, whole.pairs)
    np.testing.assert_allclose(parts.gamma, whole.gamma)


def test_a_large_mean_costs_no_precision():
    data = network()
    shifted = sample_variogram(data.with_values(data.value + 1e7))
    np.testing.assert_allclose(shifted.gamma, sample_variogram(data).gamma, rtol=1e-7)


@pytest.mark.parametrize("standardise", [False, True])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_implies_the_variance_of_gaussian_noise(estimator, standardise):
    data = network(sites=20, times=range(400))
    data = data.with_values(np.random.default_rng(2).normal(5, 3, len(data)))
    sample = sample_variogram(data, Lags(400, 2, None, 2), estimator, standardise=standardise)
    np.testing.assert_allclose(sample.as_semivariance().filled().gamma, 9, rtol=0.07)
    if standardise and estimator == "classical":
        np.testing.assert_allclose(sample.filled().gamma, 1, rtol=0.05)


def test_sampled_pairs_are_announced_even_and_repeatable():
    data, feedback, lags = scattered(count=2000), Feedback(), Lags(200, 3, Duration(3), 3)
    whole = sample_variogram(data, lags, max_pairs=0).filled()
    sampled = sample_variogram(data, lags, feedback=feedback, max_pairs=200_000).filled()
    assert any("a random one in" in note.text for note in feedback.notes)
    shares = sampled.pairs / whole.pairs
    assert shares.max() < 0.3
    np.testing.assert_allclose(shares, shares.mean(), rtol=0.05)
    np.testing.assert_allclose(sampled.gamma, whole.gamma, rtol=0.1)
    again = sample_variogram(data, lags, max_pairs=200_000).filled()
    np.testing.assert_array_equal(again.gamma, sampled.gamma)


def test_too_many_pairs_or_classes_are_refused_with_their_number():
    with pytest.raises(ChronoKrigeError, match=r"would have 61,249,825,000 pairs.*MAX_PAIRS"):
        sample_variogram(scattered(count=350_000), Lags(1000, 2, Duration(20), 2), max_pairs=0)
    with pytest.raises(ChronoKrigeError, match="1,002,001 lag classes"):
        sample_variogram(network(), Lags(space_lags=1000, time_lags=1000))


@pytest.mark.parametrize("name", ["stations", "scattered"])
def test_cancelling_stops_both_paths(name):
    with pytest.raises(CancelledError):
        sample_variogram(DATA[name], feedback=Feedback(is_cancelled=lambda: True))


def test_covariates_are_regressed_out_and_a_collinear_one_is_named():
    data, feedback = network(), Feedback()
    x, y, _ = data.positions.T
    design = np.column_stack([np.ones_like(x), x, data.time])
    rest = data.value - design @ np.linalg.lstsq(design, data.value, rcond=None)[0]
    columns = {"east": x, "day": data.time, "twice": 2 * x + 1}
    drifting = samples.observations(x, y, data.time, data.value + 3 * x, columns)
    sample = sample_variogram(drifting, feedback=feedback)
    np.testing.assert_allclose(sample.gamma, sample_variogram(data.with_values(rest)).gamma)
    assert [n.text.split()[2] for n in feedback.notes if n.warning] == ["'twice'"]


def test_calendar_months_leave_no_lag_class_empty():
    months = np.arange("2000-01", "2008-01", dtype="datetime64[M]").astype("datetime64[s]")
    clock = Clock("month", float(months[0].astype(float)))
    data = network(times=clock.to_axis(months.astype(float)))
    data = samples.observations(*data.positions.T[:2], data.time, data.value, clock=clock)
    time = sample_variogram(data).time_marginal()
    np.testing.assert_allclose(time.duration, np.arange(1, 25))


def test_three_surveys_at_new_sites_give_each_of_their_lags():
    random = np.random.default_rng(3)
    x, y, value = random.uniform(0, 1000, (3, 150))
    data = samples.observations(x, y, np.repeat([0, 100, 365], 50), value)
    assert set(sample_variogram(data).filled().duration.round(6)) == {0, 100, 265, 365}


def test_default_lags_shorten_until_a_short_range_shows():
    data = scattered(count=6000)
    x, y, _ = data.positions.T
    waves = np.random.default_rng(4).normal(0, [[1 / 12], [1 / 12], [1 / 200], [9]], (4, 200))
    data = data.with_values(np.cos(np.column_stack([x, y, data.time, x**0]) @ waves).sum(axis=1))
    space = sample_variogram(data).space_marginal()
    assert space.space_lag[0] < plan_classes(data, Lags()).space_lag / 6
    assert space.gamma[0] < 0.15 * space.gamma[-1]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (network(times=[3], missing=0), "one time"),
        (network(sites=1), "one station"),
        (network().with_values(np.full(len(network()), 0.1)), "are the same"),
    ],
)
def test_thin_data_work_and_say_what_is_left(data, words):
    feedback = Feedback()
    assert len(sample_variogram(data, feedback=feedback).filled()) >= 4
    assert any(words in note.text for note in feedback.notes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"space_lag": 0}, "SPACE_LAG is 0"),
        ({"time_lag": Duration(6, "hour")}, "1 day apart"),
        ({"bandwidth": 10}, "give AZIMUTHS"),
        ({"azimuths": (10, 190)}, "each direction once"),
        ({"space_lag": 1e-3, "time_lags": 0}, "No two values"),
    ],
)
def test_unusable_lags_are_explained(options, words):
    with pytest.raises(ChronoKrigeError, match=words):
        sample_variogram(network(), Lags(**options))


@pytest.mark.parametrize("name", ["stations", "scattered"])
def test_a_whole_cloud_averages_to_the_variogram_and_a_sampled_one_is_part_of_it(name):
    data = DATA[name]
    sample = sample_variogram(data, Lags(100, 3, Duration(1), 4, azimuths=(40,)))
    whole, part = (sample_cloud(data, sample.classes, size) for size in (100_000, 50))
    assert len(whole.gamma) == sample.pairs.sum()
    assert whole.gamma.sum() == pytest.approx(np.nansum(sample.gamma * sample.pairs))
    assert np.nanmax(np.abs(whole.azimuth - 40)) <= 22.5
    drawn = set(zip(part.tail, part.head))
    assert len(drawn) == 50
    assert drawn < set(zip(whole.tail, whole.head))
