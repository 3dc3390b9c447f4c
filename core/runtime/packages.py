"""Loads the Python packages that a QGIS may lack, and says how to add them on this platform.

The plugin never installs anything: a wheel with its own GDAL or numpy can break QGIS.
"""

from __future__ import annotations

import importlib
import re
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from ..errors import ChronoKrigeError

ABSENT = "not installed"
# The oldest versions that are tested, as in pyproject.toml.
OLDEST = {
    "numpy": (1, 24),
    "scipy": (1, 10),
    "pandas": (1, 5),
    "matplotlib": (3, 6),
    "numba": (0, 56),
    "rasterio": (1, 3),
}
# Each gives a reason not to import numba, or nothing. A host that a crash would end adds one.
numba_trials: set[Callable[[], str]] = set()


def load_numba() -> Any:
    """The numba module, or None where it cannot be used."""
    return None if numba_fault() else importlib.import_module("numba")


def require_numba(job: str) -> None:
    """Refuse a ``job``, such as "Simulation", whose kernels have no numpy twins."""
    if reason := numba_fault():
        raise ChronoKrigeError(describe_faults({"numba": reason}, job))


@cache
def numba_fault() -> str:
    """Why numba cannot be used, or nothing if it can."""
    reasons = (trial() for trial in numba_trials)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # llvmlite's own, which QGIS would show
        return next(filter(None, reasons), "") or fault("numba") or outdated("numba")


def fault(name: str) -> str:
    """Why a package cannot be imported, or nothing if it can."""
    try:
        importlib.import_module(name)
    except (Exception, SystemExit) as error:  # A broken numba raises SystemError or OSError.
        return describe_error(name, error)
    return ""


def outdated(name: str) -> str:
    """How an imported package is older than those that are tested, or nothing if it is not."""
    version = str(getattr(sys.modules[name], "__version__", "unknown"))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) >= OLDEST[name]:
        return ""
    return "version {} is older than {}.{}".format(version, *OLDEST[name])


def describe_error(name: str, error: BaseException) -> str:
    """The state of a package whose import raised ``error``."""
    if isinstance(error, ModuleNotFoundError) and error.name == name:
        return ABSENT
    reason = str(error).strip().partition("\n")[0] or type(error).__name__
    return f"it fails to load: {reason}"


def describe_faults(faults: dict[str, str], job: str = "ChronoKrige", platform: str = "") -> str:
    """One sentence on packages that cannot be used, with the remedy."""
    states = " and ".join(f"{name} ({state})" for name, state in faults.items())
    remedy = _remedy(list(faults), platform or sys.platform)
    return f"{job} needs the Python package {states}; {remedy}."


def _remedy(names: list[str], platform: str) -> str:
    packages, plain = " ".join(f"python3-{name}" for name in names), " ".join(names)
    if platform == "win32":
        return (
            f"close QGIS, run OSGeo4W Setup, choose Advanced Install and select {packages} "
            "(which may take an administrator)"
        )
    if platform == "darwin" and names == ["numba"]:
        return (
            "the QGIS app may not be allowed to run it, so use a QGIS from conda-forge "
            "(conda install -c conda-forge qgis numba), or ChronoKrige as a Python library "
            "(pip install numba)"
        )
    if platform == "darwin":
        return (
            f"install a current QGIS, or run 'python -m pip install --user {plain}' with the "
            "Python in QGIS.app/Contents/MacOS, then restart QGIS"
        )
    return (
        "install it from your distribution and not with pip "
        f"(on Debian or Ubuntu: sudo apt install {packages}), then restart QGIS"
    )
