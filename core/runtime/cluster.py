"""Runs the blocks of a job on a Dask cluster instead of the local thread pool.

dask.distributed is optional, and is imported only when an address is given.
"""

from __future__ import annotations

import hashlib
import importlib
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ..errors import ChronoKrigeError
from .feedback import Feedback

Block = TypeVar("Block")
Result = TypeVar("Result")

CONNECT_SECONDS = 5.0  # ample on a local network, and a wrong address fails soon
WORKER_SECONDS = 60.0  # that a cluster may be without workers: time for one to restart
_POLL_SECONDS = 0.005  # short beside a block, so workers do not wait for the next
_ROLL_CALL_SECONDS = 0.3  # each is a request to the scheduler, so far rarer than polls
_SPARE_BLOCKS = 2  # beyond one for each worker thread, to cover the time in transit


def run_on_cluster(
    task: Callable[[Block], Result], blocks: Sequence[Block], feedback: Feedback, address: str
) -> Iterator[tuple[Block, Result]]:
    """Yield ``(block, task(block))`` in order, computed by the workers of a Dask scheduler.

    Only a few blocks are under way at once, so results never pile up on the cluster.
    """
    with _connect(address) as client:
        yield from _Job(client, address, feedback).run(task, blocks)


def fingerprint() -> str:
    """A digest of the engine's source. Equal code on all machines gives equal results."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=lambda path: path.parts):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ChronoKrigeError(
            "A Dask scheduler was given, but the Python package 'distributed' is missing; install "
            "it (on Debian: apt install python3-distributed) or leave SCHEDULER empty."
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ChronoKrigeError(
            f"No Dask scheduler answers at {address}; start one with 'dask scheduler' and give "
            "the address it prints, or leave SCHEDULER empty."
        ) from error


def _keep(task: Any) -> Any:
    return task


def _call(task: Callable[[Block], Result], block: Block) -> Result:
    return task(block)


class _Job:
    """One job on a connected cluster."""

    def __init__(self, client: Any, address: str, feedback: Feedback) -> None:
        self._client, self._address, self._feedback = client, address, feedback
        self._checked: set[str] = set()

    def run(
        self, task: Callable[[Block], Result], blocks: Sequence[Block]
    ) -> Iterator[tuple[Block, Result]]:
        with self._explained():
            threads = self._roll_call()
            self._feedback.info(
                f"The job runs on the Dask cluster at {self._address} "
                f"(workers: {len(self._checked)}, threads: {threads})."
            )
            # The task travels once. Unlike scattered data, the result of a call is made again
            # when the worker that held it dies.
            shared = self._client.submit(_keep, task, pure=False)
            pending: deque[Any] = deque()
            for done, block in enumerate(blocks):
                for ahead in blocks[done + len(pending) : done + threads + _SPARE_BLOCKS]:
                    pending.append(self._client.submit(_call, shared, ahead, pure=False))
                threads = self._wait(pending[0]) or threads
                yield block, pending.popleft().result()
                self._feedback.progress((done + 1) / len(blocks))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the ways a cluster fails into errors that name the remedy."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker as error:
            raise ChronoKrigeError(
                "One block ended every Dask worker that tried it, most likely for lack of memory; "
                "raise the workers' --memory-limit or give each fewer threads."
            ) from error
        except ImportError as error:
            raise _missing("A Dask worker", error) from error
        except RuntimeError as error:  # Since 2023, the scheduler unpacks the tasks too.
            if isinstance(error.__cause__, ImportError):
                raise _missing("The Dask scheduler", error.__cause__) from error
            raise
        except (CommClosedError, futures.CancelledError) as error:
            raise ChronoKrigeError(
                f"The connection to the Dask scheduler at {self._address} was lost; "
                "start the scheduler again and repeat the job."
            ) from error

    def _wait(self, future: Any) -> int | None:
        """Wait for a block. Gives the number of worker threads if it counted them meanwhile."""
        threads, due = None, time.monotonic() + _ROLL_CALL_SECONDS
        while not future.done():
            time.sleep(_POLL_SECONDS)
            if time.monotonic() > due:
                threads, due = self._roll_call(), time.monotonic() + _ROLL_CALL_SECONDS
        return threads

    def _roll_call(self) -> int:
        """The number of worker threads, once there are any. New workers are checked."""
        deadline = time.monotonic() + WORKER_SECONDS
        while not (workers := self._workers()):
            self._feedback.info(f"Waiting for a worker to join the cluster at {self._address}.")
            if time.monotonic() > deadline:
                raise ChronoKrigeError(
                    f"The Dask scheduler at {self._address} has no workers; "
                    f"start some with 'dask worker {self._address}'."
                )
            time.sleep(_ROLL_CALL_SECONDS)
        if new := sorted(set(workers) - self._checked):
            self._check(new)
            self._checked.update(new)
        return sum(workers.values())

    def _workers(self) -> dict[str, int]:
        self._feedback.check()
        if self._client.status != "running":
            raise futures.CancelledError
        try:
            return dict(self._client.nthreads())
        except OSError as error:
            raise futures.CancelledError from error

    def _check(self, workers: list[str]) -> None:
        """Refuse workers that lack this package or have another version of it.

        One that has died since it was listed is no fault: the others take over.
        """
        # A worker without the package could not even receive a function of ours.
        imports = self._client.run(
            importlib.import_module, __name__, workers=workers, on_error="return"
        )
        for worker, outcome in imports.items():
            if isinstance(outcome, ImportError):
                raise _missing(f"The Dask worker at {worker}", outcome)
        ours = fingerprint()
        for worker, its in self._client.run(
            fingerprint, workers=workers, on_error="ignore"
        ).items():
            if its != ours:
                raise ChronoKrigeError(
                    f"The Dask worker at {worker} has another version of ChronoKrige; "
                    "install the same version on every machine and restart the workers."
                )


def _missing(who: str, error: ImportError) -> ChronoKrigeError:
    return ChronoKrigeError(
        f"{who} cannot run ChronoKrige ({error}); install the chronokrige package and its "
        "dependencies on every machine of the cluster, and restart the cluster."
    )
