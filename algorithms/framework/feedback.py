"""Passes the core's notes and progress on to QGIS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QCoreApplication

from ...core.runtime.feedback import Feedback, Note, on_step

_TICK = 2.5  # per cent for each mark that qgis_process prints
_STEP = 0.15  # of the progress that is left, for each figure; a report has five to twenty


@contextmanager
def bridge(feedback: Any) -> Iterator[Feedback]:
    """The core's feedback for a ``QgsProcessingFeedback``, or for None."""
    if feedback is None:
        yield Feedback()
        return
    relay = _Relay(feedback)
    log = Feedback(relay.note, relay.progress, feedback.isCanceled)
    token = on_step.set(lambda: log.progress(relay.share + _STEP * (1 - relay.share)))
    try:
        yield log
    finally:
        on_step.reset(token)


class _Relay:
    """qgis_process prints its progress without ending the line, so the next note does that."""

    def __init__(self, feedback: Any) -> None:
        self._feedback, self._tick, self._line_is_open = feedback, -1, False
        self.share = 0.0
        program, *options = QCoreApplication.arguments() or [""]
        self._in_terminal = (
            Path(program).name.startswith("qgis_process") and "--json" not in options
        )

    def note(self, note: Note) -> None:
        if self._line_is_open:
            self._feedback.pushInfo("")
            self._line_is_open = False
        (self._feedback.pushWarning if note.warning else self._feedback.pushInfo)(note.text)

    def progress(self, share: float) -> None:
        self.share = share = max(share, self.share)
        self._feedback.setProgress(100 * share)
        tick = int(self._feedback.progress() / _TICK)
        if tick > self._tick:
            self._tick, self._line_is_open = tick, self._in_terminal and share < 1
