"""One run of an algorithm: its parameter values, its feedback and its results."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext

from ...core.runtime.atomic import Staging
from ...core.runtime.feedback import Feedback
from .commands import command, input_name
from .labels import label_report


@dataclass
class Job:
    """Reads parameters as plain Python values. An empty parameter reads as None.

    ``resources`` closes open writers when the run ends, before ``staging`` puts files in place.
    ``sources`` holds the layers read so far, by key, for outputs that copy their rows.
    ``looks`` holds, by destination, a layer's name and the function that styles it when loaded.
    ``shown_first`` lists the stacks to switch on in preference to the first.
    """

    algorithm: QgsProcessingAlgorithm
    parameters: dict[str, Any]
    context: QgsProcessingContext
    feedback: Feedback
    staging: Staging
    results: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, Any] = field(default_factory=dict)
    looks: dict[str, tuple[str | None, Callable[[Any], Any]]] = field(default_factory=dict)
    resources: ExitStack = field(default_factory=ExitStack)
    shown_first: tuple[str, ...] = ()
    variable: str | None = None  # the name of the values, once they are read
    meaning: str | None = None  # for the layers' names, where they show only the start of a step

    def text(self, key: str) -> str | None:
        if self.algorithm.parameterDefinition(key) is None:
            return None
        return self.algorithm.parameterAsString(self.parameters, key, self.context).strip() or None

    def choice(self, key: str) -> str | None:
        return self.text(key)

    def given(self, key: str) -> bool:
        """Whether the caller set a parameter, or asked for an output."""
        return key in self.parameters

    def number(self, key: str) -> float | None:
        if self.text(key) is None:
            return None
        return float(self.algorithm.parameterAsDouble(self.parameters, key, self.context))

    def integer(self, key: str) -> int | None:
        number = self.number(key)
        return None if number is None else round(number)

    def flag(self, key: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.parameters, key, self.context))

    def fields(self, key: str) -> tuple[str, ...]:
        if self.algorithm.parameterDefinition(key) is None:
            return ()
        # QGIS 3.32 renamed the method.
        read = (
            getattr(self.algorithm, "parameterAsStrings", None) or self.algorithm.parameterAsFields
        )
        return tuple(name for name in read(self.parameters, key, self.context) if name)

    def file(self, key: str) -> str | None:
        if self.algorithm.parameterDefinition(key) is None:
            return None
        return self.algorithm.parameterAsFile(self.parameters, key, self.context) or None

    def folder(self, key: str) -> Path | None:
        """An output folder, if it was asked for."""
        if self.given(key) and key not in self.results:
            read = self.algorithm.parameterAsFileOutput
            self.results[key] = read(self.parameters, key, self.context)
        return Path(self.results[key]) if self.given(key) else None

    def write_text(self, key: str, compose: Callable[[], str]) -> None:
        """Write a model, trend or report, if that output was asked for."""
        destination = self.algorithm.parameterAsFileOutput(self.parameters, key, self.context)
        if destination:
            from ...core.reports.provenance import signed
            from ...core.runtime.parallel import single_threaded_blas

            with single_threaded_blas():  # matplotlib's tiny inversions keep its threads spinning
                text = compose()
            if key == "OUTPUT_HTML":
                names = {name for source in self.sources.values() for name in source.table.columns}
                text = label_report(text, self.algorithm, names)
                text = signed(text, input_name(self), command(self))
            self.staging.write_text(destination, text)
            self.results[key] = destination
