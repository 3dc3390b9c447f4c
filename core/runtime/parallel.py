"""Runs the blocks of a job on every core, or on a cluster."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from ..errors import CancelledError
from .blas import limit_threads
from .feedback import Feedback

Block = TypeVar("Block")
Result = TypeVar("Result")

_worker = threading.local()
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # one entry for each running pool; the first can lift the limit


def thread_count() -> int:
    """The cores this process may use, or the number in ``CHRONOKRIGE_THREADS``."""
    chosen = os.environ.get("CHRONOKRIGE_THREADS", "")
    if chosen.isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checkpoint() -> None:
    """Called within a long block, ends it if its job has stopped."""
    stop = getattr(_worker, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


def run_chunks(
    task: Callable[[Block], Result],
    blocks: Sequence[Block],
    feedback: Feedback,
    scheduler: str | None = None,
) -> Iterator[tuple[Block, Result]]:
    """Yield each block with its result, in order, and report progress.

    Only a few results are held at once. Called from within a block, it runs on that block's
    thread. ``scheduler`` is the address of a Dask scheduler to use in place of local threads.
    """
    if scheduler:
        from .cluster import run_on_cluster

        yield from run_on_cluster(task, blocks, feedback, scheduler)
    elif hasattr(_worker, "stop"):
        for block in blocks:
            checkpoint()
            yield block, task(block)
    else:
        yield from _run_on_threads(task, blocks, feedback)


def _run_on_threads(
    task: Callable[[Block], Result], blocks: Sequence[Block], feedback: Feedback
) -> Iterator[tuple[Block, Result]]:
    threads, stop = thread_count(), threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "stop", stop))
    running: deque[Future[Result]] = deque()
    with single_threaded_blas():
        try:
            for done, block in enumerate(blocks):
                for ahead in range(done + len(running), min(done + threads + 2, len(blocks))):
                    running.append(pool.submit(task, blocks[ahead]))
                while not wait([running[0]], timeout=0.1).done:
                    feedback.check()
                yield block, running.popleft().result()
                feedback.progress((done + 1) / len(blocks))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep matrix products from starting threads of their own while blocks fill the cores."""
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else limit_threads())
    try:
        yield
    finally:
        with _blas_lock:
            if restore := _blas_limits.pop():
                restore()
