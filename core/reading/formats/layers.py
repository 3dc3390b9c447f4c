"""The sheets of a workbook and the layers of a vector file, without QGIS."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ChronoKrigeError
from ...runtime.packages import fault
from ..table import Table, as_array, as_text
from .frames import crs_text, not_one_point, table_from_frame
from .header import field_names
from .rows import Row, opening, table_from_rows
from .workbooks import Merge, counts_from_1904, merged_cells

SHEET_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def read_layers(
    path: Path, only: str | None = None, header_line: int | None = None
) -> dict[str, Table]:
    """Every sheet or layer of a file by its name, or else the one called ``only``."""
    is_workbook = path.suffix.lower() in SHEET_SUFFIXES
    try:
        merged = merged_cells(path)

        def sheet(rows: Any, name: str) -> Table:
            return _sheet(rows, name, merged.get(name, []), header_line)

        if not fault("osgeo.gdal"):
            from ...gis import datasets

            found = {layer["name"]: layer for layer in datasets.read_layers(path, only)}
            if counts_from_1904(path):
                for one in found.values():
                    one["rows"] = [[*map(_four_years_on, row)] for row in one["rows"]]
            if is_workbook:
                return {
                    name: sheet(zip(one["ids"], one["rows"]), name) for name, one in found.items()
                }
            return {name: _layer(one, path.name) for name, one in found.items()}
        if is_workbook:
            sheets = pd.read_excel(path, [only] if only else None, header=None, dtype=object)
            return {name: sheet(enumerate(one.values, 1), name) for name, one in sheets.items()}
        return {only or path.stem: _through_geopandas(path, only)}
    except ChronoKrigeError:
        raise
    except ImportError as error:
        raise ChronoKrigeError(
            f"{path.name} needs another library outside QGIS ({error}); install it with pip, or "
            "save the file as CSV."
        ) from None
    except Exception as error:  # each library has errors of its own
        raise ChronoKrigeError(
            f"The file {path.name} cannot be read ({error}); save it as a GeoPackage or as CSV."
        ) from None


def _four_years_on(cell: str | None) -> str | None:
    found = re.match(r"(\d{4})/(\d\d)/(\d\d)", cell or "")
    if found is None or found[1] == "1899":  # a time of day alone
        return cell
    return str(np.datetime64("-".join(found.groups())) + 1462) + found.string[10:]


def _sheet(rows: Any, name: str, merged: list[Merge], header_line: int | None) -> Table:
    texts = {number: [*map(as_text, row)] for number, row in rows}
    for column, first, last in merged:
        for number in range(first + 1, last + 1):
            if column < min(len(texts.get(number, ())), len(texts.get(first, ()))):
                texts[number][column] = texts[first][column]
    filled: list[Row] = [(number, row) for number, row in texts.items() if any(row)]
    first_rows = opening(((number, " | ".join(row)) for number, row in filled), name)
    return replace(table_from_rows(filled, name, None, header_line), opening=first_rows)


def _layer(layer: dict[str, Any], name: str) -> Table:
    names, boxes = field_names(layer["fields"], len(layer["fields"])), layer["boxes"]
    cells = ([str(one) if isinstance(one, list) else one for one in row] for row in layer["rows"])
    columns = dict(zip(names, (as_array(list(column)) for column in zip(*cells))))
    if np.isnan(boxes).all():
        return Table(columns, name=name)
    spread = (boxes[:, 1::2] > boxes[:, ::2]).any(axis=1)
    if spread.any():
        raise not_one_point("line, polygon or multipoint", int(np.argmax(spread)), name)
    return Table(columns, boxes[:, ::2], crs_text(layer["crs"]), name)


def _through_geopandas(path: Path, layer: str | None) -> Table:
    import geopandas

    table = table_from_frame(geopandas.read_file(path, layer=layer), name=path.name)
    placed = table.points is not None and np.isfinite(table.points).any()
    return table if placed else replace(table, points=None)
