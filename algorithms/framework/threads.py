"""Keeps compiled libraries safe on the threads that QGIS runs its tasks on.

Python makes a thread state each time that QGIS calls it from such a thread, and frees it when the
call returns. pybind11 (in matplotlib and scipy) and pyproj keep pointers for as long as the thread
itself lives, so the next step of a model, or the next task, can crash the desktop.
"""

from __future__ import annotations

import ctypes
import threading

_thread = threading.local()


def keep_thread_state() -> None:
    """Stop Python from freeing this thread's state, at a cost of a few kilobytes for each thread.

    The state lives while calls of ``PyGILState_Ensure`` outnumber those of ``PyGILState_Release``.
    The interpreter lock is already held here, and is released as usual.
    """
    if not getattr(_thread, "kept", False):
        ctypes.pythonapi.PyGILState_Ensure()
        _thread.kept = True
