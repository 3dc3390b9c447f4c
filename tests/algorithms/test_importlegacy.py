import json
import shutil

import pytest
from layers import frame_of, open_layer
from qgis.core import QgsProcessingException
from samples import ROOT

LEGACY = ROOT / "examples" / "legacy"


def test_an_edinburgh_data_file_becomes_points(run, tmp_path):
    result = run(
        "importlegacy",
        INPUT=LEGACY / "Data.txt",
        INPUT_CRS="EPSG:32610",
        OUTPUT=tmp_path / "a.gpkg",
    )
    rows = frame_of(result["OUTPUT"])
    assert open_layer(result["OUTPUT"]).crs().authid() == "EPSG:32610"
    assert rows.SID.tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]
    assert (rows["MEAN.C"][0], rows.wkt[0]) == (3.4, "Point (630000.5 4880000)")


def test_a_parameter_file_becomes_a_model_and_brings_its_data(run, tmp_path):
    result = run(
        "importlegacy",
        INPUT=LEGACY / "KT3D.PAR",
        TIME_UNIT="hour",
        OUTPUT="TEMPORARY_OUTPUT",
        OUTPUT_MODEL=tmp_path / "model.json",
    )
    model = json.loads((tmp_path / "model.json").read_text())
    assert (model["global_sill"], model["kriging"]["window"]) == (500, "50 hours")
    assert frame_of(result["OUTPUT"]).residual.isna().tolist() == [row == 9 for row in range(16)]


def test_an_output_that_the_file_cannot_fill_is_refused(run, tmp_path):
    with pytest.raises(QgsProcessingException, match="goes to OUTPUT,"):
        run("importlegacy", INPUT=LEGACY / "no2.dat", OUTPUT_MODEL=tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_the_data_of_a_parameter_file_is_never_overwritten(run, tmp_path):
    (tmp_path / "old.par").write_text((LEGACY / "KT3D.PAR").read_text().replace("no2.dat", "a.csv"))
    shutil.copy(LEGACY / "no2.dat", tmp_path / "a.csv")
    with pytest.raises(QgsProcessingException, match="also an input"):
        run("importlegacy", INPUT=tmp_path / "old.par", OUTPUT=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == (LEGACY / "no2.dat").read_text()


def test_an_edinburgh_study_runs_from_its_three_files(run, tmp_path):
    data, model, grid = (tmp_path / name for name in ("data.gpkg", "model.json", "grid.gpkg"))
    parameters = LEGACY / "Geostats.par"
    run("importlegacy", INPUT=parameters, SPACE_UNIT="kilometre", OUTPUT=data, OUTPUT_MODEL=model)
    run("importlegacy", INPUT=LEGACY / "Grid.txt", OUTPUT=grid)
    fields = {"TIME_FIELD": "TIME", "TARGET_TIME_FIELD": "TIME", "COVARIATE_FIELDS": ["secondary"]}
    files = {"INPUT": data, "MODEL": model, "TARGETS": grid, "OUTPUT": "memory:"}
    # External drift reproduces its own covariate, whatever the model.
    rows = frame_of(run("krigepoints", VALUE_FIELD="MEAN.C", **fields, **files)["OUTPUT"])
    assert rows.estimate.tolist() == pytest.approx([3.1, 2.4, 3.1, 2.4])
