"""The thread pool: order, bounded look-ahead, errors and cancelling."""

import threading

import pytest
from chronokrige.core.errors import CancelledError
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.runtime.parallel import checkpoint, run_chunks


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("CHRONOKRIGE_THREADS", "3")


def test_blocks_run_side_by_side_and_return_in_order():
    together, shares = threading.Barrier(3, timeout=60), []

    def task(block):
        together.wait()
        return -block

    results = list(run_chunks(task, range(9), Feedback(on_progress=shares.append)))
    assert results == [(block, -block) for block in range(9)]
    assert shares == sorted(shares) and shares[-1] == 1


def test_only_a_few_blocks_run_ahead_of_their_reader():
    started = []
    for block, _ in run_chunks(started.append, range(50), Feedback()):
        assert len(started) <= block + 5


def test_cancelling_ends_a_block_that_would_never_finish():
    running = threading.Event()

    def task(block):
        while True:
            running.set()
            checkpoint()

    with pytest.raises(CancelledError):
        list(run_chunks(task, range(9), Feedback(is_cancelled=running.is_set)))


def test_an_error_in_a_block_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(run_chunks(lambda block: 1 / block, [2, 1, 0, 4], Feedback()))
