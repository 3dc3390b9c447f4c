"""The toolbox as a whole: its promised names, its dialogs and its reference page."""

import json
import runpy
from types import SimpleNamespace

import pytest
from chronokrige.algorithms.framework import feedback
from chronokrige.core.errors import CancelledError
from chronokrige.core.reports.figures import new_figure
from chronokrige.core.reports.page import Page
from platforms import ROOT
from qgis.core import QgsApplication, QgsProcessingFeedback, QgsProcessingParameterDefinition

FLAG = QgsProcessingParameterDefinition.Flag
# Saved models and scripts call these names. Add to the file at each release; remove nothing.
RELEASED = json.loads((ROOT / "tests" / "data" / "released_algorithms.json").read_text())


@pytest.fixture
def provider():
    return QgsApplication.processingRegistry().providerById("chronokrige")


@pytest.mark.parametrize("name", RELEASED)
def test_released_names_keep_working(provider, name):
    algorithm, released = provider.algorithm(name), RELEASED[name]
    parameters = {each.name(): each for each in algorithm.parameterDefinitions()}
    for key, kind in released["parameters"].items():
        assert parameters[key].type() == kind, key
    for key, options in released["choices"].items():
        assert set(options) <= set(parameters[key].options()), key
    assert set(released["outputs"]) <= {output.name() for output in algorithm.outputDefinitions()}
    for key, parameter in parameters.items():
        if not parameter.flags() & FLAG.FlagOptional and parameter.defaultValue() is None:
            assert key in released["required"], f"{key} would break calls that leave it out"


def test_every_dialog_explains_itself(provider):
    assert len(provider.algorithms()) >= len(RELEASED)
    for algorithm in provider.algorithms():
        assert algorithm.shortHelpString(), algorithm.name()
        assert not algorithm.icon().pixmap(24).isNull(), algorithm.name()
        for parameter in algorithm.parameterDefinitions():
            assert parameter.help(), (algorithm.name(), parameter.name())
            assert parameter.type() != "enum" or parameter.usesStaticStrings()
        for output in algorithm.destinationParameterDefinitions()[1:]:
            assert output.flags() & FLAG.FlagOptional, (algorithm.name(), output.name())


def test_the_reference_page_matches_the_code(provider):
    reference = runpy.run_path(str(ROOT / "scripts" / "document"))["reference"]
    page = (ROOT / "docs" / "algorithms.md").read_text(encoding="utf-8")
    assert page == reference(provider), "run scripts/document"


def test_qgis_3_and_4_are_offered_the_same_raster_formats():
    provider = QgsApplication.processingRegistry().providerById("chronokrige")
    formats = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert formats == [("GTiff", "tif"), ("GTiff", "tiff"), ("netCDF", "nc")]
    assert provider.supportedOutputRasterLayerExtensions() == ["tif", "tiff", "nc"]


@pytest.mark.parametrize(
    ("command", "lines"),
    [
        (["/usr/bin/qgis_process.bin", "run"], ["a", "", "b", "c"]),
        (["qgis_process", "run", "--json"], ["a", "b", "c"]),
        (["qgis"], ["a", "b", "c"]),
    ],
)
def test_a_note_in_a_terminal_first_ends_the_line_of_progress(monkeypatch, command, lines):
    monkeypatch.setattr(feedback, "QCoreApplication", SimpleNamespace(arguments=lambda: command))
    log, shown = QgsProcessingFeedback(), []
    log.pushInfo = shown.append
    with feedback.bridge(log) as relay:
        for share, text in ((0.3, "a"), (0.301, "b"), (0.302, "c")):
            relay.info(text)
            relay.progress(share)
    assert shown == lines


def test_each_figure_of_a_report_moves_the_progress_and_can_be_the_last():
    log, page, figure = QgsProcessingFeedback(), Page("A report"), new_figure(height=1)[0]
    with feedback.bridge(log) as relay:
        relay.progress(0.8)
        page.figure(figure, "One")
        assert 80 < log.progress() < 100
        log.cancel()
        with pytest.raises(CancelledError):
            page.figure(figure, "Two")
    page.figure(figure, "After the job")
