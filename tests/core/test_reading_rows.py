"""Which rows are used, and what other fields say about their values."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.formats.formulas import escape, unescape
from chronokrige.core.reading.rows.filters import matching_rows
from reading_samples import labels, mutations, read, table


def advised(text, key):
    return re.search(f"{key} to (.*)\\.$", str(text), re.MULTILINE)[1]


def test_a_filter_keeps_the_numbers_of_the_rows():
    observations, log = read({"filter": "v > 1 AND time <> 3"}, v=["1", "2", "x", "4", "5"])
    assert observations.row.tolist() == [1, 4]
    assert "FILTER kept 3 rows of 5" in log


def test_dates_are_compared_as_dates_in_any_spelling():
    dates = ["31/01/2005", "01/02/2005", "13/03/2005"]
    assert read({"filter": "t >= '2005-02-01'"}, t=dates)[0].row.tolist() == [1, 2]
    assert read({"filter": "month(t) IN (1, 3)"}, t=dates)[0].row.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind = pm25", "'pm25', which is no field .* 'single quotes'"),
        ("kind = 'pm10'", "No row .* 'kind' has 'co', 'pm25'"),
        ("kind = ", "cannot be read at its end"),
        ("left(kind, 2) = 'pm'", "no function 'left'.* Extract by expression"),
        ("(" * 999, "nested too deeply"),
    ],
)
def test_a_faulty_filter_is_explained(text, message):
    with pytest.raises(ChronoKrigeError, match=message):
        read({"filter": text}, kind=["pm25", "co"])


def test_damaged_filters_end_in_rows_or_a_clear_error():
    rows, read_count = table(a=["1", "x", None], t=["2005-01-31"] * 3), 0
    sound = "NOT (a IN (2, 'y') OR \"a\" LIKE 'z%') AND year(t) BETWEEN 1 AND 3e3"
    for text in mutations(sound, np.random.default_rng(1), 400, "()'\"=<>-%,. 1a$\\"):
        with suppress(ChronoKrigeError):
            assert matching_rows(rows, text, {}).shape == (3,)
            read_count += 1
    assert read_count > 10


def joined(ids, **stations):
    places = table(x=[5e5, 6e5, 7e5][: len(next(iter(stations.values())))], **stations)
    places = replace(places, columns={**places.columns, "y": np.full(len(places), 5.5e6)})
    return read({"stations": places, "station": "id"}, id=ids)


def test_an_id_as_written_comes_before_a_likeness():
    assert joined(["7", "07"], id=["07", "7"])[0].positions[:, 0].tolist() == [6e5, 5e5]
    assert joined(["a1", "044"], id=["44", "A1"])[0].positions[:, 0].tolist() == [6e5, 5e5]


def test_a_numbering_of_the_rows_is_not_taken_for_the_ids():
    found, _ = joined(["1", "2"], fid=["1", "2"], station=["2", "1"])
    assert found.positions[:, 0].tolist() == [6e5, 5e5]
    with pytest.raises(ChronoKrigeError, match="fit both 'a' and 'b'"):
        joined(["1", "2"], a=["1", "2"], b=["2", "1"])


@pytest.mark.parametrize(
    ("listed", "message"),
    [(["a", "b", "a"], "'a' two places, in row 1 and row 3"), (["c", "d"], "has the ids in 'id'")],
)
def test_a_table_of_stations_that_cannot_serve(listed, message):
    with pytest.raises(ChronoKrigeError, match=message):
        joined(["a", "b"], id=listed)


@pytest.mark.parametrize(
    ("units", "values", "expected"),
    [
        (["mg/L", "mg/l", "µg/L"], ["1", "<2", "<3000"], [1, 1, 1.5]),
        (["ug.m-3", "µg/m³", "Micrograms/cubic meter"], [1, 2, 3], [1, 2, 3]),
        (["deg C", "deg C", "°F"], [1, 2, 50], [1, 2, 10]),
        (["m", "m", "feet"], [1, 2, 10], [1, 2, 3.048]),
        (["sandstone", "chalk", "chalk"], [1, 2, 3], [1, 2, 3]),
    ],
)
def test_units_are_converted_to_the_commonest(units, values, expected):
    assert read(v=values, unit=units)[0].value == pytest.approx(expected)


@pytest.mark.parametrize(
    "units", [["ppb", "ppb", "ug/m3"], ["mg/l as N", "mg/l as N", "mg/l as NO3"]]
)
def test_other_units_are_refused_with_a_filter_that_works(units):
    with pytest.raises(ChronoKrigeError, match="'units' shows .* mixes units") as refusal:
        read(units=units)
    assert len(read({"filter": advised(refusal.value, "FILTER")}, units=units)[0]) == 2


def test_a_second_remedy_keeps_the_first():
    rows, chosen = {"parameter": ["a", "a", "a", "b"], "units": ["ppb", "ppb", "g/l", "ppb"]}, None
    for field in rows:
        with pytest.raises(ChronoKrigeError, match=f"'{field}' shows") as refusal:
            read({"filter": chosen}, **rows)
        chosen = advised(refusal.value, "FILTER")
    assert read({"filter": chosen}, **rows)[0].row.tolist() == [0, 1]


def test_flags_drop_what_is_plainly_invalid_and_are_else_named():
    assert len(read(valid=["true", "false", "true"])[0]) == 2
    assert len(read({"filter": "valid IS NOT NULL"}, valid=["1", "0", "1"])[0]) == 3
    assert len(read(qc=["ok", "Rejected", "ok"])[0]) == 2
    assert not read(w=[1, 2, 3], w_flag=["", "X", ""])[1].warnings
    observations, log = read(v_flag=["", "X", ""])
    assert len(observations) == 3
    assert len(read({"filter": advised(log.warnings, "FILTER")}, v_flag=["", "X", ""])[0]) == 2


def test_a_qualifier_makes_a_value_censored():
    marks = {"remark_cd": ["", "<", "U"], "detection_limit": ["", "", "4"]}
    np.testing.assert_array_equal(read(v=["5", "2", ""], **marks)[0].limit, [np.nan, 2, 4])


def test_two_instruments_are_averaged_but_two_depths_are_not():
    level = np.random.default_rng(1).normal(10, 2, 30)
    rows = {"x": np.full(60, 5e5), "t": np.tile(np.arange(30), 2), "k": ["1"] * 30 + ["2"] * 30}
    assert len(read(v=np.append(level, level + 0.2), **rows)[0]) == 30
    with pytest.raises(ChronoKrigeError, match="'k' shows that 'v' holds 2 different things"):
        read(v=np.append(level, level - 4), **rows)


def test_a_forgotten_hour_is_pointed_out():
    _, log = read(x=np.full(3, 5e5), t=["2005-01-31"] * 3, hour=[1, 2, 3])
    assert "differ in 'hour'; if that is a part of their time, set HOUR_FIELD" in log.warnings


@pytest.mark.parametrize("code", [999.99, -9.9, 8888, 6553.5, -1, -200, 500])
def test_a_code_of_any_spelling_is_warned_of(code):
    values = np.append(np.random.default_rng(1).gamma(2, 3, 60).round(1), [code] * 3)
    assert float(advised(read(v=values)[1].warnings, "NODATA")) == code
    assert not read(v=values[:60])[1].warnings


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        (["0", "0.25", "0.5208"], ["00:00", "06:00", "12:30"]),
        (["0", "13.5", "23.75"], ["00:00", "13:30", "23:45"]),
        (["0.00", "13.30", "23.45"], ["00:00", "13:30", "23:45"]),
        (["0", "93000", "234500"], ["00:00", "09:30", "23:45"]),
    ],
)
def test_numbers_that_are_times_of_day(hours, expected):
    observations, _ = read({"hour": "h"}, t=["2005-01-31"] * 3, h=hours)
    assert [label[11:16] for label in labels(observations)] == expected


@pytest.mark.parametrize(
    "dates", [[50130, 50131, 50201], [300105, 310105, 10205], [1302005, 1312005, 2012005]]
)
def test_numbers_that_are_dates(dates):
    observations, log = read(t=np.array(dates))
    assert [label[:10] for label in labels(observations)] == [
        "2005-01-30",
        "2005-01-31",
        "2005-02-01",
    ]
    assert "TIME_UNIT if they count steps" in log.warnings
    assert not read({"time_unit": "day"}, t=np.array(dates))[0].clock.dated


@pytest.mark.parametrize(
    "text", ["3°30'36\"W", "W 3 30 36", "-3:30:36", "3d30m36sW", "3°30,6′ w", "0033036W", "3.51W"]
)
def test_angles(text):
    observations, _ = read(crs="EPSG:4326", x=[text], y=["40°15'S"])
    assert observations.sites.coordinates[0] == pytest.approx([-3.51, -40.25])


@pytest.mark.parametrize("text", ["3.51-", "3.5°30'", "3°61'", "3°30'O"])
def test_what_is_no_sure_angle_is_refused(text):
    with pytest.raises(ChronoKrigeError, match="is not an angle"):
        read(crs="EPSG:4326", x=[text], y=["40"])


@pytest.mark.parametrize("named", [True, False])
def test_a_far_station_is_named_with_a_filter_that_works(named):
    rows = {"x": np.array([5.0, 5.1, 5.2, 5.3, 5.4, 9]) * 1e5, "v": [1, 2, 3, 4, 5, 6]}
    rows |= {"site": list("abcdef")} if named else {}
    warnings = read(**rows)[1].warnings
    assert ("'f'" if named else "(900000, 5500000)") in warnings
    observations, log = read({"filter": advised(warnings, "FILTER")}, **rows)
    assert (observations.value.tolist(), log.warnings) == ([1, 2, 3, 4, 5], "")


def test_any_name_reads_back_from_csv_and_none_can_run():
    for text in mutations("=A1", np.random.default_rng(1), 200, "'=@ \tA"):
        assert unescape(escape(text)) == text
        assert not escape(text).lstrip().startswith(("=", "@"))
