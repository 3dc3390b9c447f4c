import os
import resource
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.runtime.atomic import Staging
from samples import ROOT
from windows import lock_open_files


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "map.tif").write_text("earlier")
    return tmp_path / "map.tif"


def test_files_appear_together_and_stale_sidecars_go(earlier, tmp_path):
    for name in ("map.tif.aux.xml", "map.tif.ovr", "map.prj", "sites.qix", "sites.prj"):
        (tmp_path / name).write_text("old")
    with Staging() as staging:
        staging.write_text(earlier, "new")
        staging.path(tmp_path / "sites.shp").write_text("new")
        staging.path(tmp_path / "sites.prj").write_text("new")
        assert earlier.read_text() == "earlier"
    expected = {"map.tif": "new", "sites.shp": "new", "sites.prj": "new", "map.prj": "old"}
    assert contents(tmp_path) == expected


def test_cancelling_leaves_the_earlier_output(earlier, tmp_path):
    with pytest.raises(CancelledError), Staging() as staging:
        staging.write_text(earlier, "half")
        raise CancelledError
    assert contents(tmp_path) == {"map.tif": "earlier"}


def test_no_output_or_part_of_one_replaces_an_input(earlier, tmp_path):
    os.link(earlier, tmp_path / "alias.tif")
    for name in ("map.tif", "alias.tif"):
        with pytest.raises(ChronoKrigeError, match="also an input"):
            Staging([earlier]).path(tmp_path / name)
    with pytest.raises(ChronoKrigeError, match="also an input"), Staging() as staging:
        staging.path(tmp_path / "map.shp").with_suffix(".tif").write_text("a part")
        staging.protect(earlier)
    assert contents(tmp_path) == {"map.tif": "earlier", "alias.tif": "earlier"}


def test_a_file_cut_short_in_silence_is_not_put_in_place(earlier, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with pytest.raises(OSError, match="too large"), Staging() as staging:
            path = staging.path(earlier)
            resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
            with suppress(OSError):
                path.write_bytes(bytes(2 * 10**6))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == {"map.tif": "earlier"}


def test_a_file_opened_during_the_work_keeps_its_style(earlier, tmp_path, monkeypatch):
    lock_open_files(monkeypatch.setattr)
    (tmp_path / "map.qml").write_text("earlier")
    with (
        ExitStack() as layers,
        pytest.raises(ChronoKrigeError, match="in use"),
        Staging() as staging,
    ):
        staging.write_text(earlier, "new")
        staging.write_text(tmp_path / "map.qml", "new")
        layers.enter_context(earlier.open())
    assert contents(tmp_path) == {"map.tif": "earlier", "map.qml": "earlier"}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("failing", ["map.tif", "map.qml", "new.html"])
def test_one_failed_move_undoes_the_others(earlier, tmp_path, monkeypatch, links, failing):
    for name in ("map.qml", "map.tif.ovr"):
        (tmp_path / name).write_text("earlier")
    before, move = contents(tmp_path), os.replace

    def fail(*paths):
        raise OSError("not supported")

    def replace(file, target):
        return (fail if (target.name, file.read_text()) == (failing, "new") else move)(file, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(os, "link", os.link if links else fail)
    with pytest.raises(OSError, match="not supported"), Staging() as staging:
        for name in ("map.tif", "map.qml", "new.html"):
            staging.write_text(tmp_path / name, "new")
    assert contents(tmp_path) == before


def test_files_are_written_in_a_folder_with_ordinary_rights(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with Staging() as staging:
        folder = staging.path(tmp_path / "map.tif").parent
        assert folder.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


WRITER = """
import sys
from core.runtime.atomic import Staging
with Staging() as staging:
    staging.write_text(sys.argv[1], "half")
    print("writing", flush=True)
    sys.stdin.read()
"""


def test_a_killed_run_leaves_the_earlier_output_and_is_cleared_up(earlier, tmp_path):
    def write_another():
        with Staging() as staging:
            staging.write_text(tmp_path / "other.txt", "other")

    command = [sys.executable, "-c", WRITER, earlier]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline() == b"writing\n"
        write_another()
        assert len(contents(tmp_path)) == 3  # the folder of a live run is spared
        run.kill()
        assert run.wait() == -signal.SIGKILL
    write_another()
    assert contents(tmp_path) == {"map.tif": "earlier", "other.txt": "other"}
