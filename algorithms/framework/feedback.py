"""Passes the core's notes and progress on to QGIS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QCoreApplication

from ...core.runtime.feedback import Feedback, Note

_TICK = 2.5  # per cent for each mark that qgis_process prints


def bridge(feedback: Any) -> Feedback:
    """The core's feedback for a ``QgsProcessingFeedback``, or for None."""
    if feedback is None:
        return Feedback()
    relay = _Relay(feedback)
    return Feedback(relay.note, relay.progress, feedback.isCanceled)


class _Relay:
    """qgis_process prints its progress without ending the line, so the next note does that."""

    def __init__(self, feedback: Any) -> None:
        self._feedback, self._tick, self._line_is_open = feedback, -1, False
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
        self._feedback.setProgress(100 * share)
        tick = int(self._feedback.progress() / _TICK)
        if tick > self._tick:
            self._tick, self._line_is_open = tick, self._in_terminal and share < 1
