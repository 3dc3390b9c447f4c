"""Real QGIS, without a window, with the plugin loaded as `qgis_process` loads it."""

import importlib
import os
import sys
from pathlib import Path

import chronokrige
import pytest
from platforms import Profile, private_environment
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback, QgsProject

_ALIVE = []  # QGIS crashes if Python frees the application before its layers.


class Log(QgsProcessingFeedback):
    """Keeps what an algorithm says. `cancel_at` cancels it at that percentage."""

    def __init__(self, cancel_at=None):
        super().__init__(False)
        self.lines, self.warnings, self.percentages = [], [], []
        self.cancel_at = cancel_at
        self.progressChanged.connect(self._advance)

    def _advance(self, percentage):
        self.percentages.append(percentage)
        if self.cancel_at is not None and percentage >= self.cancel_at:
            self.cancel()

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.lines.append(text)
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.lines.append(text)


class Results(dict):
    """An algorithm's results, with `log` (text), `warnings`, `progress` and `context`."""


@pytest.fixture(scope="session", autouse=True)
def qgis_application(tmp_path_factory):
    os.environ.update(private_environment(tmp_path_factory.mktemp("profile")))
    application = QgsApplication([], False)
    application.initQgis()
    sys.path.append(str(Path(application.pkgDataPath()) / "python" / "plugins"))
    importlib.import_module("processing.core.Processing").Processing.initialize()
    plugin = chronokrige.classFactory(None)
    plugin.initProcessing()
    _ALIVE.extend([application, plugin])
    yield application
    QgsProject.instance().clear()
    application.exitQgis()


@pytest.fixture
def run(qgis_application):
    """`run("krige", INPUT=...)` calls `processing.run`, and raises `QgsProcessingException`.

    Paths may be `Path` objects. A temporary vector output comes back as a layer. `cancel_at`
    cancels at a percentage; `load=True` loads the outputs into the project, as a dialog does.
    """
    import processing

    def call(algorithm, cancel_at=None, load=False, **parameters):
        log, context = Log(cancel_at), QgsProcessingContext()
        context.setProject(QgsProject.instance())
        if isinstance(algorithm, str) and ":" not in algorithm:
            algorithm = f"chronokrige:{algorithm}"
        start = processing.runAndLoadResults if load else processing.run
        values = {key: _plain(value) for key, value in parameters.items()}
        results = Results(start(algorithm, values, feedback=log, context=context))
        results.log, results.warnings = "\n".join(log.lines), log.warnings
        results.progress, results.context = log.percentages, context
        return results

    yield call
    QgsProject.instance().clear()


@pytest.fixture(scope="session")
def profile(tmp_path_factory):
    """A private profile with this checkout enabled, for `qgis_process`."""
    return Profile(tmp_path_factory.mktemp("qgis_process")).link_checkout()


def _plain(value):
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
