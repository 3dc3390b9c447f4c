"""Tables from files, for use without QGIS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..errors import ChronoKrigeError
from .delimited import read_delimited
from .frames import table_from_frame
from .header import promote_header
from .table import Table

TEXT_SUFFIXES = (".csv", ".tsv", ".psv", ".txt", ".dat", "")


def read_table(path: str | Path, layer: str | None = None) -> Table:
    """Read delimited text, or a layer or sheet of any vector file that geopandas opens.

    Inside QGIS only text is read here, because geopandas would call pyproj for the others.
    """
    path = Path(path)
    if not path.exists():
        raise ChronoKrigeError(f"The file {path} does not exist; check its name and folder.")
    if path.suffix.lower() in TEXT_SUFFIXES:
        return read_delimited(path)
    try:
        frame = _read_frame(path, layer)
    except Exception as error:  # fiona and pyogrio each have errors of their own
        raise ChronoKrigeError(
            f"The file {path.name} cannot be read ({error}); save it as a GeoPackage or as CSV."
        ) from None
    if "geometry" in frame and frame["geometry"].isna().all():
        frame = frame.drop(columns="geometry")
    return promote_header(table_from_frame(frame, name=path.name))


def _read_frame(path: Path, layer: str | None) -> Any:
    import geopandas

    try:
        return geopandas.read_file(path, layer=layer)
    except ValueError as error:
        if "unsupported driver" not in str(error):
            raise
    # Fiona reads spreadsheets only when asked to.
    return geopandas.read_file(path, layer=layer, allow_unsupported_drivers=True)
