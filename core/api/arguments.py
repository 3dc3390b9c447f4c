"""The keyword arguments that several public functions share, each declared and described once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..jobs.inputs import Inputs
from ..model.settings import Settings, parse_drift, parse_window
from ..rasters.covariates import CovariateRasters
from ..rasters.extent import Extent, Mask
from ..rasters.period import plan_period
from ..rasters.planning import GridRequest
from ..rasters.source import Raster
from ..reading.formats.frames import crs_text
from ..reading.observations import Fields, read_observations
from ..reading.secondary import with_secondary
from ..reading.table import Table
from ..reading.targets import TargetFields, read_targets
from ..runtime.feedback import Feedback
from .conversion import File, as_table, as_text, listed
from .signatures import Arguments


@dataclass(frozen=True)
class Reading(Arguments):
    """How to read a table of observations.

    Args:
        points: A GeoDataFrame, a DataFrame with coordinates, or the path of a file, with one row
            for each place and time.
        value: The field of what was measured. Results are in its units.
        time: The field of dates or times, or of plain numbers such as years.
        station: The field of station ids. Without it, the rows at one place are one station.
        hour: The field of the time of day, if that has its own: 0 to 24, 13:30 or 1330.
        time_format: The spelling of ambiguous dates, such as "%d/%m/%Y".
        time_unit: What one unit of numeric time is: "second" to "year".
        nodata: A number, or several, that stand for a missing value.
        x: The field of eastings or longitudes, in the units of ``crs``. Usual names are found.
        y: The field of northings or latitudes.
        crs: The CRS of ``x`` and ``y``, or of points without one, such as 32632 or "EPSG:4326".
        stations: A table or file with each station's place and covariates, matched to ``station``.
        filter: The rows to use, in QGIS's syntax, such as "parameter = 'pm25' AND value >= 0".
        direction: For values that are compass directions, the part to map: "east" or "north".
            "number" says that they only look like directions.
        value_name: What was measured, such as "PM10", for legends, reports and files. None is what
            an imported table remembers, or else the field's name.
        value_unit: Its unit, such as "µg/m³".
    """

    station: str | None = None
    hour: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    nodata: float | Sequence[float] | None = None
    x: str | None = None
    y: str | None = None
    crs: Any = None
    stations: Any = None
    filter: str | None = None
    direction: str | None = None
    value_name: str | None = None
    value_unit: str | None = None

    def observations(
        self, points: Any, value: str, time: str, feedback: Feedback, **more: Any
    ) -> Observations:
        """``more`` holds further `Fields`."""
        table = as_table(points, (value, time))
        return read_observations(table, self.fields(value, time, **more), feedback)

    def fields(self, value: str, time: str, **more: Any) -> Fields:
        return Fields(
            value,
            time,
            station=self.station,
            hour=self.hour,
            time_format=self.time_format,
            time_unit=self.time_unit,
            nodata=self.nodata,
            x=self.x,
            y=self.y,
            crs=crs_text(self.crs),
            stations=None if self.stations is None else as_table(self.stations),
            filter=self.filter,
            direction=self.direction,
            name=self.value_name,
            unit=self.value_unit,
            **more,
        )

    def targets(
        self,
        targets: Any,
        time: str,
        observations: Observations,
        times: Times,
        feedback: Feedback,
        mean: str | None = None,
        over_step: bool = False,
    ) -> Targets:
        """The rows at the times in their field ``time``, or else each at all of ``times``."""
        table, instants = as_table(targets), None
        if table.find(time):
            unused = replace(times, step=None) if over_step else times
            feedback.unused("the targets have their own times", **unused.texts())
        else:
            say = feedback.info if any(times.texts().values()) else feedback.warn
            say(f"The targets have no field '{time}', so each is estimated at every time.")
            instants = plan_period(observations, **times.texts(), feedback=feedback).starts
        return self.places(table, observations, instants, feedback, mean, time)

    def places(
        self,
        table: Table,
        observations: Observations,
        instants: np.ndarray | None,
        feedback: Feedback,
        mean: str | None = None,
        time: str | None = None,
    ) -> Targets:
        """The rows at each of some ``instants``, or without those at their own ``time``."""
        fields = TargetFields(
            time=time if instants is None else None,
            hour=self.hour,
            time_format=self.time_format,
            nodata=tuple(map(float, listed(self.nodata))),
            x=self.x,
            y=self.y,
            crs=crs_text(self.crs),
            mean=mean,
        )
        return read_targets(table, observations, fields, feedback, instants)


@dataclass(frozen=True)
class ReadingWithCovariates(Reading):
    """How to read observations, and what helps to explain them.

    Args:
        covariates: Fields that help to explain the values, such as altitude. Text is read as
            categories.
        covariate_rasters: Raster files with one band, or one for each time. They pair with
            ``covariates`` in order; one without a field is read at the stations. Files whose names
            differ only in a date, listed or in a folder, are one covariate.
        category_rasters: Raster files whose numbers stand for classes, such as land cover.
        raster_start: The date of the first band, for a covariate raster whose bands have none.
        raster_step: The time from band to band of such a raster. None is the readings' step.
        secondary_field: A second variable that helps to estimate the values, such as PM10 for
            PM2.5. It is a field of ``secondary``, or else of ``points``.
        secondary: The readings of the second variable, as a table or a file like ``points``.
    """

    covariates: str | Sequence[str] = ()
    covariate_rasters: File | Sequence[File] = ()
    category_rasters: File | Sequence[File] = ()
    raster_start: Any = None
    raster_step: Any = None
    secondary_field: str | None = None
    secondary: Any = None

    def inputs(
        self, points: Any, value: str, time: str, feedback: Feedback, method: Method | None = None
    ) -> Inputs:
        method, table = method or Method(), as_table(points, (value, time))
        files = listed(self.covariate_rasters), listed(self.category_rasters)
        rasters = CovariateRasters(
            *files, start=as_text(self.raster_start), step=as_text(self.raster_step)
        )
        mean = CovariateRasters(listed(method.mean_raster), as_mean=True)
        fields = self.fields(
            value, time, covariates=listed(self.covariates), mean=method.mean_field
        )
        other = None if self.secondary is None else as_table(self.secondary)
        observations = read_observations(table, fields, feedback)
        observations = with_secondary(
            observations, table, fields, self.secondary_field, other, feedback
        )
        return Inputs.attach(observations, rasters, mean, feedback)


@dataclass(frozen=True)
class Neighbourhood(Arguments):
    """Which readings serve an estimate.

    Args:
        neighbours: The number of nearest stations; 0 is all. None follows the model or the data.
        window: How far before and after a target's time readings are used, such as "1 day" or
            "all"; with numeric time, a number. None follows the model or the data.
        radius: The distance in metres beyond which stations are not used.
        min_neighbours: The fewest stations with which a target gets an estimate.
        max_per_sector: The most stations from each quadrant.
    """

    neighbours: int | None = None
    window: Any = None
    radius: float | None = None
    min_neighbours: int | None = None
    max_per_sector: int | None = None

    def settings(self) -> Settings:
        window = as_text(self.window)
        return Settings(
            neighbours=self.neighbours,
            window=None if window is None else parse_window(window, "window"),
            radius=self.radius,
            min_neighbours=self.min_neighbours,
            max_per_sector=self.max_per_sector,
        )


@dataclass(frozen=True)
class Method(Neighbourhood):
    """How to krige with a given model.

    Args:
        model: A model, or the path of a model file.
        method: "ordinary", "simple", "external-drift" or "universal". None follows the model,
            or else what is given of covariates, mean and drift terms.
        mean: The known mean of simple kriging, in the units of the values.
        mean_field: The field of a known mean that varies, in the units of the values.
        mean_raster: A raster file of that mean, with one band or one for each time.
        drift_terms: For universal kriging, some of x, y, t, xx, yy, tt, xy, xt and yt.
        filter_nugget: Smooth at the stations, in place of returning their readings.
        trend: A trend from `remove_trend`, or the path of a trend file. It is taken off the
            values, and added back to the estimates.
    """

    method: str | None = None
    mean: float | None = None
    mean_field: str | None = None
    mean_raster: File | None = None
    drift_terms: str | Sequence[str] = ()
    filter_nugget: bool = False
    trend: Any = None

    def settings(self) -> Settings:
        return replace(
            super().settings(),
            method=self.method,
            mean=self.mean,
            drift=parse_drift(as_text(self.drift_terms)),
            filter_nugget=self.filter_nugget,
        )


@dataclass(frozen=True)
class Times(Arguments):
    """When to estimate.

    Args:
        start: The first time, such as "2005-03-01" or a datetime; with numeric time, a number.
            None is the first observed time.
        end: The last time, included. None is the last observed time.
        step: The time step, such as "6 hours" or a timedelta. None follows the data.
    """

    start: Any = None
    end: Any = None
    step: Any = None

    def texts(self) -> dict[str, Any]:
        return {"start": as_text(self.start), "end": as_text(self.end), "step": as_text(self.step)}


@dataclass(frozen=True)
class Area(Times):
    """Where and when to map.

    Args:
        extent: (west, south, east, north) in the maps' CRS. None is that of the mask, or else of
            the stations with a margin.
        pixel_size: The side of a cell, in the units of the maps' CRS. None follows a covariate
            raster, or gives about 200 cells along the longer side.
        mask: Polygons, as a GeoDataFrame or a GeoSeries. Only cells whose centre lies in one are
            estimated.
        template: A raster file whose CRS and cells the maps take. They are no-data where it is.
        target_crs: The CRS of the maps. None is that of the points.
    """

    extent: Sequence[float] | None = None
    pixel_size: float | None = None
    mask: Any = None
    template: File | None = None
    target_crs: Any = None

    def request(self, inputs: Inputs | None = None) -> GridRequest:
        layers = [*inputs.covariates.layers, *inputs.mean.layers] if inputs else []
        return GridRequest(
            extent=None if self.extent is None else _extent(self.extent),
            pixel_size=self.pixel_size,
            template=None if self.template is None else Raster.open(self.template),
            mask=None if self.mask is None else as_mask(self.mask),
            crs=crs_text(self.target_crs),
            covariates=tuple(layer.raster for layer in layers),
            **self.texts(),
        )


def as_mask(polygons: Any) -> Mask:
    if not hasattr(polygons, "geometry"):
        raise ChronoKrigeError(
            f"The polygons are a {type(polygons).__name__}; give a GeoDataFrame or a GeoSeries."
        )
    shapes = [shape.__geo_interface__ for shape in polygons.geometry if shape is not None]
    return Mask.from_geojson(shapes, crs_text(polygons.crs))


def _extent(bounds: Sequence[float]) -> Extent:
    if len(bounds) != 4 or not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
        raise ChronoKrigeError(f"The extent is {bounds}; give (west, south, east, north).")
    west, south, east, north = map(float, bounds)
    return Extent(west, south, east, north)
