"""Writes a stack as a GIF with the date and a legend."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsVectorLayer,
)

from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .framework.packages import require_packages
from .layers.crs import crs_text
from .parameters.grid import read_rasters

if TYPE_CHECKING:
    from ..core.animation.film import Film
    from ..core.animation.overlays import Overlay


class Animate(Algorithm):
    ID = "animate"
    GROUP = "assess"

    def title(self) -> str:
        return tr("Animate a stack as a GIF")

    def summary(self) -> str:
        return tr(
            "Writes a film for a talk or a web page, with a frame for each band, its date and a "
            "legend.\n\nAll frames share one colour scale. A layer of the project keeps the "
            "colours that it has there."
        )

    def define(self, form: Form) -> None:
        form.add(
            QgsProcessingParameterRasterLayer("INPUT", tr("Stack")),
            tr("A GeoTIFF or NetCDF file with one band per time."),
        )
        kind = QgsProcessing.SourceType.TypeVectorAnyGeometry
        form.add(
            QgsProcessingParameterMultipleLayers("OVERLAYS", tr("Overlays"), kind, optional=True),
            tr("Such as stations and borders. Points become white dots, and the rest black lines."),
        )
        form.text(
            "START",
            tr("First time (such as 2005-03-01)"),
            tr("A date, or a date and time; with numeric time, a number. Empty: the first band."),
        )
        form.text("END", tr("Last time, included"), tr("Empty: the last band."))
        form.text("TITLE", tr("Title"), tr("A place for the units. Empty: the stack's own name."))
        form.number("FRAME_RATE", tr("Frames a second"), tr("From 0.01 to 50."), default=4)
        help = tr("Along the longer side of the map, from 100 to 4,000.")
        form.number("SIZE", tr("Size (pixels)"), help, default=640, integer=True, advanced=True)
        form.add(
            QgsProcessingParameterFileDestination("OUTPUT", tr("Film"), tr("GIF files (*.gif)")),
            tr("A GIF that plays again and again."),
        )

    def check(self, job: Job) -> None:
        require_packages(True, job.feedback)
        _read_film(job, [])

    def execute(self, job: Job) -> None:
        from ..core.animation.film import write_film
        from ..core.rasters.stack import read_stack

        stack = read_stack(read_rasters(job, "INPUT")[0])
        overlays, film = _read_overlays(job), _read_film(job, _read_colours(job))
        destination = self.parameterAsFileOutput(job.parameters, "OUTPUT", job.context)
        write_film(stack, overlays, film, job.staging.path(destination), job.feedback)
        job.results["OUTPUT"] = destination


def _read_film(job: Job, stops: list[tuple[float, str]]) -> Film:
    from ..core.animation.film import Film

    start, end, title = (job.text(key) for key in ("START", "END", "TITLE"))
    return Film(start, end, title, job.number("FRAME_RATE") or 0, job.integer("SIZE") or 0, stops)


def _read_colours(job: Job) -> list[tuple[float, str]]:
    """The layer's own colours, if it has a ramp."""
    import numpy as np

    from ..core.animation.sheet import COLOURS

    renderer = job.algorithm.parameterAsRasterLayer(job.parameters, "INPUT", job.context).renderer()
    if not isinstance(renderer, QgsSingleBandPseudoColorRenderer) or renderer.shader() is None:
        return []
    low, high, shader = (
        renderer.classificationMin(),
        renderer.classificationMax(),
        renderer.shader(),
    )
    if not low < high:
        return []
    # Each stretch between two of the ramp's values gets as many colours, so a log scale stays one.
    items = [item.value for item in shader.rasterShaderFunction().colorRampItemList()]
    edges = np.unique(np.clip([low, *items, high], low, high))
    stops = []
    for value in np.interp(np.linspace(0, 1, COLOURS), np.linspace(0, 1, len(edges)), edges):
        drawn, red, green, blue, opacity = shader.shade(value)
        stops.append(
            (float(value), f"#{red:02x}{green:02x}{blue:02x}" if drawn and opacity else "#ffffff")
        )
    return stops


def _read_overlays(job: Job) -> list[Overlay]:
    from ..core.animation.overlays import Overlay

    given = job.parameters.get("OVERLAYS", [])
    layers = job.algorithm.parameterAsLayerList(job.parameters, "OVERLAYS", job.context)
    layers = [layer for layer in layers if isinstance(layer, QgsVectorLayer) and layer.isSpatial()]
    if len(layers) < (len(given) if isinstance(given, (list, tuple)) else 1):
        raise ChronoKrigeError(
            tr("One of OVERLAYS cannot be opened or has no geometry; give a vector layer.")
        )
    overlays = []
    for layer in layers:
        shapes = set()  # a station comes once for each of its readings
        for feature in layer.getFeatures(QgsFeatureRequest().setNoAttributes()):
            job.feedback.check()
            geometry = feature.geometry()
            if not geometry.isEmpty():
                geometry.convertToStraightSegment()
                shapes.add(geometry.asJson())
        crs = crs_text(layer.crs())
        overlays.append(Overlay.from_geojson(layer.name(), map(json.loads, shapes), crs))
    return overlays
