"""Stacks a run of columns into one, with the flags and units that stand beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.limits import MAX_POINTS, require_within
from ..names import FLAG, UNIT, VALIDITY
from ..readings import Fields
from ..table import Column, Table, listed, unused_name
from .guessing import filled_rows, holds_numbers, sample


def chosen_run(table: Table, fields: Fields, runs: Mapping[str, list[str]]) -> str:
    """The run of columns that VALUE_FIELD names, or the only one of measurements."""
    wanted = (fields.value or "").casefold()
    for stem, names in runs.items():
        if wanted and wanted in map(str.casefold, (stem, *names)):
            return stem
    numeric = [
        s for s, names in runs.items() if any(holds_numbers(table.columns[n]) for n in names)
    ]
    found = [
        s for s in numeric if not any(r.mentions(s) for r in (FLAG, VALIDITY, UNIT))
    ] or numeric
    if len(found) == 1 and wanted in ("", "value"):
        return found[0]
    raise ChronoKrigeError(
        f"Set VALUE_FIELD to the first of the columns of {table.name} that hold the values: "
        f"{listed(runs[stem][0] for stem in found or runs)}."
    )


def melt(
    table: Table,
    names: Sequence[str],
    companions: Mapping[str, Sequence[str | None]],
    dropped: Sequence[str],
) -> tuple[Table, str, np.ndarray, np.ndarray]:
    """A row for each filled cell of the columns ``names``, with the cells that accompany it.

    Also the name of the new field of values, and each cell's row and column.
    """
    require_within(
        len(table) * len(names), MAX_POINTS, "The long table", "rows", "import it in parts"
    )

    def cells(run: Sequence[str | None]) -> np.ndarray:
        blank = np.full(len(table), None)
        return np.column_stack([table.columns[n] if n else blank for n in run]).ravel()

    stacked = Column("value", cells(names), table)
    codes, texts = stacked.distinct
    filled = np.flatnonzero(np.array([*map(bool, texts)])[codes])
    row, at = np.divmod(filled, len(names))
    gone = {*names, *(name for run in companions.values() for name in run)}
    kept = {name: values for name, values in table.columns.items() if name not in gone | {*dropped}}
    long = replace(table, columns=kept).take(row)
    value = unused_name("value", kept)
    columns = {**long.columns, value: stacked.values[filled]}
    for stem, run in companions.items():
        beside = cells(run)[filled]
        letters = (
            len(stem) < 3 and not holds_numbers(beside) and all(len(t) < 3 for t in sample(beside))
        )
        is_flag = letters or (FLAG.mentions(stem) and not FLAG.fits(stem))
        columns[unused_name("flag" if is_flag or not stem else stem, columns)] = beside
    return replace(long, columns=columns), value, row, at


def rows_with_readings(
    long: Table, value: str, row: np.ndarray, count: int, skipped: int = 0
) -> np.ndarray:
    """A mask of the wide rows that have a reading."""
    usable = np.zeros(count, dtype=bool)
    usable[row[filled_rows(long.column(value, value))]] = True
    usable[:skipped] = False
    return usable
