"""What the plugin repository asks of the zip. tests/desktop installs it."""

import configparser
import zipfile

from platforms import ROOT, build_zip


def metadata(path):
    parser = configparser.ConfigParser()
    parser.read_string(zipfile.ZipFile(path).read("chronokrige/metadata.txt").decode())
    return parser["general"]


def test_the_zip_holds_the_plugin_and_no_tests_or_caches(tmp_path):
    path = build_zip(tmp_path / "plugin.zip")
    names = zipfile.ZipFile(path).namelist()
    assert all(name.startswith("chronokrige/") for name in names)
    assert {"chronokrige/LICENSE", f"chronokrige/{metadata(path)['icon']}"} <= set(names)
    assert not [name for name in names if "tests/" in name or "/." in name or ".pyc" in name]
    assert path.stat().st_size < 25e6
    assert path.read_bytes() == build_zip(tmp_path / "again.zip").read_bytes()


def test_contacts_come_from_the_options_alone(tmp_path):
    assert "tracker" not in metadata(build_zip(tmp_path / "plain.zip"))
    address = "https://example.org/a%20b"
    assert metadata(build_zip(tmp_path / "full.zip", "--tracker", address))["tracker"] == address


def test_the_zip_and_the_wheel_have_one_version(tmp_path):
    version = metadata(build_zip(tmp_path / "plugin.zip"))["version"]
    assert f'\nversion = "{version}"\n' in (ROOT / "pyproject.toml").read_text()
