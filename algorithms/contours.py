"""Traces isolines, or filled classes, for every time of a stack."""

from __future__ import annotations

from dataclasses import replace

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsProcessingParameterRasterLayer,
    QgsWkbTypes,
)

from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table
from .parameters.grid import read_rasters


class Contours(Algorithm):
    ID = "contours"
    GROUP = "assess"

    def title(self) -> str:
        return tr("Contours for every time")

    def summary(self) -> str:
        return tr(
            "Traces labelled isolines, or the classes between them, in every band of a stack. They "
            "play on the time slider with the stack. All times share the same levels."
        )

    def define(self, form: Form) -> None:
        form.add(
            QgsProcessingParameterRasterLayer("INPUT", tr("Stack")),
            tr("A GeoTIFF or NetCDF file with one band per time."),
        )
        help = tr("From level to level. Empty: a round one that gives about ten levels.")
        form.number("INTERVAL", tr("Interval (units of the values)"), help, minimum=0)
        form.text("LEVELS", tr("Levels (such as 10, 20, 50)"), tr("In place of an interval."))
        form.flag("FILLED", tr("Fill the classes"), tr("Gives areas in place of lines."))
        help = tr("With time, level and time_end. An area reaches from its level to upper.")
        define_table(form, "OUTPUT", tr("Contours"), help)

    def check(self, job: Job) -> None:
        from ..core.rasters.contours import check_choice, parse_levels

        check_choice(job.number("INTERVAL"), parse_levels(job.text("LEVELS")))

    def execute(self, job: Job) -> None:
        from ..core.rasters.contours import parse_levels, trace
        from ..core.rasters.stack import read_stack
        from .layers.contours import show_contours
        from .layers.records import Records
        from .layers.sinks import write_records

        stack, filled = read_stack(read_rasters(job, "INPUT")[0]), job.flag("FILLED")
        levels = job.number("INTERVAL"), parse_levels(job.text("LEVELS"))
        found, kinds = trace(stack, *levels, filled, job.feedback.part(0, 0.7)), QgsWkbTypes.Type
        records = replace(
            Records.of(found.columns(stack.grid.period), None, None),
            geometries=map(_geometry, found.shapes),
            geometry_type=kinds.MultiPolygon if filled else kinds.LineString,
            crs=QgsCoordinateReferenceSystem(stack.grid.crs or ""),
        )
        destination = job.results["OUTPUT"] = write_records(job, "OUTPUT", records)
        name = tr("Contours of {name}").format(name=stack.name)
        job.looks[destination] = name, lambda layer: show_contours(layer, found, stack.grid.period)


def _geometry(shape: bytes) -> QgsGeometry:
    geometry = QgsGeometry()
    geometry.fromWkb(shape)
    return geometry
