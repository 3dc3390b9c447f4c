"""Matrix products that stay fast where numpy was built without BLAS, as in QGIS for Windows.

There ``@``, ``dot``, ``tensordot`` and ``numpy.linalg`` run plain loops, some twenty times as
slow. scipy always has a BLAS, so large products go through `matmul`, and large factorisations
through ``scipy.linalg``. A product with a vector needs neither.
"""

from __future__ import annotations

import ctypes
import itertools
import os
import timeit
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_SMALL = 8_000  # multiplications that a plain loop does in the time of one call through ctypes
_PROBE = 64  # the largest square whose product OpenBLAS keeps on one thread
_SLOWER = 3  # a BLAS is within this factor of another, and a plain loop far beyond it
_ROUTINES: dict[str, tuple[str, Any]] = {
    "float64": ("dgemm", ctypes.c_double),
    "float32": ("sgemm", ctypes.c_float),
}


def matmul(first: np.ndarray, second: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """``first @ second``, also for stacks of matrices. It runs without the interpreter lock."""
    if (
        min(first.ndim, second.ndim) < 2
        or first.shape[-2] * first.shape[-1] * second.shape[-1] < _SMALL
        or numpy_has_blas()
        or first.shape[-1] != second.shape[-2]
        or np.result_type(first, second).name not in _ROUTINES
    ):
        return np.matmul(first, second, out=out)
    product = _gemm(first, second)
    if out is None:
        return product
    out[...] = product
    return out


@cache
def numpy_has_blas() -> bool:
    """Whether numpy multiplies about as fast as scipy. Its build record does not always say."""
    square = np.ones((_PROBE, _PROBE))
    own = min(timeit.repeat(lambda: square @ square, number=1, repeat=5))
    return own < _SLOWER * min(timeit.repeat(lambda: _gemm(square, square), number=1, repeat=5))


def limit_threads() -> Callable[[], Any]:
    """Keep every BLAS to one thread. Returns the function that lifts the limit."""
    if controller := _controller():
        limits = controller.limit(limits=1, user_api="blas")
        return limits.restore_original_limits  # type: ignore[no-any-return]
    earlier = [(change, count()) for count, change in _openblas()]
    for change, _ in earlier:
        change(1)
    return lambda: [change(threads) for change, threads in earlier]


@cache
def _controller() -> Any:
    """The handle on the loaded BLAS libraries, if the optional threadpoolctl is there."""
    import scipy.linalg  # noqa: F401  (scipy may bring a second BLAS, which must be loaded first)

    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


@cache
def _openblas() -> list[tuple[Any, Any]]:
    """The functions that read and set the threads of numpy's and scipy's OpenBLAS.

    Windows finds a function only in its own library, which is on the path or beside the package.
    """
    from scipy.linalg import cython_blas

    names = [cython_blas.__file__, np.linalg._umath_linalg.__file__]  # type: ignore[attr-defined]
    if os.name == "nt":
        beside = Path(np.__file__).parents[1].glob("*.libs/*openblas*.dll")
        names = [*map(str, beside), "openblas.dll", "libopenblas.dll"]
    found = []
    for name, prefix, suffix in itertools.product(names, ("", "scipy_"), ("", "64_")):
        with suppress(OSError, AttributeError):
            library, call = ctypes.CDLL(name), f"{prefix}openblas_%s_num_threads{suffix}"
            found.append((library[call % "get"], library[call % "set"]))
    return found


def _gemm(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The product by scipy's BLAS, which works in Fortran's order: so Cᵀ = Bᵀ·Aᵀ."""
    kind = np.result_type(first, second)
    routine, one, zero = _routine(kind.name)
    stack = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    product = np.empty((*stack, first.shape[-2], second.shape[-1]), kind)
    rows, inner, columns = map(_integer, (*first.shape[-2:], second.shape[-1]))
    first, first_order, first_step = _laid_out(first.astype(kind, copy=False))
    second, second_order, second_step = _laid_out(second.astype(kind, copy=False))
    shape = (second_order, first_order, columns, rows, inner)
    for a, b, c in zip(*(_addresses(array, stack) for array in (first, second, product))):
        routine(*shape, one, b, second_step, a, first_step, zero, c, columns)
    return product


def _laid_out(array: np.ndarray) -> tuple[np.ndarray, bytes, Any]:
    """An array that BLAS can read, whether it lies transposed, and its leading dimension."""
    for order, view in ((b"N", array), (b"T", array.swapaxes(-1, -2))):
        step, rest = divmod(view.strides[-2], view.itemsize)
        if view.strides[-1] == view.itemsize and step >= view.shape[-1] and not rest:
            return array, order, _integer(step)
    return np.ascontiguousarray(array), b"N", _integer(array.shape[-1])


def _addresses(array: np.ndarray, stack: tuple[int, ...]) -> list[int]:
    """Where each matrix starts, once the array is broadcast to a stack."""
    starts = [array.ctypes.data]
    if stack:
        strides = np.broadcast_to(array, stack + array.shape[-2:]).strides
        for count, stride in zip(stack, strides):
            starts = [start + i * stride for start in starts for i in range(count)]
    return starts


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


@cache
def _routine(kind: str) -> tuple[Any, Any, Any]:
    """The routine as scipy offers it to compiled code, and its factors 1 and 0.

    The wrappers in ``scipy.linalg.blas`` may hold the interpreter lock, and copy slices.
    """
    from scipy.linalg import cython_blas

    name, number = _ROUTINES[kind]
    capsule, api = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(pointer(capsule, label(capsule)))
    return routine, ctypes.byref(number(1)), ctypes.byref(number(0))
