"""The plugin loads without its libraries, and then says what to install."""

import functools
import sys

import pytest
from chronokrige.algorithms.framework import trial
from chronokrige.core.runtime import folders, packages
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


def test_the_plugin_loads_with_no_library_at_all(profile, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(BLOCKER)
    listed = profile.process("list", PYTHONPATH=str(tmp_path)).stdout
    names = {file.stem for file in ROOT.glob("algorithms/*.py")} - {"__init__", "provider"}
    assert [name for name in names if f"chronokrige:{name}\t" not in listed] == []

    pairs = [f"{key}={value}" for key, value in {**JOB, "OUTPUT": tmp_path / "a.tif"}.items()]
    done = profile.process("run", "chronokrige:interpolate", "--", *pairs, PYTHONPATH=str(tmp_path))
    assert done.returncode == 1
    assert "sudo apt install python3-numpy" in done.stdout + done.stderr


@pytest.mark.parametrize("name", ["scipy", "pandas", "matplotlib"])
def test_a_missing_package_is_named(run, tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(QgsProcessingException, match=rf"{name} \(not installed\).*python3-{name}"):
        run("interpolate", **JOB, OUTPUT=tmp_path / "a.tif", OUTPUT_HTML=tmp_path / "a.html")
    assert not list(tmp_path.iterdir())


def test_an_old_package_is_warned_of(run, tmp_path, monkeypatch):
    monkeypatch.setattr("scipy.__version__", "1.5.4")
    done = run("idw", **JOB, PIXEL_SIZE=100_000, OUTPUT=tmp_path / "a.tif")
    assert "scipy version 1.5.4 is older than 1.10" in done.warnings[0]


def test_a_numba_that_was_passed_over_is_named(run, tmp_path, monkeypatch):
    job = {**JOB, "PIXEL_SIZE": 100_000, "OUTPUT": tmp_path / "a.tif"}
    assert "numba is" not in run("idw", **job).log
    broken = functools.cache(lambda: "it crashes or hangs")
    broken()
    monkeypatch.setattr("chronokrige.algorithms.framework.packages.numba_fault", broken)
    done = run("idw", **job)
    assert "numba is not used (it crashes or hangs)" in done.warnings[-1]
    assert done.progress[-1] == 100


def test_the_oldest_versions_are_those_that_pip_is_told():
    listed = (ROOT / "pyproject.toml").read_text()
    assert all(f'"{name}>={a}.{b}"' in listed for name, (a, b) in packages.OLDEST.items())


SOUND = "__version__ = '0.60.0'\nnjit = lambda function: function\n"


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (SOUND, ""),
        (SOUND.replace("0.60", "0.50"), "version 0.50.0 is older than 0.56"),
        ("raise SystemError('initialization failed')", "it fails to load: initialization failed"),
        ("import os; os.kill(os.getpid(), 9)", "it crashes or hangs"),
        (SOUND + "import os; njit = lambda f: os.kill(os.getpid(), 9)", "it crashes or hangs"),
        (SOUND + "njit = lambda f: {}['x']", "it fails to compile: KeyError('x')"),
    ],
)
def test_a_broken_numba_is_found_without_harm(tmp_path, monkeypatch, source, reason):
    (tmp_path / "numba.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(trial, "cache_folder", folders.cache_folder.__wrapped__)
    monkeypatch.setitem(sys.modules, "numba", None)  # so that the real one, or none, comes back
    del sys.modules["numba"]
    assert packages.numba_fault.__wrapped__() == reason
    if not reason:
        monkeypatch.setattr(trial, "_run", lambda *_: pytest.fail("It was tried again."))
        assert not trial.try_numba()


@pytest.mark.parametrize(
    ("signature", "refused"),
    [
        ("flags=0x10000(runtime) com.apple.security.cs.disable-library-validation", True),
        ("flags=0x10000(runtime) com.apple.security.cs.allow-unsigned-executable-memory", False),
        ("flags=0x2(adhoc)", False),
    ],
)
def test_numba_is_left_alone_under_the_hardened_runtime(monkeypatch, signature, refused):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(trial, "_run", lambda *_: signature)
    assert ("macOS" in trial.try_numba()) == refused


@pytest.mark.parametrize(
    ("platform", "remedy"),
    [
        ("win32", "OSGeo4W Setup, choose Advanced Install and select python3-numba"),
        ("darwin", "conda install -c conda-forge qgis numba"),
        ("linux", "sudo apt install python3-numba"),
    ],
)
def test_the_remedy_suits_the_platform(platform, remedy):
    assert remedy in packages.describe_faults({"numba": "not installed"}, "Simulation", platform)
