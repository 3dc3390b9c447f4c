"""The size of the machine's memory, on any platform."""

from __future__ import annotations

import ctypes
import os
from contextlib import suppress
from pathlib import Path


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("dwLength", ctypes.c_uint32),
        ("dwMemoryLoad", ctypes.c_uint32),
        ("ullTotalPhys", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def machine_memory() -> int | None:
    """The bytes of memory that the machine, or its container, has; None if that is unknown."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if windows := getattr(ctypes, "windll", None):
        status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
        if windows.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            sizes.append(status.ullTotalPhys)
    return min(sizes, default=None)
