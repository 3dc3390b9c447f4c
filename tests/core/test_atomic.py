import os
import resource
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.runtime.atomic import Staging
from samples import ROOT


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
