"""Keeps factorisations for the blocks that follow, within a bound on memory."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar, cast


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)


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

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._limit,)
