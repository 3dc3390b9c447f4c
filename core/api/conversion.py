"""Between Python's objects and the core's: tables, files, times and the log."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, Union

import numpy as np
import pandas as pd

from ..data.clock import Clock
from ..model.files import read_model
from ..model.model import Model
from ..reading.formats.files import read_table
from ..reading.formats.frames import table_from_frame
from ..reading.table import Table
from ..reports.provenance import signed
from ..runtime.atomic import Staging
from ..runtime.feedback import Feedback, Note
from ..trend.files import read_trend
from ..trend.trend import Trend
from .signatures import running

File = Union[str, Path]

_LOG = logging.getLogger("chronokrige")


def logged() -> Feedback:
    """Feedback that goes to the logger ``chronokrige``."""

    def log(note: Note) -> None:
        _LOG.log(logging.WARNING if note.warning else logging.INFO, "%s", note.text)

    return Feedback(log)


def as_table(source: Any, wanted: Sequence[str] = ()) -> Table:
    """A frame or a path as a table. Files and sheets with the ``wanted`` fields are stacked."""
    is_file = isinstance(source, (str, PathLike))
    return read_table(Path(source), wanted=wanted) if is_file else table_from_frame(source)


def as_model(model: Model | File) -> Model:
    return model if isinstance(model, Model) else read_model(model)


def as_trend(trend: Trend | File | None) -> Trend | None:
    return trend if trend is None or isinstance(trend, Trend) else read_trend(trend)


def listed(items: Any) -> tuple[Any, ...]:
    """None, one item or several, as a tuple."""
    if isinstance(items, Iterable) and not isinstance(items, str):
        return tuple(items)
    return () if items is None else (items,)


def as_text(value: Any) -> str | None:
    """A time, a duration, a number or a list of them, as it would be typed into a dialog."""
    parts = (
        _duration(pd.Timedelta(one)) if isinstance(one, (timedelta, np.timedelta64)) else str(one)
        for one in listed(value)
    )
    return "; ".join(parts) or None


def stamps(clock: Clock, instants: np.ndarray) -> np.ndarray:
    """Instants as datetime64 in UTC, or as numbers for numeric time."""
    return np.round(instants * 1000).astype("datetime64[ms]") if clock.dated else instants


def indexed(columns: Mapping[str, np.ndarray], source: Any, rows: np.ndarray) -> pd.DataFrame:
    """Columns under the index of the ``rows`` of ``source`` that they belong to, in its order."""
    index = source.index[rows] if isinstance(source, pd.DataFrame) else rows
    return pd.DataFrame(columns, index=index).iloc[np.argsort(rows, kind="stable")]


def write_text(path: File, text: str) -> None:
    with Staging() as staging:
        staging.write_text(path, text)


def write_report(path: File | None, kind: str, *subjects: Any) -> None:
    """Write the report of the module ``reports.<kind>``. Only that loads matplotlib."""
    if path is not None:
        module = import_module(f"..reports.{kind}", __package__)
        name, arguments = running.get()
        source = next(iter(arguments.values()), None)
        named = Path(source).name if isinstance(source, (str, PathLike)) else _spelt(source)
        call = "".join(f"    {key}={_spelt(value)},\n" for key, value in arguments.items())
        html = getattr(module, f"{kind}_report")(*subjects)
        write_text(path, signed(html, None if source is None else named, f"core.{name}(\n{call})"))


def _spelt(value: Any) -> str:
    """An argument as it would be typed, or else what it is."""
    if isinstance(value, pd.DataFrame):
        return f"<a table of {len(value):,} rows>"
    if isinstance(value, (list, tuple)):
        return f"[{', '.join(map(_spelt, value))}]"
    if isinstance(value, (PathLike, date, timedelta)):
        return repr(as_text(value))
    is_plain = value is None or isinstance(value, (str, int, float))
    return repr(value) if is_plain else f"<a {type(value).__name__}>"


def _duration(length: pd.Timedelta) -> str:
    for unit in ("days", "hours", "minutes"):
        count, rest = divmod(length, pd.Timedelta(1, unit))
        if not rest:
            return f"{count} {unit}"
    return f"{length.total_seconds()} seconds"
