"""JSON that is a list of records, as web services give it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..table import Table
from .frames import table_from_frame
from .text import read_text


def read_records(path: Path, code_page: str | None) -> Table | None:
    """The longest list of records in a file; None if it has none, or is GeoJSON.

    A nested key becomes a field such as ``coordinates.latitude``.
    """
    text, notes = read_text(path, code_page)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return None
    records: list[Any] = max(_lists(document), key=len, default=[])
    if not records or "geometry" in records[0]:
        return None
    table = table_from_frame(pd.json_normalize(records), name=path.name)
    return replace(table, notes=notes, place="record")


def _lists(part: Any) -> Iterator[list[Any]]:
    if isinstance(part, dict):
        for value in part.values():
            yield from _lists(value)
    elif isinstance(part, list) and all(isinstance(item, dict) for item in part):
        yield part
