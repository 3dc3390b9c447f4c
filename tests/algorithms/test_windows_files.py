"""Outputs under Windows' rules for files, which are imitated."""

import errno
import os

import pytest
from qgis.core import QgsProcessingException, QgsProject, QgsRasterLayer
from samples import PM10_FORTNIGHT, REFERENCE
from windows import lock_open_files

JOB = {
    "INPUT": PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "INPUT_CRS": "EPSG:32632",
    "MODEL": REFERENCE / "model_product_sum.json",
    "PIXEL_SIZE": 50_000,
}


def contents(folder):
    return {file.name: file.is_file() and file.read_bytes() for file in folder.iterdir()}


def forbid_work(monkeypatch):
    monkeypatch.setattr("chronokrige.algorithms.krige.Krige.execute", lambda *_: pytest.fail())


@pytest.mark.parametrize("loaded", ["OUTPUT", "OUTPUT_STDDEV"])
def test_a_rerun_onto_a_loaded_layer_is_refused_before_the_work(run, tmp_path, monkeypatch, loaded):
    lock_open_files(monkeypatch.setattr)
    outputs = {"OUTPUT": tmp_path / "a.tif", "OUTPUT_STDDEV": tmp_path / "b.tif"}
    run("krige", **JOB, **outputs, END="2005-03-03")
    QgsProject.instance().addMapLayer(QgsRasterLayer(str(outputs[loaded])))
    earlier = contents(tmp_path)
    with monkeypatch.context() as patch:
        forbid_work(patch)
        with pytest.raises(QgsProcessingException, match=r"\.tif is in use.*remove its layer"):
            run("krige", **JOB, **outputs)
    assert contents(tmp_path) == earlier
    QgsProject.instance().clear()
    run("krige", **JOB, **outputs)
    assert all(contents(tmp_path)[name] != earlier[name] for name in ("a.tif", "a.qml"))


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(run, tmp_path, monkeypatch):
    tries, make = [], os.mkdir

    def deny(path, *arguments):
        if tmp_path not in path.parents:
            return make(path, *arguments)
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", deny)
    forbid_work(monkeypatch)
    with pytest.raises(QgsProcessingException, match=r"could not be written \(Access is denied"):
        run("krige", **JOB, OUTPUT=tmp_path / "new" / "a.tif")
    assert len(tries) == 1
