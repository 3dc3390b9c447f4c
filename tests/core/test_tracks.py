import numpy as np
import pandas as pd
import pytest
from chronokrige.core import interpolate
from chronokrige.core.rasters.period import plan_period
from chronokrige.core.reading.formats.frames import table_from_frame
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.runtime.feedback import Feedback
from scipy.spatial import cKDTree


def drives(days=3, seconds=600, phase=0.0):
    """Rounds of one ring road with a radius of a kilometre, a reading each second."""
    day, second = np.divmod(np.arange(days * seconds), seconds)
    angle = 2 * np.pi * second / 600 + phase
    jitter = np.random.default_rng(0).normal(0, 2, (2, len(day)))
    x, y = 1000 * np.array([np.cos(angle), np.sin(angle)]) + jitter + [[5e5], [5e6]]
    time = pd.Timestamp("2017-01-03 09:00") + pd.to_timedelta(day * 86_400 + second, "s")
    return pd.DataFrame({"x": x, "y": y, "t": time, "v": np.sin(angle), "id": f"car {phase}"})


def read(table, station=None, feedback=None):
    fields = Fields("v", "t", station, crs="EPSG:32632")
    return read_observations(table_from_frame(table), fields, feedback)


def test_each_drive_gets_one_map_unless_a_step_is_given():
    feedback = Feedback()
    survey = read(drives(), feedback=feedback)
    assert any("mobile survey" in note.text for note in feedback.notes)
    starts = [start for start, _ in plan_period(survey).labels()]
    assert starts == [f"2017-01-0{day}T09:05:00Z" for day in (3, 4, 5)]
    assert len(plan_period(survey, start="2017-01-04")) == 2
    assert len(plan_period(survey, step="1 hour")) == 49


@pytest.mark.parametrize("days", [1, 3])
def test_the_pattern_along_the_track_is_mapped_and_the_scores_hold_off_it(days):
    def field(x, y):
        return 10 + 3 * np.sin((x - 5e5) / 900) + 2 * np.cos((y - 5e6) / 800)

    table = drives(days).iloc[::5]
    noise = np.random.default_rng(2).normal(0, 0.5, len(table))
    table = table.assign(v=field(table.x, table.y) + 3 * (table.index // 600) + noise)
    maps = interpolate(table, "v", "t", crs=32632, pixel_size=100)
    rows, columns = np.indices(maps.estimate.shape[1:]) + 0.5
    west, size, _, north, *_ = maps.transform.to_gdal()
    truth = field(west + size * columns, north - size * rows) + 3 * np.arange(days)[:, None, None]
    error = np.hypot(np.sqrt(np.mean((maps.estimate - truth) ** 2)), 0.5)
    assert maps.estimate.shape[0] == days
    assert error < 0.6 * table.v.iloc[:120].std()
    assert 0.5 < maps.scores.rmse / error < 1.5


def test_a_long_drive_is_cut_into_parts():
    assert len(plan_period(read(drives(1, 10 * 3600).iloc[::3]))) == 3


@pytest.mark.parametrize("station", [None, "id"])
@pytest.mark.parametrize("cars", [1, 3])
def test_a_stretch_lies_far_from_every_reading_that_stays(station, cars):
    sites = read(pd.concat([drives(phase=2.0 * car) for car in range(cars)]), station).sites
    distances = [
        cKDTree(sites.positions[~held]).query(sites.positions[held])[0]
        for held in sites.groups == np.unique(sites.groups)[:, None]
    ]
    assert len(distances) >= 10
    assert np.median(np.concatenate(distances)) > 100


def test_the_user_can_name_the_stretches():
    table = drives()
    assert read(table.assign(id=table.index % 600 // 50), "id").sites.groups.max() == 11


def test_other_data_are_not_taken_for_tracks():
    table, rng = drives(), np.random.default_rng(1)
    shuffled = table.assign(t=rng.permutation(table.t))
    in_turn = table.assign(x=np.resize(table.x[:600:100], 1800), y=np.resize(table.y[:6], 1800))
    daily = table.assign(t=pd.date_range("2000-01-01", periods=len(table)))
    assert not any(read(other).on_track for other in (shuffled, in_turn, daily))
