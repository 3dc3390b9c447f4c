"""Whole GeoPackage tables, read as the SQLite they are: ten times as fast as feature by feature.

The geometry encoding is that of the OGC GeoPackage standard, section "Geometry Encoding".
"""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..table import Table, as_array

_ENVELOPE_BYTES = np.array([0, 32, 48, 48, 64, 0, 0, 0])
_BATCH = 50_000


def read_geopackage(
    path: Path, layer: str | None, names: Collection[str]
) -> tuple[Table, np.ndarray] | None:
    """The named columns of a layer, with its points and feature ids, but without its CRS.

    The result is None for whatever needs a general reader, such as a view or multipoints.
    """
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            return _read(database, layer, list(names))
    except sqlite3.Error:
        return None


def _read(
    database: sqlite3.Connection, layer: str | None, names: list[str]
) -> tuple[Table, np.ndarray] | None:
    tables = database.execute(
        "SELECT table_name FROM gpkg_contents JOIN sqlite_master ON name = table_name "
        "WHERE data_type IN ('features', 'attributes') AND (?1 IS NULL OR table_name = ?1)",
        [layer],
    ).fetchall()
    if len(tables) != 1:
        return None
    described = database.execute("SELECT name, pk FROM pragma_table_info(?)", tables[0]).fetchall()
    keys = [name for name, is_key in described if is_key]
    if len(keys) != 1 or not set(names) <= {name for name, _ in described}:
        return None
    shapes = database.execute(
        "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?", tables[0]
    ).fetchone()
    wanted = ", ".join(map(_identifier, [*keys, *names, *(shapes or ())]))
    cursor = database.execute(" ".join(["SELECT", wanted, "FROM", _identifier(tables[0][0])]))
    cells: list[list[Any]] = [[] for _ in [*keys, *names]]
    points = [np.empty((0, 2))]
    while rows := cursor.fetchmany(_BATCH):
        for index, column in enumerate(cells):
            column += [row[index] for row in rows]
        if shapes:
            decoded = _points([row[-1] or b"" for row in rows])
            if decoded is None:
                return None
            points.append(decoded)
    columns = dict(zip(names, map(as_array, cells[1:])))
    return Table(columns, np.vstack(points) if shapes else None), np.array(cells[0], dtype=np.int64)


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _points(blobs: Sequence[bytes]) -> np.ndarray | None:
    """The x and y of little-endian points, with or without Z and M; NaN for a null geometry."""
    sizes = np.fromiter(map(len, blobs), dtype=np.int64, count=len(blobs))
    data = np.frombuffer(b"".join(blobs), dtype=np.uint8)
    present = sizes > 0
    starts = (np.cumsum(sizes) - sizes)[present]
    if (sizes[present] < 29).any():
        return None
    header = 8 + _ENVELOPE_BYTES[(data[starts + 3] >> 1) & 7]
    if (sizes[present] < header + 21).any():
        return None
    wkb = data[(starts + header)[:, None] + np.arange(21)]
    if (wkb[:, 0] != 1).any() or (wkb[:, 1:5].copy().view("<u4") % 1000 != 1).any():
        return None
    points = np.full((len(blobs), 2), np.nan)
    points[present] = wkb[:, 5:].copy().view("<f8")
    return points
