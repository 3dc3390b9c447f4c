"""Refuses a column that holds several quantities, such as two pollutants."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ..names import DAY, HOUR, MONTH, QUANTITY, named, station_names
from ..rows.filters import condition
from ..table import Column, Table, counted, listed, quoted

_MOST_LABELS = 200  # a field with more holds ids or measurements, not kinds
# Two instruments that measure one thing differ by far less than half the spread of its values.
_DIFFERENT = 0.5
_LEAST_PAIRS = 5  # with fewer, the difference may be chance


def require_one_quantity(
    value: Column, usable: np.ndarray, settled: Collection[str], feedback: Feedback
) -> None:
    """Refuse the ``usable`` rows if a field named like ``parameter`` tells them apart.

    It is only a warning for the fields in ``settled``, which the user has chosen by.
    """
    for name in named(value.table.columns, QUANTITY):
        column = value.table.column(name, name)
        index, labels = column.labels()
        present = {label.casefold() for label in labels[np.unique(index[usable & (index >= 0)])]}
        if name != value.name and 1 < len(present) <= _MOST_LABELS:
            if name not in settled:
                raise _mixed(value.name, column, np.flatnonzero(usable))
            feedback.warn(
                f"The rows in use have more than one {quoted(name)}: {listed(sorted(present))}."
            )


def check_repeats(
    table: Table,
    name: str,
    rows: np.ndarray,
    key: np.ndarray,
    values: np.ndarray,
    used: Collection[str],
    station: str | None,
    feedback: Feedback,
) -> None:
    """Look for a field that tells apart the ``rows`` that share a ``key`` of place and time.

    They are refused if their ``values`` differ with that field. ``used`` fields are passed over,
    and so is one that only describes each ``station``, where two of them share a place.
    """
    order = np.lexsort((values, key))
    pairs = np.flatnonzero(np.diff(key[order]) == 0)
    if not len(pairs):
        return
    table, first, second = table.whole(), order[pairs], order[pairs + 1]
    passed = {name, *station_names(table.columns)}
    ids = table.column(station, "STATION_FIELD").labels()[0][rows] if station else rows[:0]
    for field in sorted(set(table.columns) - passed, key=lambda one: (not QUANTITY.fits(one), one)):
        cells = table.columns[field]
        if (field in used and not QUANTITY.fits(field)) or len(
            pd.unique(cells)
        ) > 10 * _MOST_LABELS:
            continue
        column = table.column(field, field)
        index, labels = column.labels()
        index = index[rows]
        if (index[first] != index[second]).mean() < 0.5:
            continue
        kinds = len(ids) and len(np.unique(ids * (len(labels) + 1) + index))
        if kinds and kinds == len(np.unique(ids)) and not QUANTITY.fits(field):
            continue
        if HOUR.mentions(field) or MONTH.fits(field) or DAY.fits(field):
            remedy = "set HOUR_FIELD to it" if HOUR.mentions(field) else "run importreadings first"
            feedback.warn(
                f"Rows of one place and time differ in {quoted(field)}; if that is a part of "
                f"their time, {remedy}."
            )
            return
        if len(labels) <= _MOST_LABELS and _differ(index, key, values, QUANTITY.fits(field)):
            raise _mixed(name, column, rows)


def _differ(index: np.ndarray, key: np.ndarray, values: np.ndarray, named_so: bool) -> bool:
    """Whether a label's values lie apart from the commonest label's, at the same keys."""
    kinds, counts = np.unique(index, return_counts=True)
    if named_so or counts.sum() < _LEAST_PAIRS * len(kinds):
        return named_so
    commonest, *others = (
        pd.Series(values[index == kind]).groupby(key[index == kind]).mean()
        for kind in kinds[np.argsort(-counts, kind="stable")[:10]]
    )
    for other in others:
        differences = (other - commonest).dropna()
        spread = min(other.std(), commonest.std())
        # A field that is computed from the value, such as an index, has one value for each label.
        if len(differences) >= _LEAST_PAIRS and spread > 0:
            error = 3 * differences.std() / np.sqrt(len(differences))
            if abs(differences.mean()) - error > _DIFFERENT * spread:
                return True
    return False


def _mixed(value: str, column: Column, rows: np.ndarray) -> ChronoKrigeError:
    index, labels = column.labels()
    labels = np.append(labels, "")
    counts = np.bincount(index[rows] % len(labels), minlength=len(labels))
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    other = rows[np.argmax(index[rows] % len(labels) != order[0])]
    return ChronoKrigeError(
        f"The field {quoted(column.name)} shows that {quoted(value)} holds "
        f"{counted(len(order), 'different thing')} ({listed(labels[order])}), as in "
        f"{column.table.where(other)}; to choose one, set FILTER to "
        f"{condition(column, labels[order[:1]])}."
    )
