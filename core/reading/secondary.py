"""Ties the readings of a second variable to the observations that it is to help."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.frame import transform
from ..data.observations import Observations, Secondary
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .names import TIME, named
from .observations import read_observations
from .readings import Fields
from .table import Table, listed, quoted
from .targets import TargetFields, locate_targets, warn_if_far

_FINER = 1.5  # a step that is this many times as short as the readings' is averaged over theirs


def with_secondary(
    observations: Observations,
    first: Table,
    fields: Fields,
    name: str | None,
    other: Table | None,
    feedback: Feedback,
) -> Observations:
    """The observations, which ``fields`` read from the ``first`` table, with any second variable.

    That is the field ``name`` of the ``other`` table, or else of the first. The other's places are
    found as for targets. Its time is the field of the same name, or else one named like a time.
    """
    if name is None and other is not None:
        raise ChronoKrigeError("SECONDARY is given without its field; name it in SECONDARY_FIELD.")
    if name is None:
        return observations
    table = first if other is None else other
    table.column(name, "SECONDARY_FIELD")
    if other is None and table.find(name) == table.find(fields.value):
        raise ChronoKrigeError(
            "SECONDARY_FIELD is the value field itself; choose another field, or give the layer "
            "of the other network in SECONDARY."
        )
    own = replace(fields, value=name, covariates=(), mean=None, direction=None, unit=None)
    if other is not None:
        places = TargetFields(nodata=fields.codes, x=fields.x, y=fields.y, crs=fields.crs)
        table = locate_targets(table, observations, places, feedback)
        station, hour = (table.find(one) if one else None for one in (fields.station, fields.hour))
        time = _time_field(table, fields.time)
        own = Fields(name, time, station, hour, time_unit=fields.time_unit, nodata=fields.nodata)
        own = replace(own, time_format=fields.time_format if table.find(fields.time) else None)
    own = replace(own, name=table.find(name))  # by which a model knows it
    second = _aligned(read_observations(table, own, feedback), observations, feedback)
    return replace(observations, secondary=Secondary(second, int(observations.row.max()) + 1))


def _time_field(table: Table, usual: str) -> str:
    for name in filter(None, [table.find(usual), *named(table.columns, TIME)]):
        return name
    raise ChronoKrigeError(
        f"SECONDARY has no field of times among {listed(table.columns)}; name it {quoted(usual)}, "
        "as in INPUT."
    )


def _aligned(second: Observations, first: Observations, feedback: Feedback) -> Observations:
    """The second variable in the frame and on the clock of the first."""
    if second.clock.dated != first.clock.dated:
        raise ChronoKrigeError(
            "The times of SECONDARY and INPUT are dates in one and plain numbers in the other; "
            "write both in the same way."
        )
    x, y = second.sites.coordinates.T
    x, y = transform(x, y, second.frame.crs, first.frame.crs)
    positions, coordinates = first.frame.positions(x, y), np.column_stack([x, y])
    warn_if_far(positions, first, "SECONDARY", feedback)
    second = replace(
        second,
        sites=replace(second.sites, positions=positions, coordinates=coordinates),
        time=first.clock.to_axis(second.clock.to_instants(second.time)),
        clock=first.clock,
        frame=first.frame,
    )
    if first.step and _FINER * second.interval <= first.step and len(second.times) > 1:
        feedback.info(
            f"{quoted(second.name)} is read more often than {quoted(first.name)}, so it is "
            f"averaged over the {first.clock.duration(first.step)} from each of those times."
        )
        second = _averaged(second, first.time[0], first.step)
    if second.time[0] > first.time[-1] or second.time[-1] < first.time[0]:
        raise ChronoKrigeError(
            f"The times of {quoted(second.name)} lie wholly outside those of {quoted(first.name)}; "
            "give a second variable from the same period."
        )
    return second


def _averaged(readings: Observations, origin: float, step: float) -> Observations:
    slot = np.floor((readings.time - origin) / step + 1e-9)
    keys = slot * len(readings.sites) + readings.site
    _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
    means = np.bincount(group, readings.value) / np.bincount(group)
    return replace(
        readings.select(firsts), time=origin + step * slot[firsts], value=means, limit=None
    )
