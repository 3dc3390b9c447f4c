"""From a table to the places and times at which to estimate."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..data.clock import Clock
from ..data.frame import LONLAT, transform
from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_POINTS, require_within
from .places.ground import parse_crs
from .places.points import coordinate_fields, locate
from .readings import complete_rows, require_rows
from .table import Table, quoted
from .times.columns import parse_times
from .times.hours import add_hours, in_utc
from .values.covariates import covariates_like
from .values.numbers import read_numbers


@dataclass(frozen=True)
class TargetFields:
    """The fields of a table of targets. All but ``time`` apply only where the table has them."""

    time: str | None = None
    hour: str | None = None
    time_format: str | None = None
    nodata: tuple[float, ...] = ()
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    mean: str | None = None


def read_targets(
    table: Table,
    observations: Observations,
    fields: TargetFields | None = None,
    feedback: Feedback | None = None,
    instants: ArrayLike | None = None,
) -> Targets:
    """Each row at the time in ``fields.time``, or else at each of ``instants`` in turn.

    Covariates come from the fields named as the observations' are, and are NaN without them.
    """
    fields, feedback = fields or TargetFields(), feedback or Feedback()
    table = locate_targets(table, observations, fields, feedback)
    frame, clock = observations.frame, observations.clock
    x, y = np.asarray(table.points).T
    coordinates = np.column_stack(transform(x, y, table.crs, frame.crs))
    needed = {"coordinates": coordinates.sum(axis=1)}
    if fields.time is not None:
        needed["a time"] = _read_instants(table, fields.time, fields, clock, feedback)
    elif instants is None:
        raise ChronoKrigeError("The targets have no time; give a time field, or START and END.")
    rows = complete_rows(table, needed, feedback)
    positions = frame.positions(*coordinates[rows].T)
    if fields.time is not None:
        time = clock.to_axis(needed["a time"][rows])
    else:
        steps = np.atleast_1d(clock.to_axis(np.asarray(instants)))
        remedy = "use fewer targets, a shorter period or a longer STEP"
        require_within(len(rows) * len(steps), MAX_POINTS, "The result", "rows", remedy)
        time = np.tile(steps, len(rows))
        rows, positions = np.repeat(rows, len(steps)), np.repeat(positions, len(steps), axis=0)
    warn_if_far(positions, observations, table.name, feedback)
    covariates = covariates_like(table, observations.covariate_columns, fields.nodata, feedback)
    mean = None
    if fields.mean and table.find(fields.mean):
        mean = read_numbers(table.column(fields.mean, "MEAN_FIELD"), feedback, fields.nodata)[rows]
    return Targets(positions, coordinates[rows], time, covariates[rows], rows, mean)


def locate_targets(
    table: Table, observations: Observations, fields: TargetFields, feedback: Feedback
) -> Table:
    """The table with its points. Without a CRS of its own it takes the observations'."""
    require_rows(table, feedback)
    crs = fields.crs or observations.frame.crs
    if table.points is not None:
        if table.crs is None and crs is not None:
            feedback.warn(f"There is no CRS for {table.name}, so it took that of the observations.")
        elif table.crs is not None and observations.frame.crs is None:
            feedback.warn(
                f"The observations have no CRS, so they were taken to be in that of {table.name}; "
                "set INPUT_CRS if they are not."
            )
        return locate(replace(table, crs=table.crs or crs), None, None, None, feedback)
    if fields.x and fields.y and table.find(fields.x) and table.find(fields.y):
        return locate(table, fields.x, fields.y, crs, feedback, fields.nodata)
    if crs is not None and not parse_crs(crs).is_geographic:
        # Fields named longitude and latitude are not in the observations' projection.
        pair = coordinate_fields(table.columns, planar_first=True)
        if pair and pair == coordinate_fields(table.columns, planar_first=False):
            alone = locate(table, None, None, None, feedback.quiet(), fields.nodata)
            crs = None if alone.crs == LONLAT else crs
    return locate(table, None, None, crs, feedback, fields.nodata)


def _read_instants(
    table: Table, name: str, fields: TargetFields, clock: Clock, feedback: Feedback
) -> np.ndarray:
    column = table.column(name, "TARGET_TIME_FIELD")
    times = None
    if fields.time_format:  # it describes the observations, and the targets may differ
        with suppress(ChronoKrigeError):
            times = parse_times(column, feedback, fields.time_format)
    unit = None if clock.dated else clock.unit
    times = times or parse_times(column, feedback, unit=unit, dated=clock.dated)
    filled = np.isfinite(times.instants)
    if times.dated != clock.dated and filled.any():
        kinds = ("plain numbers", "dates")
        raise ChronoKrigeError(
            f"The times in {quoted(column.name)}, such as {column.example(filled)}, are "
            f"{kinds[times.dated]}, but those of the observations are {kinds[clock.dated]}; "
            "write both in the same way."
        )
    if fields.hour and table.find(fields.hour) and not (times.instants % 86_400 > 0).any():
        times = add_hours(times, table.column(fields.hour, "HOUR_FIELD"), feedback)
    named = [table.column(one, one) for one in (fields.hour, name) if one and table.find(one)]
    times = in_utc(times, named, feedback)
    return times.instants


def warn_if_far(
    positions: np.ndarray, observations: Observations, name: str, feedback: Feedback
) -> None:
    """Warn of a layer that lies nowhere near the observations."""
    sites = observations.sites.positions
    extent = np.linalg.norm(np.ptp(sites, axis=0))
    nearest = np.linalg.norm(positions - sites.mean(axis=0), axis=1).min()
    if extent and nearest > 3 * extent:
        feedback.warn(
            f"Every point of {name} is at least {nearest / 1000:,.3f} km from the middle of "
            "the observations; check the CRS of both, and whether x and y are swapped."
        )
