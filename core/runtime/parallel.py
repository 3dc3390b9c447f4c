"""Runs the blocks of a job on every core, or on a cluster."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from ..errors import CancelledError
from .blas import limit_threads
from .feedback import Feedback

Block = TypeVar("Block")
Result = TypeVar("Result")

_POLL = 0.1  # seconds
_POLLS_FOR_HALF = 30  # of a block's progress

_worker = threading.local()
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # one entry for each running pool; the first can lift the limit


def thread_count() -> int:
    """The cores this process may use, or the number in ``CHRONOKRIGE_THREADS``."""
    chosen = os.environ.get("CHRONOKRIGE_THREADS", "")
    if chosen.isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Job:
    """What the threads of one `run_chunks` share."""

    is_stopped = False
    has_moved = False  # a block has passed a checkpoint since progress was last reported


def checkpoint() -> None:
    """Called within a long block, shows that it moves, and ends it if its job has stopped."""
    if job := getattr(_worker, "job", None):
        job.has_moved = True
        if job.is_stopped:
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
    elif hasattr(_worker, "job"):
        yield from _in_turn(task, blocks)
    else:
        yield from _run_on_threads(task, blocks, feedback)


def share_out(
    task: Callable[[Block], Result], parts: Iterable[Block]
) -> Iterator[tuple[Block, Result]]:
    """Yield each part of a block with its result, in order, using every core.

    It serves where blocks are too few to fill the cores, or all wait for the same work. The
    blocks of a job share one set of helpers, and the calling thread makes the next parts meanwhile.
    """
    helpers, rest = getattr(_worker, "helpers", None), iter(parts)
    first = list(islice(rest, 2))
    if helpers and len(first) > 1:  # a lone part keeps the helpers free for its own parts
        return _in_order(helpers, task, chain(first, rest), checkpoint)
    return _in_turn(task, chain(first, rest))


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start work that the caller needs only later. Gives the function that awaits its result.

    It pays where one of the two holds the interpreter lock, and the other hardly does.
    """
    if hasattr(_worker, "job") or thread_count() == 1:
        yield cache(work)
        return
    with ThreadPoolExecutor(1) as thread:
        yield thread.submit(work).result


def _run_on_threads(
    task: Callable[[Block], Result], blocks: Sequence[Block], feedback: Feedback
) -> Iterator[tuple[Block, Result]]:
    job, done, polls = _Job(), 0, 0

    def poll() -> None:
        """A block's length is unknown, so its progress nears its end for as long as it moves."""
        nonlocal polls
        polls, job.has_moved = polls + job.has_moved, False
        feedback.progress((done + polls / (polls + _POLLS_FOR_HALF)) / len(blocks))

    with _pool(job) as pool:
        for result in _in_order(pool, task, blocks, poll):
            yield result
            done, polls = done + 1, 0
            feedback.progress(done / len(blocks))


def _in_turn(
    task: Callable[[Block], Result], blocks: Iterable[Block]
) -> Iterator[tuple[Block, Result]]:
    for block in blocks:
        checkpoint()
        yield block, task(block)


def _in_order(
    pool: ThreadPoolExecutor,
    task: Callable[[Block], Result],
    blocks: Iterable[Block],
    check: Callable[[], None],
) -> Iterator[tuple[Block, Result]]:
    running: deque[tuple[Block, Future[Result]]] = deque()
    waiting, most = iter(blocks), thread_count() + 2
    while True:
        for block in islice(waiting, most - len(running)):
            running.append((block, pool.submit(task, block)))
        if not running:
            return
        while not wait([running[0][1]], timeout=_POLL).done:
            check()
        yield running[0][0], running.popleft()[1].result()


@contextmanager
def _pool(job: _Job) -> Iterator[ThreadPoolExecutor]:
    """The threads of one job. They and their helpers start when they are first needed."""
    threads = thread_count()

    def enrol(helpers: ThreadPoolExecutor | None) -> None:
        _worker.job, _worker.helpers = job, helpers

    helpers = ThreadPoolExecutor(threads, initializer=enrol, initargs=(None,))
    pool = ThreadPoolExecutor(
        threads, initializer=enrol, initargs=(helpers if threads > 1 else None,)
    )
    with single_threaded_blas():
        try:
            yield pool
        finally:
            job.is_stopped = True
            for one in (pool, helpers):
                one.shutdown(cancel_futures=True)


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
