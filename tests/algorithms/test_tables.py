"""Layers in and out, through an algorithm that copies its observations or targets to a table."""

import resource
import time

import numpy as np
import pandas as pd
import pytest
from chronokrige.algorithms.framework.base import Algorithm
from chronokrige.algorithms.layers.tables import define_table, write_table
from chronokrige.algorithms.parameters.grid import define_period
from chronokrige.algorithms.parameters.observations import (
    define_observations,
    define_targets,
    read_observations,
    read_targets,
)
from layers import convert, frame_of, open_layer
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from samples import PM10_FORTNIGHT

ROWS = (
    "id,x,y,t,v\n"
    "a,500000,5500000,2005-01-02,1.5\n"
    "b,510000,5500000,2005-01-01,\n"
    "c,520000,5510000,2005-01-01,3\n"
    "=1+1,530000,5520000,2005-01-02,4\n"
)


class Echo(Algorithm):
    ID, GROUP = "echo", "prepare"

    def title(self):
        return "Echo"

    def define(self, form):
        define_observations(form)
        define_targets(form, required=False)
        define_period(form)
        define_table(form, "OUTPUT", "Rows", "")

    def execute(self, job):
        source, found = "INPUT", read_observations(job)
        clock, columns = found.clock, {"read": found.value}
        if job.given("TARGETS"):
            source, found, columns = "TARGETS", read_targets(job, found), {}
        columns["east"] = found.positions[:, 0]
        write_table(
            job, "OUTPUT", columns, source=source, rows=found.row, times=found.time, clock=clock
        )


@pytest.fixture
def echo(run):
    def call(source, **parameters):
        parameters = {"VALUE_FIELD": "v", "TIME_FIELD": "t", "OUTPUT": "memory:", **parameters}
        return frame_of(run(Echo().create(), INPUT=source, **parameters)["OUTPUT"])

    return call


@pytest.fixture
def csv(tmp_path):
    (tmp_path / "mes données.csv").write_text(ROWS)
    return tmp_path / "mes données.csv"


def in_project(source):
    return QgsProject.instance().addMapLayer(open_layer(source))


def as_layer(csv, kind):
    if kind == "memory":
        return in_project(as_layer(csv, ".gpkg").materialize(QgsFeatureRequest()))
    if kind == "text":
        address = f"{csv.as_uri()}?xField=x&yField=y&crs=EPSG:32632"
        return in_project(QgsVectorLayer(address, "text", "delimitedtext"))
    crs = None if kind == ".xlsx" else "EPSG:32632"
    return in_project(csv if kind == ".csv" else convert(csv, csv.with_suffix(kind), crs))


@pytest.mark.parametrize("kind", [".csv", ".gpkg", ".shp", ".xlsx", ".geojson", "text", "memory"])
def test_each_format_gives_rows_that_line_up(echo, csv, kind):
    rows = echo(as_layer(csv, kind), VALUE_FIELD="V")
    assert rows.id.tolist() == ["c", "a", "=1+1"]
    assert rows.read.tolist() == rows.v.tolist() == [3, 1.5, 4]
    assert rows.time.tolist() == ["2005-01-01T00:00:00", *["2005-01-02T00:00:00"] * 2]
    assert (rows.east[0], rows.wkt[0]) == (520_000, "Point (520000 5510000)")


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
@pytest.mark.parametrize("title", ["", "Staub\n\n"])
def test_files_that_gdal_refuses_or_misreads(echo, csv, encoding, title):
    text = ROWS.replace(",", ";").replace(".", ",").replace(";v", ";Höhe").replace("c;", "Köln;")
    csv.write_bytes((title + text).encode(encoding))
    rows = echo(csv, VALUE_FIELD="Höhe")
    assert (rows.id[0], rows["Höhe"].tolist()) == ("Köln", [3, 1.5, 4])


def test_a_sheet_with_a_title(echo, csv):
    csv.write_text(
        "Field1,Field2,Field3,Field4,Field5\nDust,,,,\n,,,,\n" + ROWS.replace("x,y", "east,north")
    )
    sheet = convert(csv, csv.with_suffix(".xlsx"), None)  # GDAL writes no header for those names
    assert echo(sheet).set_index("id").read.to_dict() == {"a": 1.5, "c": 3, "=1+1": 4}


@pytest.mark.parametrize("kind", [".csv", ".gpkg"])
def test_selections_limits_filters_and_edits_are_honoured(echo, csv, kind):
    layer = as_layer(csv, kind)
    layer.selectByExpression("id <> 'c'")
    assert echo(QgsProcessingFeatureSourceDefinition(layer.id(), True)).id.tolist() == ["a", "=1+1"]
    assert echo(QgsProcessingFeatureSourceDefinition(layer.id(), False, 3)).id.tolist() == [
        "c",
        "a",
    ]
    assert len(echo(QgsProcessingFeatureSourceDefinition(layer.id(), False))) == 3
    layer.startEditing()
    layer.changeAttributeValue(2, layer.fields().indexOf("v"), 7)
    assert echo(layer).read.tolist() == [7, 3, 1.5, 4]
    layer.rollBack()
    layer.setSubsetString("id <> 'a'")
    assert echo(layer).id.tolist() == ["c", "=1+1"]


def test_a_joined_field_is_read(echo, csv, tmp_path):
    (tmp_path / "more.csv").write_text("id,w\nb,20\na,10\n")
    layer, join = as_layer(csv, ".gpkg"), QgsVectorLayerJoinInfo()
    join.setJoinLayer(in_project(tmp_path / "more.csv"))
    join.setJoinFieldName("id")
    join.setTargetFieldName("id")
    join.setPrefix("more_")
    layer.addJoin(join)
    assert echo(layer, VALUE_FIELD="more_w").set_index("id").read.to_dict() == {"a": 10, "b": 20}


@pytest.mark.parametrize("shape", ["POINT Z ({} 2 9)", "MULTIPOINT ({} 2)", "POINT ZM ({} 2 9 9)"])
def test_multipoints_z_and_null_geometry(echo, csv, shape):
    csv.write_text(f"WKT,t,v\n{shape.format(1)},1,5\n,1,6\n{shape.format(3)},1,7\n")
    rows = echo(convert(csv, csv.with_suffix(".gpkg"), None))
    assert (rows.east.tolist(), rows.read.tolist()) == ([1, 3], [5, 7])


def test_what_is_not_one_point_is_refused(echo, csv):
    csv.write_text('WKT,t,v\n"MULTIPOINT (1 2, 3 4)",1,5\n')
    with pytest.raises(QgsProcessingException, match="Row 1 .* MultiPoint, not one point"):
        echo(csv)


@pytest.mark.parametrize("kind", [".gpkg", ".geojson", "text"])
@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize(("offset", "hour"), [("", "02"), ("+02:00", "00")])
def test_times_do_not_depend_on_the_machine_s_zone(echo, csv, kind, filtered, offset, hour):
    csv.write_text(
        f"x,y,t,v\n1,2,2005-03-27T02:30:00{offset},1\n1,2,2005-03-27T12:30:00{offset},2\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")  # whose clocks skip that half past two
        time.tzset()
        layer = as_layer(csv, kind)
        layer.setSubsetString("v > 0" if filtered else "")
        rows = echo(layer)
    time.tzset()
    assert rows.time[0] == f"2005-03-27T{hour}:30:00"


def test_targets_in_another_crs_are_repeated_over_the_period(echo, csv, tmp_path):
    targets = convert(csv, tmp_path / "targets.gpkg", to="EPSG:4326")
    rows = echo(csv, INPUT_CRS="EPSG:32632", TARGETS=targets, OUTPUT=tmp_path / "out.gpkg")
    assert rows.id.tolist()[:3] == ["a", "a", "b"]
    assert rows.time.tolist()[:2] == ["2005-01-01T00:00:00", "2005-01-02T00:00:00"]
    np.testing.assert_allclose(rows.east, rows.x, atol=1e-6)
    assert rows.wkt[0] == "Point (9 49.653)"


def test_new_fields_keep_their_names_and_nothing_is_lost(echo, csv):
    csv.write_text("x,y,time,v,READ\n1,2,31/01/2005,5,007\n")
    rows = echo(csv, TIME_FIELD="time")
    assert rows.iloc[0, :-2].to_dict() == {
        "x": 1,
        "y": 2,
        "v": 5,
        "READ_2": "007",
        "time": "2005-01-31T00:00:00",
        "read": 5,
    }


def test_points_written_as_csv_keep_their_coordinates(echo, csv, tmp_path):
    csv.write_text("WKT,t,v\nPOINT (1.5 2),1,5\n")
    echo(convert(csv, csv.with_suffix(".gpkg"), None), OUTPUT=tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")[["X", "Y", "read"]].values.tolist() == [[1.5, 2, 5]]


def test_a_formula_stays_text_in_a_workbook(echo, csv, tmp_path):
    assert echo(csv, OUTPUT=tmp_path / "out.xlsx").id.tolist() == ["c", "a", "=1+1"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"VALUE_FIELD": "pm10"}, "no field 'pm10' .* VALUE_FIELD .*'id', 'x'"),
        ({"NODATA": "none"}, "NODATA cannot be 'none'"),
        ({"INPUT_CRS": "EPSG:99"}, "INPUT_CRS 'EPSG:99' is not a CRS"),
        ({"X_FIELD": "x"}, "give both"),
        ({"OUTPUT": "out.unknown"}, "unknown"),
    ],
)
def test_mistakes_are_named(echo, csv, tmp_path, monkeypatch, parameters, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(QgsProcessingException, match=message):
        echo(as_layer(csv, ".gpkg"), **parameters)


@pytest.mark.parametrize(
    ("kind", "share"),
    [(".csv", 0.3), (".csv", 0.999), (".shp", 0.999), (".gpkg", 0.3), (".gpkg", 0.999)],
)
def test_running_out_of_room_leaves_the_earlier_table(echo, tmp_path, kind, share):
    fields = {"VALUE_FIELD": "pm10", "TIME_FIELD": "date", "OUTPUT": tmp_path / f"out{kind}"}
    assert len(echo(PM10_FORTNIGHT, **fields)) == len(pd.read_csv(PM10_FORTNIGHT))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    room = int(share * max(map(len, before.values())))
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(QgsProcessingException, match="disk is full"):
            echo(PM10_FORTNIGHT, **fields)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
