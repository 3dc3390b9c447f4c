import numpy as np
import pytest
from chronokrige.core.data.frame import transform
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.runtime.feedback import Feedback
from reading_samples import Log, read, table

EQUATOR_DEGREE = 111_319.49  # metres, on WGS 84


def distance(x, y, crs):
    positions = read({"crs": crs}, x=np.array(x), y=np.array(y))[0].sites.positions
    return np.linalg.norm(positions[1] - positions[0])


@pytest.mark.parametrize(
    ("x", "y", "crs", "metres"),
    [
        ([10, 11], [0, 0], "EPSG:4326", EQUATOR_DEGREE),
        ([179.5, -179.5], [0, 0], "EPSG:4326", EQUATOR_DEGREE),
        ([359.5, 0.5], [0, 0], "EPSG:4326", EQUATOR_DEGREE),
        ([10, 11], [60, 60], "EPSG:4326", 55_800),
        ([0, 180], [89.5, 89.5], "EPSG:4326", 111_694),
        ([0, EQUATOR_DEGREE], [8_399_737.89] * 2, "EPSG:3857", 55_800),  # at 60° north
        ([980_000, 990_000], [200_000] * 2, "EPSG:2263", 3048.006),  # US survey feet
        ([500_000, 503_000], [5_500_000, 5_504_000], "EPSG:32632", 5000),
    ],
)
def test_distances_are_metres_on_the_ground(x, y, crs, metres):
    assert distance(x, y, crs) == pytest.approx(metres, rel=5e-5)


def test_a_projection_true_to_scale_is_used_as_it_is():
    observations, _ = read(x=np.array([280_000.0, 920_000]), y=np.array([5.2e6, 6.1e6]))
    assert observations.sites.positions.tolist() == [[280_000, 5.2e6, 0], [920_000, 6.1e6, 0]]


def test_a_local_grid_keeps_its_unit():
    crs = 'LOCAL_CS["mine",UNIT["foot",0.3048],AXIS["X",EAST],AXIS["Y",NORTH]]'
    assert distance([0.0, 1000], [0.0, 0], crs) == pytest.approx(304.8)


def test_a_point_off_the_crs_becomes_nan_and_spares_the_others():
    x, _ = transform([9, 9, np.nan], [50, 95, 50], "EPSG:4326", "EPSG:32632")
    np.testing.assert_allclose(x, [500_000, np.nan, np.nan])


def test_no_crs_is_warned_of():
    observations, log = read({"crs": None}, x=np.array([0.0, 3]), y=np.array([0.0, 4]))
    assert observations.sites.positions.tolist() == [[0, 0, 0], [3, 4, 0]]
    assert "no CRS" in log.warnings and "EPSG:4326 if they are degrees" in log.warnings


@pytest.mark.parametrize(("x", "y"), [("lon", "lat"), ("Longitude (°E)", "Latitude (°N)")])
def test_longitude_and_latitude_are_found_by_name(x, y):
    feedback = Feedback()
    rows = table(**{y: [0, 0], x: [10, 11], "t": [1, 2], "v": [1, 2]})
    observations = read_observations(rows, Fields("V", " t"), feedback)
    assert observations.sites.coordinates.tolist() == [[10, 0], [11, 0]]
    assert observations.frame.crs == "EPSG:4326"
    assert "taken as WGS 84" in Log(feedback).warnings


def test_missing_fields_are_named():
    rows = table(a=[1], b=[2], t=[1], v=[1])
    with pytest.raises(ChronoKrigeError, match=r"set X_FIELD and Y_FIELD .*'a', 'b'"):
        read_observations(rows, Fields("v", "t"))
    with pytest.raises(ChronoKrigeError, match=r"no field 'pm10' .* VALUE_FIELD .*'a', 'b'"):
        read_observations(rows, Fields("pm10", "t"))
    with pytest.raises(ChronoKrigeError, match="no rows"):
        read(v=[])


def test_swapped_coordinates_are_warned_of():
    observations, log = read({"crs": "EPSG:4326"}, x=np.array([39, 40]), y=np.array([-105, -104]))
    assert observations.sites.coordinates.tolist() == [[-105, 39], [-104, 40]]
    assert "swapped" in log.warnings
    assert "swapped" in read(x=np.array([5.5e6, 5.6e6]), y=np.array([5e5, 6e5]))[1].warnings
    assert "swapped" in read({"x": "y", "y": "x", "crs": None}, v=[1, 2])[1].warnings
    assert not read(v=[1, 2])[1].warnings


def test_coordinates_that_do_not_suit_the_crs():
    assert "look like degrees" in read(x=np.array([9.0, 10]), y=np.array([50.0, 51]))[1].warnings
    with pytest.raises(ChronoKrigeError, match=r"\(500000, 5500000\) in row 1 .* not a longitude"):
        read({"crs": "EPSG:4326"}, v=[1, 2])
    with pytest.raises(ChronoKrigeError, match="CRS 'EPSG:0' is not known"):
        read({"crs": "EPSG:0"}, v=[1, 2])


def test_two_ids_at_one_place_are_one_site():
    x = np.array([5e5, 5e5, 6e5])
    observations, log = read({"station": "id"}, x=x, t=[1, 1, 2], v=[1, 4, 9], id=["b", "a", "c"])
    assert observations.sites.names.tolist() == ["a + b", "c"]
    assert observations.value.tolist() == [2.5, 9]
    assert "Several station ids share one place" in log


def test_near_stations_merge_or_leave_together():
    observations, log = read(x=5e5 + np.array([0, 0.001, 0.5, 50_000]))
    assert observations.site.tolist() == [0, 0, 1, 2]
    assert observations.sites.groups.tolist() == [0, 0, 1]
    assert "Merged 1 place" in log


def test_a_small_plot_keeps_its_centimetres():
    observations, _ = read(x=5e5 + np.array([0, 0.01, 0.02, 1]))
    assert observations.sites.groups.tolist() == [0, 1, 2, 3]


def test_an_id_that_moves_keeps_its_places_and_leaves_as_one():
    observations, log = read({"station": "id"}, id=["a", "b", "a", None, ""])
    assert observations.site.tolist() == [0, 1, 2, 3, 4]
    assert observations.sites.groups.tolist() == [0, 1, 0, 2, 3]
    assert "More than one place was found for 1 station id, such as 'a'" in log
