"""Runs the core off the desktop's thread, for a panel that only wants its latest answer."""

from __future__ import annotations

import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from qgis.core import Qgis, QgsMessageLog, QgsProcessingException
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.framework.base import explained
from ..algorithms.framework.form import tr
from ..core.errors import CancelledError
from ..core.runtime.feedback import Feedback


class Worker(QObject):
    """Asking again cancels the earlier question, whose answer is then never delivered.

    The thread is Python's own, on which compiled libraries are safe.
    """

    failed = pyqtSignal(str)
    _finished = pyqtSignal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.busy = False
        self._pool = ThreadPoolExecutor(1, "chronokrige-panel")
        self._cancelled = threading.Event()
        self._finished.connect(self._deliver)

    def ask(
        self, compute: Callable[[Feedback], Any], receive: Callable[[Any, list[str]], None]
    ) -> None:
        """``receive`` is called on the desktop's thread with the answer and its warnings."""
        self.cancel()
        self._cancelled, self.busy = threading.Event(), True
        self._pool.submit(self._work, compute, receive, self._cancelled)

    def cancel(self) -> None:
        self._cancelled.set()
        self.busy = False

    def close(self) -> None:
        self.cancel()
        self._pool.shutdown()

    def _work(self, compute: Any, receive: Any, cancelled: threading.Event) -> None:
        feedback = Feedback(is_cancelled=cancelled.is_set)
        try:
            with explained():
                feedback.check()
                answer = compute(feedback), [note.text for note in feedback.notes if note.warning]
            self._finished.emit(cancelled, receive, answer)
        except CancelledError:
            return
        except QgsProcessingException as error:
            self._finished.emit(cancelled, None, str(error))
        except Exception as error:  # The pool would keep a bug to itself.
            QgsMessageLog.logMessage(
                traceback.format_exc(), "ChronoKrige", Qgis.MessageLevel.Critical
            )
            text = tr("Something went wrong ({error!r}); the Log Messages panel has the details.")
            self._finished.emit(cancelled, None, text.format(error=error))

    def _deliver(self, cancelled: threading.Event, receive: Any, answer: Any) -> None:
        if not cancelled.is_set():
            self.busy = False
            if receive is None:
                self.failed.emit(answer)
            else:
                receive(*answer)
