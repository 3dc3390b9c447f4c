"""The parameters that name the observations and the targets."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from qgis.core import QgsProcessingParameterCrs, QgsProcessingParameterExpression

from ...core.choices import DIRECTIONS, TIME_UNITS
from ...core.errors import ChronoKrigeError
from ..framework.form import Form, tr
from ..framework.job import Job
from ..layers.crs import crs_text
from ..layers.tables import define_layer

if TYPE_CHECKING:
    import numpy as np

    from ...core.data.observations import Observations, Targets
    from ...core.reading.readings import Fields
    from ...core.reading.table import Table


def define_observations(form: Form, covariates: bool = False, required: bool = True) -> None:
    define_layer(
        form,
        "INPUT",
        tr("Observations"),
        tr("Points, or a table with coordinates, with one row for each place and time."),
        required,
    )
    form.field(
        "VALUE_FIELD",
        tr("Value field"),
        tr("What was measured. Numbers stored as text are read; empty cells are left out."),
        required=required,
    )
    form.field(
        "TIME_FIELD",
        tr("Time field"),
        tr("Dates or times in one spelling, such as 2005-01-31 13:00, or years or step numbers."),
        required=required,
    )
    define_naming(form)
    if covariates:
        form.field(
            "COVARIATE_FIELDS",
            tr("Covariate fields"),
            tr("What helps to explain the values, such as altitude. Text is read as categories."),
            several=True,
        )
    form.field(
        "STATION_FIELD",
        tr("Station field"),
        tr("The id of each station. Without it, the rows at one place are one station."),
    )
    define_stations(form)
    define_filter(form, "INPUT")
    _define_time_options(form)
    define_nodata(form)
    help = tr(
        "For values that are compass directions in degrees: map their east or their north part. "
        "'number' says that the values only look like directions."
    )
    form.choice("DIRECTION", tr("Part of a direction"), help, DIRECTIONS, advanced=True)
    define_coordinates(form)
    if covariates:
        _define_secondary(form)


def _define_secondary(form: Form) -> None:
    help = tr("The readings of the second variable, if they are not among the observations.")
    define_layer(form, "SECONDARY", tr("Second network"), help, required=False, advanced=True)
    help = tr(
        "The name of a field that helps to estimate the values and is read at points, such as "
        "PM10 for PM2.5. It belongs to the second network, or without one to the observations."
    )
    form.text("SECONDARY_FIELD", tr("Second variable"), help, advanced=True)


def define_naming(form: Form, advanced: bool = True) -> None:
    help = tr(
        "For legends, reports and files. Empty: what the layer remembers, or the field's name."
    )
    form.text("VALUE_NAME", tr("Name of the values (such as PM10)"), help, advanced=advanced)
    help = tr("For legends, reports and files. It converts nothing.")
    form.text("VALUE_UNIT", tr("Unit of the values (such as µg/m³)"), help, advanced=advanced)


def define_stations(form: Form) -> None:
    define_layer(
        form,
        "STATIONS",
        tr("Stations"),
        tr("Where the readings have no places: a row for each station, with its id and place."),
        required=False,
    )


def define_filter(form: Form, layer: str = "") -> None:
    form.add(
        QgsProcessingParameterExpression("FILTER", tr("Filter"), None, layer, optional=True),
        tr('The rows to use, such as "parameter" = \'pm25\' AND "Validity" > 0.'),
    )


def _define_time_options(form: Form) -> None:
    form.field(
        "HOUR_FIELD",
        tr("Hour field"),
        tr("The time of day, if it has its own field: 0 to 24, 13:30 or 1330."),
        advanced=True,
    )
    define_time_format(form)
    define_time_unit(form)


def define_time_unit(form: Form) -> None:
    form.choice(
        "TIME_UNIT",
        tr("Unit of numeric time"),
        tr("What one unit is where the times are plain numbers. Dates need none."),
        TIME_UNITS,
        advanced=True,
    )


def define_time_format(form: Form) -> None:
    form.text(
        "TIME_FORMAT",
        tr("Time format"),
        tr(
            "Needed only where dates are ambiguous or unusual. Examples: %d/%m/%Y %H:%M, "
            "MM/dd/yyyy, or days since 1899-12-30."
        ),
        advanced=True,
    )


def define_nodata(form: Form) -> None:
    form.text(
        "NODATA",
        tr("No-data code"),
        tr("A number that stands for a missing value, such as -9999. Separate several with ';'."),
        advanced=True,
    )


def define_coordinates(form: Form) -> None:
    form.field(
        "X_FIELD",
        tr("X field (easting or longitude)"),
        tr("For a table without geometry. A field named like x or longitude is found by itself."),
        advanced=True,
    )
    form.field(
        "Y_FIELD",
        tr("Y field (northing or latitude)"),
        tr("For a table without geometry. A field named like y or latitude is found by itself."),
        advanced=True,
    )
    define_input_crs(form)


def define_input_crs(form: Form, advanced: bool = True) -> None:
    form.add(
        QgsProcessingParameterCrs("INPUT_CRS", tr("CRS of the coordinates"), optional=True),
        tr("The CRS of the X and Y fields, or of a layer that has none."),
        advanced,
    )


def define_targets(form: Form, required: bool = True) -> None:
    """The targets and their time field. The algorithm adds the period with `define_period`."""
    define_layer(
        form,
        "TARGETS",
        tr("Target points"),
        tr("Where to estimate: points in any CRS, or a table with coordinates."),
        required,
    )
    form.field(
        "TARGET_TIME_FIELD",
        tr("Target time field"),
        tr("The time of each target. Without it, each is estimated at every time of the period."),
        layer="TARGETS",
    )


def read_nodata(job: Job) -> tuple[float, ...]:
    from ...core.data.numerals import parse_number

    text = job.text("NODATA") or ""
    codes = [parse_number(part) for part in re.split(r";|,?\s|,(?=-)", text) if part]
    if None in codes:
        message = tr("NODATA cannot be '{text}'; give a number, or several separated by ';'.")
        raise ChronoKrigeError(message.format(text=text))
    return tuple(code for code in codes if code is not None)


def read_input_crs(job: Job) -> str | None:
    if not job.given("INPUT_CRS"):
        return None
    crs = job.algorithm.parameterAsCrs(job.parameters, "INPUT_CRS", job.context)
    if not crs.isValid() and isinstance(job.parameters["INPUT_CRS"], str):
        message = tr("INPUT_CRS '{text}' is not a CRS; give a code such as EPSG:32632.")
        raise ChronoKrigeError(message.format(text=job.parameters["INPUT_CRS"]))
    return crs_text(crs)


def read_located_layer(job: Job, key: str) -> Table:
    """Every field of a layer, with points if it has geometry or fields of coordinates."""
    from ...core.reading.places.points import coordinate_fields, locate, warn_of_no_crs
    from ...core.reading.readings import require_rows
    from ..layers.sources import read_source

    source = read_source(job, key)
    require_rows(source.table, job.feedback)
    table, x, y = source.table, job.text("X_FIELD"), job.text("Y_FIELD")
    if x or y or table.points is not None or coordinate_fields(table.columns, planar_first=True):
        table = locate(table, x, y, read_input_crs(job), job.feedback, read_nodata(job))
        warn_of_no_crs(table, job.feedback)
    job.sources[key] = replace(source, table=table)
    return table


def read_fields(job: Job) -> Fields:
    """What the parameters say about reading, with the table of ``STATIONS``."""
    from ...core.reading.readings import Fields
    from ..layers.sources import read_source

    return Fields(
        value=job.text("VALUE_FIELD") or "",
        time=job.text("TIME_FIELD") or "",
        station=job.text("STATION_FIELD"),
        hour=job.text("HOUR_FIELD"),
        time_format=job.text("TIME_FORMAT"),
        time_unit=job.choice("TIME_UNIT"),
        nodata=read_nodata(job),
        x=job.text("X_FIELD"),
        y=job.text("Y_FIELD"),
        crs=read_input_crs(job),
        covariates=job.fields("COVARIATE_FIELDS"),
        mean=job.text("MEAN_FIELD"),
        stations=read_source(job, "STATIONS").table if job.given("STATIONS") else None,
        filter=job.text("FILTER"),
        direction=job.choice("DIRECTION"),
        name=job.text("VALUE_NAME"),
        unit=job.text("VALUE_UNIT"),
    )


def read_observations(job: Job) -> Observations:
    """The observations of ``INPUT``, with the covariates and the mean that fields give."""
    from ...core.prediction.means.steps import tell_meaning
    from ...core.rasters.period import read_step
    from ...core.reading.observations import observe
    from ...core.reading.readings import select_rows
    from ...core.reading.secondary import with_secondary
    from ..layers.sources import read_source

    if not (job.given("INPUT") and job.text("VALUE_FIELD") and job.text("TIME_FIELD")):
        raise ChronoKrigeError(tr("Observations need INPUT, VALUE_FIELD and TIME_FIELD; set all."))
    fields = read_fields(job)
    keys = [f"{key}_FIELD" for key in ("VALUE", "TIME", "STATION", "HOUR", "X", "Y", "MEAN")]
    named = [(name, key) for key in keys if (name := job.text(key))]
    named += [(name, "COVARIATE_FIELDS") for name in fields.covariates]
    second = job.text("SECONDARY_FIELD")
    if second and not job.given("SECONDARY"):
        named.append((second, "SECONDARY_FIELD"))
    listed = {
        name for name, _ in named if fields.stations is not None and fields.stations.find(name)
    }
    required = [(name, key) for name, key in named if name not in listed or key in keys[:2]]
    source = read_source(job, "INPUT", required, list(listed), fields.x is None, fields.context)
    selection = select_rows(source.table, fields, job.feedback)
    table, station = selection.table, selection.fields.station
    job.sources["INPUT"] = replace(
        source,
        table=table,
        ids=None if source.ids is None else source.ids[selection.rows],
        time=table.find(fields.time),
        station=table.find(station) if station else None,
        moved=fields.stations is not None,
    )
    observations = observe(selection, job.feedback)
    if (
        job.text("STEP")
        and not job.text("TARGET_TIME_FIELD")
        and job.algorithm.parameterDefinition("BLOCK_STEP")
    ):
        job.meaning = tell_meaning(
            observations, read_step(job.text("STEP")), False, job.feedback.quiet()
        )
    job.variable = observations.name
    other = read_source(job, "SECONDARY").table if job.given("SECONDARY") else None
    return with_secondary(observations, source.table, fields, second, other, job.feedback)


def read_targets(
    job: Job,
    observations: Observations,
    over_step: bool = False,
    key: str = "TARGETS",
    instants: np.ndarray | None = None,
) -> Targets:
    """The rows of ``TARGETS`` at their own times, or else each at every time of the period.

    With ``over_step``, STEP has a use even where the targets have their own times. Any ``instants``
    take the place of the period.
    """
    from ...core.reading import targets as reading
    from ..layers.sources import read_source

    fields = reading.TargetFields(
        time=job.text("TARGET_TIME_FIELD"),
        hour=job.text("HOUR_FIELD"),
        time_format=job.text("TIME_FORMAT"),
        nodata=read_nodata(job),
        x=job.text("X_FIELD"),
        y=job.text("Y_FIELD"),
        crs=read_input_crs(job),
        mean=job.text("MEAN_FIELD"),
    )
    required = [(fields.time, "TARGET_TIME_FIELD")] if fields.time else []
    optional = [name for name in (fields.hour, fields.x, fields.y, fields.mean) if name]
    optional += [covariate.name for covariate in observations.covariate_columns]
    source = read_source(job, key, required, optional)
    table = reading.locate_targets(source.table, observations, fields, job.feedback)
    time = table.find(fields.time) if fields.time else None
    job.sources[key] = replace(source, table=table, time=time)
    if fields.time is None and instants is None:
        from .grid import read_period

        instants = read_period(job, observations).starts
    elif fields.time is not None:
        step = None if over_step else job.text("STEP")
        reason = tr("the targets have their own times")
        job.feedback.unused(reason, start=job.text("START"), end=job.text("END"), step=step)
    return reading.read_targets(table, observations, fields, job.feedback, instants)
