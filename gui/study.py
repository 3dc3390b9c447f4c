"""The readings, the model and the stack behind the layer that the panel works on.

A study is made, and reads its layers, on the desktop's thread. The methods that take feedback run
on a worker's, and touch no layer: QGIS crashes if one is opened there while the project changes.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
)

from ..algorithms.framework.base import explained
from ..algorithms.framework.form import tr
from ..algorithms.framework.job import Job
from ..algorithms.framework.paths import input_files
from ..algorithms.framework.runs import Run
from ..algorithms.layers.crs import crs_text
from ..algorithms.parameters.grid import read_period
from ..algorithms.parameters.kriging import read_inputs, read_settings
from ..algorithms.parameters.selection import read_outliers, read_overrides
from ..algorithms.parameters.trend import read_trend
from ..core.errors import ChronoKrigeError
from ..core.jobs import assessment, exploration, models
from ..core.jobs.automatic import automatic_kriging
from ..core.jobs.inputs import Inputs, Kriging
from ..core.jobs.series import Place, Series, krige_series, read_series
from ..core.model.files import read_model
from ..core.model.model import Model
from ..core.prediction.predictor import Predictor
from ..core.rasters.source import Raster
from ..core.rasters.stack import read_stack
from ..core.runtime.atomic import Staging
from ..core.runtime.feedback import Feedback, Note
from ..core.validation.scores import Scores
from ..core.variogram.lags import Lags
from ..core.variogram.sample import SampleVariogram

# The outputs that are in the units of the readings, and so can be drawn beside them.
_LIKE_READINGS = ("OUTPUT", "OUTPUT_MEAN")


class _Prepared(NamedTuple):
    inputs: Inputs
    model: Model
    predictor: Predictor
    notes: list[Note]


class Study:
    """``adjusted`` is the model on the sliders, which the series then follow."""

    def __init__(self, run: Run | None, layer: Any) -> None:
        if run is not None and run.algorithm == "simulate":
            run = replace(run, model=None)  # as a rule of normal scores, which kriging refuses
        self.run, self._layer_id = run, layer.id()
        self.adjusted: Model | None = None
        registry = QgsApplication.processingRegistry()
        self.algorithm = run and registry.createAlgorithmById(f"chronokrige:{run.algorithm}")
        self._values = run.values() if run else {}
        self._stack = None
        if isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal":
            self._stack = layer.source().partition("|")[0], layer.name(), crs_text(layer.crs())
        self._lock = threading.RLock()
        self._inputs: Inputs | str = ""  # or why there are none
        self._is_read = False
        self._kriging: Kriging | None = None
        self._last: _Prepared | None = None
        self._changed = False

    @property
    def variable(self) -> str:
        return str(self._values.get("VALUE_FIELD") or "")

    @property
    def has_readings(self) -> bool:
        return bool(self.algorithm and self.variable and self._values.get("TIME_FIELD"))

    @property
    def has_model(self) -> bool:
        return self._kriging is not None or bool(self.run and self.run.model)

    @property
    def kriges(self) -> bool:
        """Whether a series is kriged at the place, rather than read from the stack's cell."""
        if self.run is None or self._stack is None:
            return self.has_readings
        return self.run.algorithm in ("interpolate", "krige") and not self._is_on("BLOCK_CELL")

    def _is_on(self, key: str) -> bool:
        return str(self._values.get(key)).lower() in ("true", "1")

    def is_like(self, other: Study) -> bool:
        """The maps of one kriging run share a study, and with it the work on the sliders."""
        if self.run and other.run and self.kriges and other.kriges:
            return replace(self.run, output=None) == replace(other.run, output=None)
        return self._layer_id == other._layer_id and self.run == other.run

    def layer_ids(self) -> set[str]:
        ids = {self._layer_id}
        for key in self.run.parameters if self.run else ():
            value = self.run.layer_id(key) if self.run else None
            ids.update(map(str, value if isinstance(value, list) else [value]))
        return ids

    def files(self) -> list[Path]:
        """The files of the readings, which nothing that is saved may replace."""
        values = {key: value for key, value in self._values.items() if key != "MODEL"}
        return input_files(self.algorithm, values, _context()) if self.algorithm else []

    def forget_readings(self) -> None:
        self._is_read = False

    def read(self) -> None:
        """Read the layers, unless that was done. Call it before asking a worker."""
        if self._is_read or not self.has_readings:
            return
        self._is_read = True
        job = Job(self.algorithm, self._values, _context(), Feedback(), Staging())
        try:
            with explained(), job.resources:
                self._inputs, rows = read_inputs(job), self.run and self.run.rows
                self._changed = rows not in (None, len(job.sources["INPUT"].table))
        except QgsProcessingException as error:
            self._inputs = str(error)
        job.sources.clear()  # or a worker's garbage collection would be the one to free them

    def series(self, place: Place, crs: str | None, feedback: Feedback) -> Series:
        """Where the readings are gone, a stack still gives the values of its cell."""
        observations = None
        try:
            if self.kriges:
                return self._krige(place, crs, feedback)
            run = self.run if self.has_readings else None
            if run and run.output in _LIKE_READINGS and run.algorithm != "krigechange":
                observations = self._read(feedback).observations
        except ChronoKrigeError as error:
            if self._stack is None:
                raise
            feedback.warn(tr("Only the map is shown. {reason}").format(reason=error))
        if self._stack is None:
            raise ChronoKrigeError(tr("This layer has no series; choose a stack or readings."))
        return read_series(read_stack(Raster.open(*self._stack)), observations, place, crs)

    def variogram(self, model: Model | None, feedback: Feedback) -> tuple[Model, SampleVariogram]:
        """A model, by default the study's own, and the sample variogram on its scale."""
        observations = self._read(feedback).observations
        kriging = self._with(model, feedback)
        observations, model = kriging.admit(observations, feedback), kriging.model
        sample = exploration.sample_variogram(observations, Lags(), model, kriging.trend, feedback)
        return model.on_clock(observations.clock), sample[0]

    def score(self, model: Model, feedback: Feedback) -> Scores:
        observations, kriging = self._read(feedback).observations, self._with(model, feedback)
        return assessment.cross_validate(observations, kriging, "station", None, feedback).scores

    def _krige(self, place: Place, crs: str | None, feedback: Feedback) -> Series:
        inputs, kriging = self._read(feedback), self._with(self.adjusted, feedback)
        if self._stack is not None and self.adjusted is not None:
            feedback.warn(tr("This follows the model on the sliders, and not that of the map."))
        with self._job(feedback.quiet()) as job:
            period, step = read_period(job, inputs.observations), job.text("STEP")
        over_step = self._is_on("BLOCK_STEP")
        return krige_series(
            inputs,
            self._predictor(inputs, kriging, feedback),
            period,
            place,
            crs,
            feedback,
            over_step=over_step,
            step=step,
        )

    def _predictor(self, inputs: Inputs, kriging: Kriging, feedback: Feedback) -> Predictor:
        """The last one is kept, since the smoother takes seconds to learn from the readings."""
        last = self._last
        if last is None or last.inputs is not inputs or last.model is not kriging.model:
            log = feedback.quiet()
            predictor = kriging.predictor(inputs.observations, log)
            last = self._last = _Prepared(inputs, kriging.model, predictor, log.notes)
        for note in last.notes:
            if note.warning:
                feedback.warn(note.text)
        return last.predictor

    def _read(self, feedback: Feedback) -> Inputs:
        if isinstance(inputs := self._inputs, str):
            raise ChronoKrigeError(inputs)
        if self._changed:
            feedback.warn(tr("The readings, or their selection, have changed since this result."))
        return inputs

    def _with(self, model: Model | None, feedback: Feedback) -> Kriging:
        """Kriging as in the run: with this model, else the run's, else an automatic one."""
        with self._lock, self._job(feedback.quiet()) as job:
            settings, trend = read_settings(job), read_trend(job)
            if model is not None:
                return Kriging(model, settings, trend)
            if self._kriging is None and self.run is not None and self.run.model:
                self._kriging = Kriging(_parse_model(self.run.model), settings, trend)
            if self._kriging is None:
                observations = self._read(feedback).observations
                if job.algorithm.name() == "interpolate":
                    chosen = models.select_model(
                        observations, read_overrides(job), job.feedback, read_outliers(job)
                    )
                    self._kriging = Kriging(chosen.model)
                else:
                    self._kriging = automatic_kriging(observations, settings, trend, job.feedback)
            return self._kriging

    @contextmanager
    def _job(self, feedback: Feedback) -> Iterator[Job]:
        """The run once more, to read its plain parameters just as its algorithm did."""
        job = Job(self.algorithm, self._values, QgsProcessingContext(), feedback, Staging())
        with self._lock, job.resources:
            yield job


def _parse_model(text: str) -> Model:
    with TemporaryDirectory() as folder:
        file = Path(folder, "model.json")
        file.write_text(text, encoding="utf-8")
        return read_model(file)


def _context() -> QgsProcessingContext:
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return context
