"""Starts QGIS's programs with a private profile, as a user would from a terminal."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The desktop would otherwise fetch its news feed, whose key differs between versions, and fonts.
OFFLINE = """
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
httpsfeedqgisorg\\disabled=true
[fonts]
downloadMissingFonts=false
[app]
news-feed\\items\\httpsfeedqgisorg\\disabled=true
"""


def build_zip(path, *options):
    command = [sys.executable, ROOT / "scripts" / "package", "--output", path, *options]
    subprocess.run(command, check=True, capture_output=True)
    return path


def private_environment(folder):
    """Variables that keep QGIS, and every file it writes, away from the user's own profile."""
    runtime = Path(folder) / "runtime"
    runtime.mkdir(mode=0o700, parents=True, exist_ok=True)
    return {
        "QT_QPA_PLATFORM": "offscreen",
        "QGIS_CUSTOM_CONFIG_PATH": str(folder),
        "XDG_RUNTIME_DIR": str(runtime),
        # Without /proc, as in a chroot, QGIS cannot find its own files.
        "QGIS_PREFIX_PATH": str(Path(shutil.which("qgis")).resolve().parents[1]),
    }


class Profile:
    """An empty QGIS profile. The system's Python comes first on its path, as QGIS expects."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.plugins = self.folder / "profiles" / "default" / "python" / "plugins"
        self.plugins.mkdir(parents=True)
        self.settings = self.folder / "profiles" / "default" / "QGIS" / "QGIS3.ini"
        self.settings.parent.mkdir()
        self.settings.write_text(OFFLINE)
        self.environment = {**os.environ, **private_environment(folder)}
        self.environment["PATH"] = os.defpath + os.pathsep + os.environ["PATH"]
        for name in ("PYTHONPATH", "QGIS_PLUGINPATH"):
            self.environment.pop(name, None)

    def link_checkout(self, root=ROOT):
        (self.plugins / "chronokrige").symlink_to(root)
        self.settings.write_text(OFFLINE + "[PythonPlugins]\nchronokrige=true\n")
        return self

    def desktop(self, script, timeout=580, **environment):
        """Run a Python script inside the QGIS desktop, on a virtual screen."""
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"]
        options = ["--nologo", "--noversioncheck", "--profiles-path", self.folder, "--code", script]
        return subprocess.run(
            [*screen, "timeout", "--kill-after=10", str(timeout), "qgis", *options],
            env={**self.environment, "QT_QPA_PLATFORM": "xcb", **environment},
            cwd=self.folder,
            capture_output=True,
            text=True,
            check=False,
        )

    def process(self, *arguments, **environment):
        """Call qgis_process. Debian 12's wrapper script is broken, so its binary is preferred."""
        program = shutil.which("qgis_process.bin") or "qgis_process"
        return subprocess.run(
            [program, *map(str, arguments)],
            env={**self.environment, **environment},
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
        )

    def run(self, algorithm, **parameters):
        """Run an algorithm id or a model file to success, and return its results."""
        pairs = [f"{key}={value}" for key, value in parameters.items()]
        done = self.process("run", algorithm, "--json", "--", *pairs)
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)["results"]
