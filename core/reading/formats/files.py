"""Tables from a file, a workbook, a folder or an archive, without QGIS."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback, Note
from ..table import Table, counted, listed, unused_name
from .archives import Unpacker
from .delimited import read_delimited
from .layers import SHEET_SUFFIXES, read_layers
from .netcdf import read_netcdf
from .records import read_records
from .text import require_encoding

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")
VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gml", ".kml", ".sqlite")
VECTOR_SUFFIXES += (".parquet", ".dbf", ".tab", ".mif", ".gpx", ".geojsonl")  # type: ignore[assignment]
_SIDECARS = (".shx", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qml", ".qmd", ".csvt")
_DOCUMENTS = (".pdf", ".html", ".htm", ".xml", ".md", ".doc", ".docx", ".png", ".jpg", ".tif")
_MOST_NOTES = 20  # of a thousand files, each may have the same to say


def read_table(
    path: str | Path,
    layer: str | None = None,
    wanted: Sequence[str] = (),
    code_page: str | None = None,
    feedback: Feedback | None = None,
) -> Table:
    """One table from a path. Its files or sheets are stacked if they have the ``wanted`` fields.

    Without ``wanted``, those like the largest are. The others are named in a warning.
    """
    path = Path(path)
    parts, left = read_parts(path, code_page, feedback or Feedback(), layer)
    largest = max(parts, key=len)
    alike = [part for part in parts if all(map(part.find, wanted or largest.columns))] or [largest]
    alike = [part for part in alike if part.crs == alike[0].crs]
    chosen = set(map(id, alike))
    left += [part.name for part in parts if id(part) not in chosen and part.columns]
    table = stack(alike, path.name)
    return replace(table, notes=table.notes + unread_note(left, path.name))


def read_parts(
    path: Path,
    code_page: str | None,
    feedback: Feedback,
    layer: str | None = None,
    header_line: int | None = None,
) -> tuple[list[Table], list[str]]:
    """A table for each file and sheet, at least one, and the names of the files that are none."""
    require_encoding(code_page)
    if not path.exists():
        raise ChronoKrigeError(f"The file {path} does not exist; check its name and folder.")
    parts: list[Table] = []
    left, faults = [], []
    with tempfile.TemporaryDirectory(prefix="chronokrige-") as scratch:
        unpacker = Unpacker(Path(scratch), feedback)
        files = [(path, path.name)] if path.suffix == ".gdb" else list(unpacker.files(path))
        for file, label in files:
            feedback.check()
            suffix = file.suffix.lower()
            beside = suffix in _SIDECARS or (suffix == ".dbf" and file.with_suffix(".shp").exists())
            if len(files) > 1 and (beside or suffix in _DOCUMENTS):
                left += [] if beside else [label]
                continue
            try:
                found = _read_file(file, code_page, layer, unpacker, header_line)
            except ChronoKrigeError as error:
                faults.append(error)
                left.append(label)
                continue
            for sheet, table in found.items():
                name = (
                    label if len(found) == 1 else sheet if len(files) == 1 else f"{label}/{sheet}"
                )
                parts.append(replace(table, name=name))
    if not parts:
        empty = f"There is no table in {path.name}; give a CSV, XLSX, NetCDF or vector file."
        raise faults[0] if faults else ChronoKrigeError(empty)
    for fault in faults[:_MOST_NOTES]:
        feedback.warn(str(fault).partition("\n")[0])
    return parts, left


def stack(parts: Sequence[Table], name: str) -> Table:
    """The rows of all parts under every field of any, with the field ``file`` for their origin."""
    if len(parts) == 1:
        return parts[0]
    names: dict[str, str] = {}
    for part in parts:
        for field in part.columns:
            names.setdefault(field.casefold(), field)
    cells = [{field.casefold(): values for field, values in part.columns.items()} for part in parts]
    sizes = [len(part) for part in parts]
    columns = {
        field: _joined([one.get(key) for one in cells], sizes) for key, field in names.items()
    }
    origins = np.concatenate(
        [np.full(len(p), p.name, dtype=object) if p.origins is None else p.origins for p in parts]
    )
    if all(part.origins is None for part in parts):
        columns[unused_name("file", columns)] = origins
    points = None
    if any(part.points is not None for part in parts):
        points = np.vstack(
            [np.full((len(p), 2), np.nan) if p.points is None else p.points for p in parts]
        )
    lines = [np.arange(1, len(part) + 1) if part.lines is None else part.lines for part in parts]
    notes = sorted((note for part in parts for note in part.notes), key=lambda one: not one.warning)
    if more := sum(note.warning for note in notes[_MOST_NOTES:]):
        notes.insert(_MOST_NOTES - 1, Note(f"Other files gave {more + 1} such warnings.", True))
    stacked = f"Stacked {counted(len(parts), 'table')} of {name}: {listed(p.name for p in parts)}."
    return replace(
        parts[0],
        columns=columns,
        points=points,
        name=name,
        lines=np.concatenate(lines),
        origins=origins,
        notes=(Note(stacked), *notes[:_MOST_NOTES]),
    )


def unread_note(names: Sequence[str], owner: str) -> tuple[Note, ...]:
    text = (
        f"Left {counted(len(names), 'part')} of {owner} unread: {listed(names, 20)}; if one holds "
        "readings, give it the fields of the others, or use it on its own."
    )
    return (Note(text, warning=True),) if names else ()


def _read_file(
    path: Path,
    code_page: str | None,
    layer: str | None,
    unpacker: Unpacker,
    header_line: int | None,
) -> dict[str, Table]:
    suffix = path.suffix.lower()
    if suffix in NETCDF_SUFFIXES:
        return {"": read_netcdf(path)}
    if path.is_dir():
        return read_layers(path, layer)
    with path.open("rb") as stream:
        start = stream.read(8)
    # Many a download that is called .xls is text, and .tab is MapInfo's only if it says so.
    is_workbook = suffix in SHEET_SUFFIXES and start.startswith((b"PK", b"\xd0\xcf"))
    if is_workbook:
        unpacker.check_workbook(path)
    if suffix == ".json" and (records := read_records(path, code_page)) is not None:
        return {"": records}
    if is_workbook or (suffix in VECTOR_SUFFIXES and (suffix != ".tab" or start[:1] == b"!")):
        return read_layers(path, layer, header_line)
    return {"": read_delimited(path, code_page, header_line)}


def _joined(pieces: Sequence[np.ndarray | None], sizes: Sequence[int]) -> np.ndarray:
    kinds = {piece.dtype.kind for piece in pieces if piece is not None}
    blank = np.datetime64("NaT") if kinds == {"M"} else np.nan if kinds <= set("fiub") else None
    filled = [np.full(size, blank) if one is None else one for one, size in zip(pieces, sizes)]
    if blank is None:
        filled = [
            one.astype(str).astype(object) if one.dtype.kind == "M" else one for one in filled
        ]
    return np.concatenate(filled)
