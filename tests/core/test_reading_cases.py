"""Files in the layouts of public downloads. Every remedy that a refusal offers is pasted back."""

import re

import netCDF4
import numpy as np
import pandas as pd
import pytest
from chronokrige.core import ChronoKrigeError, import_readings, krige_points
from chronokrige.core.reading.formats import netcdf
from samples import REFERENCE, ROOT

CASES = ROOT / "tests" / "data" / "cases"
MODEL = REFERENCE / "model_product_sum.json"
LONG_ID = "394829074053501001"
MERGED = {"layout": "station-columns", "filter": "parametre='RR1'"}
# The file and its parameters; the readings, the stations, the first time and the mean.
RIGHT = [
    ("tm_spring.csv", {"value": "RR"}, 48, 6, "2022-04-11", 2.2396),
    ("tm_summer.csv", {"value": "RR"}, 48, 6, "2022-07-11", 2.3479),
    ("waterinfo.csv", {}, 48, 4, "2022-01-14", 57.9792),
    ("zone_header.csv", {}, 48, 4, "2021-06-14T08:00", 17.6521),
    ("merged_rows.xlsx", MERGED, 48, 4, "2023-11-01", 0.6938),
    ("bom", {"value": "Rainfall amount (millimetres)"}, 45, 4, "2020-02-03", 8.0133),
    ("ids.csv", {"filter": "station = '100'"}, 3, 1, "2021-03-14", 11),
    ("ids.csv", {"filter": f"station = '{LONG_ID}'"}, 3, 1, "2021-03-14", None),
    ("ids.csv", {"filter": f"station = {LONG_ID}"}, 3, 1, "2021-03-14", None),
    ("cf_shortfill.nc", {}, 5, 2, "2005-01-01", 303.6),
    ("cf_unsigned.nc", {}, 5, 2, "2005-01-01", 138),
    ("cf_validunp.nc", {}, 6, 2, "2005-01-01", 327.9833),
    ("cf_us.nc", {}, 6, 2, "2005-01-01", 2.5),
    ("cf_mhalf.nc", {}, 6, 2, "2005-01-16T12:00", 2.5),
    ("twin.csv", {}, 72, 6, "2023-08-18T00:30", 22.0903),
    ("smhi", {}, 64, 4, "2020-03-01", 3.9266),
    ("smhi", {"header_line": 10}, 64, 4, "2020-03-01", 3.9266),
    ("metoffice", {"value": "tmax"}, 72, 4, "2019-01-01", 13.5514),
    ("metoffice", {"value": "tmax", "header_line": 5}, 72, 4, "2019-01-01", 13.5514),
    ("dino", {"value": "Stand (cm t.o.v. NAP)"}, 48, 4, "2010-01-14", 1343.8125),
    ("dino", {"value": "Stand (cm t.o.v. NAP)", "header_line": 8}, 48, 4, "2010-01-14", 1343.8125),
    ("ismn", {}, 48, 4, "2018-05-14", 0.2034),
    ("ismn", {"header_line": 0}, 48, 4, "2018-05-14", 0.2034),
    ("records.json", {"value": "ta"}, 30, 5, "2024-06-14T05:00", 20.8367),
    ("jma.csv", {}, 48, 4, "2022-04-13", 14.25),
    ("jma.csv", {"encoding": "CP932"}, 48, 4, "2022-04-13", 14.25),
]  # fmt: skip


def imported(name, **options):
    stations = CASES / f"{name.partition('.')[0]}_stations.csv"
    return import_readings(
        CASES / name, stations=stations if stations.exists() else None, **options
    )


def refusal(name, **options):
    with pytest.raises(ChronoKrigeError) as error:
        imported(name, **options)
    return str(error.value)


def offered(message):
    return re.findall(r"'(.+?)'(?:, |\.)", message.partition("\n")[0].partition("one of ")[2])


@pytest.mark.parametrize("name, options, count, stations, first, mean", RIGHT)
def test_a_download_gives_its_readings(name, options, count, stations, first, mean):
    found = imported(name, **options)
    assert (len(found), found.station.nunique()) == (count, stations)
    assert found.time.min() == pd.Timestamp(first)
    assert mean is None or found.value.mean() == pytest.approx(mean, abs=1e-4)


def test_an_hour_is_known_by_what_it_holds_and_can_be_turned_off():
    assert imported("tm_spring.csv", value="RR").time.nunique() == 8
    whole = pd.read_csv(CASES / "tm_spring.csv", sep=";").astype({"TM": int})
    assert import_readings(whole, "RR").time.nunique() == 8
    assert import_readings(whole, "RR", hour="TM").time.dt.hour.max() == whole.TM.max()
    found = imported("waterinfo.csv")
    assert found.time.nunique() == 12 and found.crs.to_epsg() == 25831
    assert imported("waterinfo.csv", hour="none").time.nunique() == 1
    assert imported("waterinfo.csv", crs=32631).crs.to_epsg() == 32631


def test_a_year_with_its_month_after_a_point_is_no_number():
    assert imported("yyyydotmm.csv").time.max() == pd.Timestamp("2020-08-01")
    assert imported("yyyydotmm.csv", time="month", time_unit="year").time.max() == 2020.08


def test_degrees_and_minutes_of_a_gps_receiver_are_not_metres():
    mast = imported("toa5_nmea.dat", value="AirT").geometry[0]
    assert (mast.y, mast.x) == pytest.approx((54.175, 10.3375), abs=1e-3)


def test_a_trace_code_and_a_flag_get_advice_that_is_right(caplog):
    assert len(imported("knmi_trace.txt")) == 128 and "code for a trace" in caplog.text
    imported("bom", value="Rainfall amount (millimetres)")
    assert "\"Quality\" IS NOT 'N'" in caplog.text
    kept = '"Period over which rainfall was measured (days)" > 0'
    assert len(imported("bom", value="Rainfall amount (millimetres)", filter=kept)) == 46


def test_the_names_and_the_format_that_loggers_are_offered_work():
    message = refusal("hobo")
    assert '   2 | "#","Date Time' in message and "HEADER_LINE" in message
    value = offered(message)[0]
    form = re.search(r"(\S+) for 2021-06-14", refusal("hobo", value=value))[1]
    whole = "Temp, °C (LGR S/N: 30011001, SEN S/N: 30011001)"
    for name in (value, whole):
        found = imported("hobo", time_format=form, value=name)
        assert (len(found), found.station.nunique()) == (48, 4)
        assert found.time.min() == pd.Timestamp("2021-06-14T08:00")
        assert found.value.mean() == pytest.approx(18.2687, abs=1e-4)


@pytest.mark.parametrize("name", ["cp949.csv", "tm_spring.csv", "dino", "metoffice"])
def test_every_field_that_a_refusal_offers_can_be_pasted_back(name):
    names = offered(refusal(name))
    means = [imported(name, value=one).value.mean() for one in names]
    assert len(means) > 1 and (name != "cp949.csv" or means[-1] == 42.625)


def test_packed_records_are_refused_whatever_is_tried():
    assert "   1 | ZZC00990001201904TMAX" in refusal("dly")
    for options in (
        {"header_line": 0},
        {"layout": "day-columns"},
        {"time": "field_2", "value": "field_4"},
    ):
        assert "without separators" in refusal("dly", **options)


def test_remarks_may_make_rows_longer_but_decimal_commas_may_not(tmp_path):
    rows = ["lon,lat,date,v", *(f"9.5,50.5,2020-01-0{day},{day}" for day in range(1, 6))]
    file = tmp_path / "a.csv"
    file.write_text("\n".join(rows) + ",cleaned,see the log")
    assert import_readings(file).value.tolist() == [1, 2, 3, 4, 5]
    file.write_text("\n".join(rows) + ",5")
    with pytest.raises(ChronoKrigeError, match=r"(?s)Line 6 .*HEADER_LINE.*   6 \| 9.5"):
        import_readings(file)
    assert len(import_readings(file, value="v", header_line=1)) == 5


def test_a_month_after_the_last_of_january_is_in_february():
    assert sorted(set(imported("cf_m31.nc").time.astype(str))) == [
        "2005-01-31",
        "2005-02-28",
        "2005-03-31",
    ]


@pytest.mark.filterwarnings("ignore:WARNING. valid_range", "ignore:invalid value")
@pytest.mark.parametrize("without_gdal", [False, True])
@pytest.mark.parametrize("name", [file.name for file in sorted(CASES.glob("cf_*.nc"))])
def test_netcdf_is_unpacked_as_by_its_own_library(name, without_gdal, monkeypatch):
    if without_gdal:
        monkeypatch.setattr(netcdf, "fault", lambda _: "missing")
    found = netcdf.read_netcdf(CASES / name).columns
    with netCDF4.Dataset(CASES / name) as file:
        values, time = file["pm10"][:].astype(float).filled(np.nan), file["time"]
        np.testing.assert_allclose(found["pm10"], values.ravel(), rtol=1e-6)
        if "months" not in time.units:  # which it refuses
            stamps = np.array([one.isoformat() for one in netCDF4.num2date(time[:], time.units)])
            np.testing.assert_array_equal(found["time"][:3], stamps.astype("datetime64[ms]"))


@pytest.mark.parametrize("name", ["wind_direction", "w"])
def test_directions_are_refused_and_their_two_parts_give_them(name):
    wind = pd.read_csv(CASES / "wind.csv").rename(columns={"wind_direction": name})
    targets = wind[["x", "y", "date"]].assign(x=wind.x + 3000)
    options = {"value": name, "time": "date", "targets": targets, "model": MODEL, "crs": 32632}
    with pytest.raises(ChronoKrigeError, match=r"DIRECTION=east.*atan2\(east, north\)"):
        krige_points(wind, **options)
    east, north = (
        krige_points(wind, direction=one, **options).estimate for one in ("east", "north")
    )
    assert np.abs(np.degrees(np.arctan2(east, north))).max() < 35
    assert krige_points(wind, direction="number", **options).estimate.between(90, 270).any()
