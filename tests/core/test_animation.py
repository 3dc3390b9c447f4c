"""Films, read back by Pillow's decoder."""

from datetime import date

import numpy as np
import pytest
from chronokrige import core
from chronokrige.core.animation.film import Film, write_film
from chronokrige.core.animation.overlays import Overlay
from chronokrige.core.data.frame import transform
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.rasters.stack import read_stack
from chronokrige.core.runtime.feedback import Feedback
from PIL import Image, ImageSequence
from raster_samples import NORTH, WEST, grid, save_stack, warnings_of

SIZE, LEFT, TOP = 280, 11, 55  # so a cell has 40 pixels
LOW, HIGH, WHITE, BLACK = (68, 1, 84), (253, 231, 37), (255, 255, 255), (0, 0, 0)


def film(tmp_path, values, overlays=(), on=None, name="a.gif", **options):
    stack = read_stack(save_stack(tmp_path / "a.tif", on or grid(), values))
    feedback = Feedback()
    write_film(stack, overlays, Film(size=SIZE, **options), tmp_path / name, feedback)
    with Image.open(tmp_path / name) as image:
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(image)]
        return frames, image.info, feedback


def colour(frame, row, column):
    return tuple(frame[TOP + 40 * row + 20, LEFT + 40 * column + 20])


def test_each_frame_shows_its_band_on_one_scale_with_its_own_date(tmp_path):
    values = np.zeros(grid().shape)
    values[1, 0, 5], values[2, 4, 1] = 80, np.nan
    frames, info, _ = film(tmp_path, values, rate=5)
    assert [colour(frame, 0, 5) for frame in frames] == [LOW, HIGH, LOW]
    assert [colour(frame, 4, 1) for frame in frames] == [LOW, LOW, WHITE]
    assert len({frame[:TOP].tobytes() for frame in frames}) == 3
    legend = frames[0][TOP : TOP + 200, LEFT + SIZE + 15]
    assert (tuple(legend[0]), tuple(legend[-1])) == (HIGH, LOW)
    assert (info["duration"], info["loop"]) == (200, 0)


@pytest.mark.parametrize(
    ("end", "step", "asked", "told"),
    [
        (
            "2005-03-05",
            "1 day",
            ("2005-03-02", "2005-03-04"),
            "3 frames, from 2005-03-02 to 2005-03-04.",
        ),
        ("2005-06-01", "1 month", ("2005-04-15", None), "3 frames, from 2005-04 to 2005-06."),
        ("2005-03-02", "12 hours", (None, None), "to 2005-03-02 00:00 UTC."),
    ],
)
def test_start_and_end_are_included_and_dates_suit_the_step(tmp_path, end, step, asked, told):
    frames, _, feedback = film(
        tmp_path, 1, on=grid(end=end, step=step), start=asked[0], end=asked[1]
    )
    assert len(frames) == 3
    assert told in feedback.notes[-1].text


def test_overlays_are_drawn_in_place_from_any_crs(tmp_path):
    x, y = transform(
        WEST + np.array([2500, 0, 7000]),
        NORTH - np.array([1500, 3510, 3510]),
        grid().crs,
        "EPSG:4326",
    )
    station, *ends = np.column_stack([x, y]).tolist()
    shapes = [
        {"type": "MultiPoint", "coordinates": [station]},
        {"type": "MultiPolygon", "coordinates": [[[*ends, ends[0]]]]},
    ]
    overlays = [Overlay.from_geojson(crs, shapes, crs) for crs in ("EPSG:4326", "EPSG:3857")]
    frames, _, feedback = film(tmp_path, np.arange(3)[:, None, None], overlays)
    assert [colour(frames[0], row, 2) for row in range(4)] == [LOW, WHITE, LOW, BLACK]
    assert "EPSG:3857 adds nothing" in warnings_of(feedback)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2006-01-01"}, "No band lies from START"),
        ({"start": "2005-03-03", "end": "2005-03-01"}, "swap them"),
        ({"rate": 0}, "frame rate is 0"),
        ({"name": "a.mp4"}, "end the name in .gif"),
    ],
)
def test_mistakes_are_named(tmp_path, options, message):
    with pytest.raises(ChronoKrigeError, match=message):
        film(tmp_path, 1, **options)


def test_python_animates_a_file_with_a_geodataframe(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy([WEST + 500], [NORTH - 500], crs=grid().crs)
    stack, overlay = (
        save_stack(tmp_path / "a.tif", grid(), 1),
        geopandas.GeoDataFrame(geometry=points),
    )
    core.animate(stack, tmp_path / "a.gif", overlays=overlay, end=date(2005, 3, 2), size=SIZE)
    with Image.open(tmp_path / "a.gif") as image:
        assert colour(np.asarray(image.convert("RGB")), 0, 0) == WHITE
        assert image.n_frames == 2
