"""The plugin loads without its libraries, and then says what to install."""

import sys

import pytest
from chronokrige.algorithms.framework.packages import describe_failures
from platforms import ROOT
from qgis.core import QgsProcessingException
from samples import PM10_FORTNIGHT

TABLE = {"X_FIELD": "x", "Y_FIELD": "y", "INPUT_CRS": "EPSG:32632"}
JOB = {"INPUT": PM10_FORTNIGHT, "VALUE_FIELD": "pm10", "TIME_FIELD": "date", **TABLE}
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "geopandas", "rasterio", "matplotlib")
# The libraries vanish only when the plugin starts to load, because PyQGIS 3.40 needs numpy itself.
BLOCKER = f"""
import sys

class Blocker:
    def find_spec(self, name, path=None, target=None):
        if name == "chronokrige":
            sys.modules.update(dict.fromkeys({LIBRARIES}))

sys.meta_path.insert(0, Blocker())
"""


def absent(name):
    return ModuleNotFoundError(f"No module named '{name}'", name=name)


def test_the_plugin_loads_with_no_library_at_all(profile, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(BLOCKER)
    listed = profile.process("list", PYTHONPATH=str(tmp_path)).stdout
    names = {file.stem for file in ROOT.glob("algorithms/*.py")} - {"__init__", "provider"}
    assert [name for name in names if f"chronokrige:{name}\t" not in listed] == []

    pairs = [f"{key}={value}" for key, value in {**JOB, "OUTPUT": tmp_path / "a.tif"}.items()]
    done = profile.process("run", "chronokrige:interpolate", "--", *pairs, PYTHONPATH=str(tmp_path))
    assert done.returncode == 1
    assert "sudo apt install python3-numpy" in done.stdout + done.stderr


@pytest.mark.parametrize("name", ["scipy", "pandas", "numba", "rasterio", "matplotlib"])
def test_a_missing_package_is_named(run, tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(QgsProcessingException, match=rf"{name} \(not installed\).*python3-{name}"):
        run("interpolate", **JOB, OUTPUT=tmp_path / "a.tif", OUTPUT_HTML=tmp_path / "a.html")
    assert not list(tmp_path.iterdir())


def test_a_broken_package_is_named_with_its_fault(run, tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise SystemError('initialization of _internal failed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    with pytest.raises(QgsProcessingException, match=r"numba \(it fails to load: initialization"):
        run("interpolate", **JOB, OUTPUT=tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("platform", "remedy"),
    [
        (
            "win32",
            "OSGeo4W Setup, choose Advanced Install and select python3-numba python3-rasterio",
        ),
        ("darwin", "pip install --user numba rasterio"),
        ("linux", "sudo apt install python3-numba python3-rasterio"),
    ],
)
def test_the_remedy_suits_the_platform(platform, remedy):
    assert remedy in describe_failures({n: absent(n) for n in ("numba", "rasterio")}, platform)
