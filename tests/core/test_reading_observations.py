import geopandas
import numpy as np
import pandas as pd
import pytest
import samples
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.formats.frames import table_from_frame
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.reading.table import Table
from chronokrige.core.reading.targets import TargetFields, read_targets
from chronokrige.core.reading.values.covariates import as_external_drift
from chronokrige.core.runtime.feedback import Feedback
from reading_samples import Log, read, table


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:3857"])
def test_the_order_of_the_rows_changes_no_bit(crs):
    generator = np.random.default_rng(1)
    rows = pd.read_csv(samples.PM10_FORTNIGHT)
    rows = pd.concat([rows.assign(pm10=rows.pm10 * generator.random(len(rows))) for _ in range(4)])
    rows["kind"] = np.where(rows.x > 6e5, "east", "west")
    fields = Fields("pm10", "date", "station", crs=crs, covariates=["altitude", "kind"])
    one, other = (
        read_observations(table_from_frame(order), fields)
        for order in (rows, rows.sample(frac=1, random_state=2))
    )
    assert (one.clock, one.frame, len(one)) == (other.clock, other.frame, 911)
    for name in ("site", "time", "value", "covariates", "positions"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    assert one.sites.names.tolist() == other.sites.names.tolist()


def test_duplicates_are_averaged_and_counted():
    observations, log = read(
        {"mean": "m"}, x=np.full(4, 5e5), t=[2, 1, 2, 2], v=[1, 7, 2, 6], m=[0, 1, 0, 3]
    )
    assert observations.value.tolist() == [7, 3]
    assert (observations.mean.tolist(), observations.row.tolist()) == ([1, 1], [1, 0])
    assert "Averaged 3 duplicate rows" in log.warnings and "row 1 and row 3" in log.warnings


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"t": [1, 1, 1]}, "only one time.* can still be mapped"),
        ({"x": np.full(3, 5e5)}, "only one station.* gaps can still be filled"),
        ({"v": [4, 4, 4]}, "Every value of 'v' is 4.* flat"),
    ],
)
def test_degenerate_data_are_read_with_a_warning(columns, message):
    observations, log = read(**columns)
    assert len(observations) == 3
    assert pd.Series([log.warnings]).str.contains(message).all()


def test_text_covariates_become_dummies():
    observations, _ = read(
        {"covariates": ["z", "use"]},
        z=["1,5", "2", "7", "3", "9", "4"],
        use=["town", "field", "wood", " town", "field", "NA"],
    )
    assert list(map(str, observations.covariate_columns)) == ["z", "use=town", "use=wood"]
    expected = [[1.5, 1, 0], [2, 0, 0], [7, 0, 1], [3, 1, 0], [9, 0, 0]]
    assert as_external_drift(observations, Feedback()).covariates.tolist() == expected
    assert np.isnan(observations.covariates[-1, 1:]).all()


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ([5, 5, 5, 5], "'b' is constant"),
        (["x", "x", "x", "x"], "'b' is constant"),
        ([12, 14, 18, 24], "'b' is collinear with 'a'"),
    ],
)
def test_a_useless_covariate_is_named(second, message):
    with pytest.raises(ChronoKrigeError, match=message):
        as_external_drift(read({"covariates": ["a", "b"]}, a=[1, 2, 4, 7], b=second)[0], Feedback())


def test_too_many_categories_are_refused():
    with pytest.raises(ChronoKrigeError, match="60 categories, over the limit of 50"):
        read({"covariates": ["name"]}, name=[f"site {number}" for number in range(60)])


def test_a_geodataframe_with_multipoints_z_and_nulls():

    shapes = geopandas.GeoSeries.from_wkt(
        ["POINT Z (1 2 3)", "MULTIPOINT (4 5)", None, "POINT EMPTY"]
    )
    index = pd.DatetimeIndex(["2005-01-01 01:00"] * 4, tz="Europe/Berlin", name="when")
    values = pd.array([1, 2, 3, None], dtype="Int64")
    frame = geopandas.GeoDataFrame({"v": values}, geometry=shapes.values, index=index)
    observations = read_observations(table_from_frame(frame), Fields("v", "when"))
    assert observations.sites.coordinates.tolist() == [[1, 2], [4, 5]]
    assert observations.clock.label(observations.clock.origin) == "2005-01-01T00:00:00Z"
    frame.geometry = geopandas.GeoSeries.from_wkt(["MULTIPOINT (0 0, 1 1)"] * 4).values
    with pytest.raises(ChronoKrigeError, match="Row 1 .* MultiPoint, not one point"):
        table_from_frame(frame)


@pytest.fixture(scope="module")
def observations():
    return read({"covariates": ["use"]}, t=["2005-01-01", "2005-01-02"], use=["a", "b"])[0]


def test_targets_take_the_frame_clock_and_categories_of_the_observations(observations):
    feedback = Feedback()
    rows = table(t=["2005-01-02 12:00", "", "2005-01-01", "2005-01-03"], USE=["b", "a", "a", "c"])
    rows = Table(rows.columns, np.array([[9.0, 0]] * 4), "EPSG:4326")
    targets = read_targets(rows, observations, TargetFields("t"), feedback)
    np.testing.assert_allclose(targets.positions, [[500_000, 0, 0]] * 3, atol=1e-6)
    assert (targets.time.tolist(), targets.row.tolist()) == ([1.5, 0, 2], [0, 2, 3])
    np.testing.assert_array_equal(targets.covariates, [[1], [0], [np.nan]])
    assert "'c' in row 4" in Log(feedback).warnings
    assert "check the CRS" in Log(feedback).warnings


def test_targets_without_times_are_repeated_over_a_period(observations):
    instants = observations.clock.to_instants([0, 1, 2])
    rows = table(lon=[9, None, 9.1], lat=[49.65, 1, 49.65])
    targets = read_targets(rows, observations, instants=instants)
    assert (targets.row.tolist(), targets.time.tolist()) == ([0, 0, 0, 2, 2, 2], [0, 1, 2] * 2)
    assert targets.coordinates[0, 0] == pytest.approx(500_000)
    assert np.isnan(targets.covariates).all()


def test_targets_in_plain_numbers_are_refused_against_dates(observations):
    with pytest.raises(ChronoKrigeError, match="plain numbers, but those of the observations"):
        read_targets(table(x=[5e5], y=[5.5e6], t=[3]), observations, TargetFields("t"))
