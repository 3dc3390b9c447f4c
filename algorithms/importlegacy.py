"""GSLIB and Edinburgh files become layers and model files."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsProcessingParameterFile

from ..core.choices import SPACE_UNITS, TIME_UNITS
from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, write_table
from .parameters.observations import define_input_crs, define_nodata, read_input_crs, read_nodata

if TYPE_CHECKING:
    from ..core.reading.table import Table


class ImportLegacy(Algorithm):
    ID = "importlegacy"
    GROUP = "prepare"

    def title(self) -> str:
        return tr("Import GSLIB or Edinburgh file")

    def summary(self) -> str:
        return tr(
            "Turns a GSLIB (Geo-EAS) data file, or a data or grid file of the Edinburgh space-time "
            "package, into points. Turns the parameter file of the space-time KT3D, of Geostats or "
            "of Gaussim into a model file with its method and search settings, and brings its "
            "data along if that lies beside it. The kind of file is found from its content."
        )

    def define(self, form: Form) -> None:
        form.add(
            QgsProcessingParameterFile("INPUT", tr("Data, grid or parameter file")),
            tr("A text file with any name, such as KT3D.PAR or Data.txt."),
        )
        define_input_crs(form, advanced=False)
        form.choice(
            "SPACE_UNIT",
            tr("Unit of the spatial ranges"),
            tr("A parameter file does not state it. The model file is written in metres."),
            list(SPACE_UNITS),
            "metre",
        )
        form.choice(
            "TIME_UNIT",
            tr("Unit of the temporal ranges"),
            tr("Give it to use the model on dated data. Leave it empty for numbered time steps."),
            TIME_UNITS,
        )
        define_nodata(form)
        define_table(
            form,
            "OUTPUT",
            tr("Points"),
            tr("The rows of a data or grid file, with every column."),
            required=False,
            by_default=True,
        )
        form.json_output("OUTPUT_MODEL", tr("Model"), tr("The model of a parameter file."))

    def check(self, job: Job) -> None:
        read_nodata(job)

    def execute(self, job: Job) -> None:
        from ..core.fitting.notation import spell_model
        from ..core.model.files import model_to_json
        from ..core.reading.legacy.files import read_legacy

        legacy = read_legacy(
            str(job.file("INPUT")),
            job.choice("SPACE_UNIT") or "metre",
            job.choice("TIME_UNIT"),
            read_nodata(job),
            job.feedback,
            with_data=job.given("OUTPUT"),
        )
        if legacy.table is not None and legacy.data_path is not None:
            job.staging.protect(legacy.data_path)
            _write_points(job, legacy.table, legacy.coordinates)
        elif job.given("OUTPUT"):
            job.feedback.info(tr("No data file lies beside the parameters, so there is no layer."))
        if (model := legacy.model) is not None:
            job.feedback.info("; ".join(map("=".join, spell_model(model).items())))
            job.write_text("OUTPUT_MODEL", lambda: model_to_json(model))
        if not job.results:
            key = "OUTPUT" if model is None else "OUTPUT_MODEL"
            message = tr("What this file holds goes to {key}, which is empty; give it a file name.")
            raise ChronoKrigeError(message.format(key=key))


def _write_points(job: Job, table: Table, coordinates: tuple[str, str] | None) -> None:
    from ..core.reading.places.points import locate, warn_of_no_crs

    if coordinates is None:
        job.feedback.warn(
            tr("No columns are named like x and y, so this is a table; use X_FIELD and Y_FIELD.")
        )
    else:
        table = locate(table, *coordinates, read_input_crs(job), job.feedback)
        warn_of_no_crs(table, job.feedback)
    write_table(job, "OUTPUT", table.columns, coordinates=table.points, crs=table.crs)
