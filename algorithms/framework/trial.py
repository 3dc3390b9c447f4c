"""Tries numba in a process of its own, since a broken one can crash whoever imports it."""

from __future__ import annotations

import hashlib
import sys
from importlib.util import find_spec
from pathlib import Path

from qgis.PyQt.QtCore import QCoreApplication, QProcess

from ...core.runtime.folders import cache_folder

_PATIENCE = 120_000  # milliseconds; a virus scanner can make the first import very slow
# It writes a line as it starts, and another that is empty if all went well.
_SCRIPT = """
import os, sys
sys.path[:] = sys.argv[1:]
os.write(1, b"\\n>\\n")
try:
    import numba
except BaseException:
    reason = "?"
else:
    try:
        reason = "" if numba.njit(lambda x: x + 1)(1) == 2 else "wrong result"
    except BaseException as error:
        reason = repr(error)[:200]
os.write(1, b"\\n>" + reason.encode() + b"\\n")
os._exit(0)
"""


def try_numba() -> str:
    """Why numba must not be imported here, or nothing. One that passes is not tried again."""
    installed = _installed()
    if installed is None:
        return ""
    if sys.platform == "darwin" and _forbids_compiled_code():
        return "macOS does not let this QGIS run it"
    passed = cache_folder(f"numba-{installed}")
    python = _interpreter()
    if python is None or (passed is not None and (passed / "passed").exists()):
        return ""
    output = _run(str(python), ["-c", _SCRIPT, *map(str, sys.path)])
    lines = [line[1:] for line in output.splitlines() if line.startswith(">")]
    if len(lines) == 1:
        return "it crashes or hangs"
    if not lines or lines[-1] == "?":  # An import that only raises is safe, and says why.
        return ""
    if lines[-1]:
        return f"it fails to compile: {lines[-1]}"
    if passed is not None:
        (passed / "passed").touch()
    return ""


def _installed() -> str | None:
    """A digest of this Python's numba and of what it is built on; None without numba."""
    digest = hashlib.sha256(sys.version.encode())
    for name in ("numba", "llvmlite", "numpy"):
        try:
            origin = Path(find_spec(name).origin)  # type: ignore[union-attr, arg-type]
            digest.update(f"{origin!a} {origin.stat().st_mtime}".encode())
        except (AttributeError, ImportError, OSError, TypeError, ValueError):
            return None
    return digest.hexdigest()[:16]


def _interpreter() -> Path | None:
    """The Python that QGIS embeds. On Windows and macOS ``sys.executable`` is QGIS itself."""
    prefix, program = Path(sys.exec_prefix), Path(sys.executable or ".")
    versioned = "python{}.{}".format(*sys.version_info)
    places = [prefix / "python.exe", prefix / "bin" / versioned, program.parent / "python"]
    return next((place for place in places if place.is_absolute() and place.is_file()), None)


def _forbids_compiled_code() -> bool:
    """Whether this process has the hardened runtime, which may end it when it runs numba's code.

    The signature is read, as the app's own Python may be signed differently from the app.
    """
    options = ["--display", "--verbose", "--entitlements", "-"]
    signature = _run("/usr/bin/codesign", [*options, str(QCoreApplication.applicationPid())])
    allowing = ("allow-unsigned-executable-memory", "disable-executable-page-protection")
    return "runtime)" in signature and not any(right in signature for right in allowing)


def _run(program: str, arguments: list[str]) -> str:
    """All that a program writes."""
    process = QProcess()
    process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
    process.start(program, arguments)
    if not process.waitForFinished(_PATIENCE):
        process.kill()
        process.waitForFinished()
    return bytes(process.readAll()).decode(errors="replace")
