"""What every algorithm inherits, shown on a small one that writes a text file."""

import errno
import threading

import pytest
from chronokrige.algorithms.framework.base import Algorithm
from chronokrige.core.errors import ChronoKrigeError
from qgis.core import (
    NULL,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingParameterFeatureSource,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRunnable, QThreadPool


def probe(action=lambda job: None):
    class Probe(Algorithm):
        ID, GROUP = "probe", "start"

        def title(self):
            return "Probe"

        def summary(self):
            return "Writes its parameters."

        def define(self, form):
            form.add(QgsProcessingParameterFeatureSource("INPUT", "Points", optional=True), "")
            form.json_input("MODEL", "Model", "")
            form.choice("FAMILY", "Family", "", ["sum", "product"], "sum")
            form.choice("METHOD", "Method", "", ["simple", "ordinary"])
            form.number("RADIUS", "Radius", "", minimum=0, maximum=100)
            form.number("NEIGHBOURS", "Neighbours", "", 8, integer=True)
            form.text("VALUE_FIELD", "Value", "")
            form.text("TIME_FIELD", "Time", "", "date")
            form.flag("FILTER", "Filter", "")
            form.json_output("OUTPUT", "Output", "", required=True)
            form.report("")

        def check(self, job):
            if job.number("RADIUS") == 13:
                raise ChronoKrigeError("Not that radius.")

        def execute(self, job):
            values = job.choice("FAMILY"), job.choice("METHOD"), job.number("RADIUS")
            job.write_text("OUTPUT", lambda: repr((*values, job.integer("NEIGHBOURS"))))
            action(job)

    return Probe().create()


@pytest.mark.parametrize("blank", [None, "", " ", NULL, []])
def test_blank_values_mean_the_default(run, tmp_path, blank):
    keys = ("FAMILY", "METHOD", "RADIUS", "NEIGHBOURS", "OUTPUT_HTML")
    run(probe(), OUTPUT=tmp_path / "out.json", **dict.fromkeys(keys, blank))
    assert (tmp_path / "out.json").read_text() == "('sum', None, None, 8)"


def test_numbers_may_be_text_and_zero_is_not_blank(run, tmp_path):
    run(probe(), OUTPUT=tmp_path / "out.json", METHOD="simple", RADIUS="1e1", NEIGHBOURS=0)
    assert (tmp_path / "out.json").read_text() == "('sum', 'simple', 10.0, 0)"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("FAMILY", "prodcut", "cannot be 'prodcut'; give one of sum, product"),
        ("METHOD", 1, "cannot be '1'; give one of simple, ordinary"),
        ("RADIUS", "1,5", "a point as its decimal mark"),
        ("RADIUS", "1_0", "give a number"),
        ("RADIUS", float("nan"), "give a number"),
        ("RADIUS", -1, "at least 0"),
        ("RADIUS", 101, "at most 100"),
        ("RADIUS", 13, "Not that radius"),
        ("NEIGHBOURS", 2.5, "a whole number"),
        ("FILTER", "no", "true or false"),
        ("MODEL", "absent.json", "There is no file absent.json"),
        ("VALUE_FIELD", "date", "are both 'date'"),
        ("OUTPUT", "", r"\(OUTPUT\) is empty"),
    ],
)
def test_wrong_values_are_refused_before_the_run_and_inside_a_model(tmp_path, key, value, message):
    parameters = {"OUTPUT": str(tmp_path / "out.json"), key: value}
    context = QgsProcessingContext()
    accepted, reason = probe().checkParameterValues(parameters, context)
    with pytest.raises(QgsProcessingException, match=message) as refusal:
        probe().processAlgorithm(parameters, context, QgsProcessingFeedback())
    assert not accepted
    assert reason == str(refusal.value)
    assert not list(tmp_path.iterdir())


def test_a_misspelt_key_is_warned_of(run, tmp_path):
    (warning,) = run(probe(), OUTPUT=tmp_path / "out.json", NEIGHBORS=3).warnings
    assert "no parameter NEIGHBORS" in warning
    assert "Did you mean NEIGHBOURS?" in warning


def test_an_output_cannot_replace_an_input(run, tmp_path):
    file = tmp_path / "points é.json"
    text = '{"type": "Point", "coordinates": [1, 2]}'
    file.write_text(text)
    (tmp_path / "link.json").symlink_to(file)
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(str(file), "points"))
    sources = [file, layer, layer.id(), "points", QgsProcessingFeatureSourceDefinition(layer.id())]
    for inputs in [{"MODEL": tmp_path / "link.json"}, *({"INPUT": each} for each in sources)]:
        with pytest.raises(QgsProcessingException, match="is also an input"):
            run(probe(), OUTPUT=file, **inputs)
    assert file.read_text() == text


def test_outputs_need_their_own_file_names(run, tmp_path):
    with pytest.raises(QgsProcessingException, match="Two outputs are named"):
        run(probe(), OUTPUT=tmp_path / "a", OUTPUT_HTML=tmp_path / "a")
    with pytest.raises(QgsProcessingException, match="is a folder"):
        run(probe(), OUTPUT=tmp_path)
    assert run(probe(), OUTPUT="TEMPORARY_OUTPUT", OUTPUT_HTML="TEMPORARY_OUTPUT")["OUTPUT"]


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "The disk is full"),
        (PermissionError(errno.EACCES, "Permission denied", "a.tif"), "a.tif could not be read"),
        (OSError("Write failed"), r"\(Write failed\)"),
        (MemoryError(), "ran out of memory"),
        (ModuleNotFoundError("absent", name="geopandas"), r"geopandas \(not installed\)"),
    ],
)
def test_a_failure_is_one_sentence_and_keeps_the_earlier_output(run, tmp_path, error, message):
    def fail():
        raise error

    output = tmp_path / "out.json"
    output.write_text("earlier")
    with pytest.raises(QgsProcessingException, match=message) as failure:
        run(probe(lambda job: job.resources.callback(fail)), OUTPUT=output)
    assert "Traceback" not in str(failure.value)
    assert list(tmp_path.iterdir()) == [output]
    assert output.read_text() == "earlier"


def test_an_output_under_a_file_is_explained(run, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(QgsProcessingException, match="could not be written .Not a directory"):
        run(probe(), OUTPUT=tmp_path / "file" / "out.json")


def test_a_late_cancel_leaves_nothing(run, tmp_path):
    algorithm = probe(lambda job: job.feedback.progress(0.9))
    assert run(algorithm, cancel_at=50, OUTPUT=tmp_path / "out.json") == {}
    assert not list(tmp_path.iterdir())


def test_python_remembers_a_pooled_thread_from_one_job_to_the_next(tmp_path):
    memory, counts = threading.local(), []

    def count(job):
        memory.jobs = getattr(memory, "jobs", 0) + 1
        counts.append(memory.jobs)

    class Task(QRunnable):
        def run(self):
            parameters = {"OUTPUT": str(tmp_path / "out.json")}
            probe(count).run(parameters, QgsProcessingContext(), QgsProcessingFeedback())

    pool = QThreadPool()
    pool.setMaxThreadCount(1)
    for _ in range(3):
        pool.start(Task())
    pool.waitForDone()
    assert counts == [1, 2, 3]
