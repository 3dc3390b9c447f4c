"""From a table to clean observations, with a note of all that was dropped, merged or assumed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..choices import TIME_UNITS
from ..data.clock import SAME_TIME
from ..data.observations import Covariate, Observations
from ..data.tracks import recognise_tracks
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .censored import read_measurements
from .clocks import align_mid_months, choose_clock
from .covariates import expand, read_covariate, require_independent
from .hours import add_hours
from .numbers import read_numbers, warn_of_codes
from .places import locate, warn_of_no_crs
from .sites import gather_sites
from .table import Table, counted, quoted
from .times import Times, parse_times


@dataclass(frozen=True)
class Fields:
    """Which fields of a table hold what, and how to read them."""

    value: str
    time: str
    station: str | None = None
    hour: str | None = None
    time_format: str | None = None
    time_unit: str | None = None  # of times that are plain numbers
    nodata: float | Sequence[float] | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    covariates: Sequence[str] = ()
    mean: str | None = None

    @property
    def codes(self) -> tuple[float, ...]:
        return () if self.nodata is None else tuple(np.atleast_1d(self.nodata).astype(float))


def read_observations(
    table: Table, fields: Fields, feedback: Feedback | None = None
) -> Observations:
    """The observations in a table. They do not depend on the order of its rows."""
    feedback = feedback or Feedback()
    require_rows(table, feedback)
    column = table.column(fields.value, "VALUE_FIELD")
    value, limit = read_measurements(column, feedback, fields.codes)
    table = locate(table, fields.x, fields.y, fields.crs, feedback, fields.codes)
    points = np.asarray(table.points)
    covariates = {
        field.name: read_covariate(field, fields.codes, feedback)
        for field in (table.column(name, "COVARIATE_FIELDS") for name in fields.covariates)
    }
    needed = {f"a number in {quoted(column.name)}": value, "coordinates": points[:, 0]}
    needed |= {f"the covariate {quoted(name)}": found[0] for name, found in covariates.items()}
    mean = None
    if fields.mean:
        mean = read_numbers(table.column(fields.mean, "MEAN_FIELD"), feedback, fields.codes)
        needed[f"the mean {quoted(fields.mean)}"] = mean
    times = _read_times(table, fields, np.isfinite(list(needed.values())).all(axis=0), feedback)
    rows = complete_rows(table, {**needed, "a time": times.instants}, feedback)
    warn_of_codes(column, value, feedback)
    warn_of_no_crs(table, feedback)
    feedback.check()

    times = align_mid_months(replace(times, instants=times.instants[rows]), feedback)
    clock = choose_clock(times)
    stations = None
    if fields.station:
        station, ids = table.column(fields.station, "STATION_FIELD").labels()
        stations = station[rows], ids
    frame, sites, site = gather_sites(points[rows], table.crs, stations, feedback)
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
        name=column.name,
        covariate_columns=tuple(drift),
        mean=None if mean is None else mean[rows],
        limit=None if limit is None else limit[rows],
        row_noun=table.place,
        row_numbers=table.lines,
    )
    observations = _average_repeats(repeated, table, feedback)
    require_independent(observations.covariate_columns, observations.covariates)
    _describe(observations, feedback)
    return recognise_tracks(observations, stations is not None, feedback)


def require_rows(table: Table, feedback: Feedback) -> None:
    """Refuse an empty table, and pass on what was assumed in reading it."""
    if not len(table):
        raise ChronoKrigeError(
            f"There are no rows in {table.name}, so it is empty; choose a layer with features, "
            "or clear its filter or selection."
        )
    for note in table.notes:
        (feedback.warn if note.warning else feedback.info)(note.text)


def complete_rows(table: Table, needed: dict[str, np.ndarray], feedback: Feedback) -> np.ndarray:
    """The rows with a finite number in each of ``needed``. The others are counted by cause."""
    kept = np.ones(len(table), dtype=bool)
    for what, values in needed.items():
        lacking = kept & ~np.isfinite(values)
        kept &= ~lacking
        if not kept.any():
            raise ChronoKrigeError(
                f"No usable row of {table.name} has {what}; choose another field, or fill it in."
            )
        if lacking.any():
            feedback.info(
                f"Dropped {counted(lacking.sum(), 'row')} of {len(table):,} in {table.name} "
                f"without {what}, first in {table.where(int(np.argmax(lacking)))}."
            )
    return np.flatnonzero(kept)


def _read_times(table: Table, fields: Fields, usable: np.ndarray, feedback: Feedback) -> Times:
    if fields.time_unit not in (None, *TIME_UNITS):
        raise ChronoKrigeError(
            f"TIME_UNIT is {quoted(str(fields.time_unit))}; choose one of {', '.join(TIME_UNITS)}."
        )
    column = table.column(fields.time, "TIME_FIELD")
    try:
        times = parse_times(column, feedback, fields.time_format, fields.time_unit)
    except ChronoKrigeError:
        # Rows without a value help to tell day from month, but a footnote among them is no fault.
        if usable.all():
            raise
        times = parse_times(column.only(usable), feedback, fields.time_format, fields.time_unit)
    if times.dated and fields.time_unit:
        feedback.info("The times are dates, so TIME_UNIT was not needed.")
    if fields.hour:
        times = add_hours(times, table.column(fields.hour, "HOUR_FIELD").only(usable), feedback)
    return times


def _merge_times(time: np.ndarray) -> np.ndarray:
    """Times that differ by rounding alone become one."""
    distinct, index = np.unique(time, return_inverse=True)
    new = np.diff(distinct, prepend=-np.inf) > SAME_TIME
    return distinct[new][np.cumsum(new) - 1][index]


def _average_repeats(rows: Observations, table: Table, feedback: Feedback) -> Observations:
    """Sort by time and site, and average the rows that share both."""
    key = rows.time_index * len(rows.sites) + rows.site
    order = np.argsort(key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    firsts = rows.select(order[starts])
    if len(starts) == len(rows):
        return firsts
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
