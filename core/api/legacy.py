"""Wide tables, and the files of GSLIB and the Edinburgh package."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..choices import SPACE_UNITS
from ..data.clock import Clock
from ..errors import ChronoKrigeError
from ..model.model import Model
from ..reading.layouts import wide
from ..reading.legacy.files import read_legacy
from ..reading.table import Table, unused_name
from ..reading.values.flags import censored_columns
from ..reading.values.numbers import typed
from .conversion import File, as_table, listed, logged, stamps


def wide_to_long(
    table: Any,
    value_fields: Sequence[str] = (),
    *,
    time_format: str | None = None,
    nodata: float | Sequence[float] | None = None,
) -> pd.DataFrame:
    """Turn one column for each date into one row for each value: the algorithm widetolong.

    Args:
        table: A DataFrame, a GeoDataFrame or the path of a file, with a row for each station.
        value_fields: The columns of values. Without any, those that are named like dates.
        time_format: The spelling of the dates in their names, such as "%Y_%j".
        nodata: A number, or several, that stand for a missing value.

    Returns:
        The other fields, with ``time`` and ``value``. Empty cells give no row.
    """
    source = as_table(table)
    long = wide.wide_to_long(source, listed(value_fields), time_format, listed(nodata), logged())
    frame = table if isinstance(table, pd.DataFrame) else _frame(source)
    frame = frame.loc[:, [str(label).strip() not in long.fields for label in frame.columns]]
    frame = frame.reset_index(drop=not any(frame.index.names)).iloc[long.row]
    times = stamps(Clock(None, dated=long.times.dated), long.times.instants)
    added = {"time": times, **censored_columns(long.value, long.limit)}
    taken = [*map(str, frame.columns), *added]
    frame = frame.rename(columns={name: unused_name(name, taken) for name in added})
    return frame.assign(**added).reset_index(drop=True)


def import_legacy(
    path: File,
    *,
    space_unit: str = "metre",
    time_unit: str | None = None,
    nodata: float | Sequence[float] | None = None,
) -> tuple[pd.DataFrame | None, Model | None]:
    """Read a GSLIB or Edinburgh data, grid or parameter file: the algorithm importlegacy.

    Args:
        path: The file. Its kind is found from its content.
        space_unit: The unit of a parameter file's spatial ranges: "metre", "kilometre" or "foot".
        time_unit: The unit of its temporal ranges, such as "day". None suits numbered time steps.
        nodata: A number, or several, that stand for a missing value.

    Returns:
        The rows of the data, and the model of a parameter file. What the file lacks is None.
    """
    if space_unit not in SPACE_UNITS:
        raise ChronoKrigeError(f"SPACE_UNIT is '{space_unit}'; use {', '.join(SPACE_UNITS)}.")
    legacy = read_legacy(path, space_unit, time_unit, listed(nodata), logged())
    return None if legacy.table is None else _frame(legacy.table), legacy.model


def _frame(table: Table) -> pd.DataFrame:
    columns = {name: typed(table.column(name, name)) for name in table.columns}
    if table.points is not None:
        x, y = np.asarray(table.points).T
        columns |= {unused_name("x", columns): x, unused_name("y", columns): y}
    return pd.DataFrame(columns)
