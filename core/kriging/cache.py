"""Keeps factorisations for the blocks that follow, within a bound on memory."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Protocol, TypeVar, cast


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)
Result = TypeVar("Result")


class Cache:
    """A least-recently-used store that threads share. It travels to other processes empty."""

    def __init__(self, limit: int = 250_000_000) -> None:
        self._limit, self._held = limit, 0
        self._values: OrderedDict[Hashable, Sized] = OrderedDict()
        self._builders: dict[Hashable, threading.Lock] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """The value for a key. One thread builds it while others wait."""
        with self._lock:
            builder = self._builders.setdefault(key, threading.Lock())
        with builder:
            with self._lock:
                if key in self._values:
                    self._values.move_to_end(key)
                    return cast(Value, self._values[key])
            value = build()
            with self._lock:
                self._values[key] = value
                self._held += value.nbytes
                # The last two stay whatever their size: a system, and the solution that uses it.
                while self._held > self._limit and len(self._values) > 2:
                    oldest, dropped = self._values.popitem(last=False)
                    self._held -= dropped.nbytes
                    self._builders.pop(oldest, None)
            return value

    def enlarge(self, limit: int) -> None:
        self._limit = max(self._limit, limit)

    def discard(self, key: Hashable) -> None:
        with self._lock:
            if key in self._values:
                self._held -= self._values.pop(key).nbytes

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._limit,)


class Once:
    """Holds what is slow to make, for threads that all need it. It travels to others empty."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._locks: dict[str, threading.Lock] = {}

    def get(self, name: str, make: Callable[[], Result]) -> Result:
        if name not in self._values:
            with self._locks.setdefault(name, threading.Lock()):
                if name not in self._values:
                    self._values[name] = make()
        return cast(Result, self._values[name])

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, ()


def once(method: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """Keeps a method's result in its object's `Once`, which is named ``made``.

    Before Python 3.12, `functools.cached_property` would make all objects of a class take turns.
    """

    @wraps(method)
    def kept(self: Any) -> Result:
        return cast(Result, self.made.get(method.__name__, lambda: method(self)))

    return kept
