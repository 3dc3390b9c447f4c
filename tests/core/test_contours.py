"""Contours of surfaces whose isolines are known."""

import numpy as np
import pytest
from chronokrige.core import ChronoKrigeError, contours
from raster_samples import NORTH, WEST, grid, save_stack


@pytest.fixture
def cones(tmp_path):
    """The distance in km from the middle of 41 × 41 cells, doubled on the second day."""
    distance = np.hypot(*(np.indices((41, 41)) - 20.0))
    values = np.array([distance, 2 * distance])
    values[:, :3, :3] = np.nan
    return save_stack(tmp_path / "a.tif", grid(41, 41, end="2005-03-02"), values)


def test_the_isolines_of_a_cone_are_circles_at_each_time(cones):
    found = contours(cones, levels=[10, 16])
    assert found.time.dt.day.tolist() == [1, 1, 2, 2] and found.level.tolist() == [10, 16] * 2
    assert (found.time_end - found.time).dt.days.tolist() == [1] * 4
    np.testing.assert_allclose(found.length, 2000 * np.pi * np.array([10, 16, 5, 8]), rtol=0.005)
    np.testing.assert_allclose([found.centroid.x - WEST, NORTH - found.centroid.y], 20_500)


def test_filled_classes_are_rings_that_cover_the_map(cones):
    found = contours(cones, levels=[10, 16], filled=True)[:3]
    np.testing.assert_array_equal([found.level, found.upper], [[np.nan, 10, 16], [10, 16, np.nan]])
    np.testing.assert_allclose(found.area[:2], 1e6 * np.pi * np.array([100, 156]), rtol=0.005)
    assert found.is_valid.all() and found.area.sum() == pytest.approx(1.6e9 - 8.5e6)


def test_all_times_share_round_levels(cones):
    assert sorted(set(contours(cones, interval=20).level)) == [20, 40]
    assert np.diff(sorted(set(contours(cones).level))).tolist() == [5] * 10


@pytest.mark.parametrize(
    "options, message",
    [
        ({"interval": 1, "levels": [2]}, "keep one"),
        ({"interval": 0}, "above zero"),
        ({"interval": 1e-6}, "raise INTERVAL"),
        ({"levels": ["many"]}, "give numbers"),
        ({"levels": [999]}, "No value"),
    ],
)
def test_bad_levels_are_refused(cones, options, message):
    with pytest.raises(ChronoKrigeError, match=message):
        contours(cones, **options)
