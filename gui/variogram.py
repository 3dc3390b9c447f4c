"""The tab in which a model is fitted by eye, while its jack-knife error follows."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingUtils
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QHBoxLayout,
    QScrollArea,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.framework.base import explained
from ..algorithms.framework.form import tr
from ..core.fitting.by_eye import dials
from ..core.model.files import model_to_json, read_model
from ..core.model.model import Model
from ..core.reports.page import format_number
from ..core.validation.scores import Scores
from ..core.variogram.sample import SampleVariogram
from .plots import VariogramPlot
from .sliders import Sliders
from .study import Study
from .tab import Tab

_REST = 300  # milliseconds that a slider must rest before a jack-knife starts


class VariogramTab(Tab):
    def __init__(self) -> None:
        super().__init__()
        self.sliders: Sliders | None = None
        self.scores: Scores | None = None
        self._first: Model | None = None
        self._first_scores: Scores | None = None
        self._saved: Path | None = None
        self._rest = QTimer(self, singleShot=True, interval=_REST, timeout=self._score)
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._load = self.button(tr("Open…"), "open", self._open_file)
        self._reset = self.button(tr("Reset"), "reset", self._start_again)
        self._save = self.button(tr("Save model…"), "save", self._save_file)
        self._map = self.button(tr("Map with it…"), "map", self._krige)
        self._map.setToolTip(tr("Opens Krige to maps with the model on the sliders."))
        buttons, layout = QHBoxLayout(), QVBoxLayout(self)
        for button in (self._load, self._reset, self._save, self._map):
            buttons.addWidget(button)
        splitter = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        splitter.addWidget(self.plot)
        splitter.addWidget(self._scroll)
        splitter.setSizes([400, 350])
        layout.addWidget(splitter, 1)
        # Room for the verdict, or the sliders would shift under the pointer as the text changes.
        self.status.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 4)
        layout.addWidget(self.status)
        layout.addLayout(buttons)

    def open(self, study: Study | None) -> None:
        super().open(study)
        self._rest.stop()
        self.sliders = self.scores = self._first = self._first_scores = self._saved = None
        self._scroll.setWidget(QWidget())
        self._enable()
        self._begin()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self.sliders is None and not self.worker.busy:
            self._begin()

    def _begin(self, model: Model | None = None) -> None:
        """Nothing is computed for a tab that nobody looks at."""
        study = self.study
        if study is None or not study.has_readings:
            self.say(tr("Choose a layer of readings, or a result that was made from one."))
        elif self.isVisible():
            known = model is not None or study.has_model
            self.say(tr("Reading…") if known else tr("Choosing a model to start from…"))
            self.ask(lambda feedback: study.variogram(model, feedback), self._show)

    def _show(self, answer: tuple[Model, SampleVariogram], warnings: list[str]) -> None:
        self._first, self._sample = answer
        self._first_scores = None
        self._curves = VariogramPlot(self.plot.figure, self._sample, self._first)
        self._start_again()

    def _start_again(self) -> None:
        if self._first is not None:
            self.sliders = Sliders(self._first, dials(self._first, self._sample))
            self.sliders.changed.connect(self._follow)
            self.sliders.refused.connect(self._refuse)
            self._scroll.setWidget(self.sliders)
            self._follow()

    def _follow(self) -> None:
        if self.sliders is None or self.study is None:
            return
        self.study.adjusted = self.sliders.model
        self._curves.show(self.sliders.model)
        self.plot.draw_idle()
        self.worker.cancel()
        self.scores = self._saved = None
        self._enable()
        self.say(tr("Leaving out each station in turn…"))
        self._rest.start()

    def _refuse(self, reason: str) -> None:
        self.say(self._verdict(), [reason])

    def _score(self) -> None:
        study, first, known = self.study, self._first, self._first_scores
        if study is None or first is None or self.sliders is None:
            return
        model = self.sliders.model

        def compute(feedback: Any) -> tuple[Scores, Scores]:
            before = known or study.score(first, feedback if model == first else feedback.quiet())
            return before, before if model == first else study.score(model, feedback)

        self.ask(compute, self._show_scores)

    def _show_scores(self, scores: tuple[Scores, Scores], warnings: list[str]) -> None:
        self._first_scores, self.scores = scores
        self.say(self._verdict(), warnings)

    def _verdict(self) -> str:
        if self.scores is None or self._first_scores is None:
            return ""
        text = tr("Error at left-out stations (RMSE): {rmse}").format(
            rmse=format_number(self.scores.rmse)
        )
        if self.scores is not self._first_scores:
            text += tr(", against {rmse} at the start").format(
                rmse=format_number(self._first_scores.rmse)
            )
        share = 100 * self.scores.coverage_95
        return text + tr(". The 95 % intervals hold {share:.1f} %.").format(share=share)

    def _enable(self) -> None:
        self._load.setEnabled(self.study is not None and self.study.has_readings)
        self._reset.setEnabled(self.sliders is not None)
        self._save.setEnabled(self.sliders is not None)
        self._map.setEnabled(self.sliders is not None)

    def _open_file(self) -> None:
        file, _ = QFileDialog.getOpenFileName(self, tr("Model file"), "", tr("JSON files (*.json)"))
        if file:
            try:
                with explained():
                    model = read_model(file)
            except QgsProcessingException as error:
                self._refuse(str(error))
            else:
                self._rest.stop()
                self._begin(model)

    def _save_file(self) -> None:
        if self.sliders is None or self.study is None:
            return
        model = self.sliders.model
        name, kinds = f"{self.study.variable}_model.json", tr("JSON files (*.json)")
        self._saved = self.save_text(tr("Save model"), name, kinds, model_to_json(model))
        if self._saved is not None:
            self.say(f"{self._verdict()} " + tr("Saved as {file}.").format(file=self._saved.name))
        self._enable()

    def _krige(self) -> None:
        import processing

        if self.study is not None and self.study.run is not None and self.sliders is not None:
            file = self._saved or Path(QgsProcessingUtils.generateTempFilename("model.json"))
            if self._saved is None:
                file.write_text(model_to_json(self.sliders.model), encoding="utf-8")
            values = {**self.study.run.values(), "MODEL": str(file)}
            processing.execAlgorithmDialog("chronokrige:krige", values)
