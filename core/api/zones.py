"""Means over polygons."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..errors import ChronoKrigeError
from ..jobs import zones as job
from ..model.model import Model
from ..rasters.extent import Mask
from ..rasters.period import plan_period
from ..rasters.source import Raster
from ..reading.formats.frames import crs_text
from .arguments import Method, ReadingWithCovariates, Times
from .conversion import File, as_model, as_trend, indexed, logged, stamps, write_report
from .signatures import public


@public
def krige_zones(
    points: Any,
    value: str,
    time: str,
    zones: Any,
    model: Model | File | None = None,
    *,
    weights: File | None = None,
    block_step: bool = False,
    threshold: float | None = None,
    report: File | None = None,
    times: Times,
    reading: ReadingWithCovariates,
    method: Method,
) -> pd.DataFrame:
    """Estimate the mean over each polygon, with its uncertainty: the algorithm krigezones.

    Args:
        zones: Polygons, as a GeoDataFrame or a GeoSeries, in any CRS.
        model: A model, or the path of a model file. None chooses one.
        weights: A raster file with an amount for each cell, such as its inhabitants, by which the
            means are weighted. None weighs by area.
        block_step: Estimate the mean over each time step too, in place of that at its start.
        threshold: Adds the column "exceedance": the chance, from 0 to 1, that the mean is above
            this value, in the units of the values.
        report: The path of an HTML report to write.

    Returns:
        A row for each zone and time, under the index of ``zones``: the estimate, stddev, 95 %
        interval, median and time.
    """
    if not hasattr(zones, "geometry"):
        raise ChronoKrigeError(
            f"The zones are a {type(zones).__name__}; give a GeoDataFrame or a GeoSeries."
        )
    feedback, crs = logged(), crs_text(zones.crs)
    polygons = [Mask.of(getattr(one, "__geo_interface__", None), crs) for one in zones.geometry]
    given, raster = as_model(model) if model else None, Raster.open(weights) if weights else None
    inputs = reading.inputs(points, value, time, feedback, method)
    period = plan_period(inputs.observations, **times.texts(), feedback=feedback)
    request = job.ZoneRequest(polygons, period, raster, block_step, threshold)
    settings, trend = method.settings(), as_trend(method.trend)
    means = job.krige_zones(inputs, given, settings, trend, request, feedback)
    write_report(report, "zones", means, list(map(str, zones.index)), feedback.notes)
    rows, when, columns = means.columns()
    columns["time"] = stamps(period.clock, period.clock.to_instants(when))
    return indexed(columns, pd.DataFrame(index=zones.index), rows)
