"""Matrix products that stay fast where numpy was built without BLAS, as in QGIS for Windows.

There ``@``, ``dot``, ``tensordot`` and ``numpy.linalg`` run plain loops, some twenty times as
slow. Debian's QGIS loads GSL first, whose own plain loops then take the place of numpy's BLAS in
products. scipy always has a BLAS, so large products go through `matmul`, and large factorisations
through `triangular`. A product with a vector needs neither.
"""

from __future__ import annotations

import ctypes
import itertools
import os
import timeit
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ChronoKrigeError

_SMALL = 4_000  # multiplications that a plain loop does in the time of a call to scipy
_BRIEF = 1_000_000  # multiplications that take about as long as a call through ctypes
_PROBE = 64  # the largest square whose product OpenBLAS keeps on one thread
_SLOWER = 1.5  # with a BLAS, numpy takes half the time of that call; GSL takes three times or more
_PREFIXES = {"d": "d", "f": "s"}  # of a routine's name, by numpy's code for the type
_INTEGERS = {"int": ctypes.c_int, "int64_t": ctypes.c_int64}  # by their names in scipy's signatures


def matmul(first: np.ndarray, second: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """``first @ second``, also for stacks of matrices. Long ones release the interpreter lock."""
    if min(first.ndim, second.ndim) < 2 or first.shape[-1] != second.shape[-2]:
        return np.matmul(first, second, out=out)
    work = first.shape[-2] * first.shape[-1] * second.shape[-1]
    kind = np.promote_types(first.dtype, second.dtype).char
    if work < _SMALL or numpy_has_blas() or kind not in _PREFIXES:
        return np.matmul(first, second, out=out)
    if work < _BRIEF and first.ndim == second.ndim == 2:
        product = _brief_gemm(kind)(1.0, second.T, first.T).T
    else:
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


def call(name: str, kind: np.dtype, *arguments: bytes | int | float | np.ndarray) -> None:
    """Run a routine of BLAS or LAPACK, such as "gemm", without the interpreter lock.

    The wrappers in ``scipy.linalg`` hold the lock, which stops every other thread. An array is
    passed as it lies in memory, and Fortran reads its rows as columns. An array of
    integers, such as LAPACK's INFO, must be of `integer_type`.
    """
    _routine(_PREFIXES[kind.char] + name)(*[_by_reference(one, kind) for one in arguments])


@cache
def integer_type() -> Any:
    """The C type of the integers in scipy's BLAS and LAPACK, which numpy takes as a dtype too.

    It has 32 bits as a rule, but from version 1.18 scipy can be built with 64 (ILP64).
    """
    signature = _exported("dgemm")[0]  # void (char *, char *, int *, ...
    name = signature.split(",")[2].strip(" *")
    if name not in _INTEGERS:
        raise ChronoKrigeError(
            f"This build of scipy passes integers to BLAS as '{name}', whose size is not known; "
            "install a standard build of scipy, such as the one from pip."
        )
    return _INTEGERS[name]


def laid_out(array: np.ndarray) -> tuple[np.ndarray, bool, int]:
    """An array that BLAS can read, whether it lies transposed, and its leading dimension."""
    for is_transposed, view in ((False, array), (True, array.swapaxes(-1, -2))):
        step, rest = divmod(view.strides[-2], view.itemsize)
        if view.strides[-1] == view.itemsize and step >= max(view.shape[-1], 1) and not rest:
            return array, is_transposed, step
    return np.ascontiguousarray(array), False, max(array.shape[-1], 1)


def _gemm(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The product by scipy's BLAS, which works in Fortran's order: so Cᵀ = Bᵀ·Aᵀ."""
    kind, stack = np.promote_types(first.dtype, second.dtype), first.shape[:-2]
    if stack != second.shape[:-2]:
        stack = np.broadcast_shapes(stack, second.shape[:-2])
    product = np.empty((*stack, first.shape[-2], second.shape[-1]), kind)
    first, first_turned, first_step = laid_out(first.astype(kind, copy=False))
    second, second_turned, second_step = laid_out(second.astype(kind, copy=False))
    sizes = second.shape[-1], *first.shape[-2:], second_step, first_step, 1.0, 0.0
    columns, rows, inner, b_step, a_step, one, zero = (_by_reference(x, kind) for x in sizes)
    shape = b"T" if second_turned else b"N", b"T" if first_turned else b"N", columns, rows, inner
    routine = _routine(_PREFIXES[kind.char] + "gemm")
    for a, b, c in zip(*(_addresses(array, stack) for array in (first, second, product))):
        routine(*shape, one, b, b_step, a, a_step, zero, c, columns)
    return product


def _addresses(array: np.ndarray, stack: tuple[int, ...]) -> list[int]:
    """Where each matrix starts, once the array is broadcast to a stack."""
    starts = [array.ctypes.data]
    if stack:
        strides = np.broadcast_to(array, stack + array.shape[-2:]).strides
        for count, stride in zip(stack, strides):
            starts = [start + i * stride for start in starts for i in range(count)]
    return starts


def _by_reference(value: Any, kind: np.dtype) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return _constant(value, kind.char)


@lru_cache(maxsize=4096, typed=True)
def _constant(value: bytes | int | float, kind: str) -> Any:
    if isinstance(value, float):
        return ctypes.byref((ctypes.c_double if kind == "d" else ctypes.c_float)(value))
    return value if isinstance(value, bytes) else ctypes.byref(integer_type()(value))


@cache
def _brief_gemm(kind: str) -> Callable[..., np.ndarray]:
    from scipy.linalg import blas

    return getattr(blas, _PREFIXES[kind] + "gemm")  # type: ignore[no-any-return]


@cache
def _routine(name: str) -> Any:
    signature, address = _exported(name)
    arguments = [ctypes.c_void_p] * signature.count("*")  # every argument is a pointer
    return ctypes.CFUNCTYPE(None, *arguments)(address)


def _exported(name: str) -> tuple[str, int]:
    """The C signature and the address of a routine, as scipy offers it to compiled code."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule, api = (cython_lapack.__pyx_capi__ | cython_blas.__pyx_capi__)[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    signature = label(capsule)
    return signature.decode(), pointer(capsule, signature)
