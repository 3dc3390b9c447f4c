"""Names, styles and orders the layers of a run when Processing loads them into a project."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import qgis.utils
from qgis.core import (
    QgsMapLayer,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt import sip

from ...core.data.labels import Label
from ..layers.playback import TITLE
from .form import tr
from .job import Job
from .runs import Run


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    """QGIS keeps only the C++ half of a post-processor, so `alive` keeps the Python half."""

    alive: ClassVar[list[_PostProcessor]] = []

    def __init__(self, receive: Callable[[QgsMapLayer], None]) -> None:
        super().__init__()
        self._receive = receive
        for spent in [each for each in self.alive if sip.isdeleted(each)]:
            with suppress(ValueError):  # another task may have been quicker
                self.alive.remove(spent)
        self.alive.append(self)

    def postProcessLayer(self, layer: QgsMapLayer, context: Any, feedback: Any) -> None:
        self._receive(layer)


def prepare_layers(job: Job) -> None:
    """Set up the outputs of a finished job that are to be loaded.

    One stack is switched on: the first of ``job.shown_first`` that was made, else the
    job's first.
    """
    loaded = {
        key: destination
        for key, destination in job.results.items()
        if isinstance(destination, str) and job.context.willLoadLayerOnCompletion(destination)
    }
    if not loaded:
        return
    stacks = [key for key in loaded if _kind(job, key) == "rasterDestination"]
    stacks.sort(key=(*job.shown_first, *stacks).index)
    arrival = _Arrival(Run.of(job), stacks)
    for key, destination in loaded.items():
        name, style = job.looks.get(destination, (None, None))
        details = job.context.layerToLoadOnCompletionDetails(destination)
        label = job.algorithm.parameterDefinition(key).description()
        name = name or _with_variable(job, label)
        if details.name in ("", key, label):  # else the user or a graphical model has named it
            details.name = _layer_name(job, name, destination)
            details.forceName = True
        details.setPostProcessor(_PostProcessor(partial(arrival.receive, key, style, name)))


def _kind(job: Job, key: str) -> str:
    return str(job.algorithm.parameterDefinition(key).type())


def _with_variable(job: Job, label: str) -> str:
    variable = job.variable or job.text("VALUE_NAME") or job.text("VALUE_FIELD")
    return f"{variable} {label[:1].lower()}{label[1:]}" if variable else label


def _layer_name(job: Job, name: str, destination: str) -> str:
    """Such as ``pm10 estimate (kriging)``, with the file too if the user has chosen one."""
    kriging = tr("kriging")
    jobs = {"simulate": tr("simulation"), "crossvalidate": tr("cross-validation")}
    jobs |= dict.fromkeys(("interpolate", "krige", "krigepoints", "krigezones"), kriging)
    notes = [jobs[job.algorithm.name()]] if job.algorithm.name() in jobs else []
    if job.given("BLOCK_STEP") and job.flag("BLOCK_STEP"):
        notes.append(tr("mean of {step}").format(step=job.text("STEP") or tr("each step")))
    elif job.meaning:
        notes.append(job.meaning)
    file = Path(destination)
    if file.is_file() and not file.is_relative_to(QgsProcessingUtils.tempFolder()):
        notes.append(file.name)
    if unit := Label.of(name).unit:
        name, notes = Label.of(name).name, [unit, *notes]
    return f"{name} ({', '.join(notes)})" if notes else str(name)


class _Arrival:
    """The layers of one run, which QGIS hands over one by one in no fixed order."""

    def __init__(self, run: Run, stacks: list[str]) -> None:
        self.run, self.stacks = run, stacks
        self.ids: dict[str, str] = {}

    def receive(
        self, key: str, style: Callable[[Any], Any] | None, title: str, layer: QgsMapLayer
    ) -> None:
        layer = layer if style is None else style(layer)
        self.run.record_on(layer, key)
        layer.setCustomProperty(TITLE, str(title))
        project = layer.project()
        if project is not None and self.run.algorithm in ("krigezones", "contours"):
            self._show_stations(project, layer.id())
        if key not in self.stacks or project is None:
            return
        self.ids[key] = layer.id()
        node = project.layerTreeRoot().findLayer(layer)
        if node is not None:
            node.setItemVisibilityChecked(key == self.stacks[0])
            node.setExpanded(key == self.stacks[0])
            self._arrange(project)
        shown = project.mapLayer(self.ids.get(self.stacks[0], ""))
        if shown is not None and qgis.utils.iface is not None:
            qgis.utils.iface.setActiveLayer(shown)

    def _arrange(self, project: QgsProject) -> None:
        """From the top: the stations, the stacks that are off, the one that is on, then the mask
        and earlier results. So ticking a stack shows it, and nothing hides the stations."""
        root, own = project.layerTreeRoot(), set(self.ids.values())
        mask = self.run.layer_id("MASK")
        floor = next(
            node.layerId()
            for node in root.findLayers()
            if node.layerId() in (*own, mask)
            or (isinstance(node.layer(), QgsRasterLayer) and Run.on(node.layer()))
        )
        for layer_id in (self.ids[key] for key in self.stacks if key in self.ids):
            if layer_id != floor:
                _put_above(root, layer_id, floor)
            floor = layer_id
        self._show_stations(project, floor)

    def _show_stations(self, project: QgsProject, floor: str) -> None:
        """Put them above a result. Those of contours are the stations of their stack."""
        root, run = project.layerTreeRoot(), self.run
        if run.algorithm == "contours":
            run = Run.on(project.mapLayer(run.layer_id("INPUT") or "")) or run
        order, stations = root.findLayerIds(), run.layer_id("STATIONS") or run.layer_id("INPUT")
        points = stations in order and not isinstance(project.mapLayer(stations), QgsRasterLayer)
        if points and floor in order and order.index(stations) > order.index(floor):
            _put_above(root, stations, floor)


def _put_above(root: Any, moved_id: str | None, fixed_id: str) -> None:
    """The copy goes in first, or QGIS would remove the layer together with its last node."""
    moved, fixed = root.findLayer(moved_id), root.findLayer(fixed_id)
    if moved is not None:
        fixed.parent().insertChildNode(fixed.parent().children().index(fixed), moved.clone())
        moved.parent().removeChildNode(moved)
