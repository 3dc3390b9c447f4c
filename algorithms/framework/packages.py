"""Names the Python packages that are missing, and how to add them on this platform.

The plugin never installs anything: a wheel with its own GDAL or numpy can break QGIS.
"""

from __future__ import annotations

import importlib
import sys

from ...core.errors import ChronoKrigeError
from .form import tr

# geopandas is not imported here: it starts pyproj, which is unsafe on a background task's thread.
REQUIRED = ("numpy", "scipy", "pandas", "numba", "rasterio")
KNOWN = (*REQUIRED, "geopandas", "matplotlib")


def require_packages(report: bool) -> None:
    """Import what every job needs, and matplotlib too if it is to write a ``report``."""
    failures = {}
    for name in (*REQUIRED, "matplotlib") if report else REQUIRED:
        try:
            importlib.import_module(name)
        except Exception as error:  # A broken numba raises SystemError, or OSError for its library.
            failures[name] = error
    if failures:
        raise ChronoKrigeError(describe_failures(failures))


def describe_failures(failures: dict[str, Exception], platform: str = sys.platform) -> str:
    """One sentence on packages that could not be imported, with the remedy."""
    if "numpy" in failures:  # The others fail with it, whether or not they are there.
        failures = {"numpy": failures["numpy"]}
    states = [f"{name} ({_state(name, error)})" for name, error in failures.items()]
    return tr(
        "ChronoKrige needs the Python package {packages}; {remedy}, then restart QGIS."
    ).format(packages=tr(" and ").join(states), remedy=_remedy(list(failures), platform))


def _state(name: str, error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == name:
        return tr("not installed")
    reason = str(error).strip().partition("\n")[0] or type(error).__name__
    return tr("it fails to load: {reason}").format(reason=reason)


def _remedy(names: list[str], platform: str) -> str:
    packages = " ".join(f"python3-{name}" for name in names)
    if platform == "win32":
        return tr("run OSGeo4W Setup, choose Advanced Install and select {packages}").format(
            packages=packages
        )
    if platform == "darwin":
        return tr("run '{command}' with the Python inside QGIS.app").format(
            command=f"python3 -m pip install --user {' '.join(names)}"
        )
    return tr(
        "install it from your distribution and not with pip (on Debian or Ubuntu: {command})"
    ).format(command=f"sudo apt install {packages}")
