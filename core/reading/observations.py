"""From a table to clean observations, with a note of all that was dropped, merged or assumed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.clock import SAME_TIME
from ..data.observations import Covariate, Observations
from ..data.tracks import recognise_tracks
from ..runtime.feedback import Feedback
from .names import station_names
from .places.points import warn_of_no_crs
from .places.sites import gather_sites
from .places.strays import misdated, warn_of_strays, without_null_island
from .readings import (
    Fields,
    Selection,
    complete_rows,
    label_of,
    read_times,
    read_values,
    select_rows,
)
from .table import Table, counted, quoted
from .times.clocks import align_mid_months, choose_clock
from .values.codes import warn_of_codes
from .values.covariates import expand, read_covariate
from .values.directions import of_directions
from .values.numbers import read_numbers
from .values.quantities import check_repeats


def read_observations(
    table: Table, fields: Fields, feedback: Feedback | None = None
) -> Observations:
    """The observations in a table. They do not depend on the order of its rows."""
    feedback = feedback or Feedback()
    selection = select_rows(table, fields, feedback)
    observations = observe(selection, feedback)
    strays = tuple(selection.rows[list(observations.misdated)].tolist())
    return replace(observations, row=selection.rows[observations.row], misdated=strays)


def observe(selection: Selection, feedback: Feedback) -> Observations:
    """The observations of selected rows, whose ``row`` counts within the selection."""
    table, fields = selection.table, selection.fields
    values = read_values(table, fields, feedback)
    column, value, limit = values.column, values.value, values.limit
    points = without_null_island(table, fields.station, feedback)
    covariates = {
        field.name: read_covariate(field, fields.codes, feedback)
        for field in (table.column(name, "COVARIATE_FIELDS") for name in fields.covariates)
    }
    needed = {f"a number in {quoted(column.name)}": value, "coordinates": points[:, 0]}
    mean = None
    if fields.mean:
        mean = read_numbers(table.column(fields.mean, "MEAN_FIELD"), feedback, fields.codes)
        needed[f"the mean {quoted(fields.mean)}"] = mean
    times = read_times(table, fields, np.isfinite(list(needed.values())).all(axis=0), feedback)
    rows = complete_rows(table, {**needed, "a time": times.instants}, feedback, values.explained)
    warn_of_codes(column, value, feedback)
    warn_of_no_crs(table, feedback)
    feedback.check()

    strays = rows[:0]
    if table.find(fields.time) not in fields.settled(table):
        far = misdated(table, rows, times.instants[rows], feedback, "Left out")
        rows, strays = rows[~far], rows[far]
    times = align_mid_months(replace(times, instants=times.instants[rows]), feedback)
    clock = choose_clock(times)
    stations = None
    if name := fields.station or _naming_field(table, rows):
        station, ids = table.column(name, "STATION_FIELD").labels()
        stations = (station[rows], ids) if len(ids) else None
    frame, sites, site = gather_sites(points[rows], table.crs, stations, feedback)
    warn_of_strays(table, fields.station, rows, sites.positions, site, feedback)
    drift: dict[Covariate, np.ndarray] = {}
    for name, (numbers, categories) in covariates.items():
        drift |= expand(name, numbers[rows], categories, feedback)
    repeated = Observations(
        sites=sites,
        site=site,
        time=_merge_times(clock.to_axis(times.instants)),
        value=value[rows],
        covariates=np.array(list(drift.values())).reshape(len(drift), len(rows)).T,
        row=rows,
        clock=clock,
        frame=frame,
        name=(label := label_of(values, fields)).name,
        unit=label.unit,
        covariate_columns=tuple(drift),
        mean=None if mean is None else mean[rows],
        limit=None if limit is None else limit[rows],
        row_noun=table.place,
        row_numbers=table.lines,
        misdated=tuple(strays.tolist()),
    )
    repeated = of_directions(repeated, fields.direction, feedback)
    observations = _average_repeats(repeated, table, fields, feedback)
    _describe(observations, feedback)
    return recognise_tracks(observations, bool(fields.station and stations), feedback)


def _naming_field(table: Table, rows: np.ndarray) -> str | None:
    """A field that is named like a station and has one id for each place, so only adds names."""
    points = np.asarray(table.points)
    for name in station_names(table.columns)[:2]:
        place, places = pd.factorize(points[rows, 0] + 1j * points[rows, 1])
        station, ids = pd.factorize(table.columns[name][rows])
        if len(ids) == len(places) and (station == place).all():
            return name
    return None


def _merge_times(time: np.ndarray) -> np.ndarray:
    """Times that differ by rounding alone become one."""
    distinct, index = np.unique(time, return_inverse=True)
    new = np.diff(distinct, prepend=-np.inf) > SAME_TIME
    return distinct[new][np.cumsum(new) - 1][index]


def _average_repeats(
    rows: Observations, table: Table, fields: Fields, feedback: Feedback
) -> Observations:
    """Sort by time and site, and average the rows that share both."""
    key = rows.time_index * len(rows.sites) + rows.site
    order = np.argsort(key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    firsts = rows.select(order[starts])
    if len(starts) == len(rows):
        return firsts
    check_repeats(
        table,
        table.column(fields.value, "VALUE_FIELD").name,
        rows.row,
        key,
        rows.value,
        fields.used(table),
        fields.station or next(iter(station_names(table.columns)), None),
        feedback,
    )
    counts = np.diff(starts, append=len(rows))
    one, other = rows.row[order[starts[np.argmax(counts > 1)] + np.arange(2)]]
    feedback.warn(
        f"Averaged {counted(counts[counts > 1].sum(), 'duplicate row')} that share a place and a "
        f"time into {counted((counts > 1).sum(), 'observation')}, such as {table.where(one)} and "
        f"{table.where(other)}."
    )

    def average(values: np.ndarray) -> np.ndarray:
        # Summed in ascending order, so that even the rounding is free of the order of the rows.
        return np.add.reduceat(values[np.lexsort((values, key))], starts) / counts

    covariates = np.array([average(column) for column in rows.covariates.T])
    return replace(
        firsts,
        value=average(rows.value),
        covariates=covariates.reshape(rows.covariates.shape[1], len(starts)).T,
        mean=None if rows.mean is None else average(rows.mean),
        limit=None if rows.limit is None else average(rows.limit),  # NaN if one was detected
    )


def _describe(observations: Observations, feedback: Feedback) -> None:
    clock, times, name = observations.clock, observations.times, quoted(observations.name)
    first, last = (clock.label(instant) for instant in clock.to_instants(times[[0, -1]]))
    step = observations.step
    spacing = "at irregular times" if step is None else f"in steps of {clock.duration(step)}"
    period = f"from {first} to {last}, {spacing}" if len(times) > 1 else f"at {first}"
    feedback.info(
        f"Read {counted(len(observations), 'observation')} of {name} at "
        f"{counted(len(observations.sites), 'site')}, {period}."
    )
    if clock.unit is None:
        feedback.info("The times are plain numbers; TIME_UNIT can say what one of them is.")
    if len(times) == 1:
        feedback.warn(
            "There is only one time, so nothing can be learnt about change over time; "
            "that time can still be mapped and validated, but not forecast from."
        )
    if len(observations.sites) == 1:
        feedback.warn(
            "There is only one station, so nothing can be learnt about change over space; its gaps "
            "can still be filled, by removetrend or by krigepoints with a model from definemodel."
        )
    if len(observations) > 1 and np.ptp(observations.value) == 0:
        feedback.warn(
            f"Every value of {name} is {observations.value[0]:.6g}, so any map of this constant "
            "will be flat; check VALUE_FIELD."
        )
