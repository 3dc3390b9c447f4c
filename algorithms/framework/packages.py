"""Checks the Python packages that every job needs. The core finds a way round the others."""

from __future__ import annotations

from ...core.errors import ChronoKrigeError
from ...core.runtime.feedback import Feedback
from ...core.runtime.packages import ABSENT, describe_faults, fault, numba_fault, outdated
from .form import tr

# geopandas is not imported here: it starts pyproj, which is unsafe on a background task's thread.
REQUIRED = ("numpy", "scipy", "pandas")
KNOWN = (*REQUIRED, "geopandas", "matplotlib")


def require_packages(report: bool, feedback: Feedback) -> None:
    """Import what every job needs, and matplotlib too if it is to write a ``report``."""
    names = (*REQUIRED, "matplotlib") if report else REQUIRED
    faults = {name: reason for name in names if (reason := fault(name))}
    if "numpy" in faults:  # The others fail with it, whether or not they are there.
        faults = {"numpy": faults["numpy"]}
    if faults:
        raise ChronoKrigeError(describe_faults(faults))
    for name in names:
        if reason := outdated(name):
            text = tr("{name} {reason}, which is the oldest tested; if the job fails, update QGIS.")
            feedback.warn(text.format(name=name, reason=reason))


def report_unusable_numba(feedback: Feedback) -> None:
    """Say why an installed numba was passed over, if a job has asked for it."""
    if numba_fault.cache_info().currsize and numba_fault() not in ("", ABSENT):
        text = tr("numba is not used ({reason}). The results are the same, but may take longer.")
        feedback.warn(text.format(reason=numba_fault()))
