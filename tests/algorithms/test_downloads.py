"""Files as agencies publish them: through importreadings, and straight into any algorithm."""

import re

import pandas as pd
import pytest
from chronokrige.algorithms.framework.base import Algorithm
from chronokrige.algorithms.layers.tables import define_table, write_table
from chronokrige.algorithms.parameters.observations import define_observations, read_observations
from layers import convert, frame_of, open_layer
from platforms import ROOT
from qgis.core import QgsProcessingException, QgsProject, QgsVectorLayer, QgsVectorLayerJoinInfo

CASES = ROOT / "tests" / "data" / "cases"
META = CASES / "eea_meta.csv"
EEA = {"VALUE_FIELD": "Concentration", "TIME_FIELD": "DatetimeBegin"}
NWIS = {"VALUE_FIELD": "lev_va", "TIME_FIELD": "lev_dt", "HOUR_FIELD": "lev_tm"}
WQP = {"VALUE_FIELD": "ResultMeasureValue", "TIME_FIELD": "ActivityStartDate"}
OPENAQ = {"VALUE_FIELD": "value", "TIME_FIELD": "datetime"}
PM25 = {"FILTER": "\"parameter\" = 'pm25'"}
# What importreadings is given, what another algorithm is given (None if it cannot read the layout),
# the readings, sites and mean, the first and the last time, and a word of the warning.
RIGHT = {
    "years.xlsx": ({}, {}, 160, 8, 65.108, "2015-01-01", "2015-01-20", None),
    "parts": ({}, {}, 160, 8, 65.108, "2015-01-01", "2015-01-20", None),
    "parts.zip": ({}, {}, 160, 8, 65.108, "2015-01-01", "2015-01-20", None),
    "openaq.csv": (PM25, OPENAQ | PM25, 192, 8, 56.681, "2024-02-29T18:30", "2024-03-01", None),
    "wqp.csv": ({}, WQP, 97, 10, 4.067, "2020-01-03", "2020-10-12", "MeasureUnitCode' mixes"),
    "eea_zero.csv": ({}, EEA, 348, 8, 32.853, "2022-01-31T23", "2022-02-02T22", "'Validity'"),
    "gsod.csv": (
        {},
        {"VALUE_FIELD": "PRCP", "NODATA": 99.99},
        233,
        8,
        0.1088,
        "2022",
        "2022",
        None,
    ),
    "isd.csv": ({}, {"VALUE_FIELD": "TMP"}, 371, 8, -34.272, "2022-01-10", "2022-01-11", "a flag"),
    "fixed.txt": (*[{"VALUE_FIELD": "TMAX"}] * 2, 144, 8, 21.781, "2015-01-01", "2015-01-20", None),
    "nwis_blank.txt": ({}, NWIS, 120, 10, 118.6125, "2008-01-05", "2019-01-23", "70 dated rows"),
    "hourfrac.csv": ({}, {"HOUR_FIELD": "hour"}, 288, 6, 21.8205, "2023", "2023-01-02T23:00", None),
    "yymmdd.csv": ({}, {}, 160, 8, 65.108, "2021-01-21", "2021-02-09", "%y%m%d"),
    "nullisland.csv": ({}, {}, 140, 7, 64.901, "2015-01-01", "2015-01-20", "'S3'"),
    "eea_nocoord.csv": (
        *({"STATIONS": META}, EEA | {"STATIONS": META}),
        *(348, 8, 32.853, "2022-01-31T23", "2022-02-02T22", "'Validity'"),
    ),
    "ukair.csv": ({}, None, 288, 6, 21.8205, "2023-01-01T01:00", "2023-01-03T00:00", None),
    "madrid.csv": ({}, None, 576, 8, 38.288, "2023-01-01T01:00", "2023-01-04T00:00", None),
    "ana.csv": ({}, None, 496, 8, 11.489, "2020-07-01", "2020-08-31", None),
    "ymd.csv": ({}, None, 480, 8, 67.445, "2015-01-01", "2015-03-01", None),
    "cf.nc": (
        {},
        {"VALUE_FIELD": "pm", "TIME_FIELD": "time"},
        160,
        8,
        65.108,
        "2015",
        "2015",
        None,
    ),
    "dms.csv": ({}, {}, 160, 8, 65.108, "2015-01-01", "2015-01-20", None),
    "nwis.rdb": ({}, NWIS, 120, 10, 118.6125, "2008-01-05T15:00", "2019-01-23T18:17", None),
    "nwis_partial.txt": ({}, NWIS, 117, 10, 118.5, "2008-01-06", "2019-01-23", "lacks its day"),
    "gbk.csv": (
        *({}, {"VALUE_FIELD": "浓度", "TIME_FIELD": "时间"}),
        *(192, 8, 65.8505, "2023-01-15T00", "2023-01-15T23", "GB18030"),
    ),
}


class Read(Algorithm):
    """Writes the observations as every algorithm gets them."""

    ID, GROUP = "read", "prepare"

    def title(self):
        return "Read"

    def define(self, form):
        define_observations(form, covariates=True)
        define_table(form, "OUTPUT", "Rows", "")

    def execute(self, job):
        found = read_observations(job)
        columns = {"value": found.value, "name": found.sites.names[found.site]}
        columns |= {f"drift{at}": column for at, column in enumerate(found.covariates.T)}
        columns |= {} if found.limit is None else {"limit": found.limit}
        times = {"times": found.time, "clock": found.clock}
        write_table(job, "OUTPUT", columns, source="INPUT", rows=found.row, **times)


@pytest.fixture
def read(run):
    def call(source, algorithm=None, **parameters):
        fields = {} if algorithm else {"VALUE_FIELD": "v", "TIME_FIELD": "date"}
        parameters = {"OUTPUT": "memory:", **fields, **parameters}
        result = run(algorithm or Read().create(), INPUT=source, **parameters)
        warnings = [text for text in result.warnings if "There is no CRS" not in text]
        return frame_of(result["OUTPUT"]), "\n".join(warnings)

    return call


@pytest.mark.parametrize("name", RIGHT)
def test_each_download_gives_its_right_value(read, name):
    imported, direct, count, sites, mean, first, last, warning = RIGHT[name]
    results = [read(CASES / name, "importreadings", **imported)]
    assert list(results[0][0])[:3] == ["station", "time", "value"]
    assert results[0][0].station.nunique() == sites
    results += [] if direct is None else [read(CASES / name, **direct)]
    for rows, warnings in results:
        assert (len(rows), rows.wkt.nunique()) == (count, sites)
        assert rows.value.mean() == pytest.approx(mean, abs=6e-4)
        assert rows.time.min().startswith(first) and rows.time.max().startswith(last)
        assert warning in warnings if warning else not warnings or name == "gsod.csv"


def test_a_code_that_is_left_in_is_warned_of(read):
    assert "set NODATA to 99.99." in read(CASES / "gsod.csv", VALUE_FIELD="PRCP")[1]


@pytest.mark.parametrize("kind", [".csv", ".gpkg"])
@pytest.mark.parametrize("field", ["parameter", "kind"])
def test_several_quantities_are_refused_with_a_filter_that_works(read, tmp_path, kind, field):
    rows = pd.read_csv(CASES / "openaq.csv").drop(columns="units")
    rows.rename(columns={"parameter": field}).to_csv(source := tmp_path / "in.csv", index=False)
    source = source if kind == ".csv" else convert(source, tmp_path / "in.gpkg", "EPSG:4326")
    with pytest.raises(QgsProcessingException, match=f"'{field}' shows") as refusal:
        read(source, **OPENAQ)
    rows, _ = read(source, **OPENAQ, FILTER=re.search("FILTER to (.*)\\.", str(refusal.value))[1])
    assert (len(rows), rows.value.mean()) == (192, pytest.approx(56.681, abs=1e-3))
    assert rows.value.tolist() == rows.value_2.tolist()


def test_a_table_without_places_is_told_about_stations(read):
    for algorithm in (None, "importreadings"):
        with pytest.raises(QgsProcessingException, match="give that as STATIONS"):
            read(CASES / "eea_nocoord.csv", algorithm, **EEA)


def test_stations_give_places_and_covariates_across_leading_zeros(read, tmp_path):
    (tmp_path / "in.csv").write_text("id,date,v\n00044,1,5\n00073,1,6\n00099,1,7\n00044,2,8\n")
    (tmp_path / "sites.csv").write_text("code,x,y,z\n73,500100,5500000,30\n44,500000,5500000,10\n")
    stations = convert(tmp_path / "sites.csv", tmp_path / "sites.gpkg")
    rows, warnings = read(tmp_path / "in.csv", STATIONS=stations, COVARIATE_FIELDS=["z"])
    assert (rows.value.tolist(), rows.drift0.tolist()) == ([5, 6, 8], [10, 30, 10])
    assert rows.wkt[1] == "Point (500100 5500000)"
    assert re.search("1 reading of 1 station .*'00099'", warnings)


def test_the_fields_of_a_joined_layer_are_found(read, tmp_path):
    pd.read_csv(CASES / "eea_nocoord.csv", encoding="utf-16").to_csv(tmp_path / "in.csv")
    layer, places = (open_layer(path) for path in (tmp_path / "in.csv", META))
    places.setName("eea places")
    QgsProject.instance().addMapLayers([layer, places])
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(places)
    join.setJoinFieldName("AirQualityStation")
    join.setTargetFieldName("AirQualityStation")
    layer.addJoin(join)
    rows, _ = read(layer, **EEA)
    assert (len(rows), rows.wkt.nunique()) == (348, 8)


def test_a_workbook_that_counts_from_1904(read, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.load_workbook(CASES / "years.xlsx")
    book.remove(book["part1"])
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.save(tmp_path / "mac.xlsx")
    assert read(tmp_path / "mac.xlsx")[0].time.min() == "2015-01-01T00:00:00"


def test_one_sheet_of_several_names_the_others(read):
    sheet = QgsVectorLayer(f"{CASES / 'years.xlsx'}|layername=part1", "sheet")
    rows, warnings = read(QgsProject.instance().addMapLayer(sheet))
    assert len(rows) == 80 and "'part0' left" in warnings


@pytest.mark.parametrize("kind", [".csv", ".gpkg"])
def test_names_and_censored_values_read_back_as_they_were(read, tmp_path, kind):
    names = ["=1+1", "@SUM(A1)", "-x", "+y"]
    rows = {"site": names, "x": [1, 2, 3, 4], "y": 0, "date": "2005-01-31", "v": ["<1", 2, 3, -4]}
    pd.DataFrame(rows).to_csv(tmp_path / "in.csv", index=False)
    output = tmp_path / f"out{kind}"
    read(tmp_path / "in.csv", "importreadings", OUTPUT=output)
    if kind == ".csv":
        assert pd.read_csv(output).station.tolist() == [f"'{name}" for name in names]
    layer = QgsProject.instance().addMapLayer(open_layer(output))
    for subset in ("", "1 = 1"):
        layer.setSubsetString(subset)
        back, _ = read(layer, VALUE_FIELD="value", TIME_FIELD="time", STATION_FIELD="station")
        assert (back.name.tolist(), back.value.tolist()) == (names, [0.5, 2, 3, -4])
        assert back.limit[0] == 1 and back.limit[1:].isna().all()


def test_an_output_is_not_written_into_the_folder_that_is_read(read, tmp_path):
    with pytest.raises(QgsProcessingException, match="write it elsewhere"):
        read(tmp_path, "importreadings", OUTPUT=tmp_path / "part1.csv")


def test_the_remedies_of_widetolong_work(read, tmp_path):
    (tmp_path / "in.csv").write_text("id,x,y,42005,42006\na,1.5,2.5,3,4\n")
    chosen = {"VALUE_FIELDS": ["42005", "42006"]}
    advice = re.search(
        "TIME_FORMAT to '(.*)'", read(tmp_path / "in.csv", "widetolong", **chosen)[1]
    )
    for fields in (chosen, {}):
        rows, _ = read(tmp_path / "in.csv", "widetolong", TIME_FORMAT=advice[1], **fields)
        assert rows.time.tolist() == ["2015-01-01T00:00:00", "2015-01-02T00:00:00"]
    with pytest.raises(QgsProcessingException, match="run importreadings"):
        read(CASES / "madrid.csv", "widetolong")


@pytest.mark.parametrize(
    "text",
    [
        "v > 2 AND kind = 'a' OR v < 2",
        "NOT (v >= 3) or kind is null",
        "\"kind\" NOT IN ('a', 'it''s')",
        "kind != 'a' AND v IN (1, 4, 5)",
        "kind ILIKE 'A%' OR kind LIKE '_t%'",
        "-v * 2 + 1 <= -5 AND v % 2 = 1",
        "kind IS NOT 'a' AND $x < 5",
        "upper(kind) > 'B' OR day(date) = 1",
    ],
)
def test_a_filter_chooses_what_qgis_chooses(read, tmp_path, text):
    rows = {"x": range(1, 7), "y": 9, "date": pd.date_range("2005", periods=6), "v": range(1, 7)}
    rows["kind"] = ["a", "Ab", "a", None, "it's", "c"]
    pd.DataFrame(rows).to_csv(tmp_path / "in.csv", index=False)
    layer = open_layer(convert(tmp_path / "in.csv", tmp_path / "in.shp"))
    expected = [feature["v"] for feature in layer.getFeatures(text)]
    assert read(tmp_path / "in.shp", FILTER=text)[0].value.tolist() == expected
