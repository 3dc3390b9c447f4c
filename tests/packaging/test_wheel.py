"""pip installs the package, and the README's example runs away from the checkout and from QGIS.

The libraries come from the system, so that the tests need no network.
"""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from platforms import ROOT

OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
PACKAGE = ("core", "algorithms", "gui")


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(command, *arguments):
    call(sys.executable, "-m", "pip", command, *OFFLINE, *arguments)


def modules(folder):
    files = (file for part in PACKAGE for file in (folder / part).rglob("*.py"))
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, since a checkout need not be one."""
    folder = tmp_path_factory.mktemp("source") / "any-name"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__", "demo-output"))
    shutil.copy(ROOT / ".gitignore", folder)
    shutil.rmtree(folder / "build", ignore_errors=True)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test", "-c", "commit.gpgsign=false"]
    for arguments in ["init"], ["add", "."], ["commit", "--no-verify", "--message=Test"]:
        call(*git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--wheel-dir", folder, repository)
    (file,) = folder.glob("chronokrige-*-py3-none-any.whl")
    return file


def test_the_wheel_holds_every_module_and_no_tests(repository, wheel):
    names = [name.removeprefix("chronokrige/") for name in zipfile.ZipFile(wheel).namelist()]
    expected = {"__init__.py", "plugin.py", *modules(repository)}
    assert {name for name in names if name.endswith(".py")} == expected


def test_a_git_url_installs_the_same_files(repository, tmp_path):
    pip("install", "--target", tmp_path, f"git+{repository.as_uri()}")
    assert modules(tmp_path / "chronokrige") == modules(repository)


def test_the_readme_example_runs_from_the_wheel_without_qgis(wheel, tmp_path):
    site = tmp_path / "site"
    pip("install", "--target", site, wheel)
    for name in "qgis", "osgeo", "PyQt5":
        (site / f"{name}.py").write_text("raise ImportError('QGIS is not installed')")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    where = "import chronokrige.core; print(chronokrige.core.__file__)\n"
    environment = {**os.environ, "PYTHONPATH": str(site)}
    printed = call(sys.executable, "-c", where + example, cwd=tmp_path, env=environment)
    assert printed.startswith(str(site))
