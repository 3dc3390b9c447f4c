"""The thread pool: order, bounded look-ahead, helpers, progress, errors and cancelling."""

import threading

import pytest
from chronokrige.core.errors import CancelledError
from chronokrige.core.runtime import parallel
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.runtime.parallel import checkpoint, meanwhile, run_chunks, share_out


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


def results(task, blocks, feedback=None):
    return [result for _, result in run_chunks(task, blocks, feedback or Feedback())]


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_parts_of_parts_come_in_order_on_a_bounded_number_of_threads(monkeypatch, threads):
    monkeypatch.setenv("CHRONOKRIGE_THREADS", str(threads))
    used = set()

    def leaf(number):
        used.add(threading.get_ident())
        return number

    def split(task, size):
        return lambda first: [r for _, r in share_out(task, iter(range(first, first + size)))]

    found = results(split(split(leaf, 2), 9), range(7))
    assert found == [[[part, part + 1] for part in range(block, block + 9)] for block in range(7)]
    assert len(used) <= threads


def test_the_parts_of_a_single_block_run_together():
    meeting = threading.Barrier(2, timeout=60)
    [turns] = results(lambda _: [r for _, r in share_out(lambda _: meeting.wait(), "ab")], [0])
    assert sorted(turns) == [0, 1]


def test_an_error_in_a_part_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        results(lambda _: list(share_out(lambda part: 1 / part, [2, 1, 0, 3])), [0, 1])


def test_a_long_block_shows_progress_and_its_parts_can_be_cancelled(monkeypatch):
    monkeypatch.setattr(parallel, "_POLL", 0.001)
    shares, pause = [], threading.Event()

    def endless(_):
        for _ in range(20_000):
            checkpoint()
            pause.wait(0.001)

    feedback = Feedback(on_progress=shares.append, is_cancelled=lambda: max([0, *shares]) > 0.2)
    with pytest.raises(CancelledError):
        results(lambda _: list(share_out(endless, range(9))), [0, 1], feedback)
    assert shares == sorted(shares) and len(set(shares)) > 10 and shares[-1] < 0.5


@pytest.mark.parametrize("threads", [1, 2])
def test_work_that_is_needed_later_is_done_once(monkeypatch, threads):
    monkeypatch.setenv("CHRONOKRIGE_THREADS", str(threads))
    calls = []
    with meanwhile(lambda: calls.append(threading.get_ident()) or 7) as result:
        assert (result(), result()) == (7, 7)
    assert len(calls) == 1 and (calls[0] == threading.get_ident()) == (threads == 1)
