"""Joins readings to the table that lists each station's place and covariates."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..names import STATION, station_names
from ..table import Column, Table, counted, listed, quoted, report, unused_name
from .points import coordinate_fields, locate

_NAMESPACE = re.compile(r"^[a-z]{2,}[:/]")  # as in GHCND:US1 and DE/SPO.1
_ZEROS = re.compile(r"^0+(?=\d+$)")
# Two places of one station count as one within this share of the network's extent: rounding,
# or a mast moved across a yard, changes no map.
_SAME_PLACE = 0.01


def station_key(text: str) -> str:
    """An id without its letter case and leading zeros, which spreadsheets drop."""
    return _ZEROS.sub("", text.casefold())


def _likenesses(text: str) -> tuple[str, str]:
    """The keys under which the stations may list a reading's id."""
    return station_key(text), station_key(_NAMESPACE.sub("", text.casefold()))


def count_listed(ids: Iterable[str], stations: Table) -> dict[str, int]:
    """How many of these ids each field of a table of stations has."""
    keys = {key for text in ids for key in _likenesses(text)} - {""}
    fields = (name for name in stations.columns if name not in stations.coordinate_fields)
    return {
        name: len(keys & set(map(station_key, stations.column(name, "STATIONS").distinct[1])))
        for name in fields
    }


def locate_stations(
    stations: Table, x: str | None, y: str | None, crs: str | None, feedback: Feedback
) -> Table:
    """The stations with their points, unless the table lists covariates alone."""
    if not len(stations):
        raise ChronoKrigeError(
            f"There are no rows in {stations.name}; give STATIONS a row for each station."
        )
    report(stations.notes, feedback)
    if x and y and stations.find(x) and stations.find(y):
        return locate(stations, x, y, crs, feedback)
    if not x and (stations.points is not None or coordinate_fields(stations.columns, True)):
        return locate(stations, None, None, crs, feedback)
    return replace(stations, points=None)


def find_station_field(
    table: Table, stations: Table, feedback: Feedback, passed: Collection[str]
) -> str:
    """The field of the readings that holds the ids of the stations."""
    shared = [name for name in table.columns if stations.find(name) and name not in passed]
    best, most = None, 0.0
    worded = [
        name
        for name, cells in table.columns.items()
        if isinstance(cells[0], str) and cells[0][:1].isalpha()
    ]
    for name in dict.fromkeys([*station_names(table.columns), *shared, *worded]):
        ids = table.column(name, "STATION_FIELD").labels()[1]
        found = max(count_listed(ids, stations).values(), default=0)
        score = found * found / max(len(ids), 1)  # many ids, and most of them listed
        if score > most and (found > 1 or STATION.mentions(name)):
            best, most = name, score
    if best is None:
        others = [name for name in table.columns if name not in passed]
        raise ChronoKrigeError(
            f"No field of {table.name} was seen to hold the ids of {stations.name}; set "
            f"STATION_FIELD to the one that does ({listed(others)}). A table with a column for "
            "each station needs importreadings, with LAYOUT station-columns."
        )
    feedback.info(f"The station ids were taken from {quoted(best)}; STATION_FIELD chooses others.")
    return best


def join_stations(
    table: Table, field: str, stations: Table, wanted: Collection[str] | None, feedback: Feedback
) -> tuple[Table, np.ndarray]:
    """The readings with the place and the ``wanted`` fields (None for all) of their stations.

    The second result is each reading's row in ``stations``, or -1 where it is not listed.
    """
    ids = table.column(field, "STATION_FIELD")
    key = _id_column(ids, stations)
    feedback.info(f"Matched {quoted(ids.name)} to {quoted(key.name)} of {stations.name}.")
    rows = _rows_of(ids, key, feedback)
    columns = dict(table.columns)
    if stations.points is not None:  # places of the readings' own would contradict the points
        for name in coordinate_fields(columns, True) or ():
            del columns[name]
    names = stations.columns if wanted is None else filter(None, map(stations.find, wanted))
    copies = {}
    for name in dict.fromkeys([*names, *stations.coordinate_fields]):
        copy = copies[name] = unused_name(name, columns)
        if name in stations.coordinate_fields or (copy == name and name != key.name):
            columns[copy] = _gathered(stations.columns[name], rows)
    table = replace(table, columns=columns)
    if stations.points is None:
        return table, rows
    points = _gathered(stations.points, rows)
    placed = tuple(copies[name] for name in stations.coordinate_fields)
    return replace(table, points=points, crs=stations.crs, coordinate_fields=placed), rows


def warn_of_unlisted(ids: Column, unlisted: np.ndarray, owner: str, feedback: Feedback) -> None:
    if unlisted.any():
        index, labels = ids.labels()
        names = np.append(labels, "")[np.unique(index[unlisted])]
        feedback.warn(
            f"Left out {counted(unlisted.sum(), 'reading')} of {counted(len(names), 'station')} "
            f"that {owner} does not list, or not with a place: {listed(names, 20)}; add them to "
            "STATIONS to use them."
        )


def _gathered(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    found = values[rows]
    if (rows < 0).any():
        found = found.astype(float) if found.dtype.kind in "iub" else found
        found[rows < 0] = None
    return found


def _id_column(ids: Column, stations: Table) -> Column:
    """The field of the same name, or else the one that lists most of the ids."""
    labels = ids.labels()[1]
    counts = count_listed(labels, stations)
    most, likely = max(counts.values(), default=0), station_names(counts)
    if not most:
        shown = stations.column((likely or list(stations.columns) or [ids.name])[0], "STATIONS")
        raise ChronoKrigeError(
            f"No field of {stations.name} has the ids in {quoted(ids.name)} ({listed(labels, 3)}); "
            f"its {quoted(shown.name)} has {listed(shown.labels()[1], 3)}. Set STATION_FIELD to "
            "the field with the same ids, or choose another table as STATIONS."
        )
    same = stations.find(ids.name)
    if same and 2 * counts.get(same, 0) >= most:
        return stations.column(same, "STATIONS")
    # Small ids also match a column that numbers the rows, so a field named like a station is first.
    best = [name for name in likely if STATION.fits(name) and 2 * counts[name] >= most]
    best = best or [name for name in likely if counts[name] == most] or list(counts)
    most = max(counts[name] for name in best)
    first, *others = (stations.column(name, "STATIONS") for name in best if counts[name] == most)
    for other in others:
        if (_rows_of(ids, first, None) != _rows_of(ids, other, None)).any():
            raise ChronoKrigeError(
                f"The ids in {quoted(ids.name)} fit both {quoted(first.name)} and "
                f"{quoted(other.name)} of {stations.name}; rename the right one {quoted(ids.name)}."
            )
    return first


def _rows_of(ids: Column, key: Column, feedback: Feedback | None) -> np.ndarray:
    """Each reading's row among the stations. An id as written comes before a likeness."""
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    codes, texts = key.distinct
    for row, code in enumerate(codes.tolist()):
        if text := texts[code]:
            exact.setdefault(text, []).append(row)
            alike.setdefault(station_key(text), []).append(row)
    codes, texts = ids.distinct
    found = [
        exact.get(text) or next(filter(None, map(alike.get, _likenesses(text))), [-1])
        for text in texts
    ]
    if feedback is not None:
        found = _one_place_each(dict(enumerate(found)), texts, key.table, feedback)
    return np.array([rows[-1] for rows in found])[codes]


def _one_place_each(
    found: dict[int, list[int]], ids: list[str], stations: Table, feedback: Feedback
) -> list[list[int]]:
    """The rows of each id, less those without a place. Rows far apart are refused."""
    repeated = [at for at, rows in found.items() if len(rows) > 1]
    if repeated and stations.points is not None:
        known = np.isfinite(stations.points).all(axis=1)
        extent = np.ptp(stations.points[known], axis=0).max() if known.any() else 0
        for at in repeated:
            rows = found[at] = [row for row in found[at] if known[row]] or found[at][:1]
            apart = np.abs(stations.points[rows] - stations.points[rows[-1]]).max(axis=1)
            if apart.max() > _SAME_PLACE * extent:
                raise ChronoKrigeError(
                    f"{stations.name} gives the station {quoted(ids[at])} two places, in "
                    f"{stations.where(rows[int(np.argmax(apart))])} and "
                    f"{stations.where(rows[-1])}; keep one row for it in STATIONS."
                )
    if repeated:
        feedback.warn(
            f"{stations.name} has several rows for {counted(len(repeated), 'station')}, such as "
            f"{quoted(ids[repeated[0]])}; the last row of each was used."
        )
    return list(found.values())
