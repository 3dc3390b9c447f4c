"""The log, progress and cancellation of one job."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from ..errors import CancelledError

# Called at each step of work with no `Feedback` and no known length, such as a report's figures.
on_step: ContextVar[Callable[[], None]] = ContextVar("on_step", default=lambda: None)


@dataclass(frozen=True)
class Note:
    """Something that was chosen, dropped, merged or assumed."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Feedback:
    """Passes messages and progress to the caller, and keeps the messages for the report.

    ``Feedback()`` is silent and never cancels.
    """

    on_note: Callable[[Note], None] = lambda note: None
    on_progress: Callable[[float], None] = lambda share: None
    is_cancelled: Callable[[], bool] = lambda: False
    notes: list[Note] = field(default_factory=list)

    def info(self, text: str) -> None:
        self._record(Note(text))

    def warn(self, text: str) -> None:
        self._record(Note(text, warning=True))

    def unused(self, reason: str, **options: object) -> None:
        """Warn of those options that have a value, since for this ``reason`` they do nothing."""
        names = [
            name.upper()
            for name, value in options.items()
            if value is not None and value is not False and value != ()
        ]
        if names:
            verb = "is" if len(names) == 1 else "are"
            self.warn(f"{', '.join(names)} {verb} unused, because {reason}.")

    def check(self) -> None:
        """Raise `CancelledError` if the user has asked to stop. Safe on any thread."""
        if self.is_cancelled():
            raise CancelledError

    def progress(self, share: float) -> None:
        """Report the share done, from 0 to 1, and stop here if cancelled."""
        self.check()
        self.on_progress(share)

    def part(self, start: float, end: float) -> Feedback:
        """Feedback for a step that takes the progress from ``start`` to ``end``."""
        return replace(self, on_progress=lambda s: self.on_progress(start + s * (end - start)))

    def quiet(self) -> Feedback:
        """Feedback for a trial run: it can be cancelled, but says nothing."""
        return Feedback(is_cancelled=self.is_cancelled)

    def _record(self, note: Note) -> None:
        if note not in self.notes:
            self.notes.append(note)
            self.on_note(note)
