"""A download in any layout becomes a clean point layer."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingParameterFile

from ..core.choices import LAYOUTS
from ..core.errors import ChronoKrigeError
from .framework.base import Algorithm
from .framework.form import Form, tr
from .framework.job import Job
from .layers.tables import define_table, named_path, write_table
from .parameters.observations import (
    define_filter,
    define_input_crs,
    define_naming,
    define_nodata,
    define_stations,
    define_time_format,
    define_time_unit,
    read_fields,
    read_nodata,
)


class _FileOrFolder(QgsProcessingParameterFile):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return bool(named_path(value, context) or super().checkValueIsAcceptable(value, context))


class ImportReadings(Algorithm):
    ID = "importreadings"
    GROUP = "prepare"

    def title(self) -> str:
        return tr("Import readings")

    def summary(self) -> str:
        return tr(
            "Turns a download into the points that the other algorithms read, with the fields "
            "station, time and value. It reads text, workbooks, NetCDF, folders and zips, with a "
            "row for each reading or a column for each station, date, hour, day or month. Give the "
            "file alone at first: the log says what was understood, or what else is needed."
        )

    def define(self, form: Form) -> None:
        download = _FileOrFolder("INPUT", tr("Download"))
        download.setMetadata({"or_folder": True})
        form.add(download, tr("A file, a zip, or the typed or pasted path of a folder."))
        define_stations(form)
        form.text(
            "VALUE_FIELD",
            tr("Value field"),
            tr("The name of what was measured, where there are several such fields."),
        )
        define_naming(form, advanced=False)
        define_filter(form)
        form.text(
            "TIME_FIELD",
            tr("Time field"),
            tr("The name of the dates, or of the years beside months and days."),
        )
        form.text("STATION_FIELD", tr("Station field"), tr("The name of the station ids."))
        self._define_rarer(form)
        define_table(
            form,
            "OUTPUT",
            tr("Readings"),
            tr("A point for each reading: station, time, value, and the other fields."),
            points=True,
        )

    def _define_rarer(self, form: Form) -> None:
        form.choice(
            "LAYOUT",
            tr("Layout"),
            tr("A row for each reading (long), or what each column stands for. Empty finds it."),
            LAYOUTS,
            advanced=True,
        )
        form.text(
            "ENCODING",
            tr("Encoding"),
            tr("The code page of text that is not Unicode, such as GBK or Windows-1250."),
            advanced=True,
        )
        form.number(
            "HEADER_LINE",
            tr("Line of the field names"),
            tr("Counted from 1, or 0 if there is none. Empty finds it."),
            minimum=0,
            integer=True,
            advanced=True,
        )
        for key, label, help in (
            (
                "HOUR_FIELD",
                tr("Hour field"),
                tr("The name of the time of day if it is apart, or none."),
            ),
            ("X_FIELD", tr("X field"), tr("The name of the eastings or longitudes.")),
            ("Y_FIELD", tr("Y field"), tr("The name of the northings or latitudes.")),
        ):
            form.text(key, label, help, advanced=True)
        define_input_crs(form)
        define_time_format(form)
        define_time_unit(form)
        define_nodata(form)

    def check(self, job: Job) -> None:
        read_nodata(job)
        output: Any = job.parameters.get("OUTPUT")
        output = output.sink.staticValue() if hasattr(output, "sink") else output
        if isinstance(output, str) and Path(output).suffix:
            folder = Path(job.file("INPUT") or "").resolve()
            if folder in Path(output).resolve().parents:
                message = tr("The output would become a part of {folder}; write it elsewhere.")
                raise ChronoKrigeError(message.format(folder=folder))

    def execute(self, job: Job) -> None:
        from ..core.reading.downloads import import_download

        readings = import_download(
            Path(job.file("INPUT") or ""),
            read_fields(job),
            job.choice("LAYOUT"),
            job.text("ENCODING"),
            job.feedback,
            job.integer("HEADER_LINE"),
        )
        write_table(
            job,
            "OUTPUT",
            readings.columns,
            coordinates=readings.points,
            crs=readings.crs,
            style="value",
        )
