import numpy as np
import pandas as pd
import pytest
from layers import convert, frame_of, open_layer
from qgis.core import QgsProcessingException, QgsProject
from samples import EXAMPLES

COLORADO = EXAMPLES / "tmax_colorado_1988_1997_wide.csv"
XU = "station ID,X,y,2000_049,2000_065\n50442,1383524,5564465,0,0.0625\n50468,1624582,5599338,,2\n"


@pytest.fixture
def xu(tmp_path):
    (tmp_path / "xu.csv").write_text(XU)
    return tmp_path / "xu.csv"


def test_colorado_equals_a_melt_by_pandas(run, tmp_path):
    run("widetolong", INPUT=COLORADO, OUTPUT=tmp_path / "long.csv")
    wide = pd.read_csv(COLORADO, dtype={"station": str})
    expected = wide.melt(list(wide.columns[:4]), var_name="time", ignore_index=False).dropna()
    expected = expected.sort_index(kind="stable")
    long = pd.read_csv(tmp_path / "long.csv", dtype={"station": str})
    assert list(long.columns) == ["station", "lon", "lat", "elevation", "time", "value"]
    assert long.station.tolist() == expected.station.tolist()
    assert long.time.tolist() == (expected.time + "-01T00:00:00Z").tolist()
    np.testing.assert_array_equal(long.value, expected.value)


@pytest.mark.parametrize("output", ["TEMPORARY_OUTPUT", "long.gpkg", "länge é.shp"])
@pytest.mark.parametrize("kind", [".csv", ".gpkg", ".xlsx"])
def test_days_of_the_year_become_dated_points(run, xu, tmp_path, kind, output):
    if kind != ".csv":
        xu = convert(xu, xu.with_suffix(kind), "EPSG:32650" if kind == ".gpkg" else None)
    output = tmp_path / output if "." in output else output
    layer = open_layer(run("widetolong", INPUT=xu, INPUT_CRS="EPSG:32650", OUTPUT=output)["OUTPUT"])
    long = frame_of(layer)
    assert layer.crs().authid() == "EPSG:32650"
    assert pd.to_datetime(long.time).dt.strftime("%m-%d").tolist() == ["02-18", "03-05", "03-05"]
    assert long.value.tolist() == [0, 0.0625, 2]
    assert long["station ID"].tolist() == [50442, 50442, 50468]
    assert long.wkt.tolist()[1:] == ["Point (1383524 5564465)", "Point (1624582 5599338)"]


@pytest.mark.parametrize("output", ["TEMPORARY_OUTPUT", "long.gpkg"])
def test_the_result_loads_as_a_layer_in_time(run, xu, tmp_path, output):
    run("widetolong", INPUT=xu, OUTPUT=tmp_path / output if "." in output else output, load=True)
    (layer,) = QgsProject.instance().mapLayers().values()
    assert (layer.featureCount(), layer.temporalProperties().startField()) == (3, "time")


def test_chosen_columns_and_nodata(run, xu):
    result = run("widetolong", INPUT=xu, VALUE_FIELDS=["2000_065"], NODATA=2, OUTPUT="memory:")
    long = frame_of(result["OUTPUT"])
    assert (long.value.tolist(), long["2000_049"].tolist()) == ([0.0625], [0])


def test_a_table_without_dates_is_refused_and_nothing_is_written(run, tmp_path):
    (tmp_path / "in.csv").write_text("id,x,y,rain\n1,2,3,4\n")
    with pytest.raises(QgsProcessingException, match="named like a date; choose .* VALUE_FIELDS"):
        run("widetolong", INPUT=tmp_path / "in.csv", OUTPUT=tmp_path / "out.gpkg")
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
