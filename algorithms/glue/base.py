"""What every algorithm shares."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException

from ...core.atomic import Staging
from ...core.errors import CancelledError, ChronoKrigeError
from ...core.feedback import Feedback, Note
from .form import Form
from .job import Job


class Algorithm(QgsProcessingAlgorithm):
    """A subclass names itself, and fills in `title`, `summary`, `define` and `run`.

    It imports the core inside `check` and `run` only, so that the plugin loads without numpy.
    """

    ID: str
    GROUP: str  # "start", "prepare", "model", "estimate" or "assess"

    def title(self) -> str:
        raise NotImplementedError

    def summary(self) -> str:
        raise NotImplementedError

    def define(self, form: Form) -> None:
        raise NotImplementedError

    def check(self, job: Job) -> None:
        """Raise `ChronoKrigeError` for mistakes that show without reading the data."""

    def run(self, job: Job) -> None:
        raise NotImplementedError

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return self.title()

    def shortHelpString(self) -> str:
        return self.summary()

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.define(Form(self))

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        def show(note: Note) -> None:
            (feedback.pushWarning if note.warning else feedback.pushInfo)(note.text)

        bridge = Feedback(show, lambda share: feedback.setProgress(100 * share), feedback.isCanceled)
        try:
            with Staging() as staging:
                job = Job(self, parameters, context, bridge, staging)
                self.run(job)
        except CancelledError:
            return {}
        except ChronoKrigeError as error:
            raise QgsProcessingException(str(error)) from None
        return job.results
