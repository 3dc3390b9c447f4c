"""The questions that come after the map: what changed, and where to measure next."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..jobs import change as changes
from ..jobs import network as networks
from ..model.model import Model
from ..rasters.source import Raster
from .arguments import Area, Method, ReadingWithCovariates
from .conversion import File, as_model, as_table, as_text, as_trend, indexed, logged, write_report
from .maps import Collector, Maps
from .signatures import public


@public
def krige_change(
    points: Any,
    value: str,
    time: str,
    before: Any = None,
    after: Any = None,
    *,
    model: Model | File | None = None,
    targets: Any = None,
    threshold: float = 0.0,
    report: File | None = None,
    area: Area,
    reading: ReadingWithCovariates,
    method: Method,
) -> Maps | pd.DataFrame:
    """Estimate what changed between two periods, or the slope per year: the algorithm krigechange.

    Args:
        before: The earlier period: a year, a month, a date, or a first and a last one, such as
            "2005-02/2005-03". With neither period, the slope from ``start`` to ``end`` is given.
        after: The later period.
        model: A model, or the path of a model file. None chooses one.
        targets: Points at which to estimate, in place of a map.
        threshold: The change whose chance of being exceeded is given.
        report: The path of an HTML report to write.

    Returns:
        Maps of one band, with the stacks estimate, stddev and exceedance. With ``targets``, a table
        under their index, which has the 95 % interval too.
    """
    feedback, given = logged(), as_model(model) if model else None
    inputs = reading.inputs(points, value, time, feedback, method)
    observations, request = inputs.observations, area.request(inputs)
    periods = as_text(before), as_text(after)
    question, wanted = changes.ask(observations, periods, request, threshold, feedback), None
    if targets is not None:
        starts = question.period(observations).starts
        wanted = reading.places(
            as_table(targets), observations, starts, feedback, method.mean_field
        )
    how = given, method.settings(), as_trend(method.trend)
    grid = request if wanted is None else None
    change = changes.krige_change(inputs, *how, question, grid, wanted, feedback)
    write_report(report, "change", change, feedback.notes)
    if wanted is not None:
        return indexed(change.columns(), targets, wanted.row)
    changes.offer_maps(change, stacks := Collector())
    return stacks.maps(change.model)


@public
def design_network(
    points: Any,
    value: str,
    time: str,
    model: Model | File | None = None,
    *,
    add: int | None = None,
    remove: int | None = None,
    candidates: Any = None,
    weights: File | None = None,
    report: File | None = None,
    area: Area,
    reading: ReadingWithCovariates,
) -> pd.DataFrame:
    """Find where to add stations, and which can go: the algorithm designnetwork.

    Args:
        model: A model, or the path of a model file. None chooses one.
        add: How many stations to add. With neither number, five are added.
        remove: How many of the present stations to remove.
        candidates: The points at which a station could stand. None is any cell of the map.
        weights: A raster file with an amount for each cell, such as its inhabitants.
        report: The path of an HTML report to write.

    Returns:
        A row for each step: action ("add" or "remove"), rank, station, mean_stddev after the step,
        and x and y in the CRS of the points.
    """
    feedback, given = logged(), as_model(model) if model else None
    inputs, places = reading.inputs(points, value, time, feedback), None
    if candidates is not None:
        table, observations = as_table(candidates), inputs.observations
        networks.require_candidates(table)
        first = observations.clock.to_instants(observations.times[:1])
        places = networks.named(reading.places(table, observations, first, feedback), table)
    raster = Raster.open(weights) if weights else None
    request = networks.DesignRequest(area.request(inputs), add, remove, places, raster)
    design = networks.design_network(inputs, given, request, feedback)
    write_report(report, "network", design, feedback.notes)
    frame = pd.DataFrame(design.columns())
    frame[["x", "y"]] = design.coordinates
    return frame
