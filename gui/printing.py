"""The menu's two ways to paper, and a warning for layouts that show no time."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeedback,
    QgsLayoutItemMap,
    QgsProject,
    QgsSettings,
    QgsTemporalNavigationObject,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFileDialog, QProgressDialog

from ..algorithms.framework.form import tr
from ..algorithms.layers import playback
from ..core.errors import ChronoKrigeError
from ..core.runtime.atomic import Staging
from .layouts import export_pages, latest_layout, make_layout

_FOLDER = "Processing/LastOutputPath"
_MOST_PAGES = 1_000


def open_layout(iface: Any) -> None:
    try:
        iface.openLayoutDesigner(make_layout(iface.mapCanvas()))
    except ChronoKrigeError as error:
        iface.messageBar().pushWarning("ChronoKrige", str(error))


def export_times(iface: Any) -> None:
    """A page for each frame of the Temporal Controller, in the latest layout or else a new one."""
    canvas, bar = iface.mapCanvas(), iface.messageBar()
    try:
        times, layout = _frames(canvas), latest_layout() or make_layout(canvas)
        title = tr("Export {count} pages of the layout '{name}'").format(
            count=len(times), name=layout.name()
        )
        dialog = QFileDialog(
            iface.mainWindow(), title, QgsSettings().value(_FOLDER, ""), tr("PDF files (*.pdf)")
        )
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("pdf")
        chosen = dialog.selectedFiles() if dialog.exec() else []
        dialog.deleteLater()
        if chosen:
            _write(iface, layout, times, Path(chosen[0]))
            bar.pushSuccess("ChronoKrige", tr("Saved as {file}.").format(file=chosen[0]))
    except (ChronoKrigeError, OSError) as error:
        bar.pushWarning("ChronoKrige", str(error))
    playback.follow(QgsProject.instance(), canvas.temporalRange())


def warn_of_timeless_maps(designer: Any) -> None:
    """A layout's map ignores the Temporal Controller."""
    maps = [item for item in designer.layout().items() if isinstance(item, QgsLayoutItemMap)]
    has_stacks = any(map(playback.is_stack, QgsProject.instance().layerTreeRoot().checkedLayers()))
    if has_stacks and not any(item.isTemporal() for item in maps):
        text = tr(
            "A map in this layout ignores the time slider, unless you give it a Temporal Range. "
            "ChronoKrige → Print layout of this time does that."
        )
        designer.messageBar().pushWarning("ChronoKrige", text)


def _frames(canvas: Any) -> list[Any]:
    controller = sip.cast(canvas.temporalController(), QgsTemporalNavigationObject)
    count = controller.totalFrameCount() if canvas.mapSettings().isTemporal() else 0
    if not 0 < count <= _MOST_PAGES:
        raise ChronoKrigeError(
            tr(
                "The Temporal Controller has {count:,} frames, and each becomes a page; set its "
                "range and step to give from 1 to {most:,}."
            ).format(count=count, most=_MOST_PAGES)
        )
    frames = list(map(controller.dateTimeRangeForFrameNumber, range(count)))
    # Its last frame may begin just where the range ends.
    return [one for one in frames if one.begin() < controller.temporalExtents().end()] or frames


def _write(iface: Any, layout: Any, times: list[Any], path: Path) -> None:
    feedback = QgsFeedback()
    progress = QProgressDialog(tr("Exporting the pages…"), tr("Cancel"), 0, 100, iface.mainWindow())
    progress.setWindowModality(Qt.WindowModality.WindowModal)
    progress.canceled.connect(feedback.cancel)
    feedback.progressChanged.connect(lambda share: progress.setValue(int(share)))
    try:
        with Staging() as staging:
            if not export_pages(layout, times, str(staging.path(path)), feedback):
                raise ChronoKrigeError(tr("The export was cancelled, and nothing was written."))
    finally:
        progress.deleteLater()
    QgsSettings().setValue(_FOLDER, str(path.parent))
