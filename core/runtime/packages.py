"""Loads the Python packages that a QGIS may lack, and says how to add them on this platform.

The plugin never installs anything: a wheel with its own GDAL or numpy can break QGIS.
"""

from __future__ import annotations

import importlib
import sys
from functools import cache
from typing import Any

from ..errors import ChronoKrigeError


def load_numba() -> Any:
    """The numba module, or None where it cannot be used."""
    return None if fault("numba") else importlib.import_module("numba")


def require_numba(job: str) -> None:
    """Refuse a ``job``, such as "Simulation", whose kernels have no numpy twins."""
    if reason := fault("numba"):
        raise ChronoKrigeError(describe_faults({"numba": reason}, job))


@cache
def fault(name: str) -> str:
    """Why a package cannot be used, or nothing if it can. It is imported to find out."""
    try:
        importlib.import_module(name)
    except Exception as error:  # A broken numba raises SystemError, or OSError for its library.
        return describe_error(name, error)
    return ""


def describe_error(name: str, error: BaseException) -> str:
    """The state of a package whose import raised ``error``."""
    if isinstance(error, ModuleNotFoundError) and error.name == name:
        return "not installed"
    reason = str(error).strip().partition("\n")[0] or type(error).__name__
    return f"it fails to load: {reason}"


def describe_faults(
    faults: dict[str, str], job: str = "ChronoKrige", platform: str = sys.platform
) -> str:
    """One sentence on packages that cannot be used, with the remedy."""
    states = " and ".join(f"{name} ({state})" for name, state in faults.items())
    remedy = _remedy(list(faults), platform)
    return f"{job} needs the Python package {states}; {remedy}, then restart QGIS."


def _remedy(names: list[str], platform: str) -> str:
    packages = " ".join(f"python3-{name}" for name in names)
    if platform == "win32":
        return f"run OSGeo4W Setup, choose Advanced Install and select {packages}"
    if platform == "darwin":
        return (
            f"run 'python3 -m pip install --user {' '.join(names)}' with the Python inside QGIS.app"
        )
    return (
        "install it from your distribution and not with pip "
        f"(on Debian or Ubuntu: sudo apt install {packages})"
    )
