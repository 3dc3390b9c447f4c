"""What every algorithm shares: its place in the toolbox, its checks and its errors."""

from __future__ import annotations

import difflib
import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QIcon

from ...core.errors import CancelledError, ChronoKrigeError
from ...core.runtime.atomic import Staging
from ...core.runtime.feedback import Feedback
from ...core.runtime.packages import describe_error, describe_faults
from .feedback import bridge
from .form import Form, tr
from .job import Job
from .loading import prepare_layers
from .packages import KNOWN, report_unusable_numba, require_packages
from .paths import check_destinations, input_files
from .threads import keep_thread_state
from .values import check_sources, check_values, without_blanks

ICONS = Path(__file__).resolve().parents[2] / "icons"
MANUAL = ICONS.with_name("docs")


def group_names() -> dict[str, str]:
    """The toolbox sorts groups by name, so numbers keep them in working order."""
    return {
        "start": tr("1 Start here"),
        "prepare": tr("2 Prepare data"),
        "model": tr("3 Variogram and model"),
        "estimate": tr("4 Estimate and simulate"),
        "assess": tr("5 Validate and summarise"),
    }


class Algorithm(QgsProcessingAlgorithm):
    """A subclass names itself, and fills in `title`, `summary`, `define` and `execute`.

    It imports the core inside `check` and `execute` only, so that the plugin loads without numpy.
    """

    ID: str
    GROUP: str  # a key of `group_names`
    USUAL: tuple[str, ...] | None = None  # see `Form`

    # Makes the dialog. Only the desktop sets it, so nothing else imports a widget.
    make_dialog: ClassVar[Callable[[Algorithm, Any], Any] | None] = None

    def title(self) -> str:
        raise NotImplementedError

    def summary(self) -> str:
        raise NotImplementedError

    def define(self, form: Form) -> None:
        raise NotImplementedError

    def check(self, job: Job) -> None:
        """Raise `ChronoKrigeError` for mistakes that show without reading the data.

        It is called before every run, perhaps twice, and must write nothing.
        """

    def execute(self, job: Job) -> None:
        raise NotImplementedError

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return self.title()

    def shortHelpString(self) -> str:
        return self.summary()

    def helpUrl(self) -> str:
        return f"{QUrl.fromLocalFile(str(MANUAL / 'algorithms.md')).toString()}#{self.ID}"

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        return Algorithm.make_dialog and Algorithm.make_dialog(self, parent)

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        return group_names()[self.GROUP]

    def svgIconPath(self) -> str:
        return str(ICONS / f"{self.GROUP}.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.define(Form(self, self.USUAL))

    def validateInputCrs(self, parameters: dict[str, Any], context: Any) -> bool:
        """Every input is transformed, so QGIS need not ask about unmatching CRSs."""
        return True

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        parameters = without_blanks(parameters)
        try:
            with explained():
                check_values(self, parameters, context)
                # The job opens lists of rasters itself, and takes more than QGIS would.
                lists = [
                    one.name()
                    for one in self.parameterDefinitions()
                    if one.name().endswith("_RASTERS")
                ]
                rest = {key: value for key, value in parameters.items() if key not in lists}
                accepted, message = super().checkParameterValues(rest, context)
                if accepted:
                    self._check_job(parameters, context, Feedback())
        except QgsProcessingException as error:
            return False, str(error)
        return accepted, message

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        keep_thread_state()
        parameters = without_blanks(parameters)
        earlier_layers = context.layersToLoadOnCompletion()
        try:
            with explained(), bridge(feedback) as log:
                # A graphical model starts its steps without calling `checkParameterValues`.
                check_values(self, parameters, context)
                self._check_job(parameters, context, log)
                with Staging(input_files(self, parameters, context)) as staging:
                    job = Job(self, parameters, context, log, staging)
                    self._warn_of_unknown_keys(job)
                    self._warn_of_fields_without_layer(job)
                    with job.resources:
                        self.execute(job)
                    report_unusable_numba(log)
                    log.progress(1)
        except CancelledError:
            context.setLayersToLoadOnCompletion(earlier_layers)
            return {}
        prepare_layers(job)
        return job.results

    def _check_job(self, parameters: dict[str, Any], context: Any, log: Feedback) -> None:
        require_packages("OUTPUT_HTML" in parameters, log)
        check_destinations(self, parameters, context)
        job = Job(self, parameters, context, Feedback(), Staging())
        with job.resources:
            self.check(job)
        check_sources(job)

    def _warn_of_unknown_keys(self, job: Job) -> None:
        """QGIS ignores a misspelt key, so the job would run with the default in its place."""
        known = [definition.name() for definition in self.parameterDefinitions()]
        for key in sorted(set(job.parameters) - set(known)):
            text = tr("There is no parameter {key}, so its value is ignored.").format(key=key)
            for near in difflib.get_close_matches(key.upper(), known, n=1):
                text += " " + tr("Did you mean {key}?").format(key=near)
            job.feedback.warn(text)

    def _warn_of_fields_without_layer(self, job: Job) -> None:
        for definition in self.parameterDefinitions():
            key = definition.name()
            if definition.type() == "field" and job.given(key):
                layer = definition.parentLayerParameterName()
                job.feedback.unused(f"there is no {layer}", **{key: not job.given(layer)})


@contextmanager
def explained() -> Iterator[None]:
    """Turn the faults that a user can mend into one sentence. A bug keeps its traceback."""
    try:
        yield
    except ChronoKrigeError as error:
        raise QgsProcessingException(str(error)) from None
    except MemoryError:
        message = tr("The job ran out of memory; use fewer cells, times or neighbours.")
        raise QgsProcessingException(message) from None
    except OSError as error:
        raise QgsProcessingException(_describe_file_error(error)) from None
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        if package not in KNOWN:
            raise
        message = describe_faults({package: describe_error(package, error)})
        raise QgsProcessingException(message) from None


def _describe_file_error(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return tr("The disk is full, so nothing was written; free some space or write elsewhere.")
    # Of a rename, the second name is the one that the user chose.
    file = error.filename2 or error.filename
    if not isinstance(file, (str, Path)):
        message = tr("A file could not be read or written ({reason}); check its name and its disk.")
        return message.format(reason=error)
    if Path(file).name.startswith(".chronokrige-"):
        file = Path(file).parent
    return tr(
        "{file} could not be read or written ({reason}); check the name and your rights, "
        "and close it in other programs."
    ).format(file=file, reason=error.strerror)
