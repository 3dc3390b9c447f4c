"""Compiles kernels with numba, and caches them where they can be found again."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops use vector instructions. NaN and infinity keep their
# meaning. `parallel=True` is avoided: it can abort QGIS when two tasks run at once.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a function on its first call. It runs without the interpreter lock."""
    folder = _cache_folder()
    if folder is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # numba reads the folder when it decorates; other plugins keep their own setting.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


@cache
def _cache_folder() -> Path | None:
    """A writable folder for this exact code, or None.

    numba's own cache remembers module names and misses changes to a kernel in another file, so
    the folder is named after the package and the source of every kernel.
    """
    digest = hashlib.sha256(f"{__name__} {numba.__version__} {sorted(_OPTIONS)}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    try:
        chosen = [os.environ.get(k) for k in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")]
        root = Path(next(filter(None, chosen), None) or Path.home() / ".cache")
        folder = root / "chronokrige" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder
