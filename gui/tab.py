"""What the panel's tabs share: a plot, a line of status, a worker and a way to save."""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qgis.core import QgsProcessingException, QgsSettings
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFileDialog, QLabel, QPushButton, QWidget

from ..algorithms.framework.base import explained
from ..algorithms.framework.labels import label_text
from ..core.reports.figures import DRAWING
from ..core.runtime.atomic import Staging
from ..core.runtime.feedback import Feedback
from .study import Study
from .worker import Worker

_FOLDER = "Processing/LastOutputPath"
_WARNING = "#c4570a"  # reads on light and dark themes


class Plot(FigureCanvasQTAgg):
    """Takes its turn with the reports that background tasks draw."""

    def __init__(self) -> None:
        super().__init__(Figure(constrained_layout=True))
        self.setMinimumSize(300, 190)

    def draw(self) -> None:
        with DRAWING:
            super().draw()


class Tab(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.study: Study | None = None
        self.plot, self.status, self.worker = Plot(), QLabel(), Worker(self)
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.RichText)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.worker.failed.connect(lambda text: self.say("", [text]))

    def open(self, study: Study | None) -> None:
        """Start afresh on other readings or another result."""
        self.worker.cancel()
        self.study = study
        self.plot.figure.clear()
        self.plot.draw_idle()

    def ask(self, compute: Callable[[Feedback], Any], receive: Callable[..., None]) -> None:
        """Have the worker compute something from the study."""
        if self.study is not None:
            self.study.read()
        self.worker.ask(compute, receive)

    def say(self, text: str, warnings: Sequence[str] = ()) -> None:
        if self.study is not None and self.study.algorithm is not None:
            warnings = [label_text(warning, self.study.algorithm) for warning in warnings]
        lines = [f'<font color="{_WARNING}">{html.escape(line)}</font>' for line in warnings]
        self.status.setText("<br>".join(filter(None, [html.escape(text), *lines])))

    def button(self, text: str, name: str, action: Any) -> QPushButton:
        button = QPushButton(text, objectName=name)
        button.clicked.connect(lambda: action())
        return button

    def save_text(self, title: str, name: str, kinds: str, text: str) -> Path | None:
        """Ask for a file, suggesting ``name``, and write it. None if that did not happen."""
        dialog = QFileDialog(self, title, QgsSettings().value(_FOLDER, ""), kinds)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(name.rpartition(".")[2])
        dialog.selectFile("".join(c if c.isalnum() or c == "." else "_" for c in name))
        chosen = dialog.selectedFiles() if dialog.exec() else []
        dialog.deleteLater()
        if not chosen:
            return None
        path = Path(chosen[0])
        try:
            with explained(), Staging(self.study.files() if self.study else ()) as staging:
                staging.write_text(path, text)
        except QgsProcessingException as error:
            self.say("", [str(error)])
            return None
        QgsSettings().setValue(_FOLDER, str(path.parent))
        return path
