"""Compiles kernels with numba where it works, and runs their numpy twins where it does not.

    @with_twin(_plain_sums)  # takes the same arguments, and has the same effect
    @kernel
    def _sums(values, result): ...

Every kernel that Python calls needs a twin, unless its job starts with `require_numba`. Kernels
that only other kernels call need none.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from .folders import cache_folder
from .packages import load_numba, require_numba

Function = TypeVar("Function", bound=Callable[..., Any])

numba = load_numba()  # None where it is missing, broken or too old

# Sums may be reordered, which lets loops use vector instructions. NaN and infinity keep their
# meaning. `parallel=True` is avoided: it can abort QGIS when two tasks run at once.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def with_twin(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Put ``twin`` in the place of a kernel where there is no numba.

    Either way the result has the attribute ``twin``, so that tests can compare the two.
    """

    def pair(compiled: Function) -> Function:
        chosen: Any = twin if numba is None else compiled
        chosen.twin = twin
        return cast(Function, chosen)

    return pair


def kernel(function: Function) -> Function:
    """Compile a function on its first call. It runs without the interpreter lock."""
    if numba is None:
        return _refusing(function)
    folder = cache_folder(_fingerprint(function.__globals__))
    if folder is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # numba reads the folder when it decorates; other plugins keep their own setting.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def inner(function: Function) -> Function:
    """A private part of a kernel. It compiles faster, but only kernels can call it."""
    if numba is None:
        return _refusing(function)
    options = {"no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def _refusing(function: Function) -> Function:
    """Stands for a kernel that cannot be compiled, since interpreting its loops takes hours."""

    @wraps(function)
    def refuse(*arguments: Any) -> None:
        require_numba("This job")

    return cast(Function, refuse)


def _fingerprint(module: dict[str, Any]) -> str:
    """A digest of a module's source, its constants, and the modules whose kernels it imports.

    numba's own cache remembers module names, and misses a change made in another file.
    """
    digest = hashlib.sha256(f"{module['__name__']} {numba.__version__}".encode())
    digest.update(Path(__file__).read_bytes() + Path(module["__file__"]).read_bytes())
    for name, value in list(module.items()):
        source = getattr(value, "py_func", None)
        if isinstance(value, (int, float)):
            digest.update(f"{name}={value}".encode())
        elif source is not None and source.__globals__ is not module:
            digest.update(_fingerprint(source.__globals__).encode())
    return digest.hexdigest()[:16]
