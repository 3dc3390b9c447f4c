"""The parameters that say where and when to map, and the covariate rasters."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterCrs,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsRasterLayer,
    QgsRectangle,
)

from ...core.errors import ChronoKrigeError
from ..framework.form import Form, tr
from ..framework.job import Job
from ..framework.paths import is_plain_path
from ..layers.crs import crs_text
from ..layers.polygons import read_polygons

if TYPE_CHECKING:
    from ...core.data.observations import Observations
    from ...core.rasters.covariates import CovariateRasters
    from ...core.rasters.extent import Extent, Mask
    from ...core.rasters.period import Period
    from ...core.rasters.planning import GridRequest
    from ...core.rasters.source import Raster


def define_grid(form: Form) -> None:
    """The cells, and with them the times of `define_period`."""
    form.add(
        QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True),
        tr("The area to map. Empty: that of the mask, else the stations with a margin."),
    )
    form.number(
        "PIXEL_SIZE",
        tr("Pixel size (units of the maps' CRS)"),
        tr(
            "The side of a cell, mostly in metres, but in degrees for maps in longitude and "
            "latitude. Empty: the cells of a covariate raster, else a round size that gives about "
            "200 cells along the longer side."
        ),
        minimum=0,
        decimals=8,
    )
    polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
    form.add(
        QgsProcessingParameterFeatureSource("MASK", tr("Mask polygons"), polygons, optional=True),
        tr("Only cells whose centre lies in a polygon are estimated."),
    )
    form.add(
        QgsProcessingParameterRasterLayer("TEMPLATE", tr("Template raster"), optional=True),
        tr("The maps take this raster's CRS and cells, and are no-data where it is."),
        advanced=True,
    )
    form.add(
        QgsProcessingParameterCrs("TARGET_CRS", tr("CRS of the maps"), optional=True),
        tr("Empty: the CRS of the observations, or of the raster that gives the cells."),
        advanced=True,
    )
    define_period(form)


def define_period(form: Form) -> None:
    form.text(
        "START",
        tr("First time (such as 2005-03-01)"),
        tr(
            "An ISO 8601 date, or a date and time such as 2005-03-01T06:00; with numeric time, a "
            "number. Empty: the first observed time."
        ),
    )
    form.text(
        "END",
        tr("Last time, included"),
        tr("Written like the first time; a date alone means 00:00. Empty: the last observed time."),
    )
    form.text(
        "STEP",
        tr("Time step (such as 1 day)"),
        tr(
            "Such as 6 hours, 1 month or P1D; with numeric time, a number. Empty: the step of the "
            "data, the dates of the surveys, or a round step for scattered times."
        ),
    )


def define_step_mean(form: Form) -> None:
    form.flag(
        "BLOCK_STEP",
        tr("Mean over each time step (off: the value at its start)"),
        tr(
            "Such as annual means from daily readings, with a time step of 1 year. The standard "
            "deviation is that of the mean. Off: the value at the step's start."
        ),
    )


def define_covariate_rasters(form: Form) -> None:
    rasters = QgsProcessing.SourceType.TypeRaster
    form.add(
        QgsProcessingParameterMultipleLayers(
            "COVARIATE_RASTERS", tr("Covariate rasters"), rasters, optional=True
        ),
        tr(
            "Rasters that help to explain the values, such as elevation: one band, or one band "
            "per time. Files whose names differ only in a date, listed or in a folder, are one "
            "covariate. They pair with the covariate fields in order; a raster without a field is "
            "read at the stations."
        ),
    )
    form.add(
        QgsProcessingParameterMultipleLayers(
            "CATEGORY_RASTERS", tr("Covariate rasters of categories"), rasters, optional=True
        ),
        tr(
            "Rasters whose numbers stand for classes, such as land cover. They are read at the "
            "stations, and each class gets a mean of its own."
        ),
        advanced=True,
    )
    help = tr("For a covariate raster whose bands have no dates, such as 1983-01-01.")
    form.text("RASTER_START", tr("Date of a raster's first band"), help, advanced=True)
    help = tr("For such a raster, the time from band to band. Empty: the step of the readings.")
    form.text("RASTER_STEP", tr("Step of a raster's bands"), help, advanced=True)


def define_mean_raster(form: Form) -> None:
    form.add(
        QgsProcessingParameterRasterLayer("MEAN_RASTER", tr("Known mean: raster"), optional=True),
        tr("For simple kriging around a mean that varies: one band, or one band per time."),
        advanced=True,
    )


def check_grid(job: Job) -> None:
    """Catch the mistakes in a grid or a period that show without the data."""
    from ...core.rasters.period import read_step

    read_step(job.text("STEP"))
    start, end = (job.text(key) or "" for key in ("START", "END"))
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d", date) for date in (start, end)) and end < start:
        message = tr("END ({end}) is before START ({start}); swap them.")
        raise ChronoKrigeError(message.format(start=start, end=end))
    if job.number("PIXEL_SIZE") == 0:
        raise ChronoKrigeError(tr("PIXEL_SIZE must be above zero; leave it empty for a default."))


def read_grid(job: Job) -> GridRequest:
    from ...core.rasters.planning import GridRequest

    return GridRequest(
        extent=_read_extent(job),
        pixel_size=job.number("PIXEL_SIZE"),
        template=next(iter(read_rasters(job, "TEMPLATE")), None),
        mask=_read_mask(job),
        crs=_read_target_crs(job),
        start=job.text("START"),
        end=job.text("END"),
        step=job.text("STEP"),
        covariates=tuple(
            raster
            for key in ("COVARIATE_RASTERS", "CATEGORY_RASTERS", "MEAN_RASTER")
            for raster in read_rasters(job, key)
        ),
    )


def read_period(job: Job, observations: Observations | None) -> Period:
    from ...core.rasters.period import plan_period

    start, end, step = (job.text(key) for key in ("START", "END", "STEP"))
    return plan_period(observations, start, end, step, job.feedback)


def read_covariate_rasters(job: Job, key: str = "COVARIATE_RASTERS") -> CovariateRasters:
    """The rasters of COVARIATE_RASTERS and CATEGORY_RASTERS, or of MEAN_RASTER. May be empty."""
    from ...core.rasters.covariates import CovariateRasters

    if key == "MEAN_RASTER":
        return CovariateRasters(read_rasters(job, key), as_mean=True)
    rasters = read_rasters(job, key), read_rasters(job, "CATEGORY_RASTERS")
    return CovariateRasters(*rasters, start=job.text("RASTER_START"), step=job.text("RASTER_STEP"))


def read_rasters(job: Job, key: str) -> list[Raster]:
    """The files behind a parameter of one or several rasters, with their layers' names and CRS."""
    from ...core.rasters.series import open_rasters

    definition = job.algorithm.parameterDefinition(key)
    if definition is None or not job.given(key):
        return []
    if definition.type() != "multilayer":
        layer = job.algorithm.parameterAsRasterLayer(job.parameters, key, job.context)
        return [_raster_of(layer, key)]
    value, rasters = job.parameters[key], []
    for item in value if isinstance(value, (list, tuple)) else [value]:
        if is_plain_path(item, job.context):
            rasters += open_rasters([item])
        else:
            layers = job.algorithm.parameterAsLayerList({key: item}, key, job.context)
            rasters += [_raster_of(layer, key) for layer in layers or [None]]
    return rasters


def _raster_of(layer: QgsRasterLayer | None, key: str) -> Raster:
    from ...core.rasters.source import Raster

    if not (isinstance(layer, QgsRasterLayer) and layer.isValid()):
        message = tr("A raster of {key} cannot be opened; check its name.")
        raise ChronoKrigeError(message.format(key=key))
    if layer.providerType() != "gdal":
        message = tr("The layer {name} is not a raster file; export it as a GeoTIFF first.")
        raise ChronoKrigeError(message.format(name=layer.name()))
    raster = Raster.open(layer.source().partition("|")[0], layer.name(), crs_text(layer.crs()))
    return replace(raster, nodata=_added_nodata(layer))


def _added_nodata(layer: QgsRasterLayer) -> tuple[tuple[float, float], ...]:
    """The no-data values that the user set in the layer's properties, which GDAL does not see."""
    return tuple((one.min(), one.max()) for one in layer.dataProvider().userNoDataValues(1))


def _read_extent(job: Job) -> Extent | None:
    from ...core.rasters.extent import Extent

    if not job.given("EXTENT"):
        return None
    box = job.algorithm.parameterAsExtent(job.parameters, "EXTENT", job.context)
    if box.isNull():
        raise ChronoKrigeError(
            tr("EXTENT cannot be read; write it as west,east,south,north [EPSG:32632].")
        )
    crs = job.algorithm.parameterAsExtentCrs(job.parameters, "EXTENT", job.context)
    # QGIS would put four bare numbers in the project's CRS, which a script cannot know.
    text = job.text("EXTENT") or ""
    bare = type(job.parameters["EXTENT"]) is QgsRectangle or (
        text.count(",") == 3 and "[" not in text
    )
    if not crs.isValid() and re.search(r"\[[^\]]+\]$", text):
        raise ChronoKrigeError(
            tr("The CRS of EXTENT is not known; give a code such as EPSG:32632.")
        )
    bounds = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
    return Extent(*bounds, None if bare else crs_text(crs))


def _read_target_crs(job: Job) -> str | None:
    if not job.given("TARGET_CRS"):
        return None
    crs = crs_text(job.algorithm.parameterAsCrs(job.parameters, "TARGET_CRS", job.context))
    # An empty CRS box of the dialog gives an invalid CRS, and not None.
    if crs is None and isinstance(job.parameters["TARGET_CRS"], str):
        raise ChronoKrigeError(tr("TARGET_CRS is not known; give a code such as EPSG:32632."))
    return crs


def _read_mask(job: Job) -> Mask | None:
    from ...core.rasters.extent import Mask

    if not job.given("MASK"):
        return None
    polygons, crs = read_polygons(job, "MASK")
    if crs is None:
        job.feedback.warn(tr("MASK has no CRS; it is taken to be in that of the maps."))
    return Mask.joined(polygons)
